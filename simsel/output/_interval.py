"""What every interval for a mean shares: its result, and the classical t-interval."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simsel._base import _old_paths
from simsel._base._checks import Floats, real
from simsel._base._exports import public
from simsel._base._report import Report
from simsel._base._spelling import flags
from simsel.constants._student import t_quantile
from simsel.output._series import Series

if not TYPE_CHECKING:  # A type checker would take every misspelt name for an attribute.
    __getattr__ = _old_paths.renamed_in(__name__)


class Insufficiency(NamedTuple):
    """Why the data do not support an interval, and how many times as much might."""

    reason: str
    factor: float = math.inf


VISIBLE_SHARE = 0.1  # of a run: the longest relaxation time that it shows reliably
NO_VARIATION = Insufficiency("the observations do not vary, so nothing measures their error")


@dataclass(frozen=True)
class Estimate:
    """A mean and the distances down and up to its limits, in the user's units."""

    mean: float
    below: float
    above: float
    dof: float
    batch_size: int
    shortfall: Insufficiency | None = None
    skew: float = 0.0  # of the mean, where the limits allow for it

    def error(self, alpha: float) -> float:
        """Return the standard error that these margins stand for."""
        factors = sum(margin_factors(self.dof, self.skew, alpha))
        return self.below / factors + self.above / factors

    def overruled(self, shortfall: Insufficiency | None) -> "Estimate":
        """Return this estimate with a shortfall that explains any other that it has."""
        return replace(self, shortfall=shortfall) if shortfall else self

    def lacking(self, shortfall: Insufficiency | None) -> "Estimate":
        """Return this estimate with a further shortfall. The greater of the two is kept."""
        if not shortfall or (self.shortfall and self.shortfall.factor >= shortfall.factor):
            return self
        return replace(self, shortfall=shortfall)


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Report):
    """A confidence interval, and whether the data support it."""

    low: float
    high: float
    alpha: float
    truncation: int
    n_samples: int
    sufficient: bool
    needed: int | None
    reason: str | None
    method: str
    effective_size: float | None = field(default=None, kw_only=True)
    longest_visible: float | None = field(default=None, kw_only=True)
    suspected_period: float | None = field(default=None, kw_only=True)
    _is_timed: bool = field(default=False, kw_only=True)

    @property
    def half_width(self) -> float:
        """Half the interval's length. The estimate need not be at its middle."""
        return self.high / 2 - self.low / 2

    @property
    def _unit(self) -> str:
        return "units of time" if self._is_timed else "observations"

    def _not_ruled_out(self) -> str:
        return not_ruled_out(self.longest_visible or 0.0, self._unit)

    def _describe(self, name: str, value: float) -> list[str]:
        digits = 6
        if 0 < self.half_width < abs(value):  # enough digits to tell the limits apart
            digits = min(max(digits, math.ceil(math.log10(abs(value) / self.half_width)) + 3), 17)
        value_text, low, high = (f"{v:.{digits}g}" for v in (value, self.low, self.high))
        level = f"{100 * (1 - self.alpha):.6g}%"
        headline = f"{name} {value_text}, {level} interval {low} to {high}"
        lines = report_lines(self, headline, f"By {self.method!r}, from")
        if self.suspected_period:
            lines.append(
                f"A cycle of about {_rounded(self.suspected_period, 3)} {self._unit} shows, "
                "which can make the interval far too wide. Pass its exact length as "
                f"{flags('period')}."
            )
        if self.longest_visible and self.effective_size:
            worth = _rounded(self.effective_size, 2)
            noun = "observation" if worth == "1" else "observations"
            lines.append(f"Worth about {worth} independent {noun}. {self._not_ruled_out()}")
        return lines


def report_lines(result: Any, headline: str, opening: str) -> list[str]:
    """Return a headline, and the sentences on the fields that `verdict` gives a result."""
    deleted = f", of which the first {result.truncation:,} are deleted" if result.truncation else ""
    data = f"{opening} {result.n_samples:,} observations{deleted}."
    if result.sufficient:
        return [headline, data]
    remedy = "" if result.needed is None else f" Try about {result.needed:,} in all."
    return [f"{headline} (not sufficient)", data, f"Not sufficient: {result.reason}.{remedy}"]


def not_ruled_out(length: float, unit: str) -> str:
    """Return the sentence that names the longest correlation that a run could have shown."""
    return f"Correlation that lasts over about {_rounded(length, 2)} {unit} is not ruled out."


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


