"""Feasibility and intervals for outputs that are 0 or 1, or lie in a known range."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import simsel
from benchmarks._steady import covers, field
from simsel import Recorded, find_feasible, replicate_until, replication_mean
from tests.conformance import but_drawn
from tests.problems import assert_guaranteed, assert_rate
from tests.twins.feasibility import bounded_constraint

RULES = {"limits": {"wait": 2.0, "fails": 0.02}, "tolerances": {"wait": 0.5, "fails": 0.01}}


def day(system, rng):
    wait, chance = system
    return {"wait": rng.normal(wait), "fails": rng.random() < chance, "gain": rng.normal(wait)}


def days(systems, rng, n):
    waits, chances = systems.T[:, :, None]
    shape = (len(systems), n)
    return {"wait": rng.normal(waits, 1, shape), "fails": rng.random(shape) < chances}


@pytest.mark.slow
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([None, 1, 17]))
def test_matches_the_twin(seed, is_zero_one, lower, block):
    rng = np.random.default_rng(seed)
    data = rng.beta(rng.uniform(0.2, 3, (3, 1)), 2, (3, 2000))
    data = (rng.random(data.shape) < data) * 1.0 if is_zero_one else data
    job = {"limits": [0.6 if lower else 0.4], "tolerances": 0.1, "lower": lower, "block": block}
    bounds = None if is_zero_one else (0, 1)
    result = find_feasible(Recorded(1 - data if lower else data), bounds=bounds, crn=True, **job)
    expected = [bounded_constraint(row, 0.4, 0.1, (0, 1), 20, 3 / 0.05) for row in data]
    assert result.counts.tolist() == [n for n, _ in expected]
    assert result.feasible == tuple(i for i in range(3) if expected[i][1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("systems", "options"),
    [
        ([(0, 0.03)] * 4, {}),
        ([(1.5, 0.01)] * 4, {}),
        ([(2.5, 0), (1.5, 0.03), (1.5, 0.01)], {"method": "fb", "bounds": {"fails": (0, 1)}}),
    ],
)
def test_guarantee_beside_a_normal_measure(systems, options):
    job = RULES | options | {"systems": systems, "true_means": systems, "block": 300, "rng": 1}
    assert_guaranteed(simsel.study(simsel.Vectorized(days), macroreps=500, **job))


@pytest.mark.slow
def test_guarantee_for_a_rare_large_cost():
    simulator = simsel.Batched(lambda p, rng, n: rng.random(n) + 99 * (rng.random(n) < p))
    job = {"limits": [1.99], "tolerances": 0.49, "bounds": (0, 100), "block": 500, "rng": 1}
    job |= {"systems": [0.02, 0.01], "true_means": [2.48, 1.49]}
    assert_guaranteed(simsel.study(simulator, macroreps=400, **job))


def test_a_failure_rate_of_five_percent_does_not_pass_a_limit_of_one():
    simulator = simsel.Batched(lambda p, rng, n: rng.random(n) < p)
    job = {"limits": [0.01], "tolerances": 0.005, "block": 100}
    results = [find_feasible(simulator, [0.05], rng=seed, **job) for seed in range(200)]
    assert not any(result.feasible for result in results)
    assert "measure 0 always is 0 or 1" in results[0].guarantee


@pytest.mark.parametrize(("limit", "tolerance"), [(0, 0.01), (0.01, 0.01), (0.01, 0.05), (0.5, 2)])
def test_a_limit_near_an_end_of_the_range(limit, tolerance):
    job = {"limits": [limit], "tolerances": tolerance, "bounds": (0, 1), "rng": 1}
    assert find_feasible(lambda p, rng: rng.random() < p, [0, 1], **job).feasible == (0,)


def test_block_and_saving_change_nothing():
    systems = [(1, 0.005), (1, 0.05), (3, 0)]
    expected = find_feasible(day, systems, rng=1, **RULES)
    assert (expected.ruled_out_by, expected.guarantee_kind) == ((None, "fails", "wait"), "exact")
    assert but_drawn(find_feasible(day, systems, rng=1, block=30, **RULES)) == but_drawn(expected)
    run = simsel.Feasibility(systems, rng=1, **RULES)
    for budget in 30, 60, 150:
        early = run.run(day, max_samples=budget)
        run = pickle.loads(pickle.dumps(run))
    assert "an estimate" in str(early)
    assert run.run(day) == expected


def test_a_later_value_that_is_neither_goes_on_and_says_so():
    data = np.zeros((1, 5000))
    data[0, 30] = 7
    with pytest.warns(simsel.GuaranteeWarning, match="measure 0 was neither"):
        result = find_feasible(Recorded(data), limits=[0.02], tolerances=0.01)
    assert (result.done, result.guarantee_kind) == (True, "doubtful")


def test_the_best_feasible_system(tmp_path):
    systems = [(0.2, 0.0), (1.2, 0.005), (1.4, 0.08)]
    job = RULES | {"objective": "gain", "delta": 0.5, "maximize": True, "rng": 1}
    assert simsel.select_best_feasible(day, systems, **job).best == systems[1]
    job |= {"bounds": {"gain": (-9, 9), "fails": (0, 1)}, "checkpoint": tmp_path / "run"}
    result = simsel.select_best_feasible(day, systems, **job)
    assert (result.best, result.selection) == (systems[1], simsel.Race())
    assert "the objective always lies from -9 to 9" in result.guarantee
    assert simsel.load(tmp_path / "run").result() == result
    with pytest.raises(simsel.SimulationError, match=r"outside the bounds .* measure 'gain'"):
        simsel.select_best_feasible(
            day, systems, **job | {"bounds": {"gain": (0, 1)}, "checkpoint": None}
        )


def test_an_objective_of_zeros_and_ones_goes_on_as_a_race():
    job = {"limits": {"wait": 2}, "tolerances": 0.5, "objective": "fails", "delta": 0.02}
    run = simsel.FeasibleSelection([(0, 0.06), (0, 0.01)], maximize=False, rng=3, **job)
    for budget in 50, 90, 120:
        run.run(day, max_samples=budget)
        run = pickle.loads(pickle.dumps(run))
    result = run.run(day)
    assert (result.best, result.selection) == ((0, 0.01), simsel.Race())


@pytest.mark.parametrize("bounds", [(1, 0), [(0, 1)], {"other": (0, 1)}, 3, [(0, 1), 2]])
def test_bad_bounds(bounds):
    with pytest.raises((ValueError, TypeError), match="bounds"):
        find_feasible(pytest.fail, 2, bounds=bounds, **RULES)


@pytest.mark.parametrize(("ones", "n"), [(2, 200), (0, 30), (30, 30), (17, 40)])
def test_a_proportion_gets_the_exact_interval(ones, n):
    x = np.random.default_rng(1).permutation(np.arange(n) < ones)
    result, expected = replication_mean(x), stats.binomtest(ones, n).proportion_ci()
    assert (result.low, result.high) == pytest.approx(expected)
    assert result.sufficient == (0 < ones < n)
    assert replication_mean(x, bounds=(0, 1)).sufficient


def rare_cost(rng, size=None):
    """Its mean is 2.5."""
    return rng.random(size) + 100 * (rng.random(size) < 0.02)


@pytest.mark.parametrize("n", [5, 40, 400])
def test_bounds_give_an_interval_that_covers_any_shape(n):
    rows = rare_cost(np.random.default_rng(1), (500, n))
    results = [replication_mean(row, bounds=(0, 101)) for row in rows]
    assert_rate(covers(results, 2.5).mean(), 500)
    assert field(results, "low").min() >= 0


def test_an_interval_under_bounds_is_not_much_wider():
    x = np.random.default_rng(1).beta(2, 2, 2000)
    assert replication_mean(x, bounds=(0, 1)).half_width < 1.5 * replication_mean(x).half_width
    with pytest.raises(ValueError, match=r"within bounds.*position"):
        replication_mean(x, bounds=(0, 0.9))
    with pytest.raises(simsel.SimulationError, match="within bounds"):
        replicate_until(rare_cost, absolute=0.01, bounds=(0, 1), rng=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "mean", "options", "target"),
    [
        (lambda rng: rng.random() < 0.1, 0.1, {"absolute": 0.05}, 0.95),
        (lambda rng: rng.random() < 0.02, 0.02, {"relative": 0.8, "n0": 10}, 0.95),
        (rare_cost, 2.5, {"absolute": 1.5}, 0.88),
        (rare_cost, 2.5, {"absolute": 2.5, "bounds": (0, 101)}, 0.95),
    ],
)
def test_replicate_until_does_not_stop_on_a_lucky_start(simulator, mean, options, target):
    results = [replicate_until(simulator, rng=seed, **options) for seed in range(250)]
    assert_rate(covers(results, mean).mean(), 250, target)
    assert_rate(field(results, "sufficient").mean(), 250, 0.995)  # the rest are false alarms


def test_correlated_input_is_flagged():
    noise = np.random.default_rng(1).normal(size=(300, 100))
    assert np.mean([not replication_mean(row).sufficient for row in noise]) < 0.01
    lagged = lfilter([1], [1, -0.6], noise)
    assert np.mean(["correlated" in (replication_mean(x).reason or "") for x in lagged]) > 0.95
    outputs = iter(lagged.ravel())
    assert "steady_state_mean" in replicate_until(lambda rng: next(outputs), absolute=0.3).reason
