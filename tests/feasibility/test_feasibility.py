import json
import math
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsel
from simsel import FA, FB, Feasibility, GuaranteeWarning, Recorded, find_feasible, models
from tests.constrained import answer, assert_copies_end_alike, decisions, vectors
from tests.problems import assert_guaranteed, constant_outputs
from tests.twins.feasibility import check as twin

EPSILON = 10**-0.5
BATUR = {"limits": [0] * 5, "tolerances": EPSILON, "n0": 10}
NAMED = {"limits": {"wait": 1.0, "cost": 5.0}, "tolerances": {"cost": 1.0, "wait": 0.4}, "rng": 3}
PLANS = [(0.0, 2.0), (2.0, 2.0), (0.2, 8.0), (0.5, 3.5)]
METHODS = [FB(), FA(), FA(0.5), FA(0.5, update=True), FA(update=True, interval=7)]


def verdicts(result):
    return ["feasible" if cause is None else cause for cause in result.ruled_out_by]


def assert_matches_twin(data, limits, tolerances, method, n0, crn, block):
    job = {"limits": limits, "tolerances": tolerances, "n0": n0, "crn": crn}
    result = find_feasible(Recorded(data), method=method, block=block, **job)
    share = getattr(result.method, "aggregate_share", 0)
    interval = method.interval if getattr(method, "update", False) else 0
    expected = twin(data, alpha=0.05, share=share, interval=interval, **job)
    assert (verdicts(result), result.counts.tolist(), result.n_switches) == expected
    assert result.feasible == tuple(i for i, v in enumerate(expected[0]) if v == "feasible")
    means = [row[:count].mean(axis=0) for row, count in zip(data, result.counts, strict=True)]
    np.testing.assert_allclose(result.means, means, atol=1e-12)
    return result


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("crn", [False, True])
def test_matches_twin(method, crn):
    results = [
        assert_matches_twin(*vectors(seed, 20, 4), method, 12, crn, block)
        for seed, block in enumerate([None, 1, 300])
    ]
    seen = {verdict for result in results for verdict in verdicts(result)}
    assert seen == {"feasible", 0, 1, 2, 3} | ({"aggregate"} if method != FB() else set())


@pytest.mark.slow
@given(
    st.integers(0, 2**32),
    st.integers(1, 5),
    st.sampled_from([1, 2, 3, 9]),
    st.sampled_from(METHODS),
    st.sampled_from([None, 1, 5, 1000]),
)
def test_matches_twin_at_any_size(seed, n_systems, width, method, block):
    assert_matches_twin(*vectors(seed, n_systems, width), method, 7, False, block)


@pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
def test_integer_outputs_match_twin():
    data = np.random.default_rng(0).binomial(2, 0.5, (30, 500, 2))
    assert_matches_twin(data, np.ones(2), np.array([0.25, 0.5]), FA(0.3), 7, False, None)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fb", "fa"])
@pytest.mark.parametrize("rho", [0.0, 0.7])
@pytest.mark.parametrize(
    "means",
    [[[-1] * 3] * 4, [[1, -9, -9], [-9, 1, -9], [-1, -1, 1], [-1, -1, -1]]],
    ids=["just desirable", "just unacceptable"],
)
def test_guarantee(method, rho, means):
    model = models.MultivariateNormal(
        0.4 * np.array(means), [0.7, 1.5, 1.0], correlation=-0.3, rho=rho
    )
    job = {"limits": [0] * 3, "tolerances": 0.4, "n0": 10, "method": method, "crn": rho > 0}
    study = simsel.study(model, macroreps=3000, rng=1, threads=1, **job)
    assert_guaranteed(study)
    assert study.pcs < 0.995


@pytest.mark.parametrize(
    ("method", "alpha", "published"),
    [(FB(), 0.05, 764), (FA(0.5), 0.1, 586), (FA(0.5, update=True), 0.1, 310), (FA(), 0.05, 676)],
)
def test_published_costs(method, alpha, published):
    model = models.MultivariateNormal(models.constraint_means(5, EPSILON))
    study = simsel.study(model, macroreps=1500, method=method, alpha=alpha, rng=2, **BATUR)
    # A literal implementation of the thesis's own steps also takes up to 2% less than it prints.
    assert abs(study.samples - published) < 0.02 * published + 3 * study.samples_se
    assert_guaranteed(study)


