"""Intervals for a mean from independent replications."""

from __future__ import annotations

import array
import math
from dataclasses import replace
from typing import Any

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Bounds, Floats, finite, integer
from simsel._base._exports import public
from simsel.constants._student import t_quantile
from simsel.output._frames import warn_of_measures
from simsel.output._independence import (
    DURING_A_RUN,
    Sensitivity,
    dependence_shortfall,
    sensitivity_at,
)
from simsel.output._interval import (
    Estimate,
    Insufficiency,
    MeanInterval,
    Precision,
    checked_alpha,
    mean_given,
    mean_interval,
    skew_shortfall,
    symmetric,
    t_half_width,
)
from simsel.output._series import Series
from simsel.output.intervals._bounded import bounded_estimate, check_within, is_zero_one

_BUDGET = 10**6
_BUDGET_IF_CONSTANT = 1000
_N0 = 150  # enough to see, with probability 0.95, what happens in one replication of 50
_PER_SKEW = 25  # replications for each unit of squared skewness, before a run may stop (Cochran)
_ALL_ALIKE = Insufficiency(
    "the observations do not vary, so they do not show what other values are possible. If each can "
    "only be 0 or 1, give 0 and 1 as the bounds"
)


def _classical(outputs: Floats, alpha: float) -> Estimate:
    series = Series(outputs, at_least=2)
    values = series.batch_means(1)
    half = t_half_width(values, alpha)
    return symmetric(series, mean_given(series, values, 1), half, len(values) - 1, 1)


def _estimate(
    outputs: Floats, alpha: float, bounds: Bounds | None, per_skew: float, sensitivity: Sensitivity
) -> Estimate:
    """Return the interval that suits the outputs, with any reason not to trust it."""
    if bounds is None and is_zero_one(outputs):
        # Zeros alone do not show that an output is a proportion.
        unseen = None if np.ptp(outputs) else _ALL_ALIKE
        estimate = bounded_estimate(outputs, (0.0, 1.0), alpha).lacking(unseen)
    elif bounds is not None:
        estimate = bounded_estimate(outputs, bounds, alpha)
    else:
        estimate = _classical(outputs, alpha).lacking(skew_shortfall(outputs, "outputs", per_skew))
    return estimate.lacking(dependence_shortfall(outputs, sensitivity, "steady_state_mean"))


def _run_means(runs: Any, warmup: int) -> Floats:
    means = []
    for i, run in enumerate(runs):
        series = Series(run, f"x[{i}]", at_least=warmup + 1)
        series.check()
        means.append(series.after(warmup).mean())
    return np.array(means)


@public("simsel")
def replication_mean(
    x: Any, *, alpha: float = 0.05, warmup: int = 0, bounds: tuple[float, float] | None = None
) -> MeanInterval:
    """Estimate a mean from independent replications.

    Parameters
    ----------
    x : array_like or data frame
        One output for each replication, of at least two. Or one row of outputs for each, of any
        lengths, whose averages are then the outputs. A data frame has a column for each. If its
        columns are not numbered or named like runs, they may be measures: you get a warning, and
        the result is not sufficient.
    alpha : float, default 0.05
        The probability that the interval misses the mean, at most 0.5.
    warmup : int, default 0
        How many observations to delete from the start of each row. `simsel.warmup` finds this from
        the same rows. More replications do not shrink a bias that is left.
    bounds : tuple of float, optional
        The lowest and highest output that there can be. The interval then holds for any shape and
        number of outputs, and is wider.

    Returns
    -------
    MeanInterval
        `n_samples` and `needed` count replications. `sufficient` is False if the outputs are
        correlated, drift, or shift in level. Without `bounds`, it is also False if they are all
        equal, or plainly too skewed for their number.

    See Also
    --------
    `replicate_until` : Chooses the number of replications too.

    `compare` : Differences between systems.

    Notes
    -----
    It is Student's t interval, which is exact for normal outputs. For outputs that are all 0 or 1,
    or all at the two `bounds`, it is Clopper and Pearson's. For others within `bounds`, it is found
    by betting, after Waudby-Smith and Ramdas.

    References
    ----------
    Clopper, C. J. and Pearson, E. S. (1934). The use of confidence or fiducial limits illustrated
    in the case of the binomial. Biometrika 26, 404-413.

    Waudby-Smith, I. and Ramdas, A. (2024). Estimating means of bounded random variables by betting.
    Journal of the Royal Statistical Society, Series B 86, 1-27.

    Examples
    --------
    >>> import simsel
    >>> print(simsel.replication_mean([[50, 9, 11], [60, 12, 12], [40, 7, 9]], warmup=1))
    Mean 10, 95% interval 5.03172 to 14.9683
    From 3 independent replications, with a warm-up of 1 deleted from each.
    """
    alpha, warmup = checked_alpha(alpha), integer("warmup", warmup)
    if isinstance(x, (list, tuple)) and len(x) and np.ndim(x[0]):
        outputs = _run_means(x, warmup)
    elif (outputs := finite("x", x)).ndim == 2:
        outputs = _run_means(outputs.T if hasattr(x, "columns") else outputs, warmup)
    elif warmup:
        raise ValueError(
            f"warmup needs x to have a row for each replication, got the shape {outputs.shape}"
        )
    if outputs.size < 2:
        raise ValueError(f"x must hold at least 2 replications, got {outputs.size}")
    if bounds is not None:
        check_within("x", outputs, bounds := _checks.bounds("bounds", bounds))
    estimate = _estimate(outputs, alpha, bounds, 10, sensitivity_at(alpha))
    if reason := warn_of_measures(x, "joint_intervals(replication_mean, x)"):
        estimate = estimate.overruled(Insufficiency(reason))
    return replace(mean_interval(estimate, "replications", alpha, len(outputs)), truncation=warmup)


