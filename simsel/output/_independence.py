"""The check, shared by every job that takes replications, that they are independent.

It looks for correlation between successive outputs, for a drift, and for shifts of the level
between blocks of outputs. Joined runs that each have an offset of their own show such shifts long
before they show any correlation.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from simsel import _core, _series
from simsel._base._checks import Floats
from simsel.output._interval import Insufficiency, deviations

ONE_FOR_EACH_RUN = "If several runs were joined, give one output for each run, such as its mean."

_FEWEST = 4  # outputs in a row
_FEWEST_CLIPPED = 40  # a shorter row has too few outputs to say which are wild
_MOST_VALUES = 1 << 20  # beyond so many in all, only the first rows are read
_FEWEST_ROWS = 8  # that are read however long they are


class Sensitivity(NamedTuple):
    """How much evidence the check needs."""

    level_chance: float  # that independent outputs are said to drift or shift
    lag_score: float  # the standard score from which a correlation at lag one is beyond chance
    least_lagged: float  # a smaller correlation does too little harm to report

    def shared_by(self, n_checks: int) -> "Sensitivity":
        """Return the sensitivity at which several checks together raise no more false alarms."""
        score = math.sqrt(self.lag_score**2 + 2 * math.log(n_checks))
        return Sensitivity(self.level_chance / n_checks, score, self.least_lagged)


# A run's first outputs need strong evidence, because an optimizer may make thousands of runs.
DURING_A_RUN = Sensitivity(2e-5, 4.2, 0.1)
# A whole sample is checked once, and often comes from a file or from a timer.
WHOLE_SAMPLE = Sensitivity(5e-3, 3.5, 0.05)


class Dependence(NamedTuple):
    """What shows that some outputs are not independent replications."""

    lagged: float = 0.0  # the correlation between successive outputs, if that shows it
    n_blocks: int = 0  # the number of blocks whose levels differ, or 0 for a drift

    def in_words(self, where: str = "") -> str:
        """Return the finding as a clause. `where` names the outputs, as in " in the data"."""
        if self.lagged:
            return f"successive outputs are autocorrelated ({self.lagged:.2f} at lag one{where})"
        if not self.n_blocks:
            return f"the outputs drift from first to last{where}"
        parts = "their two halves" if self.n_blocks == 2 else f"{self.n_blocks} successive blocks"
        return f"the level of the outputs shifts between {parts}{where}"


@functools.lru_cache(maxsize=64)
def n_rows_examined(length: int) -> int:
    """Return how many of the first rows are checked, if each has this length."""
    return min(max(_MOST_VALUES // max(length, 1), _FEWEST_ROWS), int(_core.N_DIAGNOSTIC_SYSTEMS))


def find_dependence(
    rows: Floats, sensitivity: Sensitivity, is_paired: bool = False
) -> Dependence | None:
    """Check a contiguous array that has a row of outputs for each system.

    Rows that share random numbers are `is_paired`. Only their differences bear on a decision, so
    those are checked.
    """
    n = rows.shape[1]
    if n < _FEWEST or not len(rows):
        return None
    rows = rows[: n_rows_examined(n)]
    is_paired = is_paired and len(rows) > 1
    levels = rows[1:] - rows[:-1] if is_paired else rows
    if n >= _FEWEST_CLIPPED:
        levels = _series.clip_extremes(levels)
    # The test at lag one takes the differences of paired rows itself.
    if lagged := _lagged(rows if is_paired else levels, sensitivity, is_paired):
        return Dependence(lagged)
    chance, n_blocks = _series.level_change(levels, not is_paired)
    return Dependence(0.0, n_blocks) if chance < sensitivity.level_chance else None


def _lagged(rows: Floats, sensitivity: Sensitivity, is_paired: bool) -> float:
    """Return the rows' mean correlation at lag one, or the worst row's, or 0 if it is chance."""
    n_rows, lagged, score, worst, worst_score = _core.correlation_along(rows, is_paired)
    if lagged > sensitivity.least_lagged and score > sensitivity.lag_score:
        return lagged
    if worst > sensitivity.least_lagged and worst_score > sensitivity.lag_score:
        return worst if worst_score > sensitivity.shared_by(n_rows).lag_score else 0.0
    return 0.0


def find_in_each(rows: Sequence[Floats], sensitivity: Sensitivity) -> Dependence | None:
    """Check rows of any lengths and units one by one, whatever random numbers they share."""
    rows = [row for row in rows if len(row) >= _FEWEST]
    rows = rows[: n_rows_examined(max(map(len, rows), default=0))]
    for row in rows:
        found = find_dependence(deviations(row)[0][None], sensitivity.shared_by(len(rows)))
        if found:
            return found
    return None


def sensitivity_at(alpha: float) -> Sensitivity:
    """Return the sensitivity for the whole sample behind one interval.

    Intervals that hold together share alpha, so a small one is a sign of several checks.
    """
    return WHOLE_SAMPLE.shared_by(min(max(round(0.05 / alpha), 1), 10))


def dependence_shortfall(
    outputs: Floats, sensitivity: Sensitivity, long_run_job: str
) -> Insufficiency | None:
    """Return why one system's outputs cannot support an interval for independent replications."""
    found = find_in_each([outputs], sensitivity)
    if found is None:
        return None
    is_sorted = (outputs[1:] >= outputs[:-1]).all() or (outputs[1:] <= outputs[:-1]).all()
    if_sorted = "If you sorted them, give them in the order in which they were made. "
    return Insufficiency(
        f"{found.in_words()}, so they are not independent replications. "
        f"{if_sorted if is_sorted else ''}{ONE_FOR_EACH_RUN} For one long run, use {long_run_job}"
    )
