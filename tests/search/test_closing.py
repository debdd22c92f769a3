"""The guarantee and the estimate with which a search ends."""

import math
import warnings

import numpy as np
import pytest

import simsel
from simsel.search._closing import Closing
from tests.search.problems import GRID, JOB, Spy, bowl, height


def assert_mostly(successes, chance):
    error = math.sqrt(chance * (1 - chance) / len(successes))
    assert np.mean(successes) >= chance - 3 * error


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("is_batched", [False, True])
def test_search_selection_and_estimate_share_no_random_numbers(crn, is_batched):
    spy = Spy()
    batched = simsel.Batched(lambda point, rng, n: [spy(point, rng) for _ in range(n)])
    result = simsel.optimize(batched if is_batched else spy, GRID, delta=1.0, crn=crn, **JOB)
    ends = result._n_searched, result.n_samples - 30
    search, selection, estimate = (set(part) for part in np.split(spy.streams, ends))
    assert selection
    assert search & selection == search & estimate == selection & estimate == set()
    assert [point for point, _ in spy.calls[-30:]] == [result.best] * 30
    assert (len(set(spy.streams)) < len(spy.streams) / 2) == crn
    assert len({(*point.values(), stream) for point, stream in spy.calls}) == len(spy.calls)


@pytest.mark.slow
@pytest.mark.parametrize("crn", [True, False])
def test_a_lucky_leader_does_not_spoil_the_guarantee_or_the_interval(crn):
    """One of twelve points is just over δ ahead, and the outputs are skewed."""

    def cost(points, rng, n):
        return rng.gamma(4, 0.5, (12, n))[points] - 0.51 * (points == 7)[:, None]

    right, covered = [], []
    for seed in range(80):
        evaluate = simsel.Evaluator(simsel.Vectorized(cost), maximize=False, crn=crn, rng=seed)
        evaluate.many(range(12))
        with warnings.catch_warnings(action="ignore", category=simsel.GuaranteeWarning):
            result = evaluate.select(delta=0.5, alpha=0.1)
        right.append(result.best == 7 or 7 not in result.finalists)
        covered.append(result.low < 2 - 0.51 * (result.best == 7) < result.high)
    assert_mostly(right, 0.9)
    assert_mostly(covered, 0.9)


def slope_from(x, monkeypatch):
    """Select on a slope that falls to x = 20, and return the result and each duel's α."""
    alphas, duel = [], Closing._duel
    monkeypatch.setattr(Closing, "_duel", lambda *given: alphas.append(given[2]) or duel(*given))

    def cost(point, rng):
        return rng.normal(5 * abs(point["x"] - 20), 1 + point["x"] / 20)

    evaluate = simsel.Evaluator(cost, maximize=False, space={"x": range(40)}, rng=1)
    evaluate({"x": x})
    return evaluate.select(delta=1.0), alphas


@pytest.mark.parametrize(("x", "alphas"), [(20, [0.04]), (18, [0.04, 0.008, 0.002])])
def test_a_winner_with_new_neighbours_defends_its_place(x, alphas, monkeypatch):
    result, used = slope_from(x, monkeypatch)
    assert used == pytest.approx(alphas)
    assert (result.best, result.uncovered) == ({"x": 20}, ())
    assert sorted(point["x"] for point in result.finalists) == list(range(x - 1, 22))
    assert "at least 0.95" in result.guarantee
    assert "include all its neighbours" in result.guarantee


def test_after_three_duels_the_other_neighbours_are_named(monkeypatch):
    result, _ = slope_from(10, monkeypatch)
    assert (result.best, result.uncovered) == ({"x": 13}, ({"x": 14},))
    assert "neighbours" not in result.guarantee
    assert "(nothing is claimed of other points)" in result.guarantee
    assert "Neighbours that were not covered: x=14" in str(result)


def test_a_neighbour_differs_by_one_step_or_in_one_category():
    space = {"n": [1, 10, 100, 1000], "rule": ["a", "b", "c"], "price": (0.0, 1.0)}
    centre = {"n": 10, "rule": "a", "price": 0.5}

    def cost(point, rng):
        return rng.normal(9, 2) if point != centre else rng.normal()

    evaluate = simsel.Evaluator(cost, maximize=False, space=space, rng=1)
    evaluate(centre)
    changes = [{}, {"n": 1}, {"n": 100}, {"rule": "b"}, {"rule": "c"}]
    assert evaluate.select(delta=1).finalists == tuple(centre | change for change in changes)


