"""Run one live simulation until its steady-state means are known well enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from simsel._base._checks import Floats, brief, choice, flag, integer
from simsel._base._errors import SimulationError
from simsel._base._exports import public
from simsel.output._interval import MeanInterval, Precision, checked_alpha
from simsel.output._prepared import checked_period
from simsel.output._times import checked_warmup_time
from simsel.output.intervals._joint import JointIntervals
from simsel.simulators._source import Measures
from simsel.stopping._asap3 import Asap3Rule
from simsel.stopping._history import BatchedHistory, SlicedHistory
from simsel.stopping._reader import Reader
from simsel.stopping._rule import RunLengthRule
from simsel.stopping._targets import ByMeasure, Targets, result_of
from simsel.stopping._timed_reader import TimedReader

Source: TypeAlias = Callable[[int], Any] | Iterable[Any]

_BUDGET = 10**8
_BLOCK = 1 << 16


@dataclass(frozen=True)
class _Settings:
    """The checked keywords that choose each measure's rule."""

    method: str = "auto"
    min_samples: int | None = None
    is_timed: bool = False
    warmup_time: float = 0.0
    period: float | None = None

    def rule(
        self, precision: Precision, alpha: float, max_samples: int | None
    ) -> RunLengthRule | Asap3Rule:
        if self.method == "asap3":
            return Asap3Rule(precision, alpha, max_samples, self.min_samples)
        is_sliced = self.is_timed or self.period
        history = SlicedHistory(self.period, self.warmup_time) if is_sliced else BatchedHistory()
        return RunLengthRule(precision, alpha, max_samples, self.min_samples, history)