def test_default_split_keeps_alpha():
    def spent(eta):
        return (1 + 2 * eta) ** -4.5 / 2

    result = Feasibility(9, crn=True, **BATUR).result()
    assert result.method == FA(0.1)
    assert 9 * spent(result.constants["aggregate_eta"]) == pytest.approx(0.005)
    assert 45 * spent(result.constants["eta"]) == pytest.approx(0.045)
    lone = Feasibility(9, limits=0, tolerances=1).result()
    assert lone.constants == Feasibility(9, limits=0, tolerances=1, method="fb").result().constants


def test_study_is_the_same_compiled_or_not():
    model = models.MultivariateNormal(models.constraint_means(5, EPSILON), correlation=0.3)
    job = BATUR | {"method": "fa+", "alpha": 0.6}
    study = simsel.study(model, macroreps=60, rng=5, **job)
    seeds = np.random.default_rng(5).integers(2**63, size=60).tolist()
    results = [find_feasible(model, rng=seed, **job) for seed in seeds]
    right = [{0, 1, 2} <= set(r.feasible) <= set(range(6)) for r in results]
    assert study.pcs == np.mean(right) < 1
    assert study.samples == np.mean([r.n_samples for r in results])
    assert study.switches == np.mean([r.n_switches for r in results])


def test_study_needs_a_true_mean_for_each_measure():
    with pytest.raises(ValueError, match="row of 2 measures"):
        simsel.study(vector, systems=PLANS, true_means=[0] * 4, macroreps=2, **NAMED)


@pytest.mark.parametrize("lower", [[False, True, True], np.array([0, 1, 1], bool), True])
def test_lower_limits_mirror_upper_ones(lower):
    data, limits, tolerances = vectors(1, 15, 3)
    signs = np.where(lower, -1, 1)
    upper = find_feasible(Recorded(data), limits=limits, tolerances=tolerances)
    mirrored = find_feasible(
        Recorded(data * signs), limits=limits * signs, tolerances=tolerances, lower=lower
    )
    assert mirrored.ruled_out_by == upper.ruled_out_by
    assert mirrored.counts.tolist() == upper.counts.tolist()
    assert mirrored.means.tolist() == (upper.means * signs).tolist()


@pytest.mark.parametrize("lower", ["cost", ["cost"], {"cost"}, {"cost": True}, [False, True]])
def test_lower_limits_by_name(lower):
    assert find_feasible(vector, PLANS, lower=lower, **NAMED).feasible == (PLANS[2],)


@pytest.mark.parametrize("method", ["fa", "fa+"])
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e100), (0, [1e-100, 1e100, 1])])
def test_offsets_and_units_change_nothing(method, offset, scale):
    data, limits, tolerances = vectors(2, 15, 3)
    usual = find_feasible(Recorded(data), limits=limits, tolerances=tolerances, method=method)
    moved = find_feasible(
        Recorded(data * scale + offset),
        limits=limits * scale + offset,
        tolerances=tolerances * scale,
        method=method,
    )
    assert moved.ruled_out_by == usual.ruled_out_by
    assert moved.counts.tolist() == usual.counts.tolist()


def test_a_far_limit_costs_no_digits():
    data = np.random.default_rng(0).normal(1e-3, 1e-3, (1, 20, 1))
    result = find_feasible(Recorded(data), limits=1e30, tolerances=1)
    assert result.feasible == (0,)
    assert result.means[0, 0] == pytest.approx(data.mean(), rel=1e-12)


@pytest.mark.parametrize("method", ["fb", "fa", "fa+"])
@pytest.mark.parametrize("lower", [False, True])
@constant_outputs
def test_a_constant_on_its_limit_meets_it(method, lower):
    beyond = math.nextafter(0.1, -1 if lower else 1)
    systems = [(0.1, 0), (beyond, 0), (0.1, False)]
    job = {"limits": [0.1, 0], "tolerances": 0.01, "lower": lower, "method": method}
    result = find_feasible(lambda system, rng: system, systems, **job)
    assert result.ruled_out_by == (None, 0, None)
    result = find_feasible(lambda system, rng: system, systems, deterministic=True, **job)
    assert result.ruled_out_by == (None, 0, None)
    assert result.counts.tolist() == [20] * 3


