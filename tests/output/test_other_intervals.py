import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simsel
from benchmarks._steady import covers, field
from simsel import (
    joint_intervals,
    regenerative_mean,
    replicate_until,
    replication_mean,
    replication_quantile,
    steady_state_quantile,
)
from simsel.models import AR1, MM1
from tests.problems import assert_rate

NOISE = np.random.default_rng(0).standard_normal(1000)
WAITS = MM1(0.5).sample(20_000, rng=0)
ANALYSES = {
    "replication_mean": replication_mean,
    "replication_quantile": lambda x: replication_quantile(x, 0.8),
    "steady_state_quantile": lambda x: steady_state_quantile(x, 0.8),
    "regenerative_mean": lambda x: regenerative_mean(x, WAITS == 0),
}


def assert_nominal(results, truth):
    assert_rate(covers(results, truth).mean(), len(results))


@pytest.mark.parametrize("name", ANALYSES)
def test_awkward_input(name):
    analysis = ANALYSES[name]
    plain = analysis(WAITS)
    for offset, unit in [(1e9, 1), (0, 1e-250), (0, 1e250)]:
        moved = analysis(WAITS * unit + offset)
        limits = (np.array([moved.low, moved.high]) - offset) / unit
        assert limits == pytest.approx([plain.low, plain.high], abs=1e-5)
    assert analysis(pd.Series(WAITS, index=-WAITS)) == plain
    constant = analysis(np.full(len(WAITS), 0.1))
    assert constant.low == constant.high == 0.1
    for position in (0, len(WAITS) - 1):
        with pytest.raises(ValueError, match=f"nan at position {position}$"):
            analysis(np.where(np.arange(len(WAITS)) == position, np.nan, WAITS))
    assert json.dumps(plain.to_dict())
    assert "95% interval" in str(plain)


def test_replication_mean_is_the_t_interval():
    result = replication_mean(NOISE[:12], alpha=0.1)
    assert (result.low, result.high) == pytest.approx(
        stats.ttest_1samp(NOISE[:12], 0).confidence_interval(0.9)
    )


def test_replication_with_deletion():
    for runs in (NOISE.reshape(10, 100), np.split(NOISE, [100, 350, 600])):
        result = replication_mean(runs, warmup=30)
        expected = replication_mean([run[30:].mean() for run in runs])
        assert (result.low, result.high) == pytest.approx((expected.low, expected.high))
        assert (result.truncation, result.n_samples) == (30, len(runs))


def test_a_data_frame_has_a_column_for_each_replication_as_in_warmup():
    runs = NOISE.reshape(10, 100)
    assert replication_mean(pd.DataFrame(runs.T), warmup=5) == replication_mean(runs, warmup=5)


def test_rare_events_are_not_sufficient():
    assert "skewed" in replication_mean([50] + [0] * 98 + [50]).reason
    assert "do not vary" in replication_mean([0] * 100).reason
    assert "give 0 and 1 as the bounds" in replication_mean([0] * 100).reason
    assert replication_mean([0] * 100, bounds=(0, 1)).sufficient


@pytest.mark.parametrize("precision", [{"absolute": 0.3}, {"relative": 0.1}])
def test_replicate_until_stops_at_the_first_chance(precision):
    outputs = []

    def simulator(rng):
        outputs.append(rng.normal(5, 2))
        return outputs[-1]

    def met(k):
        allowed = precision.get("absolute") or 0.1 / 1.1 * abs(np.mean(outputs[:k]))
        return stats.t.ppf(0.975, k - 1) * stats.sem(outputs[:k]) <= allowed

    result = replicate_until(simulator, n0=10, rng=1, **precision)
    assert result.n_samples == len(outputs) == next(k for k in range(10, 999) if met(k))
    assert result.sufficient
    assert replicate_until(simulator, n0=10, rng=result.seed, **precision) == result


@pytest.mark.slow
def test_replicate_until_covers():
    results = [replicate_until(lambda g: g.normal(), absolute=0.2, rng=seed) for seed in range(600)]
    assert_nominal(results, 0)


def test_replicate_until_ends():
    zero = replicate_until(lambda rng: rng.normal(), relative=0.01, max_samples=500, rng=0)
    assert (zero.sufficient, zero.n_samples) == (False, 500)
    constant = replicate_until(lambda rng: 3, absolute=1)
    assert (constant.sufficient, constant.mean, constant.n_samples) == (False, 3, 1000)
    sizes = {
        replicate_until(lambda rng, u=u: u * rng.normal(1), relative=0.2, rng=0).n_samples
        for u in (1e-250, 1, 1e250)
    }
    assert len(sizes) == 1


@pytest.mark.parametrize("fault", [math.nan, None, [1, 2], "1"])
def test_replicate_until_can_go_on_after_a_fault(fault):
    calls = iter(range(99))
    with pytest.raises(simsel.SimulationError, match="replication 7 with seed 4") as caught:
        replicate_until(lambda g: g.normal() if next(calls) < 7 else fault, absolute=0.3, rng=4)
    resumed = caught.value.run.run(lambda g: g.normal())
    assert resumed == replicate_until(lambda g: g.normal(), absolute=0.3, rng=4)