def test_zeros_and_ones_keep_their_guarantee_for_any_distribution():
    def passes(point, rng):
        return rng.random() < 0.9 - height(point) / 500

    result = simsel.optimize(passes, GRID, delta=0.1, **JOB | {"maximize": True})
    assert result.guarantee_kind == "exact"
    assert "normal" not in result.guarantee


def test_outputs_that_never_vary_end_and_are_doubted():
    with pytest.warns(simsel.GuaranteeWarning, match="deterministic=True"):
        result = simsel.optimize(lambda point, rng: 2.5, GRID, delta=1, **JOB)
    assert result.guarantee_kind == "doubtful"
    result = simsel.optimize(lambda p, rng: height(p), GRID, delta=0.1, deterministic=True, **JOB)
    assert (result.mean, result.guarantee_kind) == (0, "exact")
    assert "doubt" not in str(result)


def test_bounds_are_used_and_enforced():
    def share(point, rng):
        return rng.random() * (1 + height(point)) / 800

    result = simsel.optimize(share, GRID, delta=0.2, bounds=(0, 1), **JOB)
    assert "normal" not in result.guarantee
    with pytest.raises(simsel.SimulationError, match="outside the bounds"):
        simsel.optimize(bowl, GRID, bounds=(0, 1), **JOB)


def service(point, rng):
    """The cheapest point that serves at least 30 is (30, 11)."""
    return {"cost": bowl(point, rng), "served": point["x"] + 0.5 + rng.normal()}


LIMITS = {"objective": "cost", "tolerances": 0.4, "lower": True, "delta": 0.4}


@pytest.mark.slow
def test_the_winner_meets_the_limits():
    job = JOB | LIMITS | {"limits": {"served": 30}, "budget": 600}
    results = [simsel.optimize(service, GRID, **job | {"rng": seed}) for seed in range(12)]
    assert_mostly([result.best == {"x": 30, "y": 11} for result in results], 0.95)
    assert "misses no limit" in results[0].guarantee
    assert results[0].measures["served"] == pytest.approx(30.5, abs=4 / math.sqrt(60))


@pytest.mark.parametrize("crn", [True, False])
def test_assumptions_about_the_limits_and_the_objective_are_told_apart(crn):
    def model(point, rng):
        return {"cost": rng.normal(point["x"], point["x"]), "served": rng.normal(point["x"])}

    job = LIMITS | {"limits": {"served": 0}, "budget": 60, "maximize": False, "rng": 1}
    result = simsel.optimize(model, {"x": [1, 2, 3]}, crn=crn, **job)
    assumed = result.guarantee.partition(", provided ")[2]
    assert assumed.startswith("replications are independent, the measures with limits are jointly")
    assert assumed.count("replications") == assumed.count("the objective is jointly normal or") == 1
    assert f"This assumes that {assumed}" in " ".join(str(result).split())


def test_limits_that_no_point_meets():
    job = JOB | LIMITS | {"limits": {"served": 50}}
    result = simsel.optimize(service, GRID, **job)
    assert (result.done, result.best, math.isnan(result.mean)) == (True, None, True)
    assert str(result).startswith("No finalist meets the limits")
    unproved = simsel.optimize(service, GRID, **job | {"delta": None})
    assert unproved.best["x"] == 39
    assert "The estimate of 'served' misses its limit" in str(unproved)


def test_the_report_says_how_rare_an_event_the_selection_could_have_missed():
    def report(**job):
        job |= {"budget": 100, "maximize": True, "crn": False, "rng": 1}
        return str(simsel.optimize(lambda at, rng: at["x"] + rng.random(), {"x": range(3)}, **job))

    assert "could have been missed, since some of the leading systems" in report(delta=0.5)
    assert "allows for events too rare to have shown" in report(delta=0.5, bounds=(0, 3))
    assert "missed" not in report()
