import json
import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from simsel import MSER, SPC, Cusum, CusumPlot, Welch, warmup
from simsel.models import AR1, MM1, Biased
from simsel.models._processes import SHAPES
from tests.twins import warmup as twins

SEARCHES = ("half", "whole", "llm", "llm2")
RULES = [
    *(MSER(5, s) for s in SEARCHES),
    Cusum(),
    SPC(),
    CusumPlot(),
    CusumPlot(5, "peak"),
    Welch(),
]
each_rule = pytest.mark.parametrize("rule", RULES, ids=str)
X = Biased(AR1(2, phi=0.5), "linear", size=6, length=300).sample(3003, rng=1)
X.setflags(write=False)


@st.composite
def batched_runs(draw):
    """A series and a batch size, with lengths on both sides of the kernels' chunks."""
    size = draw(st.sampled_from([1, 2, 5, 17]))
    count = draw(st.sampled_from([20, 41, 255, 256, 257, 512, 513, 1100]))
    n = count * size + draw(st.integers(0, size - 1))
    process = draw(st.sampled_from([AR1(3, phi=0), AR1(phi=0.95), AR1(phi=-0.8), MM1(0.8)]))
    length = int(n * draw(st.sampled_from([0, 0.1, 0.4, 0.7])))
    shape, height = draw(st.sampled_from(SHAPES)), draw(st.sampled_from([-8, 1, 30]))
    model = Biased(process, shape, size=height, length=length)
    x = model.sample(n, rng=draw(st.integers(0, 10**6)))
    return x + np.random.default_rng(0).normal(0, 0.01, n), size  # no ties among zero waits