@public("simsel")
@dataclass(frozen=True, eq=False, repr=False)
class MeanInterval(Interval):
    """A mean and its confidence interval. The mean need not be at the middle.

    Attributes
    ----------
    mean : float
        The estimate.
    low : float
        The lower limit.
    high : float
        The upper limit.
    half_width : float
        Half the interval's length.
    alpha : float
        The probability with which the interval is meant to miss the true mean.
    n_samples : int
        The observations given or drawn, or the replications. For several runs of
        `steady_state_mean`, their total.
    truncation : int
        The observations deleted from the start, or from that of each replication. For several runs
        of `steady_state_mean`, their total.
    sufficient : bool
        Whether the data support the interval, and meet any precision that was asked for.
    reason : str or None
        Why it is not sufficient.
    needed : int or None
        A rough estimate of the observations needed in all. It is `n_samples` if they are
        sufficient, and None if the data give no way to tell.
    method : str
        The method's name.
    batch_size : int
        The length of its batches.
    dof : float
        The degrees of freedom of its variance.
    effective_size : float or None
        For a long run, how many independent observations would give as precise a mean.
    longest_visible : float or None
        For the default steady-state interval, the longest correlation that the run could have
        shown: a tenth of what is kept, in observations or in the units of `times`.
    suspected_period : float or None
        For that interval, the rough length of a strong cycle that `period` has not taken out.
    start_time : float or None
        With `times`, the time from which the mean is taken.
    seed : int or None
        For `replicate_until`, pass it as `rng` to repeat the run.
    runs : tuple of MeanInterval
        For several runs of one system, each one's own result.

    Examples
    --------
    >>> import simsel
    >>> result = simsel.replication_mean([10, 12, 8])
    >>> result.mean, round(result.half_width, 2), result.dof
    (10.0, 4.97, 2.0)
    """

    mean: float
    batch_size: int
    dof: float
    start_time: float | None = None
    seed: int | None = None
    runs: tuple["MeanInterval", ...] = ()

    def _summary(self) -> list[str]:
        lines = self._describe("Mean", self.mean)
        if self.method == "replications":
            lines[1] = f"From {self.dof + 1:,.0f} independent replications" + (
                f", with a warm-up of {self.truncation:,} deleted from each."
                if self.truncation
                else "."
            )
        elif len(self.runs) > 1:
            deleted = f", after deleting {self.truncation:,} in all" if self.truncation else ""
            lines[1] = (
                f"By {self.method!r}, from {len(self.runs):,} runs with {self.n_samples:,} "
                f"observations{deleted}."
            )
        return lines


def verdict(shortfall: Insufficiency | None, n_samples: int, truncation: int) -> dict[str, Any]:
    """Return an interval's fields on its data, where the shortfall is of those not deleted."""
    needed: int | None = n_samples
    if shortfall:
        total = truncation + shortfall.factor * (n_samples - truncation)
        needed = max(math.ceil(total - 1e-6), n_samples + 1) if total < 2**62 else None
    return {
        "truncation": truncation,
        "n_samples": n_samples,
        "sufficient": shortfall is None,
        "needed": needed,
        "reason": shortfall.reason if shortfall else None,
    }


def run_fields(
    estimate: Estimate,
    alpha: float,
    sd: float,
    *,
    span: float | None = None,
    period: float | None = None,
    is_timed: bool = False,
) -> dict[str, Any]:
    """Return an interval's fields on a long run, whose values have the standard deviation `sd`.

    `span` is the length that was searched for slow behaviour, and `period` that of a cycle in it.
    """
    error = estimate.error(alpha)
    ratio = sd / error if error else math.nan
    return {
        "effective_size": ratio * ratio if 0 < ratio < 1e150 else None,
        "longest_visible": span and span * VISIBLE_SHARE,
        "suspected_period": period,
        "_is_timed": is_timed,
    }


def mean_interval(
    estimate: Estimate, method: str, alpha: float, n_samples: int, truncation: int = 0
) -> MeanInterval:
    """Return the result for an estimate."""
    return MeanInterval(
        mean=estimate.mean,
        low=estimate.mean - estimate.below,
        high=estimate.mean + estimate.above,
        alpha=alpha,
        method=method,
        batch_size=estimate.batch_size,
        dof=float(estimate.dof),
        **verdict(estimate.shortfall, n_samples, truncation),
    )