@pytest.mark.parametrize("method", ["fa", "fa+"])
def test_hundreds_of_constraints_with_tiny_tolerances(method):
    def run(unit):
        means = np.array([[-1.5] * 400, [-1.5] * 399 + [3], *[[0.2] * 400] * 8])
        model = models.MultivariateNormal(unit * means, 2 * unit)
        return find_feasible(model, limits=[0] * 400, tolerances=unit, method=method, rng=1)

    result, usual = run(1e-12), run(1)
    assert result.ruled_out_by == usual.ruled_out_by
    assert result.counts.tolist() == usual.counts.tolist()
    assert result.ruled_out_by[:2] == (None, 399)
    assert "aggregate" in result.ruled_out_by
    assert max(map(len, result._table().lines())) < 160
    assert result.to_frame().shape == (10, 404)


def test_hopeless_tolerances_warn_at_once():
    job = NAMED | {"tolerances": {"wait": 0.4, "cost": 1e-7}, "max_samples": 100}
    with pytest.warns(GuaranteeWarning, match="tolerance of constraint 'cost', 1e-07"):
        result = find_feasible(vector, PLANS, **job)
    assert not result.done
    assert result.needed.max() > 1e9


def test_visible_dependence_warns():
    noise = np.random.default_rng(0).normal(size=(400, 2))
    job = {"limits": [9, 9], "tolerances": 1, "n0": 60}
    with pytest.warns(GuaranteeWarning, match="crn=True"):
        find_feasible(Recorded([noise + i / 7 for i in range(5)]), **job)
    with pytest.warns(GuaranteeWarning, match="autocorrelated.*mean of a long batch.$"):
        find_feasible(Recorded([noise.cumsum(axis=0) / 9]), **job)


def vector(plan, rng):
    return rng.normal(plan)


def mapping(plan, rng):
    wait, cost = vector(plan, rng)
    return {"note": "fine", "cost": cost, "wait": wait}


Day = namedtuple("Day", "note cost wait")


@pytest.mark.parametrize(
    "simulator",
    [
        mapping,
        lambda plan, rng: tuple(vector(plan, rng)),
        lambda plan, rng: pd.Series(mapping(plan, rng)),
        lambda plan, rng: Day(**mapping(plan, rng)),
        lambda plan, rng: {k: np.array(v) for k, v in mapping(plan, rng).items()},
    ],
)
def test_plain_callables(simulator):
    result = find_feasible(simulator, PLANS, **NAMED)
    assert result == find_feasible(vector, PLANS, **NAMED)
    assert result.feasible == (PLANS[0], PLANS[3])
    assert result.ruled_out_by == (None, "wait", "cost", None)


def as_columns(rows):
    return {"cost": rows[..., 1], "wait": rows[..., 0]}


def as_frame(rows):
    return pd.DataFrame(as_columns(rows), index=range(len(rows), 0, -1)).assign(note="fine")


