"""One pair of systems in its continuation region."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._exports import public
from simsel._base._labels import Labels, labels_for
from simsel.plot import _canvas
from simsel.plot._race import longest_first
from simsel.plot._region import Region
from simsel.plot._replay import outputs_behind
from simsel.plot._winners import winners_of
from simsel.selection._result import SelectionResult
from simsel.selection.methods._duel import Duel
from simsel.selection.methods._envelope import Envelope
from simsel.selection.methods._parabolic import Parabolic
from simsel.selection.methods._race import Race
from simsel.selection.methods._sequential import KN, FSk

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public("simsel.plot")
def pair(
    result: SelectionResult,
    data: Any,
    *,
    index: Any = None,
    systems: Any = None,
    block: int | None = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the sum of two systems' differences, in the region that it must leave to settle them.

    A path that ends inside, at a hollow dot, was cut short: a third system settled one of the two,
    or the run stopped.

    Parameters
    ----------
    result : SelectionResult
        From `KN` or `FSk`, whose regions are triangles, or from `P1` or `P2`, whose regions are
        parabolas. A `Duel`, a `Race` or an `Envelope` has no regions, so only the sum is drawn.
        Other methods are refused.
    data : callable or simulator form
        The simulator that was used, as for `plot.race`.
    index : tuple of int, optional
        The positions of the two systems. By default, the last to be eliminated and the survivor
        nearest to it.
    systems : mapping, optional
        As for `plot.race`.
    block : int, optional
        As for `plot.race`.
    labels : sequence or callable, optional
        As for `plot.race`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Inventory()
    >>> result = simsel.select_best(model, delta=1.0, maximize=False, rng=1)
    >>> simsel.plot.pair(result, model, index=(1, 4)).get_title()
    '(20, 80) beats (60, 100) at stage 20'
    """
    _canvas.check_result(result, (SelectionResult,), "a selection")
    problem = result._problem
    if isinstance(result.method, (Duel, Race, Envelope)):
        if np.count_nonzero(result.counts) < 2:
            raise ValueError("result has outputs of fewer than two systems, so it has no pair")
        index = _closest(result) if index is None else _checked(index, len(result.counts))
        names = _names(result, index, labels)
        rows = outputs_behind(result, data, systems, block, index)
        return _without_region(result, rows, index, names, ax)
    if problem is None or not isinstance(result.method, (KN, FSk, Parabolic)):
        raise ValueError(
            "pair takes a result of KN, FSk, P1, P2, Duel, Race or Envelope, but this one is by "
            f"{type(result.method).__name__}; use simsel.plot.race"
        )
    if not problem.n_pairs or result.counts.min() < problem.first_stage:
        raise ValueError("result has compared no systems, so no pair has a region")
    index = _closest(result) if index is None else _checked(index, problem.n_systems)
    n, names = int(result.counts[index].min()), _names(result, index, labels)
    outputs = np.array([row[:n] for row in outputs_behind(result, data, systems, block, index)])
    region = Region(result.method, problem, outputs[:, : problem.first_stage])
    settled = region.exit_stage(outputs)
    path = np.append(0, np.cumsum(outputs[0] - outputs[1]))[: (settled or n) + 1]
    # Closer together near the tip, where a parabola bends most.
    stages = region.first + (region.last - region.first) * np.sin(np.linspace(0, np.pi / 2, 48))
    stages = np.union1d(stages.round().astype(np.int64), [min(len(path) - 1, region.last)])
    widths = region.half_widths(stages)

    ax = _canvas.axes(ax)
    above, below = names if problem.maximize else names[::-1]
    ax.axhline(0, color=_canvas.GREY, linewidth=0.6)
    start = ax.axvspan(0, region.first, color=_canvas.GREY, alpha=0.2, linewidth=0)
    ax.fill_between(stages, -widths, widths, color=_canvas.SKY, alpha=0.15, linewidth=0)
    entries: list[tuple[Any, str]] = [
        (ax.plot(stages, widths, color=_canvas.BLUE)[0], f"above: {above} wins"),
        (ax.plot(stages, -widths, color=_canvas.RED)[0], f"below: {below} wins"),
        (start, "first stage"),
        *_winner_entries(ax, result, index, names),
    ]
    at = _canvas.thinned(len(path), 4000)
    ax.plot(at, path[at], color="black", linewidth=1)
    ax.plot(at[-1], path[-1], "o", color="black", markerfacecolor="black" if settled else "white")
    _canvas.count_scale(ax, "x", 1, 1)
    ax.set_xlim(left=0)
    title = f"{names[0]} and {names[1]}: unsettled at stage {n:,}"
    if settled:
        first_wins = (path[-1] > 0) == problem.maximize if path[-1] else index[0] < index[1]
        title = " beats ".join(names if first_wins else names[::-1]) + f" at stage {settled:,}"
    _describe(ax, title, names)
    _canvas.legend(ax, entries, loc="upper right" if path[-1] < 0 else "lower right")
    return ax


