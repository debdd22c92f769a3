"""The loop that feeds a simulator's outputs to a run."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from simsel import _checks
from simsel._core import Batch, Engine, Knockout, Signal
from simsel._errors import SimulationError
from simsel.sampling._forms import as_simulator, open_source
from simsel.sampling._observers import Departures, Elimination, Progress
from simsel.sampling._source import Failure, Source

if TYPE_CHECKING:
    from simsel.sampling._run import Run

Fill = Callable[[Batch, float], bool | None]  # True if it took decisions itself

_WANTS_OUTPUTS = int(Signal.WANTS_OUTPUTS)  # looking up an enum's member is slow for each stage
_PATIENCE = 0.1  # seconds between ticks, when someone wants them


def drive(
    run: "Run[Any]",
    simulator: Any,
    block: int | None,
    max_samples: int | None,
    executor: Any,
    progress: bool,
    callback: Callable[[Elimination], object] | None,
    checkpoint: Any,
) -> None:
    """Check the arguments of `Run.run`, and simulate until the run ends or must stop."""
    form = as_simulator(simulator)
    if block is not None:
        block = min(_checks.integer("block", block, 1), 2**40)
    if max_samples is not None:
        max_samples = _checks.integer("max_samples", max_samples)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, got {_checks.brief(callback)}")
    progress = _checks.flag("progress", progress)
    keeper = workers = None
    if executor is not None:
        from simsel.sampling._workers import as_workers

        workers = as_workers(executor)
    if checkpoint is not None:
        from simsel.saving._checkpoint import Checkpoint

        keeper = Checkpoint(run, checkpoint)  # first, since resuming replaces the run's state
    engine, ticks = run._engine, []
    with ExitStack() as stack:
        run._draws.executor = workers
        stack.callback(setattr, run._draws, "executor", None)
        source = open_source(form, run._draws, engine.batch.limit)
        stack.callback(source.close)
        if progress:
            display = Progress(run)
            stack.callback(display.close)
            ticks.append(display.tick)
        if keeper:
            keeper.open()
            stack.callback(keeper.close)
            ticks.append(keeper.tick)
        watched = callback is not None or source.watches_departures
        engine.withdraw()

        def set_block(n_stages: int) -> None:
            engine.configure(source.sampler, n_stages, max_samples, source.available, watched)

        set_block(block or source.block)
        fill: Fill = source.fill
        if workers and workers.may_look_ahead and not (block or source.block):
            from simsel.sampling._forecast import Forecast, can_forecast

            if workers.has_slow_barriers and max_samples is None and can_forecast(run, form):
                set_block(1)
                fill = Forecast(run, fill, workers.count).fill
            else:
                fill = _LookAhead(engine, fill, workers.count, set_block).fill
        if workers and isinstance(engine.kernel, Knockout):
            from simsel.sampling._matches import Matches
            from simsel.sampling._remote import RemoteSource

            if isinstance(source, RemoteSource):
                fill = Matches(engine.kernel, source, fill, block or 0, max_samples).fill
        try:
            _loop(run, source, fill, Departures(run, callback) if watched else None, ticks)
        except Failure as failure:
            raise simulation_error(run, failure) from failure.__cause__
        finally:
            engine.configure(None, 1, None, None, False)
            if engine.kernel.finished:
                engine.stock = None


@dataclass
class _LookAhead:
    """Adds to each batch the stages that would otherwise leave workers idle at its end."""

    engine: Engine
    fill_batch: Fill
    count_workers: Callable[[], int]
    set_block: Callable[[int], None]
    widened_at: int = -1

    def fill(self, batch: Batch, patience: float) -> None:
        if batch.n_missing == batch.size and batch.n_drawn != self.widened_at:
            self.widened_at, size, n_workers = batch.n_drawn, batch.size, self.count_workers()
            n_stages = (size + -size % n_workers) // batch.n_rows
            if n_stages * batch.n_rows > size:
                self.replan(n_stages)
                if batch.size < size:  # a procedure whose blocks are not stages of all its rows
                    self.replan(0)
        self.fill_batch(batch, patience)

    def replan(self, n_stages: int) -> None:
        self.engine.withdraw()
        self.set_block(n_stages)
        while self.engine.step() == Signal.TICK:
            pass
        self.set_block(0)


def _loop(
    run: "Run[Any]",
    source: Source,
    fill: Fill,
    departures: Departures | None,
    ticks: list[Callable[[], None]],
) -> None:
    engine, batch = run._engine, run._engine.batch
    patience = _PATIENCE if ticks else math.inf
    while True:
        signal = engine.step()
        if signal == _WANTS_OUTPUTS:
            if fill(batch, patience) and departures and _see_off(departures, source):
                return
        elif signal == Signal.FINISHED:
            return
        elif signal == Signal.STALLED:
            if batch.blocked >= 0:
                source.exhausted(batch.blocked)
            return
        elif signal == Signal.SAMPLER_FAILED:
            index, replication = batch.next_missing()
            if source.available is not None and replication >= source.available[index]:
                # A request that was begun for another simulator asked for more than there is.
                source.exhausted(index)
                return
            raise source.sampler_failure(index, replication, engine.refused)
        else:
            if signal == Signal.WANTS_REVIEW:
                run._review()
            if departures and _see_off(departures, source):
                return
        for tick in ticks:
            tick()


def _see_off(departures: Departures, source: Source) -> bool:
    """Pass on which systems have left, and return whether the callback asked to stop."""
    departed = departures.collect()
    if not len(departed):
        return False
    source.retire(departed)
    return departures.announce(departed)


def simulation_error(run: "Run[Any]", failure: Failure) -> SimulationError:
    """Return the error that the caller sees for a simulator's fault."""
    draws = run._draws
    error = SimulationError(
        f"at replication {failure.replication} of {draws.systems.describe(failure.index)}, with "
        f"seed {draws.seed}, the simulator {failure.reason}"
    )
    error.system, error.index = draws.systems.names[failure.index], failure.index
    error.replication, error.seed, error.run = failure.replication, draws.seed, run
    return error
