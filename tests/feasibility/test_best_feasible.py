import json
import math
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import simsel
from simsel import KN, MST, FeasibleSelection, Recorded, models, select_best_feasible
from tests.constrained import assert_copies_end_alike, copied, decisions, vectors
from tests.problems import assert_guaranteed, constant_outputs

PHASE_ALPHA = 1 - math.sqrt(0.95)
SELECTIONS = [None, KN("marginal"), "fsk", "p2", "mss", MST(5), "rinott", "nsgs", "dudewiczdalal"]

# Profit, and waiting time. The most profitable plan waits too long.
PLANS = {"lean": (3.0, 2.0), "fair": (2.0, 0.5), "rich": (1.0, 0.0), "idle": (1.4, -1.0)}
JOB = {"objective": "profit", "delta": 0.4, "maximize": True, "rng": 7}
JOB |= {"limits": {"wait": 1.0}, "tolerances": 0.4}


def day(plan, rng):
    return dict(zip(("profit", "wait"), rng.normal(plan).tolist(), strict=True))


def problem(seed, n_systems=10):
    """Return data whose second measure is the objective, and the job's keywords."""
    data, limits, tolerances = vectors(seed, n_systems, 3)
    limits, tolerances, delta = limits[::2], tolerances[::2], tolerances[1]
    return data, {"limits": limits, "tolerances": tolerances}, {"delta": delta, "maximize": False}


@pytest.mark.parametrize(
    ("selection", "crn"), [*((name, False) for name in SELECTIONS), (None, True), ("fsk", True)]
)
@pytest.mark.parametrize("block", [None, 1, 37])
def test_it_is_a_check_and_then_a_selection_on_fresh_replications(selection, crn, block):
    data, constraints, goal = problem(block or 0, 14)
    common = {"crn": crn, "rng": 1, "n0": 12}
    result = select_best_feasible(
        Recorded(data), objective=1, selection=selection, block=block, **constraints | goal | common
    )
    common["alpha"] = result.constants["phase_alpha"]
    assert common["alpha"] == pytest.approx(PHASE_ALPHA)
    check = simsel.find_feasible(Recorded(data[..., ::2]), **constraints | common)
    assert decisions(result.feasibility) == decisions(check)
    assert len(check.feasible) > 2
    starts = np.full(14, check.counts.max()) if crn else check.counts
    fresh = Recorded({i: data[i, starts[i] :, 1] for i in check.feasible})
    choice = simsel.select_best(fresh, method=selection, **goal | common)
    assert (result.best, result.selection) == (choice.best, choice.method)
    counts = check.counts.copy()
    counts[check.feasible_index] += choice.counts
    assert result.counts.tolist() == counts.tolist()
    assert result.n_switches == check.n_switches + choice.n_switches
    for i, first in enumerate(check.counts):
        used = np.r_[:first, starts[i] : starts[i] + counts[i] - first]
        assert result.means[i] == pytest.approx(data[i, used, 1].mean())


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "correlation"), [(0.0, 0.0), (0.0, -0.45), (0.6, 0.8)])
def test_guarantee_when_the_best_objectives_are_just_unacceptable(rho, correlation):
    means = [[0, -1, -1], [5, 1, -9], [0, -9, -9], [5, -9, 1], [1, -1, -1], [0, 0, 0], [2, 1, -1]]
    sd = np.random.default_rng(0).uniform(1, 3, (7, 3))
    model = models.MultivariateNormal(means, sd, correlation=correlation, rho=rho)
    job = {"limits": [0, 0], "tolerances": 1, "delta": 1, "maximize": True, "crn": rho > 0}
    study = simsel.study(model, macroreps=1500, n0=7, alpha=0.1, rng=1, **job)
    assert_guaranteed(study, 0.9)
    assert study.pcs < 1


