import itertools
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._steady import YOUSEFI, covers
from simsel import SimulationError, run_until, steady_state_mean
from simsel.models import AR1, MM1
from simsel.stopping._history import BatchedHistory
from tests.problems import assert_rate

RUN = MM1(0.6, backlog=50).sample(200_000, rng=0)


def reading(values):
    position = 0

    def source(n):
        nonlocal position
        position += n
        return values[position - n : position]

    return source


@given(st.lists(st.integers(0, 12_000) | st.integers(0, 9), min_size=1, max_size=15))
def test_history_holds_the_batch_means_however_they_arrive(counts):
    history, source = BatchedHistory(), reading(RUN)
    for count in counts:
        history.add(source(count))
    n, size = sum(counts), history.size
    assert len(history.means) < 4096
    np.testing.assert_allclose(
        history.means, RUN[: n // size * size].reshape(-1, size).mean(1), atol=1e-12
    )
    np.testing.assert_allclose(
        history.sds, RUN[: n // size * size].reshape(-1, size).std(1), atol=1e-9
    )
    if n >= 2:
        estimate, deleted = history.estimate(0.05)
        assert estimate.mean == pytest.approx(RUN[deleted * size : n].mean())


def test_every_form_of_source_gives_the_same_answer():
    result = run_until(reading(RUN), relative=0.1)
    assert result.sufficient
    assert result.mean / 1.1 <= result.low < result.high <= result.mean * 1.1
    for source in (RUN, iter(RUN), RUN.tolist(), iter(np.split(RUN, [0, 7, 7, 5000]))):
        other = run_until(source, relative=0.1)
        assert (other.n_samples, other.truncation) == (result.n_samples, result.truncation)
        assert (other.low, other.high) == pytest.approx((result.low, result.high))


def test_it_is_the_default_interval():
    x = RUN[:4000]  # short enough that neither batches it
    history, recorded = BatchedHistory(), steady_state_mean(x)
    history.add(x)
    estimate, truncation = history.estimate(0.05)
    limits = (estimate.mean - estimate.below, estimate.mean + estimate.above)
    assert limits == pytest.approx((recorded.low, recorded.high))
    live = run_until(x, absolute=1e-9)
    assert (live.n_samples, live.truncation, live.sufficient) == (4000, truncation, False)
    assert live.half_width >= recorded.half_width * (1 - 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(YOUSEFI)[2:4])
def test_coverage(name):
    model = YOUSEFI[name]
    results = [run_until(model.source(rng=seed), relative=0.075) for seed in range(170)]
    assert_rate(covers(results, model.means[0]).mean(), 170, 0.93, n_errors=2)
    assert all(result.sufficient for result in results)


def test_a_loose_precision_does_not_stop_on_a_quiet_stretch():
    results = [run_until(MM1(0.8).source(rng=seed), relative=0.5) for seed in range(170)]
    assert_rate(covers(results, 4).mean(), 170, 0.93, n_errors=2)


def test_a_mean_of_zero_needs_an_absolute_precision():
    result = run_until(AR1().source(rng=0), relative=0.1, max_samples=123_457)
    assert (result.sufficient, result.n_samples, result.needed) == (False, 123_457, None)
    assert "absolute=" in result.reason
    assert run_until(AR1().source(rng=0), relative=0.1, absolute=0.05).sufficient


@pytest.mark.parametrize("drift", ["trend", "walk", "unstable queue"])
def test_a_drifting_series_is_not_sufficient(drift):
    noise = np.random.default_rng(0).standard_normal(300_000)
    slope = {"trend": 0.002 * np.arange(len(noise)), "walk": 0, "unstable queue": 0.05}[drift]
    x = 1000 + (noise + slope if drift == "trend" else np.cumsum(noise + slope))
    result = run_until(reading(x), relative=0.1, max_samples=len(x))
    assert (result.sufficient, result.n_samples) == (False, len(x))


def test_a_constant_source_ends():
    result = run_until(itertools.repeat(0.1), relative=0.1)
    assert (result.low, result.high, result.sufficient) == (0.1, 0.1, False)
    assert result.n_samples < 2 * 10**6


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-250), (0, 1e250)])
def test_units_change_nothing(offset, unit):
    plain, moved = run_until(RUN, absolute=0.1), run_until(RUN * unit + offset, absolute=0.1 * unit)
    assert moved.n_samples == plain.n_samples
    assert (moved.high - offset) / unit == pytest.approx(plain.high, abs=1e-5)


def test_a_wild_first_value_is_deleted():
    assert run_until(np.r_[1e300, RUN], relative=0.1).mean == pytest.approx(1.5, rel=0.1)


def test_memory_is_bounded():
    run_until(RUN, relative=0.1)  # loads the imports
    tracemalloc.start()
    result = run_until(lambda n: RUN[-n:], absolute=1e-12, max_samples=10**7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.n_samples == 10**7
    assert peak < 2e6


@pytest.mark.parametrize("fault", [math.nan, math.inf, None, "text", [1, 2], ZeroDivisionError()])
def test_a_fault_is_placed_and_loses_nothing(fault):
    def source():
        yield from RUN[:3000].tolist()
        if isinstance(fault, Exception):
            raise fault
        yield fault
        yield from RUN[3000:]

    with pytest.raises(SimulationError, match="position 3000") as caught:
        run_until(source(), relative=0.1)
    assert caught.value.__cause__
    run = pickle.loads(pickle.dumps(caught.value.run))
    assert run.result().n_samples == 3000
    assert run.run(RUN[3000:]).high == pytest.approx(run_until(RUN, relative=0.1).high)


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        (RUN, {}, ValueError, "relative= or absolute="),
        (RUN, {"relative": 5}, ValueError, "0.05 for 5%"),
        (RUN, {"absolute": 0}, ValueError, "absolute"),
        (RUN, {"absolute": 1, "max_samples": 1}, ValueError, "max_samples"),
        (3.0, {"absolute": 1}, TypeError, "source must be"),
        ([], {"absolute": 1}, ValueError, "at least 2 observations"),
        (lambda n: 1.0, {"absolute": 1}, SimulationError, "shape"),
        ([np.ones((2, 2))], {"absolute": 1}, SimulationError, "shape"),
    ],
)
def test_bad_arguments(source, options, error, message):
    with pytest.raises(error, match=message):
        run_until(source, **options)


@pytest.mark.parametrize(("min_samples", "sufficient"), [(None, True), (6000, False)])
def test_a_source_that_ends_early_is_held_only_to_a_min_samples_that_was_passed(
    min_samples, sufficient
):
    outputs = iter([np.random.default_rng(1).normal(9, 1, 5000)])
    assert run_until(outputs, relative=0.1, min_samples=min_samples).sufficient is sufficient
