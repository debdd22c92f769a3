import io
import pickle
import subprocess
import sys

import numpy as np
import pytest

import simsel
from simsel import models, plot
from tests.problems import constant_outputs

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

NAMES = ["$x^$", "_a", "<b>", "$a$ and $b$", "100%\\"]
MEANS = [0.0, 0.6, 0.3, 0.1, 0.45]
GOAL = {"delta": 0.3, "maximize": True}
RULES = {"limits": {"$w^$": 1.0, "_s": -1.0}, "tolerances": [0.5, 0.25], "lower": ["_s"]}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def outputs():
    sds = np.array([[1.0], [0.7], [1.4], [1.0], [1.2]])
    return np.random.default_rng(1).normal(np.array(MEANS)[:, None], sds, (5, 3000))


def svg_text(ax):
    """Render, and return the file, in which plain text stays whole and typeset text does not."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    return file.getvalue().replace("&lt;", "<").replace("&gt;", ">")


def lines(ax, marker="None"):
    found = (line.get_xydata() for line in ax.lines if line.get_marker() == marker)
    return [points for points in found if len(points)]


def plain(mean, rng):
    return rng.normal(mean)


def measures(means, rng):
    return dict(zip(RULES["limits"], rng.normal(means), strict=True))


def test_race_draws_running_means_to_each_elimination(ax, outputs):
    data = simsel.Recorded(outputs)
    result = simsel.select_best(data, **GOAL)
    assert plot.race(result, data, ax=ax) is ax
    ends = sorted(tuple(point[0]) for point in lines(ax, "X"))
    out = np.delete(np.arange(5), result.best)
    assert np.allclose(ends, sorted(zip(result.counts[out], result.means[out], strict=True)))
    counts, means = lines(ax)[0].T
    assert np.allclose(means, np.cumsum(outputs[result.best])[: len(counts)] / counts)


FORMS = {
    "plain": (plain, MEANS),
    "mapping": (plain, dict(zip(NAMES, MEANS, strict=True))),
    "batched": (simsel.Batched(lambda m, rng, n: m + rng.normal(size=(2, n)).sum(axis=0)), MEANS),
    "vectorized": (
        simsel.Vectorized(lambda m, rng, n: rng.normal(m[:, None], 1, (len(m), n))),
        MEANS,
    ),
    "compiled": (models.Inventory(), [(20, 80), (20, 70), (40, 60)]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options", [{}, {"crn": True, "block": 7}, {"max_samples": 130}, {"method": "mss"}], ids=str
)
@constant_outputs
def test_race_replays_every_form(ax, form, options):
    simulator, systems = FORMS[form]
    result = simsel.select_best(simulator, systems, **GOAL, rng=3, **options)
    given = systems if form == "mapping" else None
    result = pickle.loads(pickle.dumps(result))
    plot.race(result, simulator, systems=given, block=options.get("block"), ax=ax)
    assert np.allclose(sorted(path[-1, 1] for path in lines(ax)), sorted(result.means))


@pytest.mark.parametrize("form", ["plain", "vectorized"])
def test_race_of_a_budget(ax, form):
    result = simsel.select_within_budget(*FORMS[form], budget=300, maximize=True, rng=1)
    plot.race(result, FORMS[form][0], ax=ax)
    assert sorted(path[-1, 0] for path in lines(ax)) == sorted(result.counts)


@constant_outputs
def test_race_of_a_tournament(ax):
    job = GOAL | {"method": simsel.Tournament(2), "rng": 1}
    for budget in (None, 150):
        result = simsel.select_best(plain, MEANS, **job, max_samples=budget)
        ends = [path[-1, 0] for path in lines(plot.race(result, plain, ax=ax))]
        assert sum(ends) == result.n_samples
        ax.clear()
    with pytest.raises(ValueError, match="passes over outputs"):
        plot.race(simsel.select_best(plain, MEANS, **job, crn=True), plain)


def test_race_of_live_runs_leaves_out_the_warm_up(ax):
    def outputs(mean, rng):
        yield np.full(100, 1000.0)
        while True:
            yield rng.normal(mean, 1, 64)

    simulator = simsel.Streaming(outputs)
    result = simsel.select_best(simulator, MEANS, **GOAL, method=simsel.KNPlus(warmup=100), rng=1)
    assert max(path[:, 1].max() for path in lines(plot.race(result, simulator, ax=ax))) < 10
    with pytest.raises(ValueError, match="by KNPlus"):
        plot.pair(result, simulator)


@pytest.mark.parametrize("draw", [plot.race, plot.pair])
def test_a_replay_that_differs_is_refused_before_drawing(draw, outputs):
    result = simsel.select_best(plain, dict(zip(NAMES, MEANS, strict=True)), **GOAL, rng=1)
    for data, words in [
        (lambda mean, rng: rng.normal(), "a mean of"),
        (plain, "raised"),  # it is given names, for want of systems=
        (simsel.Recorded(outputs), "a mean of"),
        (simsel.Recorded(outputs[:, :5]), "5 of the"),
    ]:
        with pytest.raises(ValueError, match=f"does not replay this result.*{words}"):
            draw(result, data)
    assert not pyplot.get_fignums()


def published_half_width(result, outputs, stages, delta):
    """The papers' formulas, which the plot does not have."""
    method, first = result.method, outputs[:, :20]
    variance = np.var(first[0] - first[1], ddof=1)
    if getattr(method, "variance", "") == "marginal":
        variance = np.var(first, axis=1, ddof=1).sum()
    if "eta" in result.constants:
        height = result.constants["eta"] * 19 * variance / delta
        return np.maximum(height - stages * delta / (2 * method.c), 0)
    xi, spread = result.constants["xi"], 19 * variance
    if isinstance(method, simsel.P1):
        room = xi * (spread / delta) ** 2 - stages * method.scale**2
    else:
        room = xi * (spread / delta) ** 2 - stages * spread
    return method.lam * np.sqrt(np.maximum(room, 0))


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"crn": True, "method": simsel.KN(c=2, keep=2)},
        {"method": simsel.KN("marginal")},
        {"top": 2},
        {"method": simsel.P1(scale=0.8)},
        {"method": "p2"},
    ],
    ids=str,
)
def test_pair_has_the_published_region(ax, outputs, options, maximize):
    data = simsel.Recorded(outputs)
    result = simsel.select_best(data, delta=0.3, maximize=maximize, **options)
    assert plot.pair(result, data, index=(1, 3), ax=ax) is ax
    _, upper, lower, path = lines(ax)
    stages, widths = upper.T
    assert np.allclose(widths, published_half_width(result, outputs[[1, 3]], stages, 0.3), 1e-5)
    assert (stages[0], widths[-1]) == (20, 0)
    assert np.array_equal(lower[:, 1], -widths)
    assert np.allclose(path[1:, 1], np.cumsum(outputs[1] - outputs[3])[: len(path) - 1])
    edge = published_half_width(result, outputs[[1, 3]], path[20:, 0], 0.3)
    outside = np.abs(path[20:, 1]) >= edge
    assert not outside[:-1].any()
    assert outside[-1] == (" beats " in ax.get_title())


