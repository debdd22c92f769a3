"""A feasibility check and then a selection, on fresh replications, as one procedure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simsel import _core
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._runs._invariants import OpenRequest, part_of, require, restore
from simsel._runs._procedure import Procedure, Provisional
from simsel.feasibility._assumed import joined
from simsel.feasibility._checking import Checking
from simsel.feasibility._results import proved
from simsel.selection._catalogue import start
from simsel.selection._hand_over import review_second
from simsel.selection._method import Method, Problem
from simsel.selection._unused_rows import doubts_on_all_rows
from simsel.simulators._recorded import RecordedSource
from simsel.simulators._source import Source

_CHECK, _SELECTION = "check_", "selection_"  # prefixes in the state


def phase_alpha(alpha: float) -> float:
    """Return the error allowed to each phase.

    Whatever the check decides, the selection then succeeds with its own probability, since its
    replications are fresh. So the two chances multiply.
    """
    return -math.expm1(math.log1p(-alpha) / 2)


@dataclass(eq=False)
class TwoPhases(Procedure):
    """Starts the selection when the check ends. `problem` is the selection among all systems."""

    kernel: _core.CheckThenSelect
    check: Checking
    selector: Method | None  # None for the default
    problem: Problem
    selection: Procedure | None = None
    source: Source | None = None  # the latest simulator, to which the selection must adapt

    phased = True

    @property
    def phase(self) -> int:
        return self.selection.phase if self.selection else 0

    @property
    def in_turn(self) -> bool:  # type: ignore[override]
        return self.selection is None or self.selection.in_turn

    def meet(self, source: Source) -> None:
        self.source = source
        if self.selection is not None:
            self.selection.meet(source)

    def provisional(self) -> Provisional | None:
        if self.selection is None or (answer := self.selection.provisional()) is None:
            return None
        guarantee = self._for_both(answer.guarantee, is_selected=True)
        selected = self.check.kernel.survivors()[answer.selected]
        return answer._replace(selected=selected, guarantee=guarantee)

    def stated(self) -> Guarantee:
        if not self.check.kernel.finished:
            return replace(proved(self.check), alpha=self.guarantee.alpha)
        of_selection = self.selection.stated() if self.selection else None
        return self._for_both(of_selection, self.kernel.finished)

    def _for_both(self, of_selection: Guarantee | None, is_selected: bool) -> Guarantee:
        guarantee = proved(self.check)
        best = "selected system is" if is_selected else "systems that are left hold"
        claim = (
            f"{guarantee.claim}; and the {best} the best of those declared feasible, if that one "
            f"leads the others by at least {self.problem.delta:g}"
        )
        assumptions = guarantee.assumptions
        is_by_bets = self.selection is not None and self.selection.allows_dependence
        own = of_selection.assumptions if of_selection else ()
        if own and (any(self.check.modes()) or is_by_bets):
            assumptions = joined(assumptions, own)
        return replace(guarantee, claim=claim, alpha=self.guarantee.alpha, assumptions=assumptions)

    def examine(self, describe: Describe) -> list[Doubt]:
        doubts = self.check.examine(describe)
        if self.selection is None:
            return doubts
        members = self.check.kernel.survivors()
        return doubts + self.selection.examine(lambda member: describe(members[member]))

    def contradictions(self, recorded: RecordedSource, describe: Describe) -> list[Doubt]:
        doubts, kernel = self.check.contradictions(recorded, describe), self.kernel
        if self.selection is None:
            return doubts
        is_feasible = self.check.kernel.arrays["status"] == _core.Status.SELECTED.value
        unit, column = self.selection.kernel.unit, kernel.objective
        return doubts + doubts_on_all_rows(
            recorded, kernel, self.problem, describe, (column, unit), is_feasible
        )

    def review(self, describe: Describe) -> list[Doubt]:
        doubts = []
        if self.selection is None:
            if self.check.kernel.stage == self.check.kernel.n0:
                doubts = self.check.review(describe)
            if self.check.kernel.finished and not self.kernel.finished:
                self.selection = self._start_selection()
        if self.selection is not None:
            members = self.check.kernel.survivors()
            self.selection, found = review_second(self.selection, lambda m: describe(members[m]))
            self.kernel.attach(self.selection.kernel, members, self.problem.crn)
            doubts += found
        return doubts

    def _start_selection(self) -> Procedure:
        n_feasible = int((self.check.kernel.arrays["status"] == _core.Status.SELECTED).sum())
        problem = replace(self.problem, n_systems=n_feasible)
        selection = start(self.selector, problem, is_second_phase=True)
        if self.source is not None:
            selection.meet(self.source)
        return selection

    def state(self) -> dict[str, Any]:
        state = self.kernel.state()
        for prefix, phase in ((_CHECK, self.check), (_SELECTION, self.selection)):
            if phase is not None:
                state |= {prefix + name: value for name, value in phase.state().items()}
        return state

    def restored(self, state: Mapping[str, Any]) -> Procedure:
        restore(self.kernel, state)
        self.check.restored(part_of(state, _CHECK))
        whole, check = self.kernel, self.check.kernel
        expected = np.minimum(check.arrays["status"], _core.Status.CONTENDING.value)
        if saved := part_of(state, _SELECTION):
            require(check.finished, "the phases")
            self.selection = self._start_selection().restored(saved)
            require(whole.finished == self.selection.kernel.finished, "the phases")
            expected[expected == 0] = self.selection.kernel.arrays["status"]
        elif whole.finished:
            require(check.finished and len(check.survivors()) <= 1, "the phases")
            expected = check.arrays["status"]
        else:
            require(
                not check.finished or (whole.wants_review and whole.n_contending > 1), "the phases"
            )
        require(np.array_equal(whole.arrays["status"], expected), "the phases")
        if self.selection is not None:
            whole.attach(self.selection.kernel, check.survivors(), self.problem.crn)
        return self

    def check_request(self, request: OpenRequest) -> None:
        if self.selection is None:
            return self.check.check_request(request)
        members = self.check.kernel.survivors()
        return self.selection.check_request(request.among(members, self.kernel.starts))