LAYOUTS = [
    np.asfortranarray,
    np.ndarray.tolist,
    pd.DataFrame,
    as_columns,
    as_frame,
    lambda rows: as_frame(rows).to_dict("records"),
    lambda rows: as_frame(rows).to_records(),
    lambda rows: [Day("fine", cost, wait) for wait, cost in rows],
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_batches_in_any_layout(layout):
    def draw(plan, rng, n):
        return rng.normal(plan, 1, (n, 2))

    batched = simsel.Batched(lambda *arguments: layout(draw(*arguments)))
    assert find_feasible(batched, PLANS, **NAMED) == find_feasible(
        simsel.Batched(draw), PLANS, **NAMED
    )
    data = np.array([draw(plan, np.random.default_rng(i), 200) for i, plan in enumerate(PLANS)])
    expected = decisions(find_feasible(Recorded(data), **NAMED))
    assert decisions(find_feasible(Recorded(list(map(layout, data))), **NAMED)) == expected
    run = Feasibility(4, **NAMED)
    while not run.done:
        request = run.ask(4)
        run.tell(request, list(map(layout, answer(request, data))))
    assert decisions(run.result()) == expected


def test_vectorized():
    def draw(plans, rng, n):
        return rng.normal(plans[:, None], 1, (len(plans), n, 2))

    result = find_feasible(simsel.Vectorized(draw), PLANS, **NAMED)
    named = simsel.Vectorized(lambda *arguments: as_columns(draw(*arguments)))
    assert find_feasible(named, PLANS, **NAMED) == result
    assert result.feasible_index.tolist() == [0, 3]


@constant_outputs
def test_one_constraint_takes_plain_numbers():
    job = {"limits": 1, "tolerances": 0.5, "rng": 1}
    assert find_feasible(lambda mean, rng: rng.normal(mean), [2, 0], **job).feasible == (0,)
    assert find_feasible(models.Normal([2, 0]), **job).feasible == (1,)
    frame = pd.DataFrame({"high": [2.0] * 20, "low": [0.0] * 20})
    assert find_feasible(Recorded(frame), **job).feasible == ("low",)


def test_workers_change_nothing():
    with ThreadPoolExecutor(2) as pool:
        result = find_feasible(mapping, PLANS, executor=pool, **NAMED)
    assert decisions(result) == decisions(find_feasible(mapping, PLANS, **NAMED))


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ({"wait": 1.0, "kost": 2.0}, r"measure 'cost' is missing; the output has \['wait', 'kost'"),
        (pd.Series({"wait": 1.0, "kost": 2.0}), "measure 'cost' is missing"),
        (
            {"wait": 1.0, "cost": math.nan},
            "nan, where a finite number is needed, as measure 'cost'",
        ),
        ({"wait": 1.0, "cost": None}, "as measure 'cost'"),
        ({"wait": 1.0, "cost": "2"}, "measure 'cost' must hold real numbers"),
        ({"wait": [1.0, 2.0], "cost": 2.0}, r"measure 'wait' has shape \(2,\)"),
        ([1.0, 2.0, 3.0], r"shape \(3,\), where shape \(2,\) is needed"),
        (1.0, r"where shape \(2,\) is needed"),
        (None, "None"),
    ],
)
def test_a_bad_output_is_named_and_loses_nothing(output, words):
    calls = iter(range(10**6))

    def simulator(plan, rng):
        return output if next(calls) == 45 else mapping(plan, rng)

    with pytest.raises(simsel.SimulationError, match=words) as caught:
        find_feasible(simulator, PLANS, **NAMED)
    assert (caught.value.index, caught.value.replication) == (1, 11)  # The four take turns.
    assert caught.value.run.run(simulator) == find_feasible(mapping, PLANS, **NAMED)


def test_bad_recorded_measures_are_named():
    good = {"wait": [0.0] * 20, "cost": [0.0] * 20}
    for entry, error, words in [
        ({"wait": good["wait"]}, ValueError, "system 'b'.*measure 'cost' is missing"),
        (good | {"cost": [0.0] * 19}, ValueError, r"'cost' has shape \(19,\)"),
        (good | {"cost": [math.nan] * 20}, simsel.SimulationError, "as measure 'cost'"),
    ]:
        with pytest.raises(error, match=words):
            find_feasible(Recorded({"a": good, "b": entry}), **NAMED)
    with pytest.raises(TypeError, match="limits must be a mapping"):
        find_feasible(Recorded([good]), limits=[1, 5], tolerances=1)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"tolerances": [1, 1, 1]}, ValueError, "each of the 2 limits, got 3"),
        ({"tolerances": [1]}, ValueError, "each of the 2 limits, got 1"),
        ({"tolerances": [1, 0]}, ValueError, "positive and finite, got 0 for constraint 'cost'"),
        ({"tolerances": -1}, ValueError, "tolerances must be positive"),
        ({"tolerances": [math.nan, 1]}, ValueError, "tolerances must be positive"),
        ({"tolerances": 1e-310}, ValueError, "tolerances must be from 1e-300"),
        ({"tolerances": {"wait": 1}}, ValueError, "no entry for 'cost'"),
        ({"tolerances": {"wait": 1, "cost": 1, "kost": 1}}, ValueError, "tolerances has 'kost'"),
        ({"limits": [1, 5]}, TypeError, "limits must be a mapping too"),
        ({"limits": {}}, ValueError, "one number for each constraint"),
        ({"limits": [[1, 5]]}, ValueError, "one number for each constraint"),
        ({"limits": {"wait": math.inf, "cost": 1}}, ValueError, "limits must be finite"),
        ({"limits": {"wait": 1e305, "cost": 1}}, ValueError, "limits must be within"),
        ({"limits": {0.5: 1, 1: 5}}, TypeError, "must be text or integers"),
        ({"limits": {1: 1, 0: 5}}, ValueError, "put them in order"),
        ({"limits": {"aggregate": 1}}, ValueError, "results use that word"),
        ({"limits": pd.Series([1, 5], ["wait", "wait"])}, ValueError, "names must differ"),
        ({"lower": [0, 1]}, TypeError, "lower must be True or False"),
        ({"lower": [[True], True]}, TypeError, "lower must be True or False"),
        ({"lower": np.array(True)}, TypeError, "lower must be True or False"),
        ({"lower": 1}, TypeError, "lower must be True or False"),
        ({"lower": [True]}, ValueError, "each of the 2 limits, got 1"),
        ({"lower": "kost"}, ValueError, "lower has 'kost'"),
        ({"lower": {"kost": True}}, ValueError, "lower has 'kost'"),
        ({"method": "kn"}, ValueError, "'fb', 'fa', 'fa\\+'"),
        ({"method": simsel.KN()}, TypeError, "simsel.FB"),
        ({"alpha": 1}, ValueError, "alpha"),
        ({"n0": 1}, ValueError, "n0"),
        ({"n0": 10**13}, ValueError, "lower n0"),
        ({"crn": "yes"}, TypeError, "crn"),
    ],
)
def test_bad_arguments_cost_no_simulation(keywords, error, words):
    with pytest.raises(error, match=words):
        find_feasible(lambda plan, rng: pytest.fail("simulated"), PLANS, **NAMED | keywords)