class LongRun:
    """The state of `run_until`, which a `SimulationError` hands back."""

    def __init__(
        self, targets: Targets, alpha: float, max_samples: int | None, settings: _Settings
    ) -> None:
        self._targets, self._alpha, self._max_samples = targets, alpha, max_samples
        self._settings = settings
        self._measures: Measures | None = None  # None until the first output shows the measures
        self._rules: dict[Any, Any] = {}
        self._columns: list[int] = []  # each rule's position in an observation
        self._next_look = settings.rule(Precision(None, 1.0), alpha, None).first_look()
        self._time = -math.inf  # the time of the latest output

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_rules" in state:
            vars(self).update(state)
            return
        # An earlier release had one measure, and held the fields of its rule here.
        targets = Targets(state["_precision"].relative, state["_precision"].absolute)
        LongRun.__init__(self, targets, state["_alpha"], state["_max_samples"], _Settings())
        self._begin(Measures())
        self._next_look = state["_next_look"]
        vars(self._rules[None]).update(history=state["_history"], _spread=state["_spread"])

    @property
    def n_samples(self) -> int:
        """The observations taken in so far."""
        return next((rule.history.n for rule in self._rules.values()), 0)

    def result(self) -> MeanInterval | JointIntervals:
        """Return the interval, or those of several measures, from the observations so far."""
        if self.n_samples < 2:
            raise ValueError(f"source must give at least 2 observations, got {self.n_samples}")
        results = {name: rule.result() for name, rule in self._rules.items()}
        if self.n_samples < (fewest := self._settings.min_samples or 0):
            short = {
                "sufficient": False,
                "needed": fewest,
                "reason": "the run is shorter than min_samples",
            }
            results = {
                name: replace(r, **short) if r.sufficient else r for name, r in results.items()
            }
        for name, rule in self._rules.items():
            if frozen := rule.history.frozen():
                results[name] = replace(
                    results[name], sufficient=False, needed=None, reason=frozen.reason
                )
        return result_of(results, self._alpha)

    def run(self, source: Source) -> MeanInterval | JointIntervals:
        """Go on with a source that gives the outputs after the first `n_samples`."""
        kind = TimedReader if self._settings.is_timed else Reader
        reader = kind(source, self._targets, self._measures)
        budget = self._max_samples or _BUDGET
        while self.n_samples < budget:
            if self.n_samples >= self._next_look and self._look():
                break
            if not self._draw(reader, min(self._next_look, budget) - self.n_samples):
                break
        return self.result()

    def _begin(self, measures: Measures) -> None:
        targets = self._targets.of(measures)
        self._measures, self._columns = measures, [target.column for target in targets.values()]
        self._rules = {
            name: self._settings.rule(
                target.precision, self._alpha / len(targets), self._max_samples
            )
            for name, target in targets.items()
        }

    def _look(self) -> bool:
        """Say whether to stop, and otherwise plan the next look."""
        verdicts = [rule.look() for rule in self._rules.values()]
        if all(verdicts):
            return True
        self._next_look = max(rule.plan() for rule in self._rules.values())
        return False

    def _draw(self, reader: Reader, wanted: int) -> bool:
        """Take in a block, keeping all that came before any fault. Say whether there was any."""
        values, fault = reader.read(min(wanted, _BLOCK))
        if self._measures is None and reader.measures and len(values):
            self._begin(reader.measures)
        if len(values) and self._measures:
            columns = [values[column :: self._measures.width] for column in self._columns]
            end = len(columns[0])
            for name, column in zip(self._rules, columns, strict=True):
                if not (good := np.isfinite(column[:end])).all():
                    end = int(good.argmin())
                    which = "" if name is None else f", as measure {brief(name)}"
                    fault = ValueError(f"it gave {column[end]}{which}")
            timing = []
            if isinstance(reader, TimedReader):
                times, fault = self._rising(reader.times(len(columns[0]))[:end], fault)
                timing, end = [times], len(times)
            for rule, column in zip(self._rules.values(), columns, strict=True):
                rule.history.add(column[:end], *timing)
        if fault:
            error = SimulationError(
                f"source failed at position {self.n_samples}: {fault!r}. The observations before "
                "it are kept: error.run.result() uses them, and error.run.run(source) goes on"
            )
            error.replication, error.run = self.n_samples, self
            raise error from fault
        return len(values) > 0

    def _rising(self, times: Floats, fault: Exception | None) -> tuple[Floats, Exception | None]:
        """Return the times up to the first that is not allowed, and the earliest fault."""
        before = np.append(self._time, times[:-1])
        if not (good := (times >= before) & (np.abs(times) < 1e300)).all():
            end = int(good.argmin())
            fault = ValueError(
                f"times must be finite and never fall, got {times[end]} after {before[end]}"
            )
            times = times[:end]
        self._time = float(times[-1]) if len(times) else self._time
        return times, fault


class _Keywords(TypedDict, total=False):
    alpha: float
    max_samples: int | None
    min_samples: int | None
    method: Literal["auto", "asap3"]
    times: bool
    warmup_time: float | None
    period: float | None


