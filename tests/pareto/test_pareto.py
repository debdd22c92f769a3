"""The search for a Pareto set: its rule, and what users do with it."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import simsel
from simsel import Recorded, models
from tests.problems import assert_matches
from tests.twins import pareto as twin

MEANS = np.array([(0.0, 3.0), (1.0, 1.0), (3.0, 0.0), (2.0, 2.0), (-1.0, 2.0)])
SDS = np.array([(1.0, 0.5), (1.2, 1.0), (0.4, 1.5), (0.8, 0.8), (1.0, 1.0)])
JOB = {"maximize": True, "delta": [0.5, 0.4], "rng": 7}


def noisy(i, rng):
    return rng.normal(MEANS[i], SDS[i])


def decisions(result):
    return result.done, result.status, result.counts.tolist(), result.n_switches


@pytest.fixture(scope="module")
def data():
    return np.random.default_rng(3).normal(MEANS, SDS, (2000, 5, 2)).swapaxes(0, 1)


@pytest.fixture(scope="module")
def expected():
    return simsel.select_pareto(noisy, 5, **JOB)


@pytest.mark.parametrize(
    ("seed", "n_systems", "width", "shape"),
    [
        (0, 2, 2, "normal"),
        (1, 7, 2, "normal"),
        (2, 7, 3, "skewed"),
        (3, 5, 2, "bounded"),
        (4, 6, 2, "one bounded"),
        (5, 8, 2, "skewed"),
        pytest.param(6, 40, 2, "opposed", marks=pytest.mark.slow),
        pytest.param(7, 30, 5, "normal", marks=pytest.mark.slow),
        pytest.param(8, 24, 2, "skewed", marks=pytest.mark.slow),
    ],
)
def test_matches_the_twin(seed, n_systems, width, shape):
    rng, size = np.random.default_rng(seed), (n_systems, 4000, width)
    means, sds = rng.normal(size=(n_systems, 1, width)), rng.uniform(0.1, 1, (n_systems, 1, width))
    if shape == "opposed":
        means[:, :, 1] = 0.3 * means[:, :, 1] - means[:, :, 0]
    noise = rng.lognormal(0, 1.2, size) / 3 if shape == "skewed" else rng.normal(size=size)
    data, bounds = means + sds * noise, None
    if "bounded" in shape:
        data, bounds = data.clip(-3, 3), [(-3, 3), None if shape == "one bounded" else (-3, 4)]
    delta, n0 = rng.uniform(0.6, 1.0, width), 4 + seed
    result = simsel.select_pareto(Recorded(data), maximize=True, delta=delta, bounds=bounds, n0=n0)
    assert_matches(result, twin.Pareto(data, delta, bounds, n0).run())


@pytest.mark.parametrize("width", [2, 3, 5])
def test_known_means_give_the_exact_front_among_many_ties(width):
    means = np.random.default_rng(width).integers(0, 12, (300, width)).astype(float)
    means[:, -1] -= means[:, :-1].sum(axis=1)
    exact = simsel.Vectorized(lambda index, rng, n: means[index, None].repeat(n, axis=1))
    result = simsel.select_pareto(
        exact, 300, maximize=True, delta=[0.5] * width, deterministic=True
    )
    distinct = np.sort(np.unique(means, axis=0, return_index=True)[1])
    is_beaten = (means[distinct, None] <= means[distinct]).all(axis=2).sum(axis=1) > 1
    assert result.survivor_index.tolist() == distinct[~is_beaten].tolist()
    assert (result.n_samples, result.guarantee_kind) == (1500, "exact")


def test_the_result_is_consistent(data):
    result = simsel.select_pareto(Recorded(data), **JOB)
    assert (result.selected, result.survivor_index.tolist()) == ((2, 3, 0), [0, 2, 3])
    assert result.n_samples == result.counts.sum() == result.n_drawn
    assert result.counts[result.selected_index].min() >= 30
    assert not result.needed.any()
    used = [rows[:n].mean(axis=0) for rows, n in zip(data, result.counts, strict=True)]
    np.testing.assert_allclose(result.means, used, atol=1e-12)
    assert ((result.low < MEANS) & (result.high > MEANS)).all()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert pickle.loads(pickle.dumps(result)) == result
    assert "With at least 95% confidence, every system is matched" in str(result)
    assert result.to_frame()["status"].tolist() == list(result.status)


@pytest.mark.parametrize("factors", [(-1, 1), (1e-100, -1e100)])
def test_directions_and_units(data, factors):
    job = {"maximize": [f > 0 for f in factors], "delta": np.abs(factors) * JOB["delta"]}
    result = simsel.select_pareto(Recorded(data * factors), **job)
    assert decisions(result) == decisions(simsel.select_pareto(Recorded(data), **JOB))
    assert ((result.low < result.means) & (result.means < result.high)).all()


def test_offset(data):
    near, far = (simsel.select_pareto(Recorded(data + 1e9 - x), **JOB) for x in (1e9, 0))
    assert decisions(near) == decisions(far)


def test_measures_are_found_by_name(expected):
    def named(i, rng):
        gain, speed = noisy(i, rng)
        return {"label": "x", "time": -speed, "other": 1.0, "gain": gain}

    goals = {"maximize": {"gain": True, "time": False}, "delta": {"time": 0.4, "gain": 0.5}}
    result = simsel.select_pareto(named, dict(zip("abcde", range(5), strict=True)), rng=7, **goals)
    assert decisions(result) == decisions(expected)
    assert (result.selected, result.measures) == (("c", "d", "a"), ("gain", "time"))


@pytest.mark.parametrize("block", [None, 1, 7])
def test_every_form_decides_alike_on_the_same_outputs(data, block):
    def reader():
        taken = [0] * 5

        def read(i, n):
            taken[i] += n
            return data[i, taken[i] - n : taken[i]]

        return read

    one, many, rows, kept = reader(), reader(), reader(), reader()
    for simulator in (
        lambda i, rng: one(i, 1)[0],
        simsel.Batched(lambda i, rng, n: many(i, n)),
        simsel.Vectorized(lambda index, rng, n: [rows(i, n) for i in index]),
        simsel.Streaming(lambda i, rng: iter(data[i])),
        simsel.Memory(simsel.Seeded(lambda i, seed: kept(i, 1)[0])),
    ):
        result = simsel.select_pareto(simulator, 5, block=block, **JOB)
        assert decisions(result) == decisions(simsel.select_pareto(Recorded(data), **JOB))


def test_ask_and_tell_is_run(expected):
    run = simsel.ParetoSelection(5, **JOB)
    while not run.done:
        request = run.ask()
        run = pickle.loads(pickle.dumps(run))
        outputs = [
            [noisy(i, simsel.stream(7, i, j)) for j in range(start, start + count)]
            for i, start, count in request
        ]
        run.tell(request, outputs)
    assert run.result() == expected


@pytest.mark.slow
def test_processes_change_nothing(expected):
    with ProcessPoolExecutor(2) as pool:
        assert simsel.select_pareto(noisy, 5, executor=pool, **JOB) == expected


def test_a_stopped_run_says_what_is_settled_and_goes_on(expected, tmp_path):
    seen, path = set(), tmp_path / "run"
    for budget in np.linspace(0, expected.n_samples - 1, 12).astype(int):
        early = simsel.select_pareto(noisy, 5, max_samples=budget, checkpoint=path, **JOB)
        assert (early.done, early.selected, early.n_drawn) == (False, (), budget)
        assert early.needed.any()
        assert "Not finished" in str(early)
        assert (early.guarantee_kind == "none") == (set(early.status) == {"open"})
        seen |= set(enumerate(early.status))
    assert {i for i, word in seen if word == "settled"} == set(expected.selected)
    assert {i for i, word in seen if word == "ruled out"} <= {1, 4}
    assert simsel.load(path).run(noisy) == expected


def test_recorded_outputs_may_run_out(data):
    run = simsel.ParetoSelection(5, **JOB)
    short = run.run(Recorded(data[:, :15]))
    assert (short.done, short.counts.max()) == (False, 15)
    assert run.run(Recorded(data[:, :15])) == short
    assert run.run(Recorded(data)).selected == (2, 3, 0)


def test_recorded_outputs_that_were_not_used_can_contradict_the_set(data):
    changed = data.copy()
    changed[4, 500:] += 5
    with pytest.warns(simsel.GuaranteeWarning):
        result = simsel.select_pareto(Recorded(changed), **JOB)
    assert "no selected system matches system 4" in result.guarantee


def test_a_failed_run_loses_nothing_or_drops_the_system(expected):
    def flaky(i, rng):
        return (
            [np.nan, 0]
            if i == 3 and rng.bit_generator.state["state"]["counter"][1] == 9
            else (noisy(i, rng))
        )

    with pytest.raises(simsel.SimulationError, match="replication 9 of system 3") as caught:
        simsel.select_pareto(flaky, 5, **JOB)
    assert caught.value.run.run(noisy) == expected
    result = simsel.select_pareto(flaky, 5, on_error="drop", **JOB)
    assert (result.selected, result.status[3], list(result.dropped)) == ((2, 1, 0), "dropped", [3])
    assert np.isnan(result.low[3]).all()


def test_the_callback_sees_each_system_that_leaves(expected):
    seen = []
    assert simsel.select_pareto(noisy, 5, callback=seen.append, **JOB) == expected
    assert sorted(event.index for event in seen) == [1, 4]


def test_one_system():
    result = simsel.select_pareto(noisy, 1, **JOB)
    assert (result.selected, result.n_samples) == ((0,), 5)


def test_a_constant_measure_is_doubted_unless_it_is_declared():
    def day(plan, rng):
        return {"cost": plan[0], "wait": rng.normal(plan[1])}

    plans, job = [(2, 9), (3, 8), (3, 5), (4, 5.1), (4, 2)], JOB | {"maximize": False}
    job["delta"] = {"cost": 0.5, "wait": 0.5}
    with pytest.warns(simsel.GuaranteeWarning, match=r"deterministic=\{'cost': True\}"):
        doubted = simsel.select_pareto(day, plans, **job)
    result = simsel.select_pareto(day, plans, deterministic={"cost": True}, **job)
    assert result.selected == doubted.selected == ((2, 9), (3, 5), (4, 2))
    assert "measure 'cost' is constant where it never varied" in result.guarantee


def test_zeros_and_ones_need_no_normality_until_another_value_comes():
    chances = np.array([(0.1, 0.9), (0.9, 0.1), (0.05, 0.05)])
    data = 1.0 * (np.random.default_rng(1).random((3, 3000, 2)) < chances[:, None])
    job = {"maximize": True, "delta": [0.05, 0.05]}
    result = simsel.select_pareto(Recorded(data), **job)
    assert "measure 0 is 0 or 1, and measure 1 is 0 or 1" in result.guarantee
    data[:, 20:, 0] *= [[1], [1], [400]]
    data[2, 20, 0] = 400
    result = simsel.select_pareto(Recorded(data), **job)
    assert (result.selected, "other measures are normal" in result.guarantee) == ((2, 1, 0), True)


@pytest.mark.parametrize(("noise", "missed"), [(0, "An output other than 0 or 1"), (1, "An event")])
def test_the_report_says_what_could_have_been_missed(noise, missed):
    def day(p, rng):
        return rng.random() < p, (rng.random() < p) + noise * rng.normal()

    job = {"delta": [0.3, 0.3], "maximize": [True, True], "rng": 1}
    assert missed in str(simsel.select_pareto(day, [0.2, 0.8], **job))


def test_outputs_outside_their_bounds_are_refused():
    with pytest.raises(simsel.SimulationError, match=r"outside the bounds \(0, 9\), as measure 1"):
        simsel.select_pareto(noisy, 5, bounds=[None, (0, 9)], **JOB)


def test_a_tiny_delta_warns_at_once():
    with pytest.raises(
        simsel.GuaranteeWarning, match="for measure 1, delta=1e-06 is far too small"
    ):
        simsel.select_pareto(noisy, 5, **JOB | {"delta": [1, 1e-6], "max_samples": 26})


def test_study_judges_both_promises():
    model = models.MultivariateNormal(MEANS, SDS)
    assert simsel.study(model, macroreps=5, **JOB).pcs == 1
    unmatched, beaten = MEANS.copy(), MEANS.copy()
    unmatched[4], beaten[0] = (-1, 3.5), (1.4, 1.5)
    beaten[4] = beaten[1]
    for wrong in unmatched, beaten:
        assert simsel.study(model, macroreps=5, true_means=wrong, **JOB).pcs == 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delta": 1}, "must have an entry for each measure"),
        ({"delta": [1]}, "from 2 to 5 measures, got 1; for one, use select_best"),
        ({"delta": [1] * 6}, "from 2 to 5 measures, got 6"),
        ({"delta": [1, 0]}, "delta for measure 1 must"),
        ({"delta": {1: 1, 2: 1}}, "named by text"),
        ({"maximize": ["min", "max"]}, "maximize for measure 0 must be True or False"),
        ({"maximize": [True] * 3}, "one for each of the 3 measures, got 2"),
        ({"maximize": {"a": True, "b": True}, "delta": {"a": 1}}, "no entry for the measure 'b'"),
        ({"bounds": {"a": (0, 1)}}, r"bounds has 'a', but the measures are \[0, 1\]"),
        ({"bounds": (1, 0)}, "low below high"),
        ({"deterministic": ["a", "b"]}, "deterministic for measure 0 must be True or False"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simsel.select_pareto(lambda i, rng: 1 / 0, 3, **JOB | keywords)


def named(level, rng):
    return {"wait": rng.normal(level), "cost": rng.normal(-level)}


def test_a_list_of_directions_beside_named_deltas_shows_how_it_was_read():
    goal = {"delta": {"cost": 1.0, "wait": 0.5}, "rng": 1}
    with pytest.warns(UserWarning, match="maximize={'cost': True, 'wait': False}"):
        run = simsel.ParetoSelection([0, 3], maximize=[True, False], **goal)
    by_name = {"cost": True, "wait": False}
    expected = simsel.select_pareto(named, [0, 3], maximize=by_name, **goal)
    assert pickle.loads(pickle.dumps(run)).run(named) == expected


def test_named_measures_beside_lists_alone_ask_for_a_dict():
    with pytest.raises(simsel.SimulationError, match="pass maximize as a dict"):
        simsel.select_pareto(named, [0, 3], maximize=[False, True], delta=0.5, rng=1)