@pytest.mark.parametrize(
    "keywords",
    [{"aggregate_share": 1}, {"aggregate_share": -0.1}, {"interval": 0}, {"interval": 5}],
)
def test_bad_options(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        FA(**keywords)


def test_too_large_for_memory():
    with pytest.raises(ValueError, match="in groups"):
        Feasibility(10**9, limits=[0] * 1000, tolerances=1)


@pytest.mark.parametrize("method", [FA(), FA(update=True, interval=3)], ids=str)
def test_a_copy_taken_at_any_point_ends_alike(method):
    data, limits, tolerances = vectors(3, 8, 3)
    job = {"limits": limits, "tolerances": tolerances, "lower": [False, False, True]}
    assert_copies_end_alike(Feasibility(8, method=method, rng=1, **job), data, 9)


def test_a_budget_stops_without_an_answer_and_needed_bounds_the_rest():
    data, limits, tolerances = vectors(4, 12, 3)
    run = Feasibility(12, limits=limits, tolerances=tolerances, rng=1)
    expected = find_feasible(Recorded(data), limits=limits, tolerances=tolerances, rng=1)
    assert run.run(Recorded(data), max_samples=100).needed.tolist() == [12] * 12
    early = run.run(Recorded(data), max_samples=300)
    assert (early.done, early.feasible, len(early.feasible_index)) == (False, (), 0)
    assert "each system that has been decided is decided rightly" in early.guarantee
    assert str(early).startswith("Not finished")
    assert (early.counts + early.needed >= expected.counts).all()
    assert not run.run(Recorded(data[:, :30])).done
    assert decisions(run.run(Recorded(data))) == decisions(expected)


def test_the_callback_hears_of_each_infeasible_system_in_order():
    data, limits, tolerances = vectors(5, 20, 3)
    events = []
    result = find_feasible(
        Recorded(data), limits=limits, tolerances=tolerances, block=50, callback=events.append
    )
    out = sorted((result.counts[i], i) for i in range(20) if i not in result.feasible)
    assert [(event.stage, event.index) for event in events] == out
    assert events[-1].n_survivors == len(result.feasible)


def test_the_report():
    result = find_feasible(mapping, dict(zip("abcd", PLANS, strict=True)), **NAMED)
    assert str(result).startswith("Feasible: 2 of 4 systems: a, d\nLimits on the means: ")
    assert json.loads(json.dumps(result.to_dict()))["ruled_out_by"] == [None, "wait", "cost", None]
    frame = result.to_frame()
    assert frame["status"].tolist() == ["feasible", "infeasible", "infeasible", "feasible"]
    assert frame["mean cost"].tolist() == result.means[:, 1].tolist()
    none = find_feasible(mapping, PLANS[1:3], method="FA+", **NAMED)
    assert none.done
    assert str(none).startswith("No system is feasible, of 2\n")