# Only the outputs show whether there are several measures, so the type is often left open.
@overload
def run_until(
    source: Callable[[int], Mapping[str, Any]] | Iterable[Mapping[str, Any] | tuple[Any, ...]],
    *,
    relative: ByMeasure[float] = None,
    absolute: ByMeasure[float] = None,
    **keywords: Unpack[_Keywords],
) -> Any: ...
@overload
def run_until(
    source: Callable[[int], ArrayLike] | Iterable[Any],
    *,
    relative: float | None = None,
    absolute: float | None = None,
    **keywords: Unpack[_Keywords],
) -> MeanInterval: ...
@overload
def run_until(
    source: Source,
    *,
    relative: ByMeasure[float] = None,
    absolute: ByMeasure[float] = None,
    **keywords: Unpack[_Keywords],
) -> Any: ...
@public("simsel")
def run_until(
    source: Source,
    *,
    relative: ByMeasure[float] = None,
    absolute: ByMeasure[float] = None,
    alpha: float = 0.05,
    max_samples: int | None = None,
    min_samples: int | None = None,
    method: Literal["auto", "asap3"] = "auto",
    times: bool = False,
    warmup_time: float | None = None,
    period: float | None = None,
) -> MeanInterval | JointIntervals:
    """Extend one run until its steady-state interval is narrow enough, in bounded memory.

    Parameters
    ----------
    source : callable or iterable
        ``source(n)`` gives the run's next `n` outputs. Or an iterator of outputs, singly or in
        arrays, which may end. For several measures, an output is a dict, a named tuple or a series,
        and a block of outputs is a data frame or a dict of arrays. A plain tuple, or a row of an
        array, holds several measures only if the precision is a mapping by position.
    relative : float or mapping, optional
        How far the estimate may be from the true mean, as a fraction of that mean. A mean near 0
        never meets it.
    absolute : float or mapping, optional
        The same in the outputs' units. Give at least one of the two; with both, meeting either is
        enough. Each is one value for all measures, or a mapping by name or position. A measure that
        is given neither is left out.
    alpha : float, default 0.05
        The probability that the interval misses the mean, or that any of several does, in the limit
        of a fine precision. At most 0.5.
    max_samples : int, optional
        The budget. By default it is 10⁸ observations, or 10⁶ if they do not vary.
    min_samples : int, optional
        The shortest run at which to stop. For ``"auto"`` it is 15,000 by default, since a shorter
        one often hides slow behaviour. Give ten times the longest correlation that the model may
        have.
    method : {"auto", "asap3"}
        ``"auto"`` goes by the default interval of `steady_state_mean`. ``"asap3"`` is the batch
        means procedure of Steiger and others, which takes neither `times` nor `period`, and does
        not look for slow behaviour. Only its outline was checked against a source.
    times : bool, default False
        Whether each output is a pair (time, value), for a time average. The value holds from its
        time to the next. A block is an array with these two columns, or a tuple (times, values).
    warmup_time : float, optional
        With `times`, how much time to pass over before any further warm-up is sought.
    period : float, optional
        The length of a cycle in the outputs, in observations or in time. Only whole cycles count,
        and it takes about a hundred.

    Returns
    -------
    MeanInterval or JointIntervals
        With `mean`, `low`, `high`, `truncation` and `n_samples`. If the budget or the source runs
        out first, `sufficient` says whether the interval so far can be trusted and meets the
        precision. It may then be True below the default `min_samples`, but not below one that you
        pass. Several measures give a `JointIntervals`, in which each has a warm-up of its own.

    Raises
    ------
    SimulationError
        The source raised, or gave anything but finite numbers. ``error.run.result()`` uses the
        outputs so far, and ``error.run.run(source)`` goes on.

    See Also
    --------
    `steady_state_mean` : For a run that is already in hand.

    `replicate_until` : For independent replications.

    Notes
    -----
    ``"auto"`` stops only when its interval is sufficient at two looks in a row, and was so already
    when the run was two thirds as long, and when the warm-up is at most a quarter of the run. So a
    loose precision saves less than you might expect.

    References
    ----------
    Steiger, N. M., Lada, E. K., Wilson, J. R., Joines, J. A., Alexopoulos, C. and Goldsman, D.
    (2005). ASAP3: a batch means procedure for steady-state simulation analysis. ACM Transactions on
    Modeling and Computer Simulation 15, 39-73.

    Examples
    --------
    >>> import simsel
    >>> result = simsel.run_until(simsel.models.MM1(0.8).source(rng=1), relative=0.05)
    >>> result.sufficient, abs(result.mean - 4) < 0.2
    (True, True)
    """
    if max_samples is not None:
        max_samples = integer("max_samples", max_samples, 2)
    if min_samples is not None:
        min_samples = integer("min_samples", min_samples, 1, max_samples or _BUDGET)
    method, times = choice("method", method, ("auto", "asap3")), flag("times", times)
    if period is not None:
        period = checked_period(period, times)
    if method == "asap3" and (times or period):
        raise ValueError("method 'asap3' takes neither times nor period; leave out method")
    settings = _Settings(
        method, min_samples, times, checked_warmup_time(warmup_time, times), period
    )
    run = LongRun(Targets(relative, absolute), checked_alpha(alpha), max_samples, settings)
    return run.run(source)