def checked_alpha(alpha: object) -> float:
    """Return the probability of a miss. One above a half is a confidence level given by mistake."""
    real("alpha", alpha, 0, 1)
    return real("alpha (the probability of a miss, 0.05 for 95%)", alpha, 1e-100, 0.5, closed=True)


def deviations(values: Floats) -> tuple[Floats, float]:
    """Return deviations from the mean over the largest of them, and that, so no power overflows."""
    shifted = values / 4 - values[-1] / 4
    shifted -= (shifted / len(values)).sum()
    largest = float(np.abs(shifted).max())
    return shifted / (largest or 1), 4 * largest


def skewness(centred: Floats) -> float:
    """Return the skewness of deviations from their mean, and 0 if there are none."""
    squares = float(centred @ centred)
    return float(centred**2 @ centred) / squares**1.5 * math.sqrt(len(centred)) if squares else 0.0


def margin_factors(dof: float, skew: float, alpha: float) -> tuple[float, float]:
    """Return how many standard errors the limits lie below and above a mean of this skewness."""
    t = t_quantile(alpha / 2, dof)
    # The Cornish–Fisher term is skew·(2t² + 1)/6. The runs that miss are those that saw too few
    # excursions, and these also understate the skewness, so it is taken three times over.
    stretch = min(abs(skew) * (t + 1 / (2 * t)), 1.0)
    short, long = t * (1 - stretch / 6), t * (1 + stretch)
    return (short, long) if skew > 0 else (long, short)


def t_half_width(values: Floats, alpha: float) -> float:
    """Return the half-width of the classical interval for the mean of independent values."""
    centred, unit = deviations(values)
    n = len(values)
    return t_quantile(alpha / 2, n - 1) * math.sqrt(centred @ centred / (n * (n - 1))) * unit


def skew_shortfall(values: Floats, what: str, per_skew: float = 4) -> Insufficiency | None:
    """Ask for `per_skew`·skewness² independent values, if their skewness is beyond chance."""
    centred, unit = deviations(values)
    if not unit:
        return NO_VARIATION
    square, n = skewness(centred) ** 2, len(values)
    if square > max(n / per_skew, 9 * 6 / n):
        return Insufficiency(
            f"the {what} are too skewed for so few of them", max(10, 1.2 * per_skew) * square / n
        )
    return None


def mean_given(series: Series, means: Floats, size: int) -> float:
    """Return a series' mean in the user's units from its batch means, with no second pass."""
    n = len(series)
    return series.level((means * (size / n)).sum() + series.total(size * len(means)) / n)


def symmetric(series: Series, mean: float, half_width: float, dof: float, size: int) -> Estimate:
    """Return the estimate for a mean in the user's units and a half-width in the series' own."""
    half = series.width(half_width)
    return Estimate(mean, half, half, dof, size, None if half else NO_VARIATION)


@dataclass(frozen=True)
class Precision:
    """The error that a sequential procedure may leave. Where both are given, either will do."""

    relative: float | None
    absolute: float | None

    def __post_init__(self) -> None:
        if self.relative is None and self.absolute is None:
            raise ValueError("give the precision to reach, as relative= or absolute=")
        if self.relative is not None:
            self.__dict__["relative"] = real("relative (0.05 for 5%)", self.relative, 0, 1)
        if self.absolute is not None:
            self.__dict__["absolute"] = real("absolute", self.absolute, 0)

    def allowed(self, mean: float, inward: bool = True) -> float:
        """Return the error allowed towards 0, or away from it.

        A true mean that is nearer to 0 by γ/(1 + γ) of the estimate is within γ of its own size.
        """
        relative = self.relative or 0.0
        return max(self.absolute or 0.0, relative / (1 + inward * relative) * abs(mean))

    def shortfall(self, estimate: Estimate) -> Insufficiency | None:
        """Return how far the worse of an estimate's two margins is from the precision."""
        mean = estimate.mean
        margins = [
            (estimate.below, self.allowed(mean, inward=mean > 0)),
            (estimate.above, self.allowed(mean, inward=mean < 0)),
        ]
        missed = [(e / a if a else math.inf, e, a) for e, a in margins if e > a]
        if not missed:
            return None
        ratio, error, allowed = max(missed)
        reason = f"the margin of error is {error:.3g}, and the precision allows {allowed:.3g}"
        if self.absolute is None and -estimate.above <= mean <= estimate.below:
            return Insufficiency(f"{reason}; the mean may be 0, which only absolute= can settle")
        return Insufficiency(reason, ratio * ratio)