@pytest.mark.parametrize("method", ["kn", "p2"])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e100, 0), (1e-100, 0), (1, 1e9)])
def test_the_last_pair_is_settled_when_the_run_ends(ax, outputs, method, scale, offset):
    data = simsel.Recorded(dict(zip("abcde", outputs * scale + offset, strict=True)))
    result = simsel.select_best(data, delta=0.3 * scale, maximize=True, method=method)
    title = plot.pair(result, data, ax=ax).get_title()
    assert title.startswith(f"{result.best} beats")
    assert title.endswith(f"at stage {result.counts.max()}")


@constant_outputs
def test_constant_outputs_and_one_system(ax):
    data = simsel.Recorded(np.full((3, 20), 2))
    result = simsel.select_best(data, **GOAL)
    assert plot.pair(result, data, ax=ax).get_title() == "system 0 beats system 1 at stage 20"
    assert "Best of 3 systems: 0" in svg_text(plot.race(result, data, ax=ax))
    alone = simsel.select_best(plain, [1.0], **GOAL)
    assert "1 of 1 systems" in svg_text(plot.survivors(alone, ax=ax))
    with pytest.raises(ValueError, match="compared no systems"):
        plot.pair(alone, plain)


def test_names_stay_text(outputs):
    data = simsel.Recorded(dict(zip(NAMES, outputs, strict=True)))
    result = simsel.select_best(data, **GOAL)
    text = svg_text(plot.race(result, data, ax=Figure().subplots()))
    assert all(f">{name}</text>" in text for name in NAMES)
    text = svg_text(plot.pair(result, data, index=(0, 3), ax=Figure().subplots()))
    assert ">sum of $x^$ − $a$ and $b$</text>" in text
    check = simsel.find_feasible(measures, dict.fromkeys(NAMES, (0, 0)), **RULES, rng=1)
    text = svg_text(plot.feasibility(check, **RULES, ax=Figure().subplots()))
    assert all(f">{name}</text>" in text for name in [*NAMES, "$w^$ ≤ 1", "_s ≥ -1"])


