"""The result of a search for a Pareto set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from simsel._base._checks import Floats, Integers
from simsel._base._errors import SimulationError
from simsel._base._exports import public
from simsel._base._guarantee import Kind
from simsel._base._report import ROWS_SHOWN, Options, Report, cell, listing
from simsel._base._sections import Sections
from simsel.pareto._goals import Goals
from simsel.selection._sentences import could_need, drop_lines, rare_events
from simsel.simulators._types import Name

DROPPED = 2  # the mark of a dropped system, beside the kernel's marks of -1, 0 and 1


@public("simsel")
@dataclass(frozen=True, eq=False, repr=False)
class ParetoResult(Report, Generic[Name]):
    """The systems that are worth choosing among. Arrays are read-only, in the caller's order.

    Attributes
    ----------
    done : bool
        Whether the run has its answer.
    selected : tuple
        The Pareto set (names, for a mapping), from the best to the worst mean in the first measure.
        Empty unless `done`.
    selected_index : ndarray of int
        Their positions.
    status : tuple of str
        For each system, ``"selected"``, ``"ruled out"`` or ``"dropped"``. Until the run is done, a
        system is never ``"selected"``, but may be ``"open"``, or ``"settled"`` once it is proved
        that no other beats it by more than δ in every measure.
    survivor_index : ndarray of int
        Positions of the systems that are neither ruled out nor dropped, ascending.
    needed : ndarray of int
        For each system, an estimate of the further replications that it needs.
    measures : tuple
        The measures' names, or their positions, in the order of the columns below.
    means : ndarray of float
        A row of means for each system.
    low : ndarray of float
        Lower bounds on the true means, laid out in the same way. They are infinite at first.
    high : ndarray of float
        Upper bounds. Under the guarantee's assumptions, these and the lower bounds all hold
        together with probability at least 1 − α.
    counts : ndarray of int
        The replications used of each system.
    dropped : dict
        From the position of each system that was dropped to its `SimulationError`, or to None if
        you dropped it.
    n_samples : int
        The replications used, ``counts.sum()``.
    n_drawn : int
        The replications that the simulator gave.
    n_switches : int
        The changes of system in the procedure's own order of sampling, counting the first visit to
        each.
    guarantee : str
        What was proved, and under which assumptions.
    guarantee_kind : str
        The word that `guarantee` begins with, as in a `SelectionResult`.
    method : Envelope
        The method whose bounds were used.
    constants : dict
        ``"bound_error"``, the chance of failing that each bound is allowed.
    seed : int
        Pass it as `rng` to repeat the run.

    See Also
    --------
    `plot.pareto` : Draws the result.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.MultivariateNormal([(0, 5), (5, 0), (-3, -3)])
    >>> result = simsel.select_pareto(model, maximize=True, delta=[0.5, 0.5], rng=1)
    >>> result.selected, result.status
    ((1, 0), ('selected', 'selected', 'ruled out'))
    """

    done: bool
    selected: tuple[Name, ...]
    selected_index: Integers
    status: tuple[str, ...]
    survivor_index: Integers
    needed: Integers
    measures: tuple[str | int, ...]
    means: Floats
    low: Floats
    high: Floats
    counts: Integers
    dropped: dict[int, SimulationError | None]
    n_samples: int
    n_drawn: int
    n_switches: int
    guarantee: str
    guarantee_kind: Kind
    method: Options
    constants: dict[str, float]
    seed: int
    _names: Sequence[Any]
    _goals: Goals
    _alpha: float

    _estimates_needed = True

    def _with_status(self, word: str) -> Integers:
        """Return the systems that have a status, from the best to the worst first mean."""
        systems = np.flatnonzero(np.array(self.status, object) == word)
        return by_first_measure(systems, self.means, self._goals)

    def _headline(self) -> str:
        if self.done:
            return f"Pareto set of {len(self.selected):,} among {len(self.counts):,} systems"
        n_settled, n_out = self.status.count("settled"), self.status.count("ruled out")
        return (
            f"Not finished: {n_settled:,} settled, {self.status.count('open'):,} open and "
            f"{n_out:,} ruled out"
        )

    def _summary(self) -> list[str]:
        if self.done:
            lines = [f"{self._headline()}: {listing(self._names, self.selected_index)}"]
        else:
            lines = [f"{self._headline()}. One system {could_need(self.needed, True)}."]
            if len(settled := self._with_status("settled")):
                lines.append(f"Settled: {listing(self._names, settled)}")
        *others, last = (
            f"a {'higher' if goal.maximize else 'lower'} {_heading(goal.label)} is better "
            f"(delta {goal.delta:g})"
            for goal in self._goals.each
        )
        lines += [
            f"Of the means, {', '.join(others)}, and {last}.",
            *drop_lines(self._names, self.dropped),
        ]
        cost = f"{self.n_samples:,} observations by {self.method}, seed {self.seed}"
        return [*lines, self.guarantee, cost]

    def _sections(self) -> Sections:
        """Say also how rare an event a selected system could have missed."""
        sections = super()._sections()
        if not self.done or all(goal.bounds for goal in self._goals.each):
            return sections
        is_zero_one = all(
            goal.bounds or f"measure {goal.label!r} is 0 or 1" in self.guarantee
            for goal in self._goals.each
        )
        missed = rare_events(int(self.counts[self.selected_index].min()), self._alpha, is_zero_one)
        return replace(sections, assumptions=[*sections.assumptions, missed])

    def _columns(self) -> Mapping[str, Any]:
        columns: dict[str, Any] = {"system": self._names}
        columns |= {f"mean {label}": self.means[:, k] for k, label in enumerate(self.measures)}
        columns |= {"count": self.counts, "status": self.status}
        return columns if self.done else columns | {"needed": self.needed}

    def _order(self) -> Integers:
        words = ("selected", "settled", "open", "ruled out", "dropped")
        return np.concatenate([self._with_status(word) for word in words])

    def _shown(self) -> list[int]:
        n_rows = min(max(len(self.selected), ROWS_SHOWN), 3 * ROWS_SHOWN)
        return [int(i) for i in self._order()[:n_rows]]


def _heading(label: str | int) -> str:
    return cell(label) if isinstance(label, str) else f"measure {label}"


def by_first_measure(systems: Integers, means: Floats, goals: Goals) -> Integers:
    """Return some systems from the best to the worst mean in the first measure."""
    return systems[np.argsort(-means[systems, 0] * np.sign(goals.units[0]), stable=True)]


def statuses(marks: NDArray[Any], is_done: bool) -> tuple[str, ...]:
    """Put the marks of a kernel's `settled` in words."""
    words = ["open", "selected" if is_done else "settled", "dropped", "ruled out"]
    return tuple(np.array(words, object)[marks].tolist())