def _names(result: SelectionResult, index: Integers, labels: Labels) -> list[str]:
    names = list(labels_for(result._names, index, labels).values())
    are_numbers = labels is None and isinstance(result._names, range)
    return [f"system {name}" for name in names] if are_numbers else names


def _winner_entries(
    ax: Axes, result: SelectionResult, index: Integers, names: list[str]
) -> list[tuple[Any, str]]:
    winners = winners_of(result)
    return [
        (ax.plot([], [], **_canvas.STAR)[0], f"{winners.word}: {name}")
        for i, name in zip(index, names, strict=True)
        if i in winners.positions
    ]


def _describe(ax: Axes, title: str, names: list[str]) -> None:
    """Set the title and the axes' labels, on two lines where the names are long."""
    gap = "\n" if len(names[0] + names[1]) > 36 else " "
    if len(title) > 80:
        title = title.replace(f" {names[1]}", f"\n{names[1]}", 1).replace(
            f" {names[0]}", f"\n{names[0]}", 1
        )
    _canvas.describe(ax, title, "stage", f"sum of {names[0]}{gap}− {names[1]}")


def _without_region(
    result: SelectionResult,
    rows: list[Floats],
    index: Integers,
    names: list[str],
    ax: Axes | None,
) -> Axes:
    """Draw the sum alone: these methods measure a system against all others, and not in pairs."""
    n, ax = min(map(len, rows)), _canvas.axes(ax)
    path, at = np.append(0, np.cumsum(rows[0][:n] - rows[1][:n])), _canvas.thinned(n + 1, 4000)
    # A loser may have more outputs than the winner, and so leave after the path ends.
    out = [k for k, i in enumerate(index) if i not in result.survivor_index]
    stage = min((int(result.counts[index[k]]) for k in out), default=n)
    left = [names[k] for k in out if result.counts[index[k]] == stage]
    ax.axhline(0, color=_canvas.GREY, linewidth=0.6)
    ax.plot(at, path[at], color="black", linewidth=1)
    ax.plot(n, path[-1], "X" if left and stage == n else "o", color="black")
    _canvas.count_scale(ax, "x", 1, 1)
    title = f"{' and '.join(left)} left the race" if left else "Both are still in the race"
    _describe(ax, f"{title} at stage {stage:,}", names)
    if entries := _winner_entries(ax, result, index, names):
        _canvas.legend(ax, entries)
    return ax


def _closest(result: SelectionResult) -> Integers:
    order, n_left = longest_first(result), len(result.survivor_index)
    return order[n_left - 1 : n_left + 1] if n_left < len(order) else order[:2]


def _checked(index: Any, n_systems: int) -> Integers:
    try:
        first, second = index
    except (TypeError, ValueError):
        raise TypeError(
            f"index must be the positions of two systems, got {_checks.brief(index)}"
        ) from None
    both = [_checks.integer("a position in index", i, 0, n_systems - 1) for i in (first, second)]
    if both[0] == both[1]:
        raise ValueError(f"index must be the positions of two different systems, got {both}")
    return np.array(both)