@pytest.mark.parametrize(
    ("true_means", "correct"),
    [
        ([[0, -1], [1, -1], [2, 1]], 1),
        ([[0, -1], [1, 0], [2, 1]], 1),
        ([[0, -1], [1, -1], [2, 0]], 1),
        ([[0, 1], [1, 0], [2, 1]], 1),
        ([[0, -1], [1, -1], [2, -1]], 0),
        ([[0, -1], [1, 1], [2, 1]], 0),
        ([[0, 1], [1, 1], [2, 1]], 0),
        ([[2, -1], [1, 0], [2, 1]], 0),
    ],
)
@constant_outputs
def test_what_a_study_counts_as_correct(true_means, correct):
    selects_second = models.MultivariateNormal([[0, -1], [1, -1], [2, 1]], 0)
    job = {"limits": 0, "tolerances": 1, "delta": 1, "maximize": True, "macroreps": 2}
    assert simsel.study(selects_second, true_means=true_means, **job).pcs == correct
    finds_none = models.MultivariateNormal([[0, 1]] * 3, 0)
    none_desirable = all(row[1] > -1 for row in true_means)
    assert simsel.study(finds_none, true_means=true_means, **job).pcs == none_desirable


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("form", ["plain", "batched", "vectorized"])
@constant_outputs
def test_no_random_number_serves_both_phases(form, crn):
    phases = [set(), set()]

    def draw(plans, rng, n):
        noise = rng.normal(size=(1 if crn else len(plans), n, 2))
        phases[run.result().feasibility.done].update(noise.ravel().tolist())
        return np.asarray(plans)[:, None] + noise

    simulator = {
        "plain": lambda plan, rng: draw([plan], rng, 1)[0, 0],
        "batched": simsel.Batched(lambda plan, rng, n: draw([plan], rng, n)[0]),
        "vectorized": simsel.Vectorized(draw),
    }[form]
    run = FeasibleSelection(PLANS, crn=crn, **JOB)
    assert run.run(simulator).best == "fair"
    assert min(map(len, phases)) >= 40
    assert not phases[0] & phases[1]


@pytest.mark.parametrize("crn", [False, True])
@constant_outputs
def test_an_error_at_any_call_loses_nothing(crn):
    expected = select_best_feasible(day, PLANS, crn=crn, **JOB)
    calls, phases = iter(range(10**6)), Counter()

    def flaky(plan, rng):
        return {"wait": 0.0} if next(calls) % 4 == 3 else day(plan, rng)

    run = FeasibleSelection(PLANS, crn=crn, **JOB)
    while not run.done:
        try:
            run.run(flaky)
        except simsel.SimulationError as error:
            phases[error.run.result().feasibility.done, "'profit' is missing" in str(error)] += 1
            run = copied(error.run)
    assert set(phases) == {(False, True), (True, True)}
    assert run.result() == expected


@pytest.mark.parametrize(
    ("selection", "crn"), [(None, True), (KN("marginal"), False), (MST(5), False), ("nsgs", False)]
)
def test_a_copy_taken_at_any_point_ends_alike(selection, crn):
    data, constraints, goal = problem(1)
    job = constraints | goal | {"objective": 1, "selection": selection, "crn": crn, "rng": 1}
    assert_copies_end_alike(FeasibleSelection(10, **job), data, 25)


@pytest.mark.parametrize("selects", [False, True])
@constant_outputs
def test_a_checkpoint_resumes_at_any_point(tmp_path, selects):
    job = {"limits": {"wait": 1.0, "profit": 0.0}, "tolerances": 0.4, "lower": "profit"}
    job |= {"method": "fa+", "crn": True}
    call, path = simsel.find_feasible, tmp_path / "run.simsel"
    if selects:
        call, job = (
            select_best_feasible,
            job | {"objective": "profit", "delta": 1, "maximize": True, "selection": "kn"},
        )
    assert not call(day, PLANS, checkpoint=path, max_samples=9, rng=7, **job).done
    budget = 9
    while not call(day, PLANS, checkpoint=path, max_samples=budget, **job).done:
        budget += 13
    assert simsel.load(path).result() == call(day, PLANS, rng=7, **job)


def test_budgets_and_short_data_stop_either_phase():
    data, constraints, goal = problem(1)
    job = constraints | goal | {"objective": 1, "rng": 1}
    expected = select_best_feasible(Recorded(data), **job)
    for step, advance in [
        (37, lambda run, n: run.run(Recorded(data), max_samples=n)),
        (7, lambda run, n: run.run(Recorded(data[:, :n]))),
    ]:
        run, n, headlines = FeasibleSelection(10, **job), step, set()
        while not (early := advance(run, n)).done:
            assert (early.best, early.best_index) == (None, None)
            assert "selected system" not in early.guarantee
            assert early.needed.max() > 0
            assert str(early).startswith("Not finished")
            headlines.add("undecided" in repr(early))
            n += step
        assert headlines == {False, True}
        assert decisions(early) == decisions(expected)


def test_the_callback_hears_of_both_phases():
    events = []
    result = select_best_feasible(day, PLANS, block=30, callback=events.append, **JOB)
    assert [event.system for event in events] in (
        ["lean", "rich", "idle"],
        ["lean", "idle", "rich"],
    )
    assert [event.n_survivors for event in events] == [3, 2, 1]
    assert all(event.stage == result.counts[event.index] for event in events)


