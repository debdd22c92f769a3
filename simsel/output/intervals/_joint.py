"""Intervals for several measures that hold together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from simsel._base._checks import brief
from simsel._base._exports import public
from simsel._base._report import Report
from simsel.output._interval import Interval, checked_alpha


@public("simsel")
@dataclass(frozen=True, eq=False, repr=False)
class JointIntervals(Report):
    """Intervals that all hold at once. ``result[name]`` is one measure's.

    Attributes
    ----------
    intervals : mapping
        From each measure's name to its `MeanInterval` or `QuantileInterval`.
    alpha : float
        The probability that any of them misses.
    sufficient : bool
        Whether every one of them is sufficient.

    Examples
    --------
    >>> import simsel
    >>> measures = {"wait": [4.1, 3.8, 4.4, 3.9], "cost": [102, 98, 105, 99]}
    >>> result = simsel.joint_intervals(simsel.replication_mean, measures)
    >>> list(result.intervals), result["cost"].mean
    (['wait', 'cost'], 101.0)
    """

    intervals: Mapping[Any, Interval]
    alpha: float
    sufficient: bool

    def __getitem__(self, name: Any) -> Interval:
        return self.intervals[name]

    __iter__ = None  # else Python would iterate by asking for measures 0, 1, 2 and so on

    def _summary(self) -> list[str]:
        level = f"{100 * (1 - self.alpha):.6g}%"
        n = len(self.intervals)
        subject = "1 interval that holds" if n == 1 else f"{n:,} intervals that hold together"
        lines = [f"{subject} with {level} confidence"]
        short = [(name, one) for name, one in self.intervals.items() if not one.sufficient]
        if short:
            name, one = short[0]
            lines.append(f"Not sufficient: in the measure {brief(name)}, {one.reason}.")
        seen = [one for one in self.intervals.values() if one.longest_visible]
        if seen:
            lines.append(min(seen, key=lambda one: one.longest_visible or 0)._not_ruled_out())
        return lines

    def _columns(self) -> Mapping[str, Any]:
        rows = list(self.intervals.values())
        names = ["mean" if hasattr(rows[0], "mean") else "value", "low", "high", "sufficient"]
        return {"measure": list(self.intervals)} | {
            name: [getattr(row, name) for row in rows] for name in names
        }

    def _shown(self) -> Sequence[int]:
        return range(min(len(self.intervals), 30))


@public("simsel")
def joint_intervals(
    analysis: Callable[..., Interval], measures: Any, *, alpha: float = 0.05, **options: Any
) -> JointIntervals:
    """Find intervals for several measures that all hold at once, by Bonferroni's inequality.

    Each measure gets an equal share of `alpha`. The measures may depend on each other in any way.

    Parameters
    ----------
    analysis : callable
        The function for one measure, such as `steady_state_mean` or `replication_quantile`.
    measures : mapping or data frame
        From each name to that function's first argument, or a column for each measure.
    alpha : float, default 0.05
        The probability that any of the intervals misses, at most 0.5.
    **options : dict
        Passed on to `analysis`.

    Returns
    -------
    JointIntervals
        ``result[name]`` is what `analysis` gave for that measure.

    See Also
    --------
    `steady_state_region` : Limits for any weighted sum of one run's means.

    Examples
    --------
    >>> import simsel
    >>> measures = {"wait": [4.1, 3.8, 4.4, 3.9], "cost": [102, 98, 105, 99]}
    >>> simsel.joint_intervals(simsel.replication_mean, measures)["cost"].alpha
    0.025
    """
    alpha = checked_alpha(alpha)
    if not callable(analysis):
        raise TypeError(
            f"analysis must be a function such as simsel.steady_state_mean, got {brief(analysis)}"
        )
    names, intervals = measure_names(measures), {}
    for name in names:
        with naming(name):
            intervals[name] = analysis(measures[name], alpha=alpha / len(names), **options)
    return joined(intervals, alpha)


def measure_names(measures: Any) -> list[Any]:
    """Return the keys of a mapping, or the columns of a data frame."""
    if not isinstance(measures, Mapping) and not hasattr(measures, "columns"):
        raise TypeError(f"measures must be a mapping or a data frame, got {brief(measures)}")
    names = list(measures.keys() if isinstance(measures, Mapping) else measures.columns)
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"measures must have at least one name, and none twice, got {brief(names)}"
        )
    return names


@contextmanager
def naming(name: Any) -> Iterator[None]:
    """Say in which measure an error arose."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This is in the measure {brief(name)}.")
        raise


def joined(intervals: Mapping[Any, Interval], alpha: float) -> JointIntervals:
    """Return the result for intervals that have shared `alpha` among them."""
    return JointIntervals(intervals, alpha, all(one.sufficient for one in intervals.values()))
