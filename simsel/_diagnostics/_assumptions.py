"""Signs that a guarantee does not apply, other than the shape of the outputs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simsel import _core
from simsel._base._checks import Bounds, Floats
from simsel._base._guarantee import Doubt, Guarantee
from simsel._base._spelling import bounds_option, can_pass, either, option, pass_crn, setting
from simsel.output._independence import (
    DURING_A_RUN,
    ONE_FOR_EACH_RUN,
    Dependence,
    Sensitivity,
    find_dependence,
)
from simsel.simulators._recorded import RecordedSource

LONGEST_RUN = 1e9

# Standard scores. They are high because an optimizer may call thousands of times.
_ACROSS_SCORE = 5.0
_HINT_SCORE = 3.0


def unused_remedy() -> str:
    """Say what to do if recorded outputs that were not used contradict the answer."""
    return (
        f"Look for rare events or a drift in the data, and raise {option('n0')} so that more "
        "are used."
    )


def long_run_methods() -> str:
    """Say which methods take the outputs of one long run."""
    methods = either("KNPlus, KNPlusPlus, FSkPlus or RinottPlus", "a steady-state --method")
    return f"For the outputs of one long run, use {methods}."


def or_set_a_limit() -> str:
    return ", or set max_samples" if can_pass("max_samples") else ""


def too_long(n_further: float, delta: float, advice: str = "", name: str = "delta") -> list[Doubt]:
    """Warn when the bound on a run's length is beyond practice."""
    if n_further <= LONGEST_RUN:
        return []
    finding = (
        f"{setting(name, f'{delta:g}')} is far too small for the noise in the first stage: "
        "a system "
        f"could need {n_further:.2g} more observations"
    )
    remedy = f"Raise {option(name)} or {option('n0')}{or_set_a_limit()}.{advice}"
    return [Doubt("long", finding, remedy, is_advice=True)]


def too_wide(bounds: Bounds, gap: float, alpha: float) -> list[Doubt]:
    """Warn when bounds are so wide that no run could prove a lead of `gap` within them.

    A rare output at the far bound could undo that lead, and it must be ruled out.
    """
    low, high = bounds
    n_further = (high - low) / 2 * -math.log(alpha) / gap if 0 < gap < math.inf else 0.0
    if n_further <= LONGEST_RUN:
        return []
    given = either(f"bounds=({low:g}, {high:g})", f"--bounds {low:g} {high:g}")
    finding = (
        f"{given} are far too wide for a difference of {gap:.3g}: a system "
        f"could need {n_further:.2g} more observations"
    )
    remedy = f"Narrow the bounds or leave them out{or_set_a_limit()}."
    return [Doubt("long", finding, remedy, is_advice=True)]


def too_long_for(n_further: float, delta: float, relative: float | None) -> list[Doubt]:
    """Warn of such a run, in terms of whichever of `delta` and `relative` it was given."""
    if relative:
        advice = " A share of a mean near 0 may never be reached."
        return too_long(n_further, relative, advice, "relative")
    return too_long(n_further, delta)


class Correlations(NamedTuple):
    """The dependence that some outputs show, beyond what chance could explain."""

    across: float  # the mean correlation between systems, or 0
    along: Dependence | None  # between each system's replications

    @property
    def lagged(self) -> float:
        """The correlation between successive outputs, or 0."""
        return self.along.lagged if self.along else 0.0


def examine(outputs: Floats, crn: bool, sensitivity: Sensitivity = DURING_A_RUN) -> Correlations:
    """Test outputs, which have a row for each system, for both kinds of dependence."""
    n = outputs.shape[1]
    if n < 4:
        return Correlations(0.0, None)
    across, shared = _core.correlation_across(outputs)
    # Even a hint of shared noise makes the rows count for less than their number.
    along = find_dependence(outputs, sensitivity, crn or shared > _HINT_SCORE)
    return Correlations(across if n >= 8 and shared > _ACROSS_SCORE else 0.0, along)


