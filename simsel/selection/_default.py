"""The default call: KN or FS-k, for as long as the outputs look normal."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simsel import _core
from simsel._base._checks import Floats
from simsel._base._guarantee import Describe, Doubt
from simsel._diagnostics._normality import may_repeat
from simsel._runs._procedure import Procedure
from simsel.selection._examined import Guarded
from simsel.selection._hand_over import HandedOver, is_handed_over
from simsel.selection.methods._race import take_over
from simsel.selection.methods._sequential import Screening


@dataclass(eq=False)
class DefaultScreening(Screening):
    """Hands over after the first stage, or at the end, if the outputs do not look normal.

    Whatever made it hand over, the next procedure decides on new replications alone. So on normal
    outputs the chance of an error is at most α(1 + h), where h is the chance of handing over.
    """

    kernel: _core.PairedBase | _core.MarginalScreen
    # This starts the procedure that takes over. It is given the outputs so far, as hints.
    start_next: Callable[[Floats | None], Procedure]
    # Whether it follows a feasibility check. It then hands over only at the end, and outputs of 0
    # and 1 go on as a race. That way the answer of the releases before the guards is always in
    # hand.
    is_second_phase: bool
    examined_at: int = -1  # the stage at which `looks_normal` last looked
    is_normal: bool = False  # what `looks_normal` found then
    # Its findings at a review make the run hand over. It reads the kernel's own arrays, so it
    # always sees the outputs so far.
    examiner: _core.Examiner = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.kernel.is_reviewed_at_end = True
        if self.problem.top == 1 and not self.problem.deterministic:
            self.kernel.watch_zero_one()
        self.examiner = self.new_examiner()

    def new_examiner(self) -> _core.Examiner:
        kernel, problem = self.kernel, self.problem
        evidence, counts = kernel.arrays["evidence"], kernel.arrays["counts"]
        examiner = _core.Examiner(evidence[:, :, 0], counts, kernel.n0, problem.crn)
        examiner.keep_to_leaders(problem.maximize, problem.delta, problem.top)
        examiner.is_strict, examiner.trusts_constants = True, problem.deterministic
        return examiner

    def hands_over(self) -> bool:
        kernel = self.kernel
        if kernel.zero_one:
            return True
        if not (self.problem.n_pairs and (kernel.finished or not self.is_second_phase)):
            return False
        return not self.looks_normal()

    def looks_normal(self) -> bool:
        """Return whether the outputs so far pass. They are examined only once at each stage."""
        if self.examined_at != self.kernel.stage:
            self.is_normal = self.examiner.looks_normal() and not self.constant_survivor(str)
            self.examined_at = self.kernel.stage
        return self.is_normal

    def review(self, describe: Describe) -> list[Doubt]:
        is_first_stage = self.kernel.stage == self.kernel.n0
        return super().review(describe) if is_first_stage and not self.hands_over() else []

    def successor(self) -> Procedure:
        if self.kernel.zero_one and self.is_second_phase:
            return take_over(self.kernel, self.problem)
        return self.handed_over().begun() if self.hands_over() else self

    def handed_over(self) -> HandedOver:
        outputs, n_systems = self.outputs_kept(), self.kernel.n_systems
        second = self.start_next(outputs if len(outputs) == n_systems else None)
        assert isinstance(second, Guarded)
        return HandedOver.of(self, second, np.arange(n_systems))

    def outputs_kept(self) -> Floats:
        """Return the first outputs of the first systems, with NaN for those that a system lacks."""
        evidence, counts = self.kernel.arrays["evidence"][:, :, 0], self.kernel.arrays["counts"]
        outputs, counts = evidence[:, : counts.max()], counts[: len(evidence)]
        return np.where(np.arange(outputs.shape[1]) < counts[:, None], outputs, np.nan)

    def saw_only_zero_one(self) -> bool:
        if self.problem.top == 1:
            return self.kernel.zero_one
        means, outputs = self.kernel.means(), np.nan_to_num(self.outputs_kept())
        return bool(np.isin(outputs, (0, 1)).all() and (abs(means - 0.5) < 0.5 + 1e-9).all())

    def tails_seen(self) -> Floats:
        series, is_paired = self.outputs_kept() * self.kernel.unit, self.problem.crn
        if is_paired:
            series -= series[np.nanmean(series, axis=1).argmax()]
        else:
            series -= series[:, :1]
        tails = np.zeros((self.kernel.n_systems, 4))
        tails[: len(series)] = _core.tails_in(_core.tallies_of(series), is_paired)
        return tails

    def examine(self, describe: Describe) -> list[Doubt]:
        # The test for a hand-over is the stricter one, so outputs that pass it raise no doubt about
        # their shape.
        if self.is_normal and self.examined_at == self.kernel.stage:
            return self.doubts_about_repeats(describe) if may_repeat(self.examiner) else []
        # Outputs that are not normal raise no doubt yet, because they cause a hand-over at the end.
        if self.is_second_phase and not self.kernel.finished:
            return self.doubts_about_repeats(describe)
        return super().examine(describe)

    def restored(self, state: Mapping[str, Any]) -> Procedure:
        if "zero_one_stages" in state:
            return take_over(self.kernel, self.problem, state)
        if not is_handed_over(state):
            return super().restored(state)
        first = HandedOver.first_state(state)
        super().restored(first | {"wants_review": True})
        self.kernel.wants_review = False
        return self.handed_over().restored(state)


class EarlierDefault(Screening):
    """The default of the releases before the guards, for their saved runs and their answers.

    It is KN, except that a first stage of zeros and ones goes on as a race.
    """

    kernel: _core.PairedBase | _core.MarginalScreen

    def __post_init__(self) -> None:
        super().__post_init__()
        self.kernel.watch_zero_one()

    def review(self, describe: Describe) -> list[Doubt]:
        return [] if self.kernel.zero_one else super().review(describe)

    def successor(self) -> Procedure:
        return take_over(self.kernel, self.problem) if self.kernel.zero_one else self

    def restored(self, state: Mapping[str, Any]) -> Procedure:
        if "zero_one_stages" in state:
            return take_over(self.kernel, self.problem, state)
        return super().restored(state)
