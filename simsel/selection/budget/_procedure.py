"""The Python side of spending a budget: what the outputs say of the leaders, and early stopping."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simsel import _core
from simsel._base._checks import Floats, Integers
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._runs._procedure import Procedure
from simsel.selection._examined import MayBeBounded
from simsel.selection._method import Problem
from simsel.selection._result import behind
from simsel.selection.budget._posterior import Posterior
from simsel.selection.methods._envelope import boundary_tables, errors_by_level
from simsel.simulators._source import Outlook

_NO_BOUNDS = Guarantee("none", "some system has too few outputs, or none that vary, for a bound")


class _Bounded(MayBeBounded):
    """Checks what the envelope's bounds on each system's own mean assume."""

    @property
    def in_step(self) -> bool:
        return False

    def compares_differences(self) -> bool:
        return False


@dataclass(eq=False)
class Budgeting(Procedure):
    kernel: _core.Allocation
    problem: Problem
    stop_probability: float | None
    stop_cost: float | None

    @property
    def in_step(self) -> bool:
        return False

    def __post_init__(self) -> None:
        bounds = Guarantee(
            "exact", "", self.problem.alpha, ("replications are independent", "outputs are normal")
        )
        self.bounded = _Bounded(self.kernel, self.method, {}, bounds, self.problem)

    def outlook(self) -> Outlook:
        left = self.kernel.budget - self.kernel.n_samples()
        may_stop = self.stop_probability is not None or self.stop_cost is not None
        return Outlook(0 if may_stop else left, left)

    def merits(self) -> Floats:
        """Return the means as the kernel ranks them, and 0 before the first output."""
        arrays = self.kernel.arrays
        return np.asarray(arrays["sums"] / np.maximum(arrays["counts"], 1))

    def leaders(self) -> Integers:
        """Return those that would be selected now, best first."""
        merit = self.merits()
        if self.problem.top == 1:
            return np.array([merit.argmax()])
        return np.argsort(-merit, stable=True)[: self.problem.top]

    def posterior(self) -> Posterior:
        arrays, unit = self.kernel.arrays, abs(self.kernel.unit)
        moments = self.merits(), arrays["squares"].copy(), arrays["counts"].copy()
        return Posterior(*moments, self.leaders(), unit, self.problem.delta)

    def shortfall(self) -> float:
        bounds, errors = (
            _core.AllocationBounds(self.kernel),
            errors_by_level(self.problem, False, 1),
        )
        bounds.set_errors(errors, boundary_tables(errors))
        return bounds.shortfall(self.leaders())

    def shortfall_guarantee(self, shortfall: float, describe: Describe) -> Guarantee:
        if shortfall == math.inf:
            return _NO_BOUNDS
        subject = "selected system" if self.kernel.finished else "leader"
        subject = f"the {subject}" if self.problem.top == 1 else f"each {subject}"
        claim = f"{subject} is {behind(shortfall, self.problem.top)}, for any means"
        guarantee = replace(self.bounded.stated(), claim=claim, doubts=self.doubts(describe))
        if self.kernel.zero_one or self.kernel.arrays["squares"].all():
            return guarantee
        assumed = "a system that never varied varies no more than the others"
        return replace(guarantee, assumptions=(*guarantee.assumptions, assumed))

    def doubts(self, describe: Describe) -> tuple[Doubt, ...]:
        """Return what the outputs say against normality and independence."""
        # The remedies name keywords that only select_best has.
        found = {d.code: replace(d, remedy="") for d in reversed(self.bounded.examine(describe))}
        return tuple(reversed(found.values()))

    def examine(self, describe: Describe) -> list[Doubt]:
        """Warn only where the posterior has ended the run. No other choice rests on normality."""
        kernel = self.kernel
        if not kernel.finished or kernel.n_samples() == kernel.budget:
            return []
        remedy = "The run stopped early on a posterior that assumes otherwise."
        return [replace(doubt, remedy=remedy) for doubt in self.doubts(describe)]

    def review(self, describe: Describe) -> list[Doubt]:
        posterior, cost, probability = self.posterior(), self.stop_cost, self.stop_probability
        if (probability is not None and posterior.risk(1 - probability) <= 1 - probability) or (
            cost is not None and posterior.expected_loss(cost) <= cost
        ):
            self.kernel.stop()
        return []
