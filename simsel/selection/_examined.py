"""The base of the selection procedures for independent replications, which check their outputs."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from simsel import _core
from simsel._base._checks import Floats, Integers
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._diagnostics import _assumptions
from simsel._diagnostics._normality import Goal, Sample, never_varied
from simsel._runs._procedure import Procedure
from simsel.selection._method import Problem
from simsel.selection._unused_rows import doubts_on_all_rows
from simsel.simulators._recorded import RecordedSource
from simsel.simulators._source import Outlook, Source

_LONGEST_LAGGED = 64  # outputs of each system in the test for autocorrelation


@dataclass(eq=False)
class Examined(Procedure):
    """A procedure that checks its assumptions on the first outputs of the first systems."""

    kernel: _core.Lockstep | _core.Knockout | _core.Enveloping
    problem: Problem
    # What the latest simulator allows, for this procedure and for one that takes over from it.
    may_skip: bool = field(default=True, init=False)
    shares_by_call: bool = field(default=False, init=False)

    has_fixed_variances: ClassVar[bool] = True  # whether the first stage fixes the variances
    harmless_skewness: ClassVar[float] = 1.3

    def __post_init__(self) -> None:
        self.kernel.keep_evidence()

    def meet(self, source: Source) -> None:
        self.adapt(self.problem.crn or source.skips_freely, source.shares_by_call)

    def follow(self, first: "Examined") -> None:
        """Adapt to the simulator that the procedure before this one has met."""
        self.adapt(first.may_skip, first.shares_by_call)

    def has_read_on(self) -> bool:
        """Return whether a system has had a replication that others had in an earlier stage."""
        return False

    def saw_only_zero_one(self) -> bool:
        """Return whether every output so far may have been 0 or 1."""
        return self.kernel.zero_one

    def tails_seen(self) -> Floats | None:
        """Return each system's rare events so far, for the guards of a phase that follows."""
        return None

    def adapt(self, may_skip: bool, shares_by_call: bool) -> None:
        self.may_skip, self.shares_by_call = may_skip, shares_by_call

    def compares_differences(self) -> bool:
        """Return whether, under `crn`, it is the differences that must be normal."""
        return True

    def sample(self, describe: Describe) -> Sample | None:
        """Return the outputs to check, once there are any."""
        kernel = self.kernel
        evidence = kernel.arrays.get("evidence")
        if evidence is None:
            return None
        counts = kernel.arrays["counts"][: len(evidence)]
        if counts[-1] < kernel.n0 and (self.in_step or counts.max() < 2):
            return None
        n_early = kernel.n0 if self.has_fixed_variances else 0
        return Sample(evidence[:, :, 0], counts, describe, n_early, self.problem.deterministic)

    def examine(self, describe: Describe) -> list[Doubt]:
        if not self.problem.n_pairs or (sample := self.sample(describe)) is None:
            return []
        return self.doubts_about_shape(sample) + sample.repeats(self.problem.crn)

    def doubts_about_shape(self, sample: Sample) -> list[Doubt]:
        """Return what the outputs of the leaders and their neighbours say against normality."""
        problem, kernel = self.problem, self.kernel
        is_paired = problem.crn and self.compares_differences()
        goal = Goal(problem.maximize, problem.delta, problem.top, self.harmless_skewness)
        doubts = sample.shapes(is_paired, goal)
        # The evidence lacks some systems, and the leaders may be among those.
        if doubts and len(sample.counts) < problem.n_systems:
            merits = np.nan_to_num(kernel.means() * (1 if problem.maximize else -1), nan=-np.inf)
            last_leader = float(np.partition(merits, -problem.top)[-problem.top])
            doubts = sample.shapes(is_paired, goal._replace(merit_elsewhere=last_leader))
        return doubts + self.constant_survivor(sample.describe)

    def constant_survivor(self, describe: Describe) -> list[Doubt]:
        """Doubt a survivor that never varied, among more systems than the evidence has."""
        kernel = self.kernel
        if kernel.n_systems <= _core.N_DIAGNOSTIC_SYSTEMS or self.problem.deterministic:
            return []
        survivors = kernel.survivors()
        constant = survivors[kernel.is_constant(survivors)]
        return (
            [never_varied(f"the outputs of {describe(constant[0])}", "")] if len(constant) else []
        )

    def doubts_about_repeats(self, describe: Describe) -> list[Doubt]:
        if not self.problem.n_pairs or (sample := self.sample(describe)) is None:
            return []
        return sample.repeats(self.problem.crn)

    def doubts_about_independence(self, describe: Describe, of_systems: bool) -> list[Doubt]:
        """Look for dependence between replications and, if it matters, between systems."""
        if not self.problem.n_pairs or (sample := self.sample(describe)) is None:
            return []
        outputs = _core.Examiner(sample.outputs, sample.counts).longest_rows(_LONGEST_LAGGED)
        return _assumptions.serial(outputs, of_systems and not self.problem.crn)

    def contradictions(self, recorded: RecordedSource, describe: Describe) -> list[Doubt]:
        kernel, problem = self.kernel, self.problem
        return doubts_on_all_rows(
            recorded, kernel, problem, describe, (recorded.objective, kernel.unit)
        )