def test_a_thousand_systems(ax):
    model = models.Normal(np.random.default_rng(1).normal(0, 0.5, 1000))
    result = simsel.select_best(model, delta=0.2, maximize=True, rng=1)
    assert "994 more" in svg_text(plot.race(result, model, ax=ax))
    assert len(ax.collections[0].get_paths()) == len(lines(ax, "x")[0]) == 994
    (steps,) = lines(plot.survivors(result, ax=Figure().subplots()))
    for stage, n_left in steps[:-2]:
        assert n_left == (result.counts > stage).sum()
    assert tuple(steps[-1]) == (result.counts.max(), 1)


def test_feasibility_shows_each_measure_in_its_own_units(ax):
    systems = {"slow": (3, 0), "fine": (0, 0), "short": (0, -2)}
    result = simsel.find_feasible(measures, systems, **RULES, rng=1)
    assert plot.feasibility(result, ax=ax) is ax
    order = [list(systems).index(label.get_text()) for label in ax.get_yticklabels()]
    assert order[0] == 1
    panels = zip(ax.child_axes, [(1, 0.5, "slow"), (-1, 0.25, "short")], strict=True)
    for k, (panel, (limit, tolerance, misses)) in enumerate(panels):
        (within,), (beyond,) = lines(panel, "o"), lines(panel, "X")
        by_row = sorted([*within.tolist(), *beyond.tolist()], key=lambda point: point[1])
        assert [x for x, _ in by_row] == result.means[order, k].tolist()
        assert beyond[:, 0].tolist() == [result.means[list(systems).index(misses), k]]
        assert lines(panel)[0][:, 0].tolist() == [limit, limit]
        band = panel.patches[0].get_window_extent().transformed(panel.transData.inverted())
        assert np.allclose(band.intervalx, [limit - tolerance, limit + tolerance])
        assert panel.get_ylim() == ax.get_ylim()
    assert plot.survivors(result, ax=ax).get_title().startswith("1 of 3 systems left")
    with pytest.raises(ValueError, match="the result's constraints"):
        plot.feasibility(result, limits=[1, 1], tolerances=1)


def test_feasibility_of_many_systems_and_constraints(ax):
    means, rules = np.random.default_rng(1).normal(0, 2, (100, 9)), {"limits": [3] * 8}
    rules |= {"tolerances": 0.1}
    result = simsel.select_best_feasible(plain, means, **GOAL, **rules, rng=1, max_samples=2500)
    text = svg_text(plot.feasibility(result, **rules, ax=ax))
    assert "the 6 of 8 limits that the most systems miss" in text
    assert "Not finished" in text


@pytest.fixture(scope="module")
def run():
    return np.random.default_rng(1).normal(size=6000) + 9 * np.exp(-np.arange(6000) / 100)


