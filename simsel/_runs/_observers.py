"""What follows a run while it is driven: the callback, the clock and the progress display."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Integers
from simsel._base._errors import warn
from simsel._base._report import rounded_up
from simsel._core import Status
from simsel._runs._state import RunState
from simsel.simulators._source import Source
from simsel.simulators._types import Name

_TICK_SECONDS = 0.1


@dataclass(frozen=True)
class Elimination(Generic[Name]):
    """What a callback is told when a system is ruled out.

    Attributes
    ----------
    system, index
        The caller's object (its name, for a mapping) and its position.
    stage
        How many of its observations had been used.
    n_survivors
        Systems not ruled out so far.
    """

    system: Name
    index: int
    stage: int
    n_survivors: int


class Observer:
    """The driver calls `update` after each of its steps, and `close` however the run ends."""

    wants_ticks = False  # whether a step should last no more than a moment
    wants_departures = False  # whether a step should end as soon as a system leaves
    stops = False  # set to stop the run

    def longest_step(self) -> float:
        """Return the seconds after which the next step should end."""
        return _TICK_SECONDS if self.wants_ticks else math.inf

    def begin(self) -> None:
        """Get ready for a simulator that has been opened, but not yet asked for anything."""

    def update(self) -> None:
        pass

    def close(self) -> None:
        pass


class EliminationTracker(Observer):
    """Tells the source which systems leave contention, and a callback of each elimination."""

    wants_departures = True
    # Whether it has warned of a callback that returns something other than True or False.
    has_warned = False

    def __init__(self, run: RunState, callback: Callable[[Elimination], object] | None) -> None:
        self.run, self.callback = run, callback
        self.source: Source | None = None  # the simulator that is open
        self.kernel = kernel = run.procedure.kernel
        self.n_seen, self.n_recalls = kernel.n_gone(), kernel.n_recalls
        self.is_reported = np.zeros(kernel.n_systems, bool)
        if self.n_seen:
            self.is_reported[kernel.arrays["departed"][: self.n_seen]] = True

    def from_the_start(self) -> None:
        """Report every departure so far, including those from before this tracker was made."""
        self.is_reported[:], self.n_seen = False, 0
        self.update()

    def update(self) -> None:
        kernel = self.run.procedure.kernel
        # A new phase or a recall makes a new list, on which earlier departures can stand again.
        if kernel is not self.kernel or kernel.n_recalls != self.n_recalls:
            self.kernel, self.n_recalls, self.n_seen = kernel, kernel.n_recalls, 0
        if (end := kernel.n_gone()) > self.n_seen:
            listed, self.n_seen = kernel.arrays["departed"][self.n_seen : end], end
            departed, status = listed[~self.is_reported[listed]], kernel.arrays["status"]
            self.is_reported[departed[status[departed] == Status.ELIMINATED]] = True
            if self.source is not None:
                self.source.retire(departed)
            self._report_eliminations(departed[status[departed] == Status.ELIMINATED])

    def _report_eliminations(self, eliminated: Integers) -> None:
        if self.callback is None or not len(eliminated):
            return
        gone = self.kernel.arrays["departed"][: self.n_seen]
        n_out = np.count_nonzero(self.kernel.arrays["status"][gone] == Status.ELIMINATED)
        n_survivors = self.kernel.n_systems - int(n_out) + len(eliminated)
        names, counts = self.run.draws.systems.names, self.kernel.arrays["counts"]
        for member, index in zip(eliminated, self.run.positions(eliminated).tolist(), strict=True):
            n_survivors -= 1
            event = Elimination(names[index], index, int(counts[member]), n_survivors)
            try:
                answer = self.callback(event)
            except StopIteration:
                answer = True
            if isinstance(answer, (int, np.bool_, np.integer)) and answer in (0, 1):
                self.stops |= bool(answer)
            elif answer is not None and not self.has_warned:
                self.has_warned = True
                message = f"the callback returned {_checks.brief(answer)}; only True stops the run"
                warn(message, UserWarning)


class Deadline(Observer):
    """Stops a run when its time is up."""

    def __init__(self, seconds: float) -> None:
        self.end = time.monotonic() + seconds

    def longest_step(self) -> float:
        return max(self.end - time.monotonic(), 0.0)

    def update(self) -> None:
        self.stops = time.monotonic() >= self.end


class Progress(Observer):
    """Shows the systems left and the samples taken, in a terminal or a notebook."""

    wants_ticks = True

    def __init__(self, run: RunState) -> None:
        self.run = run
        self.bar = _checks.optional("tqdm.auto", "progress").tqdm(
            total=run.procedure.kernel.n_systems,
            miniters=0,
            bar_format="{desc} |{bar}| {elapsed}",
            desc=self.words(),
        )

    def words(self) -> str:
        kernel, n_drawn = self.run.procedure.kernel, self.run.engine.batch.n_drawn
        words = f"{kernel.n_left():,} of {kernel.n_systems:,} systems left, {n_drawn:,} samples"
        shortfall = self.run.procedure.standing().shortfall
        if shortfall is None or shortfall == math.inf:
            return words
        return f"{words}, shortfall {rounded_up(shortfall)}"

    def update(self) -> None:
        kernel = self.run.procedure.kernel
        self.bar.set_description_str(self.words(), refresh=False)
        self.bar.update(kernel.n_systems - kernel.n_left() - self.bar.n)

    def close(self) -> None:
        self.update()
        self.bar.close()