@dataclass(eq=False)
class MayBeBounded(Examined):
    """A procedure that needs no normality where the outputs have bounds, or are all 0 or 1."""

    estimates_needed = allows_dependence = True
    has_fixed_variances = False

    def has_left_zero_one(self) -> bool:
        """Return whether the run relied on outputs being 0 or 1, and then met another value."""
        return False

    def stated(self) -> Guarantee:
        guarantee = self.guarantee
        guarantee = _assumptions.if_bounded(guarantee, self.problem.bounds, self.kernel.zero_one)
        return _assumptions.if_independent(guarantee) if self.has_read_on() else guarantee

    def examine(self, describe: Describe) -> list[Doubt]:
        kernel, problem = self.kernel, self.problem
        if not problem.n_pairs or (sample := self.sample(describe)) is None:
            return []
        doubts = self.doubts_about_independence(describe, self.has_read_on())
        if kernel.zero_one:
            if not np.nan_to_num(kernel.means() % 1).any():
                doubts.append(never_varied("each system's outputs", ""))
        elif self.has_left_zero_one() and not problem.guarded:
            doubts.append(_assumptions.not_zero_one("an output"))
        elif not problem.bounds:
            doubts += sample.repeats(problem.crn)
            if problem.guarded:
                doubts += self.doubts_beyond_guards(sample)
            else:
                doubts += self.doubts_about_shape(sample)
        return doubts

    def doubts_beyond_guards(self, sample: Sample) -> list[Doubt]:
        """Doubt outputs that never varied. The guards deal with skewness, tails and rare events.

        They deal with a constant rival too, if its neighbours have shown a tail for it to share.
        But of many systems that have a rare loss, the one that has yet to show it is apt to win.
        """
        least = min(self.problem.n0 or _core.LEAST_COUNT, sample.counts.max())
        enough = sample._replace(counts=np.where(sample.counts >= least, sample.counts, 0))
        doubts = [doubt for doubt in self.doubts_about_shape(enough) if doubt.code == "constant"]
        if not doubts:
            return []
        left = [i for i in self.kernel.survivors()[: len(sample.counts)] if i < len(sample.counts)]
        if all(np.ptp(sample.outputs[i, : sample.counts[i] or 1]) for i in left):
            others = self.doubts_about_shape(enough._replace(deterministic=True))
            if any(doubt.code != "constant" for doubt in others):
                return []
        return doubts


@dataclass(eq=False)
class Guarded(MayBeBounded):
    """A procedure whose answer must pass the guards, and which can take over from another."""

    kernel: _core.Racing | _core.Dueling | _core.Enveloping

    def outlook(self) -> Outlook:
        """Expect the guards' least count of the leader and of each of its nearest rivals."""
        kernel = self.kernel
        if kernel.guards is None or self.problem.deterministic:
            return Outlook()
        least = int(kernel.guards.least_count) * min(kernel.n_systems, _core.N_NEAR + 1)
        return Outlook(max(least - kernel.n_samples(), 0))

    def remember(self, first: Examined, members: Integers) -> None:
        """Heed what a `first` phase has seen of these systems. It can only delay the decision."""
        kernel = self.kernel
        if kernel.zero_one and not first.saw_only_zero_one():
            kernel.zero_one = False
        if kernel.guards is not None and (tails := first.tails_seen()) is not None:
            kernel.guards.earlier_tails = np.ascontiguousarray(tails[members])

    def if_too_long(self) -> list[Doubt]:
        """Warn if the run would not end in practice, and name the argument that is the cause."""
        problem, kernel = self.problem, self.kernel
        if kernel.finished or not problem.n_pairs:
            return []
        n_further = kernel.long_run()
        if n_further <= _assumptions.LONGEST_RUN and not problem.bounds:
            return []
        means = np.nan_to_num(kernel.means() * (1 if problem.maximize else -1), nan=-np.inf)
        ranks = [-problem.top - 1, -problem.top]
        first_out, last_in = np.partition(means, ranks)[ranks].tolist()
        margin, lead = problem.margin(last_in), last_in - first_out
        if problem.bounds and (
            doubts := _assumptions.too_wide(problem.bounds, margin + lead, problem.alpha)
        ):
            return doubts
        # The kernel's estimate assumes a tie, so it does not apply to a lead of dozens of standard
        # deviations.
        if margin and lead > 10 * margin * n_further**0.5:
            return []
        return _assumptions.too_long_for(n_further, problem.delta, problem.relative)


@dataclass(eq=False)
class MayRest(Guarded):
    """A procedure whose systems may rest, and come back on later replications."""

    kernel: _core.Racing | _core.Dueling

    may_skip_outputs = True

    def adapt(self, may_skip: bool, shares_by_call: bool) -> None:
        super().adapt(may_skip, shares_by_call)
        self.kernel.may_skip = may_skip

    def has_read_on(self) -> bool:
        return self.kernel.has_read_on