@pytest.mark.parametrize("rule", ["mser", "cusum", "spc", "cusum_plot", "welch"])
def test_series_draws_the_rule_s_own_curve(ax, run, rule):
    result = simsel.warmup(run[:1500], rule, curve=True)
    assert plot.series(run[:1500], simsel.warmup(run[:1500], rule), ax=ax) is ax
    places, curve = lines(ax.figure.axes[-1])[-1].T
    assert np.allclose(curve, result.curve[places.astype(int) // result.batch_size])
    level = [[result.truncation, result.mean], [1499, result.mean]]
    assert any(np.array_equal(line, level) for line in lines(ax))


@pytest.mark.parametrize("method", ["auto", "mser5", "obm"])
def test_series_draws_the_interval(ax, run, method):
    result = simsel.steady_state_mean(run, method=method)
    plot.series(run, result, ax=ax)
    corners = ax.collections[-1].get_paths()[0].vertices
    assert corners.min(axis=0).tolist() == [result.truncation, result.low]
    assert corners.max(axis=0).tolist() == [5999, result.high]
    assert "MSER criterion" in svg_text(ax)


def test_series_of_other_results(run):
    times, rows = np.arange(6001) / 4, run.reshape(3, 2000, order="F")
    result = simsel.steady_state_mean(run, times=times)
    ax = plot.series(run, result, times=times, ax=Figure().subplots())
    assert lines(ax)[-1][:, 0].tolist() == [result.start_time, 1500]
    for x, result, words in [
        (run, simsel.steady_state_quantile(run, 0.9999), "0.9999-quantile"),
        (rows, simsel.warmup(rows), "mean of 3 replications"),
        (rows, simsel.replication_mean(rows, warmup=200), "deleted: 200"),
        ([2.0] * 50, simsel.steady_state_mean([2.0] * 50), "not sufficient"),
    ]:
        assert words in svg_text(plot.series(x, result, ax=Figure().subplots()))


def test_welch_draws_moving_averages_across_replications(ax):
    runs = np.random.default_rng(1).normal(size=(4, 100))
    assert plot.welch(runs, window=[2, 10], ax=ax) is ax
    average, narrow, wide = (line[:, 1] for line in lines(ax))
    assert np.allclose(average, runs.mean(axis=0))
    assert narrow[50] == pytest.approx(runs[:, 48:53].mean())
    assert wide[50] == pytest.approx(runs[:, 40:61].mean())


def test_bad_arguments(run):
    result = simsel.select_best(plain, MEANS, **GOAL, rng=1)
    empty = simsel.Selection(3, **GOAL).result()
    rinott = simsel.select_best(plain, MEANS, **GOAL, rng=1, method="rinott")
    for call, error, words in [
        (lambda: plot.race(plain, result), TypeError, "result must come from"),
        (lambda: plot.race(result, run), TypeError, "simsel.Recorded"),
        (lambda: plot.race(result, plain, systems=2), ValueError, "systems has 2"),
        (lambda: plot.race(result, plain, ax=Figure()), TypeError, "ax must be"),
        (lambda: plot.race(empty, plain), ValueError, "nothing to draw"),
        (lambda: plot.pair(result, plain, index=(1, 1)), ValueError, "different"),
        (lambda: plot.pair(result, plain, index=(1, 5)), ValueError, "from 0 to 4"),
        (lambda: plot.pair(result, plain, index=1), TypeError, "two systems"),
        (lambda: plot.pair(rinott, plain), ValueError, "Duel, Race or Envelope, .* by Rinott"),
        (lambda: plot.survivors(simsel.warmup(run)), TypeError, "result must come from"),
        (lambda: plot.series(run[1:], simsel.warmup(run)), ValueError, "5,999 observations"),
        (lambda: plot.series(run, result), TypeError, "result must come from"),
        (lambda: plot.welch(run, window=[]), ValueError, "number of windows"),
        (lambda: plot.feasibility(result), TypeError, "result must come from"),
    ]:
        with pytest.raises(error, match=words):
            call()
    assert not pyplot.get_fignums()


def test_without_axes_there_is_a_new_figure(run):
    first, second = plot.welch(run), plot.welch(run)
    pyplot.close("all")
    assert first.figure is not second.figure


def test_a_missing_matplotlib_names_the_extra():
    code = "import sys; sys.modules['matplotlib'] = None; from simsel import plot; "
    code += "plot.welch(range(99))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "simsel's 'plot' extra" in done.stderr


def test_a_loser_with_more_outputs_than_the_winner_has_still_left_the_race():
    model = simsel.models.Normal([0.0, 1.0], [3.0, 0.1])  # The loser is the noisy one.
    result = simsel.select_best(model, delta=0.3, maximize=True, method="envelope", rng=1)
    assert result.counts[0] > result.counts[1]
    title = plot.pair(result, model, ax=Figure().subplots()).get_title()
    assert title == f"system 0 left the race at stage {result.counts[0]:,}"