class ReplicationRule:
    """One measure's replications so far, and the rule that says when they are enough."""

    def __init__(
        self,
        precision: Precision,
        alpha: float,
        n0: int | None,
        max_samples: int | None,
        bounds: Bounds | None,
    ) -> None:
        self._precision, self._alpha, self._n0 = precision, alpha, n0 or (10 if bounds else _N0)
        self._max_samples, self._bounds = max_samples, bounds
        self._normal_quantile = t_quantile(alpha / 2, math.inf)
        self._next_look = 0
        self.outputs = array.array("d")
        self._mean = self._root = 0.0  # the root of the squared deviations, which cannot overflow

    def add(self, outputs: list[float]) -> None:
        """Take in the next replications."""
        mean, root = self._mean, self._root
        for n, output in enumerate(outputs, len(self.outputs)):
            step = output - mean
            mean += step / (n + 1)
            root = math.hypot(root, step * math.sqrt(n / (n + 1)))
        self.outputs.extend(outputs)
        self._mean, self._root = mean, root

    def result(self) -> MeanInterval:
        """Return the interval from the replications so far."""
        estimate = self._estimate(sensitivity_at(self._alpha))
        return mean_interval(estimate, "replications", self._alpha, len(self.outputs))

    def earliest_stop(self) -> int:
        """Return a number of replications below which no further outputs could end the run."""
        n, precision, needed = len(self.outputs), self._precision, math.inf
        if not self._root:
            return min(max(self._n0, self._next_look), self._budget())
        # At m replications the half-width is above z * root / m, and the root only grows.
        if precision.absolute:
            needed = self._root / precision.absolute
        if precision.relative:
            # Moving the mean by d adds at least n * d**2 to root**2, which bounds mean / root.
            ratio = math.hypot(self._mean / self._root, 1 / math.sqrt(n))
            needed = min(needed, (1 + 1 / precision.relative) / ratio)
        needed *= 0.999 * self._normal_quantile  # a little less, for rounding
        return int(min(max(self._n0, self._next_look, needed), self._budget()))

    def may_stop(self) -> bool:
        """Say whether it is worth calling `look`, without reading the outputs."""
        n = len(self.outputs)
        if n >= self._budget():
            return True
        if n < max(self._n0, self._next_look) or self._may_be_constant():
            return False
        # No interval is narrower than the t-interval, and the normal quantile is quicker still.
        error, allowed = self._root / math.sqrt(n * (n - 1)), self._precision.allowed(self._mean)
        return not (
            self._normal_quantile * error > allowed
            or t_quantile(self._alpha / 2, n - 1) * error > allowed
        )

    def look(self) -> bool:
        """Say whether to stop, and plan the next look."""
        if (n := len(self.outputs)) >= self._budget():
            return True
        estimate = self._estimate(DURING_A_RUN)  # since many looks would add up false alarms
        # Each look reads all the outputs, so the next comes a quarter of the way to what is needed.
        factor = min(estimate.shortfall.factor, 2) if estimate.shortfall else 1
        self._next_look = n + 1 + int(n * max((factor - 1) / 4, 0.01))
        is_precise = not self._precision.shortfall(estimate)
        return not estimate.shortfall or (is_precise and estimate.shortfall.factor == math.inf)

    def _estimate(self, sensitivity: Sensitivity) -> Estimate:
        estimate = _estimate(
            np.array(self.outputs), self._alpha, self._bounds, _PER_SKEW, sensitivity
        )
        if len(self.outputs) < self._n0:
            reason = "so few replications can miss a rare output; if there is none, lower n0"
            estimate = estimate.lacking(Insufficiency(reason, self._n0 / len(self.outputs)))
        return estimate.lacking(self._precision.shortfall(estimate))

    def _may_be_constant(self) -> bool:
        return not (self._root or self._bounds) and len(self.outputs) >= self._n0

    def _budget(self) -> int:
        default = _BUDGET_IF_CONSTANT if self._may_be_constant() else _BUDGET
        return self._max_samples or max(default, self._n0)