def assert_agrees(x, rule, point, curve):
    result = warmup(x, rule, curve=True)
    kept = np.atleast_2d(x)[:, result.truncation :]
    assert (
        result.truncation
        == min(point, result.n_samples // result.batch_size - 1) * result.batch_size
    )
    assert result.mean == pytest.approx(kept.mean(), abs=1e-11)
    assert_allclose(result.curve, curve, rtol=1e-8, atol=1e-10 * np.abs(curve).max())
    return result


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES)
@given(batched_runs())
def test_mser_matches_twin(search, run):
    x, size = run
    point, curve = twins.mser(x, size, search)
    result = assert_agrees(x, MSER(size, search), point, curve)
    count = len(x) // size
    is_early = max(point, np.argmin(curve[: 3 * count // 4])) < count // 2
    assert is_early == (result.sufficient or bool(re.search("drifts|slowly", result.reason)))


@given(batched_runs(), st.sampled_from([0.05, 0.3, 1]), st.sampled_from([3, 10]))
def test_cusum_matches_twin(run, k, groups):
    x, size = run
    assert_agrees(x, Cusum(k, size, groups), *twins.cusum(x, size, k, groups))


@given(batched_runs(), st.sampled_from(["crossing", "peak"]))
def test_cusum_plot_matches_twin(run, point):
    x, size = run
    assert_agrees(x, CusumPlot(size, point), *twins.cusum_plot(x, size, point))


@given(batched_runs(), st.sampled_from([1, 4]))
def test_spc_matches_twin(run, n_runs):
    x, size = run
    runs = x + np.random.default_rng(1).normal(0, 2, (n_runs, len(x)))
    point, curve, late_signal = twins.spc(runs, size)
    result = assert_agrees(runs, SPC(size), point, curve)
    assert late_signal == (result.reason == "the chart signals in the second half")


@given(batched_runs(), st.sampled_from([1, 3, 5]))
def test_welch_matches_twin(run, window):
    x = run[0][:2000]
    assert_agrees(x, Welch(window), *twins.welch(x, window))


@pytest.mark.parametrize(("size", "truncation"), [(1, 13_368), (5, 13_365)])
def test_gcmc_uptake(real_data, size, truncation):
    uptake = pd.read_csv(real_data / "gcmc-uptake.csv")["mol/kg"]
    result = warmup(uptake, MSER(size))
    assert (result.n_samples, result.truncation, result.sufficient) == (48_613, truncation, True)
    if size == 1:
        assert result.mean == pytest.approx(22.41971, abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "published"), [("mser", 0.0096), ("cusum", 0.0051)])
def test_error_under_a_faint_bias_is_as_in_yus_table_2_10(method, published):
    model = Biased(AR1(phi=0), "linear", size=1, length=400)
    squares = np.array([warmup(model.sample(1000, rng=i), method).mean for i in range(2000)]) ** 2
    assert abs(squares.mean() - published) < 4 * squares.std() / np.sqrt(len(squares))


@pytest.mark.parametrize(
    ("n", "size", "k"),
    [(100, 5, 0.95), (1000, 5, 0.7), (200, 1, 0.7), (7070, 5, 0.3), (10**5, 5, 0.25)],
)
def test_cusum_takes_k_from_the_number_of_batches(n, size, k):
    assert warmup(np.zeros(n), Cusum(batch_size=size)).method.k == pytest.approx(k, abs=1e-4)


def test_spc_lengthens_its_batches_for_correlated_or_skewed_data():
    def sizes(make):
        return [warmup(make(np.random.default_rng(i)), "spc").batch_size for i in range(60)]

    assert np.median(sizes(lambda rng: rng.normal(size=4000))) == 1
    assert min(sizes(lambda rng: rng.exponential(size=4000))) >= 4
    assert min(sizes(lambda rng: AR1().sample(4000, rng=rng))) >= 16


@each_rule
@pytest.mark.parametrize("value", [0, 0.1, -1e9, 1e-250, 1.7e308, 5e-324])
def test_constant_series(rule, value):
    result = warmup(np.full(1503, value), rule, curve=True)
    assert (result.truncation, result.mean, result.sufficient) == (0, value, True)
    assert np.isfinite(result.curve).all()


@each_rule
@pytest.mark.parametrize("n", [200, 20_000])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_trend_is_insufficient(rule, n, noise):
    result = warmup(np.linspace(0, 1, n) + AR1(phi=0, sd=noise).sample(n, rng=1), rule)
    assert not result.sufficient
    assert str(result).startswith(f"The run is too short to tell: {result.reason}")


def test_equal_values_at_the_end_fool_only_the_whole_range_search():
    x = np.append(X[:3000], np.full(20, 2.0))
    assert warmup(x).truncation == warmup(X).truncation
    assert warmup(x).sufficient
    whole = warmup(x, MSER(search="whole"))
    assert (whole.truncation, whole.sufficient) == (3000, False)


@pytest.mark.parametrize("rule", [MSER(), MSER(search="whole"), Cusum()], ids=str)
def test_series_that_comes_to_rest(rule):
    result = warmup(np.append(X[:1400], np.full(5000, 0.1)), rule)
    assert (result.truncation, result.mean, result.sufficient) == (1400, 0.1, False)
    assert "freezes at 0.1 for its last 5,000 observations" in result.reason


@each_rule
@pytest.mark.parametrize("n", [2000, 2005])
def test_strong_negative_correlation(rule, n):
    result = warmup(3 + (-1.0) ** np.arange(n), rule)
    assert not result.sufficient or result.mean == pytest.approx(3, abs=2e-3)
    if rule == MSER():
        assert (result.truncation, result.sufficient) == (0, True)


@each_rule
@pytest.mark.parametrize(
    ("wild", "unit"), [(1e6, 1), (-1e20, 1), (1e300, 1), (1.7e308, 1e-3), (1e150, 1e-250)]
)
def test_one_wild_first_value(rule, wild, unit):
    x = unit * X[500:]
    x[0] = wild
    result = warmup(x, rule)
    assert result.truncation > 0
    assert result.mean == pytest.approx(x[result.truncation :].mean(), rel=1e-12, abs=0)
    assert result.sufficient or isinstance(rule, (SPC, CusumPlot)) or rule == MSER(5, "whole")


@pytest.mark.parametrize("method", ["mser", "cusum"])
@pytest.mark.parametrize("wild", [1e20, 1e300, -1.7e308])
def test_a_wild_first_value_does_not_hide_the_transient_after_it(method, wild):
    assert warmup(np.append(wild, X[1:] / 1024), method).truncation == warmup(X, method).truncation


def test_deleted_values_do_not_set_the_accuracy_of_the_mean():
    sparse = np.zeros(3000)
    sparse[[0, 777]] = 1e250, 3e-250
    late = np.append(np.full(2900, 1e30), X[:100])
    for x, rule in [(sparse, MSER(search="llm")), (late, MSER(search="whole"))]:
        result = warmup(x, rule)
        assert result.truncation > 0
        assert result.mean == pytest.approx(x[result.truncation :].mean(), rel=1e-12, abs=0)


def test_a_range_beyond_floats_is_refused():
    with pytest.raises(ValueError, match="too many orders of magnitude"):
        warmup(np.append(1e250, X * 1e-250))


@each_rule
@pytest.mark.parametrize("at", [1600, 2999, 3002])
def test_one_wild_late_value(rule, at):
    x = X.copy()
    x[at] = 1e300
    result = warmup(x, rule)
    assert result.mean == pytest.approx(x[result.truncation :].mean())


@each_rule
@pytest.mark.parametrize(("unit", "offset"), [(1, 1e9), (1e-250, 0), (1e250, 0), (-1e307, 0)])
@pytest.mark.parametrize("x", [X, np.array([X, X[::-1] / 9, X])], ids=["one", "three"])
def test_units_change_no_decision(rule, unit, offset, x):
    plain, moved = warmup(x, rule), warmup(x * unit + offset, rule)
    assert (moved.truncation, moved.sufficient) == (plain.truncation, plain.sufficient)
    assert (moved.mean - offset) / unit == pytest.approx(plain.mean, abs=1e-6 if offset else 1e-12)


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_a_curve_that_floats_cannot_hold_is_refused(unit):
    with pytest.raises(ValueError, match="rescale x"):
        warmup(X * unit, curve=True)


@each_rule
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=12), st.integers(1, 25))
def test_any_finite_series_gives_a_finite_mean_or_a_clear_error(rule, values, repeats):
    x = np.repeat(values, repeats)
    try:
        result = warmup(x, rule)
    except ValueError as error:
        result = str(error)
    if isinstance(result, str):
        assert "orders of magnitude" in result or (len(x) < 95 and "must hold at least" in result)
    else:
        kept = x[result.truncation :]
        slack = 1e-12 * float(abs(kept).max())
        assert float(kept.min()) - slack <= result.mean <= float(kept.max()) + slack
        assert np.isfinite(result.mean)


