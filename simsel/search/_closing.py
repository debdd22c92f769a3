"""The selection that ends a search, on replications that the search never saw."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simsel._base._checks import Floats
from simsel._base._guarantee import Guarantee
from simsel._base._labels import labels_for
from simsel._runs._procedure import Procedure
from simsel._runs._run import Run
from simsel.feasibility._assumed import joined
from simsel.feasibility._check import Feasibility
from simsel.search._sampler import Sampler
from simsel.search._space import Point
from simsel.selection._method import Problem
from simsel.selection._selection import Selection
from simsel.selection.methods._duel import Duel

# The shares of α for the first duel, and for those that a winner with new neighbours calls for.
_SHARES = (0.8, 0.16, 0.04)
_MOST_HINTS = 300
# The holder's hints are improved by this share of δ, so that it stays unless another is clearly
# better. A change of winner can call for another duel.
_FAVOUR = 0.5
_IF_DROPPED = "the dropped points do not count, and no point's outputs decided which they are"


@dataclass(frozen=True)
class _HintedDuel(Duel):
    hints: Floats | None = field(default=None, repr=False, compare=False)

    def _start(self, problem: Problem) -> Procedure:
        return self._start_after(problem, self.hints)


class Verdict(NamedTuple):
    """What the duels so far have proved."""

    best: Point | None  # None if no entrant meets the limits.
    entrants: list[Point]
    uncovered: list[Point]  # The neighbours of the best that were not among them.
    guarantee: Guarantee
    missed: tuple[str, ...]  # What the last duel's report says of events too rare to have shown.


class Closing:
    """Holds up to three duels, each among all earlier entrants and the last winner's neighbours.

    Whichever is the last, it is right unless one of the three errs, and their shares of α add up
    to 1. With limits, each round gives half its share to a check of its new entrants.
    """

    def __init__(self, sampler: Sampler, delta: float, alpha: float, deterministic: bool) -> None:
        self.sampler, self.delta, self.alpha = sampler, delta, alpha
        self.options: dict[str, Any] = {"crn": sampler.crn, "deterministic": deterministic}
        self.verdict: Verdict | None = None
        self._is_feasible: dict[Point, bool] = {}
        self._checks: list[Guarantee] = []  # What each finished check has proved.
        self._duels: list[Guarantee] = []  # What each finished duel has proved.

    def run(self, finalists: list[Point], is_whole_space: bool) -> None:
        """Select among the finalists, of which the first is the search's leader."""
        points = self.sampler.points
        self.verdict, self._is_feasible, self._checks, self._duels = None, {}, [], []
        looks_around = points.has_neighbours and not is_whole_space
        entrants, holder = finalists, finalists[0]
        for share in _SHARES if looks_around else (1.0,):
            entrants = self._standing([holder, *entrants, *points.neighbours(holder)])
            holder, missed = self._round(entrants, share * self.alpha)
            if not (entrants := self._standing(entrants)):
                raise self.sampler.none_left()
            around = [] if holder is None else self._standing(points.neighbours(holder))
            uncovered = [point for point in around if point not in entrants]
            scope = self._scope(len(entrants), is_whole_space, bool(around) and not uncovered)
            guarantee = self._guarantee(holder, scope)
            self.verdict = Verdict(holder, entrants, uncovered, guarantee, missed)
            if not uncovered:
                return

    def _standing(self, points: Iterable[Point]) -> list[Point]:
        return [point for point in dict.fromkeys(points) if point not in self.sampler.failed]

    def _round(self, entrants: list[Point], alpha: float) -> tuple[Point | None, tuple[str, ...]]:
        """Return the winner, if any entrant meets the limits, and what its duel could have missed.

        A point that fails may have had a part in decisions, so its check or duel begins again.
        """
        if self.sampler.goal.layout is not None:
            alpha /= 2
            while new := [p for p in self._standing(entrants) if p not in self._is_feasible]:
                self._check(new, alpha)
            entrants = [point for point in self._standing(entrants) if self._is_feasible[point]]
        while entrants := self._standing(entrants):
            if (outcome := self._duel(entrants, alpha)) is not None:
                return outcome
        return None, ()

    def _check(self, entrants: list[Point], alpha: float) -> None:
        layout = self.sampler.goal.layout
        assert layout is not None
        options = layout.constraints.settings() | self.options
        run: Feasibility[str] = Feasibility(self._labels(entrants), alpha=alpha, rng=0, **options)
        if self._feed(run, entrants, lambda outputs: outputs[..., layout.columns]):
            self._checks.append(_proved(run))
            feasible = set(run.result().feasible_index.tolist())
            self._is_feasible |= {point: k in feasible for k, point in enumerate(entrants)}

    def _duel(self, entrants: list[Point], alpha: float) -> tuple[Point, tuple[str, ...]] | None:
        goal = self.sampler.goal
        run: Selection[str] = Selection(
            self._labels(entrants),
            delta=self.delta,
            maximize=goal.maximize,
            alpha=alpha,
            method=_HintedDuel(self._hints(entrants)),
            bounds=goal.bounds,
            rng=0,
            **self.options,
        )
        if not self._feed(run, entrants, lambda outputs: outputs[..., goal.position]):
            return None
        self._duels.append(_proved(run))
        result = run.result()
        return entrants[result.selected_index[0]], tuple(result._rare_events())

    def _labels(self, entrants: list[Point]) -> list[str]:
        systems = [self.sampler.points.system(point) for point in entrants]
        return list(labels_for(systems, range(len(systems)), None).values())

    def _feed(self, run: Run[Any], entrants: list[Point], pick: Callable[[Floats], Floats]) -> bool:
        """Give a run new replications until it is done. Return False if a point fails first."""
        sampler, offset = self.sampler, self.sampler.next_number
        while not run.done:
            request, alike = run.ask(), defaultdict(list)
            told: dict[int, Floats] = {}
            for index, start, count in request:
                alike[start, count].append(index)
            for (start, count), group in alike.items():
                first = offset + start if sampler.crn else None
                drawn, outputs = sampler.draw([entrants[k] for k in group], count, first)
                if len(drawn) < len(group):
                    return False
                told |= dict(zip(group, pick(outputs), strict=True))
            run.tell(request, [told[index] for index in request.index.tolist()])
        return True

    def _hints(self, entrants: list[Point]) -> Floats | None:
        """Return the entrants' latest outputs. They steer a duel's bets, and prove nothing.

        Under common random numbers, the columns are the replications that the holder has had.
        """
        sampler = self.sampler
        seen: dict[Point, dict[int, float]] = {point: {} for point in entrants}
        for block, outputs in sampler.history():
            if block.point in seen:
                values = outputs[:, sampler.goal.position].tolist()
                seen[block.point].update(enumerate(values, block.first))
        if not (numbers := list(seen[entrants[0]])[-_MOST_HINTS:]):
            return None
        hints = np.full((len(entrants), len(numbers)), np.nan)
        for row, own in zip(hints, seen.values(), strict=True):
            columns = numbers if sampler.crn else list(own)[-len(numbers) :]
            row[: len(columns)] = [own.get(number, np.nan) for number in columns]
        # Hints that are not all 0 or 1 would cost such outputs their distribution-free guarantee.
        if not np.isin(hints[~np.isnan(hints)], (0, 1)).all():
            hints[0] -= sampler.goal.sign * _FAVOUR * self.delta
        return hints

    def _scope(self, n_entrants: int, is_whole_space: bool, has_all_neighbours: bool) -> str:
        if is_whole_space:
            return f"the space's {n_entrants:,} point{'s' * (n_entrants > 1)}"
        note = "nothing is claimed of other points"
        if has_all_neighbours:
            note = f"they include all its neighbours, and {note}"
        return f"the {n_entrants:,} finalist{'s' * (n_entrants > 1)} ({note})"

    def _guarantee(self, winner: Point | None, scope: str) -> Guarantee:
        closeness = f"is within {self.delta:g} of the best of"
        if self.sampler.goal.layout is None:
            claim = f"the selected point {closeness} {scope}, for any means"
        elif winner is None:
            claim = f"none of {scope} meets every limit with its tolerance to spare"
        else:
            claim = (
                f"the selected point misses no limit by its tolerance or more, and {closeness} "
                f"those of {scope} that meet every limit with its tolerance to spare"
            )
        assumptions = joined(
            [text for proof in self._checks for text in proof.assumptions],
            [text for proof in self._duels for text in proof.assumptions],
        )
        if self.sampler.failed:
            assumptions += (_IF_DROPPED,)
        proofs = self._checks + self._duels
        doubts = {doubt.code: doubt for proof in proofs for doubt in proof.doubts}
        return Guarantee("exact", claim, self.alpha, assumptions, doubts=tuple(doubts.values()))


def _proved(run: Run[Any]) -> Guarantee:
    return run._qualified(run._procedure.stated())
