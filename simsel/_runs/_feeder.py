"""Opens a simulator, and feeds its outputs to a run's engine for as long as one phase lasts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import cast

import numpy as np

from simsel._core import Signal
from simsel._runs._first_outputs import FirstOutputs
from simsel._runs._observers import EliminationTracker, Observer
from simsel._runs._options import RunOptions
from simsel._runs._procedure import Fill
from simsel._runs._remaining import RemainingSource
from simsel._runs._state import RunState
from simsel.simulators._recorded import RecordedSource
from simsel.simulators._source import Form, Source

# These signals come in every run, and to look up an enum's member is slow.
_WANTS_OUTPUTS, _FULL_BATCH = int(Signal.WANTS_OUTPUTS), int(Signal.FULL_BATCH)
_WANTS_REVIEW, _FINISHED = int(Signal.WANTS_REVIEW), int(Signal.FINISHED)


class Ending(Enum):
    """Why a simulator was closed."""

    DECISION = auto()
    LIMIT = auto()  # The replications, the time or the recorded outputs have run out.
    STOP = auto()  # An observer has asked for it.
    NEW_PHASE = auto()  # The run goes on under another procedure.


@dataclass
class Feeder:
    run: RunState
    form: Form  # the caller's simulator
    on_workers: Form  # the simulator on the executor's workers, or `form` if there are none
    options: RunOptions
    # If the earlier rule may go first, the function that says whether it now can.
    earlier_progress: Callable[[], object] | None

    def feed(self, observers: list[Observer], tracker: EliminationTracker | None) -> Ending:
        """Open the simulator, feed the run, and close the simulator however that ends."""
        source = None
        try:
            source = self.open()
            return self.feed_from(source, observers, tracker)
        finally:
            try:
                if source is not None:
                    source.close()
            finally:
                self.count_unused()

    def feed_from(
        self, source: Source, observers: list[Observer], tracker: EliminationTracker | None
    ) -> Ending:
        run, engine = self.run, self.run.engine
        self.introduce(source)
        if tracker is not None and (tracker.callback is not None or source.wants_departures):
            tracker.source, observers = source, [tracker, *observers]
        for observer in observers:
            observer.begin()
        try:
            ending = self.feed_until_deadline(source, observers)
            if self.form._is_recorded:
                self.check_unused(source)
            return ending
        finally:
            if engine.wants_full_batch:
                self.keep_first_outputs()  # The first request is not complete.
            engine.wants_full_batch = False
            engine.configure()
            if engine.kernel.finished and not engine.fills_stock:
                engine.stock = run.earlier = None

    def open(self) -> Source:
        run, options = self.run, self.options
        run.draws.in_turn = run.procedure.in_turn
        # Where a limit stops a run must not depend on what idle workers happened to make.
        is_free = not options.block and options.max_samples is None and options.deadline is None
        may_draw_ahead = is_free and self.on_workers is not self.form and run.draws.in_turn
        run.draws.outlook = run.procedure.outlook() if may_draw_ahead else None
        if run.remaining is None:
            return self.open_simulator()
        # The outputs of a call for many systems would change if one were left out of it.
        goes_on = self.options.drops and self.form._call != "systems" and not run.lacks_measures
        return RemainingSource(run.remaining, self.open_simulator, run.engine.batch, goes_on)

    def open_simulator(self) -> Source:
        return self.on_workers._open(self.run.draws, self.run.engine.batch.limit)

    def count_unused(self) -> None:
        """Count the replications that idle workers made ahead and that the run never asked for."""
        draws = self.run.draws
        self.run.engine.batch.count_drawn(draws.n_unused)
        draws.outlook, draws.n_unused = None, 0

    def introduce(self, source: Source) -> None:
        """Tell the run what a source says of itself."""
        run = self.run
        run.doubts.ignored |= source.explains
        run.doubts.keep(source.doubts, run.procedure)
        run.doubts.warn()
        run.procedure.meet(source)
        run.draws.enter_phase(run.procedure.phase)

    def feed_until_deadline(self, source: Source, observers: list[Observer]) -> Ending:
        engine, options, deadline = self.run.engine, self.options, self.options.deadline
        departures = bool(observers) and any(observer.wants_departures for observer in observers)
        block = options.block or source.block
        engine.withdraw()
        engine.configure(source.sampler, block, options.max_samples, source.available, departures)
        engine.wants_full_batch = self.wants_first_outputs()
        fill = self.run.procedure.filler(source, options.block, options.max_samples)
        if deadline is None:
            return self.loop(source, fill, observers)
        ending = self.loop(source, fill, [*observers, deadline])
        if not deadline.stops or any(observer.stops for observer in observers):
            return ending
        # The time is up, but what has been simulated is still used.
        source.hand_in(engine.batch)
        engine.configure(None, 1, engine.batch.n_drawn, source.available, departures)
        ending = self.loop(source, fill, observers)
        return Ending.LIMIT if ending == Ending.NEW_PHASE else ending

    def loop(self, source: Source, fill: Fill, observers: list[Observer]) -> Ending:
        """Let the engine run, and do what each of its signals asks."""
        engine, batch = self.run.engine, self.run.engine.batch
        engine.stretch, timeout = source.stretch, math.inf
        while True:
            engine.n_workers = source.n_workers
            if observers:
                timeout = min(observer.longest_step() for observer in observers)
            signal = engine.step(timeout)
            if signal == _WANTS_OUTPUTS:
                fill(batch, timeout)
                if observers and engine.wants_full_batch and batch.n_missing:
                    self.keep_first_outputs()  # A checkpoint may be saved before the rest arrive.
            elif signal == _FULL_BATCH:
                self.keep_first_outputs()
            elif signal == _WANTS_REVIEW:
                if self.review_begins_phase():
                    return Ending.NEW_PHASE
            elif signal == _FINISHED:
                return Ending.DECISION
            elif signal == Signal.SAMPLER_FAILED:
                source.sampler_stopped(batch)
                return Ending.LIMIT
            elif signal == Signal.STALLED:
                if batch.blocked >= 0:
                    self.report_exhausted(source)
                return Ending.LIMIT
            for observer in observers:
                observer.update()
            if observers and any(observer.stops for observer in observers):
                return Ending.STOP

    def wants_first_outputs(self) -> bool:
        """Return whether to keep the first outputs, by which a resumed run checks its simulator."""
        # After a drop, a request may be served from kept outputs. If the simulator makes many
        # outputs in a call, repeating the request would then give different ones.
        is_repeatable = self.form._call == "replication" or not self.run.dropped
        return self.run.first_outputs is None and is_repeatable and not self.form._reuses_outputs

    def keep_first_outputs(self) -> None:
        run, is_remote = self.run, self.on_workers is not self.form
        batch = run.engine.batch
        run.first_outputs = FirstOutputs.of(batch, self.form._call, is_remote, run.positions)

    def review_begins_phase(self) -> bool:
        """Review the run. Return whether the simulator must be opened again for what follows."""
        run = self.run
        was_in_step = run.draws.in_step
        run.review()
        run.draws.enter_phase(run.procedure.phase)
        run.draws.in_turn = run.procedure.in_turn
        if self.earlier_progress is not None and self.earlier_progress() is not None:
            return True
        return run.draws.in_step != was_in_step

    def report_exhausted(self, source: Source) -> None:
        """Tell the source of each system that is left and that has no more outputs."""
        kernel = self.run.engine.kernel
        source.exhausted(self.run.engine.batch.blocked)
        if source.available is not None:
            is_used_up = kernel.arrays["counts"] + kernel.arrays["skipped"] >= source.available
            for index in np.flatnonzero(is_used_up & (kernel.needed() > 0)).tolist():
                source.exhausted(index)

    def check_unused(self, source: Source) -> None:
        """Doubt the decisions so far if the rest of the recorded outputs contradict them."""
        run = self.run
        if isinstance(source, RemainingSource):
            recorded = cast(RecordedSource, source.source).among(source.members)
        else:
            recorded = cast(RecordedSource, source)
        if run.engine.measures is not None:
            recorded.objective = run.engine.measures.objective
        doubts = run.procedure.contradictions(recorded, run.doubts.describe)
        run.doubts.keep_until_more_outputs(doubts, run.procedure)
