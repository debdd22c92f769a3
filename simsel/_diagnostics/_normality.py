"""Puts into words the signs that outputs are too far from normal for a guarantee to hold."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simsel import _core
from simsel._base._checks import Floats, Integers
from simsel._base._guarantee import Doubt
from simsel._base._spelling import bounds_option, flags, option
from simsel._core import Departure

_OR_AVERAGE = "Otherwise make each output the mean of several runs"
_COARSE_TIMER = "If they are timings, the timer may be too coarse for a single call."
_WILD = 1000  # standard deviations; a message names no greater distance
_MOST_ROUNDED = 6  # distinct values that rounding can make of one, as in differences of a clock
_FEWEST_REPEATED = 4  # distinct values; fewer may be natural ones, such as fixed penalties
_LEAST_REPEATED_SHARE = 0.1  # of the outputs; fewer may come from a large set of instances


_SHAPES = {
    Departure.SKEWED: "{} have a skewness of {:.2g}",
    Departure.SKEWED_ROW: "{} have a skewness of {:.2g}",
    Departure.HEAVY_TAILS: "{} have heavy tails, with an excess kurtosis of {:.2g}",
    Departure.OUTLIER: "one of {} lies {:,.0f} or more standard deviations from the rest",
}


class Goal(NamedTuple):
    """What a selection is after. Systems that are far behind its leaders are not examined."""

    maximize: bool
    delta: float
    top: int = 1
    harmless_skewness: float = 1.3  # it costs the method no more than a point or two
    merit_elsewhere: float = -math.inf  # the leaders' least mean, turned so that larger is better


class Sample(NamedTuple):
    """The first outputs of some systems, and how a method uses them."""

    outputs: Floats  # a row for each system
    counts: Integers  # the outputs of each that were used, which may be more than its row holds
    describe: Callable[[int], str]  # names a row
    n_early: int  # the method takes its variances from so many; 0 for all
    deterministic: bool  # the caller says that outputs which never vary are constant
    measure: str = ""  # words that say which measure it is, where there are several

    def doubts(self, crn: bool, compared: bool = True, goal: Goal | None = None) -> list[Doubt]:
        """Return what the outputs say against normality, and against being drawn afresh.

        Where systems with common random numbers are `compared`, their differences must be normal.
        """
        return self.shapes(crn and compared, goal) + self.repeats(crn)

    def shapes(self, is_paired: bool, goal: Goal | None = None) -> list[Doubt]:
        """Return what the outputs, or their differences, say against normality."""
        examiner = _core.Examiner(self.outputs, self.counts, self.n_early, is_paired)
        examiner.trusts_constants = self.deterministic
        if goal is not None:
            examiner.keep_to_leaders(goal.maximize, goal.delta, goal.top)
            examiner.harmless_skewness = goal.harmless_skewness
            examiner.merit_elsewhere = goal.merit_elsewhere
        doubts: dict[str, Doubt] = {}
        for kind, finding in examiner.findings().items():
            doubt = self._in_words(Departure(kind), *finding)
            doubts.setdefault(doubt.code, doubt)
        if "constant" in doubts:
            doubts.pop("narrow", None)
        return list(doubts.values())

    def _in_words(self, kind: Departure, row: int, partner: int, figure: float) -> Doubt:
        if row < 0:
            name = "the outputs" if partner < 0 else "the differences between systems"
        elif partner < 0:
            name = f"the outputs of {self.describe(row)}"
        else:
            name = f"the differences between {self.describe(partner)} and {self.describe(row)}"
        name += self.measure
        where = " in the first stage" if self.n_early else ""
        if kind == Departure.CONSTANT:
            return never_varied(name, where)
        if kind == Departure.NARROW:
            finding = f"{name} were almost always one value{where}, which is far from normal"
            return Doubt("narrow", finding, f"{_if_bounded()}. {_OR_AVERAGE}.")
        if kind == Departure.OUTLIER and figure >= _WILD and self._has_few_values(row, partner):
            # The rest have next to no spread, so a distance in their deviations means nothing.
            finding = f"{name} were all the same but for one, which is far from normal"
            return Doubt("narrow", finding, f"{_if_bounded()}. {_OR_AVERAGE}. {_COARSE_TIMER}")
        run = f"a first stage of {self.n_early:,}" if self.n_early else "so few replications"
        shape = _SHAPES[kind].format(name, min(figure, _WILD))
        finding = f"{shape}, which is too far from normal for {run}"
        return Doubt("skewed", finding, f"{_if_bounded()}. {_OR_AVERAGE}, or raise {option('n0')}.")

    def _has_few_values(self, row: int, partner: int) -> bool:
        """Return whether a row, less its partner's, has no more values than rounding explains."""
        values = self.outputs[row, : self.counts[row]]
        if partner >= 0:
            values = values[: self.counts[partner]]
            values = values - self.outputs[partner, : len(values)]
        rest = np.delete(values, np.abs(values - np.median(values)).argmax())
        return len(np.unique(rest)) <= max(min(len(rest) // 3, _MOST_ROUNDED), 1)

    def repeats(self, shares_outputs: bool) -> list[Doubt]:
        """Warn of exact repeats among the first rows, unless the outputs are discrete."""
        if not may_repeat(_core.Examiner(self.outputs, self.counts)):
            return []
        n_rows = _core.N_ROWS_FOR_REPEATS
        rows = [row[:n] for row, n in zip(self.outputs[:n_rows], self.counts, strict=False)]
        # Systems with common random numbers may rightly give the same output as each other.
        groups = [[row] for row in rows] if shares_outputs else [rows]
        n_distinct = n_repeated = 0
        for group in groups:
            n_distinct += len(np.unique(np.concatenate(group)))
            rest = np.concatenate([_without_natural_repeats(row) for row in group])
            n_repeated += int((np.unique(rest, return_counts=True)[1] > 1).sum())
        richest = max(map(np.unique, rows), key=len)
        if not _is_periodic(rows[0]) and (n_repeated < _FEWEST_REPEATED or _is_discrete(richest)):
            return []
        finding = (
            f"outputs repeat exactly: {n_distinct:,} distinct values "
            f"among {sum(map(len, rows)):,}, so the replications do not look independent"
        )
        remedy = (
            "Draw all randomness from the rng that the simulator is given. A model that seeds "
            "itself repeats its outputs, and so does numpy.random in forked workers."
        )
        return [Doubt("repeats", finding, remedy)]


def may_repeat(examiner: _core.Examiner) -> bool:
    """Return whether so many outputs equal an earlier one that they deserve a closer look."""
    n_values, n_repeats = examiner.count_repeats()
    return n_repeats >= _FEWEST_REPEATED and n_repeats >= _LEAST_REPEATED_SHARE * n_values


def never_varied(outputs: str, where: str) -> Doubt:
    """Return the doubt about some outputs that were all the same."""
    return Doubt(
        "constant",
        f"{outputs} never varied{where}, so a rare event may have been missed, or the model may "
        "seed itself",
        f"{_if_bounded()}. If they are truly constant, pass {flags(deterministic=True)}.",
    )


def _without_natural_repeats(row: Floats) -> Floats:
    """Return a system's outputs without those values that a sound model can give again and again.

    Those are its least and its greatest, as a shop makes one profit whenever it sells out, and one
    that is clearly its commonest. Bad seeding repeats all values about equally often.
    """
    if not len(row):
        return row
    values, counts = np.unique(row, return_counts=True)
    natural = [values[k] for k in (0, -1) if counts[k] > 1]
    *others, most = np.sort(counts[1:-1]).tolist() or [0]
    if most > max(others, default=0) + 1:
        natural.append(values[1 + counts[1:-1].argmax()])
    return row[~np.isin(row, natural)]


def _is_periodic(row: Floats) -> bool:
    """Whether outputs that vary go round one cycle, for longer than chance could explain."""
    periods = np.flatnonzero(row[2 : max(len(row) - 15, 0)] == row[:1]) + 2
    if not len(periods):
        return False
    period = int(periods[0])
    return np.array_equal(row[period:], row[:-period]) and len(np.unique(row[:period])) == period


def _is_discrete(values: Floats) -> bool:
    """Whether distinct, sorted values could be counts, or ratios or smooth functions of counts."""
    if len(values) < 6:
        return True
    gaps = np.diff(values)
    if np.median(np.abs(np.diff(np.log(gaps)))) < 0.35:  # random values have about 1.1
        return True
    first = values[:8]
    rounding = 1e-14 * np.abs(first).max() / (first[-1] - first[0])
    largest = max(int(0.1 / math.sqrt(rounding)), 2)  # a denominator that chance seldom gives
    for numbers in (first[1:-1] - first[0]) / (first[-1] - first[0]), first / np.abs(first).max():
        errors = [abs(Fraction(x).limit_denominator(largest) - x) for x in numbers.tolist()]
        if np.median(errors) <= rounding:
            return True
    # Numbers that were printed with few digits.
    return all(float(f"{x:.7g}") == x for x in first.tolist())


def _if_bounded() -> str:
    return f"If the outputs have known limits, pass {bounds_option()}, which needs no normality"