@given(st.integers(1, 1000), st.integers(1, 99), st.sampled_from([0.01, 0.05, 0.3]))
def test_order_statistics_cover_and_could_not_be_closer(n, percent, alpha):
    p = percent / 100
    result = replication_quantile(np.random.default_rng(1).permutation(n) + 1, p, alpha=alpha)
    assert result.value == -(-n * percent // 100)
    low, high = max(result.low, 0), min(result.high, n + 1)
    below = stats.binom(n, p)
    assert max(below.cdf(low - 1), below.sf(high - 1)) <= alpha / 2 + 1e-12
    assert min(below.cdf(low), below.sf(high - 2)) >= alpha / 2 - 1e-12
    assert result.sufficient == math.isfinite(result.half_width)
    assert str(result)


def test_a_far_quantile_says_how_many_replications_it_needs():
    needed = replication_quantile(NOISE[:50], 0.99).needed
    assert replication_quantile(NOISE[:needed], 0.99).sufficient
    assert not replication_quantile(NOISE[: needed - 1], 0.99).sufficient


@pytest.mark.slow
@pytest.mark.parametrize("p", [0.1, 0.5, 0.95])
def test_steady_state_quantile_covers(p):
    model = AR1(phi=0.8, start=30)
    results = [steady_state_quantile(model.sample(10_000, rng=seed), p) for seed in range(250)]
    assert_nominal(results, stats.norm.ppf(p))
    assert field(results, "sufficient").mean() > 0.8


def test_steady_state_quantile_at_an_atom_and_on_too_little():
    atom = steady_state_quantile(WAITS, 0.3)
    assert (atom.low, atom.value, atom.high, atom.sufficient) == (0, 0, 0, True)
    for x in (NOISE[:2], NOISE[:10], np.arange(1000)):
        assert not steady_state_quantile(x, 0.9).sufficient


@pytest.mark.parametrize("timed", [False, True])
def test_regenerative_mean_is_the_ratio_interval(timed):
    x = WAITS[3:500]
    durations = np.random.default_rng(0).exponential(size=len(x)) if timed else np.ones(len(x))
    starts = np.flatnonzero(x == 0)
    areas, lengths = (
        np.array([part.sum() for part in np.split(values, starts)[1:-1]])
        for values in (x * durations, durations)
    )
    ratio = areas.sum() / lengths.sum()
    half = stats.t.ppf(0.975, len(areas) - 1) * stats.sem(areas - ratio * lengths) / lengths.mean()
    times = np.append(0, durations.cumsum()) if timed else None
    result = regenerative_mean(x, starts, times=times)
    assert (result.mean, result.half_width) == pytest.approx((ratio, half))
    assert result == regenerative_mean(x, x == 0, times=times)


def test_regenerative_mean_covers():
    runs = (MM1(0.5).sample(20_000, rng=seed) for seed in range(300))
    results = [regenerative_mean(x, x == 0) for x in runs]
    assert_nominal(results, 1)
    assert field(results, "sufficient").mean() > 0.8


def test_joint_intervals_hold_together():
    rng = np.random.default_rng(0)
    hits = []
    for _ in range(400):
        measures = dict(enumerate(rng.standard_normal((5, 8))))
        hits.append(covers(joint_intervals(replication_mean, measures).intervals.values(), 0).all())
    assert_rate(np.mean(hits), len(hits))


def test_joint_intervals_take_a_frame_and_options():
    frame = pd.DataFrame({"<a>": NOISE, "b": WAITS[:1000]})
    result = joint_intervals(replication_quantile, frame, alpha=0.1, p=0.9)
    assert result["b"] == replication_quantile(WAITS[:1000], 0.9)
    assert list(result.to_frame()["measure"]) == list(
        json.loads(json.dumps(result.to_dict()))["intervals"]
    )
    assert "&lt;a&gt;" in result._repr_html_()
    with pytest.raises(ValueError, match="measure 'b'"):
        joint_intervals(replication_mean, {"a": NOISE, "b": [1, math.nan]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replication_mean([1.0]), "at least 2 replications"),
        (lambda: replication_mean(NOISE, warmup=5), "a row for each replication"),
        (lambda: replication_mean([[1, 2], [1]], warmup=1), r"x\[1\] must hold at least 2"),
        (lambda: replicate_until(abs, absolute=1, n0=10, max_samples=5), "max_samples"),
        (lambda: replication_quantile(NOISE, 90), "p must be"),
        (lambda: regenerative_mean(NOISE, [0, 5]), "at least 2 whole cycles"),
        (lambda: regenerative_mean(NOISE, [0, 5, 5]), "rising positions"),
        (lambda: regenerative_mean(NOISE, [True] * 5), "1,000 booleans"),
        (lambda: joint_intervals(replication_mean, {}), "at least one name"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