def test_a_handful_of_points():
    with pytest.raises(ValueError, match=r"at least 20 observations \(4 batches of 5\), got 7"):
        warmup(X[:7])
    with pytest.raises(ValueError, match=r"at least 95 observations .*groups=10"):
        warmup(X[:94], "cusum")
    assert warmup(X[-30:]).reason == "it makes only 6 batches, and 10 are needed"


@each_rule
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_bad_values_are_refused_with_their_position(rule, bad):
    for at in (0, 1279, 1501, 1700, 2999, 3002):
        x = X.copy()
        x[at] = bad
        with pytest.raises(ValueError, match=f"x must be finite, got {bad} at position {at}$"):
            warmup(x, rule)
        with pytest.raises(ValueError, match=f"at position 1, {at}$"):
            warmup([X, x], rule)


def test_missing_values_are_refused_with_their_position():
    masked = np.ma.masked_array(X, np.arange(len(X)) == 70)
    nullable = pd.Series([1] * 70 + [None] + [2] * 70, range(500, 641), "Int64")
    for x in (masked, nullable, [1] * 70 + [None]):
        with pytest.raises(ValueError, match=r"got nan at position 70$"):
            warmup(x)


@each_rule
def test_any_container_gives_the_same_result(rule):
    x = np.round(100 * X)
    packed = np.zeros(len(x), [("flag", "i1"), ("x", "f8")])
    packed["x"] = x
    forms = [
        x.tolist(),
        x.astype(np.int16),
        x.astype(">f4"),
        np.repeat(x, 3)[::3],
        x[::-1].copy()[::-1],
        packed["x"],
        x[None],
        pd.Series(x, pd.date_range("2020", periods=len(x))[::-1]),
        pd.DataFrame({"wait": x}),
    ]
    expected = warmup(x, rule, curve=True)
    for form in forms:
        assert warmup(form, rule, curve=True) == expected


def test_replications_are_rows_of_an_array_or_columns_of_a_frame():
    runs = X + np.random.default_rng(2).normal(size=(4, len(X)))
    average = warmup(runs.mean(axis=0))
    for form in (runs, np.asfortranarray(runs), list(runs), pd.DataFrame(runs.T)):
        result = warmup(form)
        assert (result.truncation, result.n_replications) == (average.truncation, 4)
        assert result.mean == pytest.approx(average.mean)
    with pytest.raises(ValueError, match="got 4 in each of 3,003 replications"):
        warmup(runs.T)


@pytest.mark.parametrize("method", ["mser", "cusum"])
def test_a_mapped_file_is_read_in_place(tmp_path, method):
    x = np.resize(X, 10**6)
    np.save(tmp_path / "run.npy", x)
    mapped = np.load(tmp_path / "run.npy", mmap_mode="r")
    tracemalloc.start()
    result = warmup(mapped, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 50
    assert result == warmup(x, method)


@each_rule
def test_result_travels_and_its_method_repeats_it(rule):
    result = warmup(X, rule, curve=True)
    assert pickle.loads(pickle.dumps(result)) == result
    assert json.loads(json.dumps(result.to_dict()))["method"]["name"] == rule._name
    assert_array_equal(warmup(X, result.method, curve=True).curve, result.curve)
    assert warmup(X, rule).curve is None


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: warmup(X, "mser5"), ValueError, "method must be one of 'mser'"),
        (lambda: warmup(X, MSER), TypeError, "method must be a warm-up rule"),
        (lambda: warmup(X, curve="yes"), TypeError, "curve must be True or False"),
        (lambda: warmup([]), ValueError, "at least 1 observation,"),
        (lambda: warmup(3.0), ValueError, "x must be one series"),
        (lambda: warmup(X[:, None]), ValueError, "flatten it"),
        (lambda: warmup([X, X[1:]]), ValueError, "rows of one length, got lengths"),
        (lambda: warmup(["a"] * 50), TypeError, "real numbers"),
        (lambda: warmup(X, Welch(1000)), ValueError, "four times window=1,000"),
        (lambda: MSER(0), ValueError, "batch_size must be"),
        (lambda: MSER(search="all"), ValueError, "search must be"),
        (lambda: Cusum(k=-1), ValueError, "k must be"),
        (lambda: Cusum(groups=1), ValueError, "groups must be"),
        (lambda: SPC(2.5), TypeError, "batch_size must be"),
        (lambda: CusumPlot(point="end"), ValueError, "point must be"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