def undeclared(seen: Correlations, crn: bool, where: str = "the first stage") -> list[Doubt]:
    """Warn of correlation between systems that was not declared."""
    if crn or not seen.across:
        return []
    finding = (
        f"the systems' outputs are correlated ({seen.across:.2f} on average in {where}), but the "
        "guarantee assumes independent systems"
    )
    return [Doubt("correlated", finding, f"If they share random numbers, {pass_crn()}.")]


def dependence(
    first_stage: Floats, crn: bool, remedy: str = "", where: str = "the first stage"
) -> list[Doubt]:
    """Warn of correlation between systems that was not declared, or between replications."""
    seen = examine(first_stage, crn)
    return undeclared(seen, crn, where) + not_independent(seen.along, where, remedy)


def serial(outputs: Floats, needs_independent_systems: bool) -> list[Doubt]:
    """Warn of correlation between replications and, only if it matters, between systems."""
    seen, where = examine(outputs, False), "the first outputs"
    doubts = undeclared(seen, not needs_independent_systems, where)
    return doubts + not_independent(seen.along, where, "")


def not_independent(found: Dependence | None, where: str, long_run_remedy: str) -> list[Doubt]:
    """Return the doubt about replications that depend on each other, if any were `found` to.

    Unless the job has a `long_run_remedy` of its own, the doubt names the steady-state methods.
    """
    if found is None:
        return []
    finding = (
        f"{found.in_words(f' in {where}')}, but the guarantee assumes independent replications"
    )
    return [
        Doubt(
            "autocorrelated", finding, f"{ONE_FOR_EACH_RUN} {long_run_remedy or long_run_methods()}"
        )
    ]


def if_bounded(guarantee: Guarantee, bounds: Bounds | None, zero_one: bool) -> Guarantee:
    """Return a guarantee that rests on the outputs' range, if that is known."""
    if not (bounds or zero_one):
        return guarantee
    outputs = f"lies from {bounds[0]:g} to {bounds[1]:g}" if bounds else "is 0 or 1"
    return replace(
        guarantee, assumptions=("replications are independent", f"every output {outputs}")
    )


def if_independent(guarantee: Guarantee) -> Guarantee:
    """Return a guarantee that needs the systems to share no random numbers."""
    assumption = "systems are simulated independently"
    if guarantee.proof == "none" or assumption in guarantee.assumptions:
        return guarantee
    return replace(guarantee, assumptions=(*guarantee.assumptions, assumption))


def not_zero_one(output: str) -> Doubt:
    """Return the doubt about outputs that were taken to be 0 or 1, and are not."""
    return Doubt(
        "not zero or one",
        f"the whole first stage was 0 or 1, and the run went on as if all outputs were; but later "
        f"{output} was neither",
        f"Run again with {bounds_option()} for the true range, or with a larger {option('n0')}.",
    )


def recorded_errors(
    recorded: RecordedSource, kernel: _core.Kernel, measure: int, unit: float
) -> tuple[Floats, Floats]:
    """Return all recorded outputs' means, times `unit`, and margins that chance seldom passes.

    The margins go by the variances of the outputs that were used, as the run itself did.
    """
    from scipy.special import stdtrit

    n_all = np.maximum(recorded.available, 1)
    n_used = np.clip(kernel.arrays["counts"], 1, n_all)
    sizes, which = np.unique(n_used, return_inverse=True)
    scores = -stdtrit(np.maximum(sizes - 1, 1), 1e-3 / len(n_all))[which]
    variances = recorded.moments(n_used, measure, unit)[1]
    return recorded.moments(n_all, measure, unit)[0], scores * np.sqrt(variances / n_all)


def has_unused(recorded: RecordedSource, kernel: _core.Kernel) -> bool:
    """Return whether recorded data hold all the outputs that a run used, and more."""
    spare = recorded.available - kernel.arrays["counts"]
    return bool(spare.min() >= 0 and spare.any() and kernel.arrays["counts"].all())
