"""The course of a whole run: its running means, and how many systems were left."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simsel._base._checks import Floats, Integers
from simsel._base._exports import public
from simsel._base._labels import Labels, labels_for
from simsel.plot import _canvas
from simsel.plot._replay import outputs_behind
from simsel.plot._rows import MOST_NAMED
from simsel.plot._winners import winners_of
from simsel.selection._result import SelectionResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public("simsel.plot")
def race(
    result: SelectionResult,
    data: Any,
    *,
    systems: Any = None,
    block: int | None = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each system's running mean, with a cross where it was eliminated.

    The six systems that lasted longest are coloured and named, and the rest are grey. The winner,
    or an unfinished run's leader, ends in a star.

    Parameters
    ----------
    result : SelectionResult
        From any method, finished or not.
    data : callable or simulator form
        The simulator that was used. A result keeps no outputs, so any but a `Recorded` or a
        `Memory` simulates them again from ``result.seed``, which costs up to as much as the run.
        After `ask` and `tell`, pass the outputs as a `Recorded`.
    systems : mapping, optional
        The run's systems, if they were a mapping: a result keeps only their names.
    block : int, optional
        The run's `block`, if it had one and the simulator is `Batched` or `Vectorized`.
    labels : sequence or callable, optional
        A label for each system, in order, or a function that makes one from a system (from its
        name, for a mapping). By default the name, or the parameters that differ between systems,
        shortened if it is long.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        `data` does not give the result's means.

    See Also
    --------
    `plot.survivors` : For any number of systems, without their outputs.

    Notes
    -----
    Three kinds of run cannot be simulated again:

    - A `Tournament` of several rounds under `crn`. Draw it with `plot.survivors`.
    - A run of a `Vectorized` simulator on an executor. Run it through a `Memory`.
    - A run of a `Batched` or `Vectorized` simulator to which systems were added after it began. Run
      it through a `Memory` too.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Inventory()
    >>> result = simsel.select_best(model, delta=1.0, maximize=False, rng=1)
    >>> simsel.plot.race(result, model).get_title()
    'Best of 5 systems: (20, 80)'
    """
    _canvas.check_result(result, (SelectionResult,), "a selection")
    order = longest_first(result)
    if not len(order):
        raise ValueError("result has used no observations, so there is nothing to draw")
    n_named, winners = len(_canvas.COLOURS), winners_of(result)
    texts = labels_for(result._names, [*order[:n_named], *winners.positions[:1]], labels)
    most = int(np.clip(200_000 // len(order), 20, 1000))
    paths = [_path(row, most) for row in outputs_behind(result, data, systems, block, order)]
    ax = _canvas.axes(ax, width=max(7.2, 6.2 + _canvas.room_for(texts.values())))
    from matplotlib.collections import LineCollection

    out = ~np.isin(order, result.survivor_index)
    ends, won = np.array([path[-1] for path in paths]), np.isin(order, winners.positions)
    entries: list[tuple[Any, str]] = []
    for rank, (i, colour) in enumerate(zip(order, _canvas.COLOURS, strict=False)):
        style: dict[str, Any] = {"color": colour, "zorder": 4 - rank / n_named}
        (line,) = ax.plot(*paths[rank].T, linewidth=1.2 if out[rank] else 1.8, **style)
        (end,) = ax.plot(*ends[rank], "X" if out[rank] else "o", mec="white", ms=9, **style)
        entries.append(((line, end), texts[i]))
    if (n_rest := len(order) - n_named) > 0:
        alpha = float(np.clip(3 / np.sqrt(n_rest), 0.1, 0.7))
        rest = LineCollection(paths[n_named:], colors=_canvas.GREY, linewidths=0.6, alpha=alpha)
        ax.add_collection(rest)
        for marker, among in (("x", out[n_named:]), ("o", ~out[n_named:])):
            ax.plot(*ends[n_named:][among].T, marker, color="#555555", ms=3.5, mew=0.7)
        entries.append((ax.plot([], [], color=_canvas.GREY)[0], f"{n_rest:,} more"))
    for marker, words, among in ("X", "eliminated", out), ("o", "still in", ~out & ~won):
        if among.any():
            entries.append((ax.plot([], [], marker, color="#555555")[0], words))
    if won.any():
        entries.append((ax.plot(*ends[won].T, **_canvas.STAR)[0], winners.word))
    _frame(ax, paths, ends[:, 0], n_named)
    _canvas.describe(ax, _headline(result, texts), "observations of each system", "running mean")
    _canvas.legend(ax, entries, np.flatnonzero(won[:n_named]).tolist(), **_canvas.BESIDE)
    return ax


def longest_first(result: SelectionResult) -> Integers:
    """Return the systems that were sampled: survivors by mean, then the rest, last out first."""
    out = ~np.isin(np.arange(len(result.counts)), result.survivor_index)
    merit = result.means if result._maximize else -result.means
    order = np.lexsort((-merit, -result.counts * out, out))
    return order[result.counts[order] > 0]


def _path(row: Floats, most: int) -> Floats:
    """Return (count, running mean) at up to about `most` points."""
    at = _canvas.thinned(len(row), most)
    return np.column_stack([at + 1, np.cumsum(row - row[0])[at] / (at + 1) + row[0]])


def _frame(ax: Axes, paths: list[Floats], counts: Floats, n_named: int) -> None:
    """Leave out the first few means and far systems, which would flatten the named ones."""
    first, last = max(counts.min() // 4, 1), counts.max()
    _canvas.count_scale(ax, "x", first, last)
    if last > first:
        logarithmic = ax.get_xscale() == "log"
        ax.set_xlim(first, last * (last / first) ** 0.04 if logarithmic else last * 1.04)
    shown = [path[path[:, 0] >= first, 1] for path in paths]
    every, named = np.concatenate(shown), np.concatenate(shown[:n_named])
    room = 0.25 * np.ptp(named) if len(paths) > MOST_NAMED and np.ptp(named) else np.inf
    low, high = max(every.min(), named.min() - room), min(every.max(), named.max() + room)
    if high - low > 1e-12 * abs(high):
        ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _headline(result: SelectionResult, texts: dict[int, str]) -> str:
    n_systems = len(result.counts)
    if not result.done:
        return f"Not finished: {len(result.survivor_index):,} of {n_systems:,} systems are left"
    if len(result.selected) > 1:
        return f"Selected {len(result.selected):,} of {n_systems:,} systems"
    return f"Best of {n_systems:,} systems:{_canvas.in_title(texts[result.selected_index[0]])}"


@public("simsel.plot")
def survivors(result: Any, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """Draw how many systems were left at each stage. It needs no outputs, so it suits any number.

    Under a method that visits one system at a time, a stage is the number of observations that a
    system had when it left.

    Parameters
    ----------
    result : SelectionResult, FeasibilityResult or BestFeasibleResult
        The run, finished or not.
    labels : sequence or callable, optional
        As for `plot.race`. Only a winner is named.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal(simsel.models.monotone(1000, 0.1))
    >>> result = simsel.select_best(model, delta=0.1, maximize=True, rng=1)
    >>> simsel.plot.survivors(result).get_ylabel()
    'systems left'
    """
    if not hasattr(result, "survivor_index"):
        _canvas.check_result(result, (), "a selection or a feasibility check")
    counts, n_left = result.counts, len(result.survivor_index)
    stages, n_out = np.unique(np.delete(counts, result.survivor_index), return_counts=True)
    first, last = max(counts.min() // 2, 1), max(counts.max(), 1)
    left = np.concatenate([[len(counts)], len(counts) - np.cumsum(n_out), [n_left]])
    winners = winners_of(result)
    names = getattr(result, "feasibility", result)._names
    texts = list(labels_for(names, winners.positions[:1], labels).values())
    ax = _canvas.axes(ax)
    ax.step([first, *stages, last], left, where="post", color=_canvas.BLUE)
    ax.plot(last, n_left, "o", color=_canvas.BLUE, clip_on=False)
    if texts:
        (star,) = ax.plot(last, n_left, clip_on=False, **_canvas.STAR)
        more = f" and {n_more:,} more" if (n_more := len(winners.positions) - 1) else ""
        _canvas.legend(ax, [(star, f"{winners.word}: {texts[0]}{more}")], loc="upper right")
    _canvas.count_scale(ax, "x", first, last)
    _canvas.count_scale(ax, "y", n_left, len(counts) if n_left else 0)
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, 1.05 * len(counts))
    ax.grid(alpha=0.3)
    title = f"{n_left:,} of {len(counts):,} systems left after {result.n_samples:,} observations"
    title += "" if result.done else " (not finished)"
    _canvas.describe(ax, title, "stage (observations of each system)", "systems left")
    return ax