def test_a_warning_between_phases_leaves_a_run_that_goes_on():
    data = np.zeros((2, 60, 2))
    data[:, 20:, 0] = np.random.default_rng(0).normal(size=(2, 40))
    run = FeasibleSelection(2, delta=1e-7, maximize=True, limits=1, tolerances=1)
    with pytest.raises(simsel.GuaranteeWarning, match="delta=1e-07"):
        run.run(Recorded(data))
    assert run.run(Recorded(data)).counts.tolist() == [60, 60]


def test_none_or_one_feasible_needs_no_selection():
    none = select_best_feasible(day, PLANS, **JOB | {"limits": {"wait": -3}})
    assert (none.done, none.best, none.best_index, none.feasible) == (True, None, None, ())
    assert str(none).startswith("No system is feasible, of 4\n")
    assert none.guarantee_kind == "exact"
    one = select_best_feasible(day, PLANS, **JOB | {"limits": {"wait": -0.5}})
    assert (one.best, one.best_index, one.selection) == ("idle", 3, None)
    assert one.counts.tolist() == one.feasibility.counts.tolist()
    assert str(one).startswith("The only feasible system (of 4): idle")


@constant_outputs
def test_constants_and_ties():
    systems = [(9, 2), (1, 1), (5, 1), (5, 0)]
    job = {"delta": 1, "maximize": True, "limits": 1, "tolerances": 1}
    assert select_best_feasible(lambda system, rng: system, systems, **job).best_index == 2


def test_the_objective_may_have_a_limit_too():
    job = JOB | {"limits": {"wait": 3.0, "profit": 2.5}}
    result = select_best_feasible(day, PLANS, **job)
    assert (result.best, result.feasibility.ruled_out_by[0]) == ("fair", "profit")


def test_a_vector_has_a_named_objective_first():
    result = select_best_feasible(lambda plan, rng: rng.normal(plan), PLANS, **JOB)
    assert result == select_best_feasible(day, PLANS, **JOB)


def test_the_report():
    result = select_best_feasible(day, PLANS, method="fa+", **JOB)
    assert str(result).startswith("Best of 3 feasible systems (of 4): fair\n")
    assert "With about 95% confidence" in str(result)
    assert result.to_frame()["status"].tolist() == ["infeasible", "selected", "beaten", "beaten"]
    fields = json.loads(json.dumps(result.to_dict()))
    assert fields["feasibility"]["ruled_out_by"] == ["wait", None, None, None]
    assert copied(result) == result


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"objective": 0}, TypeError, "objective must be the name"),
        ({"limits": [1]}, TypeError, "limits must be a mapping"),
        ({"limits": [1], "objective": 2}, ValueError, "objective must be an integer from 0 to 1"),
        ({"delta": 0}, ValueError, "delta"),
        ({"maximize": "max"}, TypeError, "maximize"),
        ({"selection": KN(keep=2)}, ValueError, "picks one system"),
        ({"selection": "p1"}, ValueError, "exact guarantee"),
        ({"selection": simsel.FA()}, TypeError, "selection must be"),
        ({"selection": "fa"}, ValueError, "selection must be"),
        ({"selection": "rinott", "crn": True}, ValueError, "needs independent systems"),
    ],
)
def test_bad_arguments_cost_no_simulation(keywords, error, words):
    with pytest.raises(error, match=words):
        select_best_feasible(lambda plan, rng: pytest.fail("simulated"), PLANS, **JOB | keywords)


@pytest.mark.slow
def test_the_example(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples/cheapest_staffing.py", run_name="__main__")
    assert capsys.readouterr().out.startswith("Best of 4 feasible systems (of 9): 8 junior, 0 sen")


@pytest.mark.parametrize(
    ("options", "limited", "objective"),
    [
        ({"selection": "race"}, "the measures with limits are jointly normal", "is jointly normal"),
        ({"bounds": {"wait": (-7, 8)}}, "measure 'wait' always lies from -7 to 8", "is normal"),
        ({"bounds": {"profit": (-7, 9)}}, "the measures with limits are jointly normal", "always"),
    ],
)
def test_each_assumption_is_stated_once_and_names_its_measures(options, limited, objective):
    result = select_best_feasible(day, PLANS, **JOB | options)
    assert f"replications are independent, {limited}, the objective {objective}" in result.guarantee
    assert result.guarantee.endswith(", and systems are simulated independently.")
    assert result.guarantee.count("replications are") == result.guarantee.count("simulated") == 1
