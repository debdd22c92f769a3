"""Drives a run with a simulator until the run ends or must stop.

The work is in three layers, from the outside in:

1. `Driver.drive` deals with a simulator's failure: it drops the system, or raises the error.
2. `Driver.run_phases` goes from one phase of the run to the next, and decides what a run that a
   limit has stopped can still answer.
3. `Feeder`, in its own module, opens the simulator and feeds its outputs to one procedure.
"""

import bisect
import functools
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

from simsel._base._errors import SimulationError
from simsel._runs._earlier_rule import EarlierFirst, unpaid
from simsel._runs._feeder import Ending, Feeder
from simsel._runs._first_outputs import failed
from simsel._runs._observers import EliminationTracker, Observer, Progress
from simsel._runs._options import RunOptions
from simsel._runs._remaining import Failures
from simsel._runs._state import Restarts, RunState
from simsel.simulators._outputs import with_measures
from simsel.simulators._source import Failure, Form, Measures, OutOfBounds, Unknown
from simsel.simulators._vectors import ObjectiveMissing

# If this many systems lack the objective, it is taken to be mistyped, and no more are dropped.
_MOST_WITHOUT_OBJECTIVE = 3


@dataclass
class Driver:
    run: RunState
    restarts: Restarts
    form: Form  # the caller's simulator
    on_workers: Form  # the simulator on the executor's workers, or `form` if there are none
    options: RunOptions
    checkpoint: Observer | None = None

    def drive(self) -> None:
        """Simulate until the run ends or must stop. It may raise `SimulationError`."""
        run = self.run
        run.doubts.unpaid = None
        if self.options.drops:
            run.keep_outputs()
        while True:
            try:
                if run.is_resumed and self.options.checks_simulator:
                    self.check_simulator()
                return self.run_observed()
            except Failure as failure:
                self.drop_or_raise([failure])
            except Failures as several:
                self.drop_or_raise(several.failures)

    def check_simulator(self) -> None:
        """Doubt a simulator that does not repeat the first outputs of a resumed run."""
        run, form = self.run, self.form
        if run.first_outputs is not None and not form._reuses_outputs:
            left = run.positions(run.procedure.kernel.survivors()[:1])
            first = run.first_outputs.to_repeat(form, left, run.draws.measures.width)
            is_remote = self.on_workers is not form
            try:
                doubts = first.doubts_about(self.on_workers, run.draws, form._call, is_remote)
            except Failure as failure:
                if not run.is_finished:
                    raise
                doubts = [failed(failure)]
            run.doubts.keep(doubts, run.procedure)
        run.is_resumed = False

    def drop_or_raise(self, failures: list[Failure]) -> None:
        """Drop the systems that failed, in order. Raise the error of the first that must stay."""
        errors = [self.as_error(failure) for failure in failures]

        def first(n: int) -> dict[int, SimulationError | None]:
            return {failure.index: errors[k] for k, failure in enumerate(failures[:n])}

        def refusal(n: int) -> ValueError | None:
            try:
                self.restarts.procedure_among(self.run.members_without(first(n)))
            except ValueError as error:
                return error
            return None

        n_blamed = next((k for k, f in enumerate(failures) if not self.may_drop(f)), len(failures))
        n_dropped = n_blamed
        if n_blamed and refusal(n_blamed):
            n_dropped = bisect.bisect(range(1, n_blamed), False, key=lambda n: bool(refusal(n)))
            errors[n_dropped].add_note(f"It cannot be dropped: {refusal(n_dropped + 1)}.")
        if n_dropped:
            self.restarts.drop(first(n_dropped), self.form._call != "replication")
        if n_dropped < len(failures):
            raise errors[n_dropped] from failures[n_dropped].__cause__

    def as_error(self, failure: Failure) -> SimulationError:
        error = failure.as_error(self.run.draws)
        error.__cause__ = failure.__cause__
        if isinstance(failure, OutOfBounds):
            self.run.out_of_bounds = failure.index
        return error

    def may_drop(self, failure: Failure) -> bool:
        if not (self.options.drops and failure.blames_system):
            return False
        if not isinstance(failure.__cause__, ObjectiveMissing):
            return True
        causes = [error.__cause__ for error in self.run.dropped.values() if error]
        n_without = 1 + sum(isinstance(cause, ObjectiveMissing) for cause in causes)
        return n_without < _MOST_WITHOUT_OBJECTIVE

    def run_observed(self) -> None:
        """Run under the progress display and the checkpoint, if there are any."""
        with self.run.draws.systems.watched():
            if not self.options.progress and self.checkpoint is None:
                return self.run_with_measures([])
            with ExitStack() as stack:
                observers: list[Observer] = []
                if self.options.progress:
                    observers.append(stack.enter_context(closing(Progress(self.run))))
                if self.checkpoint is not None:
                    observers.append(stack.enter_context(closing(self.checkpoint)))
                return self.run_with_measures(observers)

    def run_with_measures(self, observers: list[Observer]) -> None:
        """Run, and learn the simulator's measures on the way if they are not yet known."""
        run = self.run
        if not run.lacks_measures:
            return self.run_phases(observers)
        unknown = Unknown(choose=run.measure_chooser(), expects_several=True)
        # A compiled function shows no measures. Without an objective, it gives one number.
        assumed = None if "objective" in run.settings else Measures()
        adopt = functools.partial(run.adopt, self.restarts)
        work = functools.partial(self.run_phases, observers)
        return with_measures(self.form, run.draws, unknown, work, adopt, assumed)

    def run_phases(self, observers: list[Observer]) -> None:
        """Simulate. If a limit stops the run, settle for the earlier rule's answer, if any."""
        run, falls_back = self.run, self.options.falls_back
        tracker, ending = EliminationTracker(run, self.options.callback), Ending.NEW_PHASE
        while ending == Ending.NEW_PHASE:
            options = self.options
            if self.earlier_rule_takes_all(observers):
                options = replace(options, max_samples=run.n_drawn, deadline=None)
            try:
                ending = self.feed(run, options, observers, tracker)
            except Failure:
                # A gap in recorded outputs ends them, if the earlier rule would not have met it.
                if run.engine.batch.blocked >= 0 and falls_back:
                    self.settle_for_less()
                if not run.doubts.unpaid:
                    raise
                return
        if ending == Ending.LIMIT and falls_back and not run.is_finished:
            self.settle_for_less()

    def feed(
        self,
        run: RunState,
        options: RunOptions,
        observers: list[Observer],
        tracker: EliminationTracker | None = None,
    ) -> Ending:
        """Feed outputs to this run, or to the one under the earlier rule."""
        may_go_first = run is self.run and self.has_limit()
        earlier_progress = self.restarts.earlier_progress if may_go_first else None
        feeder = Feeder(run, self.form, self.on_workers, options, earlier_progress)
        return feeder.feed(observers, tracker)

    def has_limit(self) -> bool:
        """Return whether a limit on samples or on time could make the run fall back."""
        options = self.options
        is_limited = options.max_samples is not None or options.deadline is not None
        return is_limited and options.falls_back and not self.form._is_recorded

    def earlier_rule_takes_all(self, observers: list[Observer]) -> bool:
        """Let the earlier rule go first if the limit is tight.

        Return whether that leaves nothing of the limit for the run itself.
        """
        run, has_limit = self.run, self.has_limit()
        if run.earlier is None and has_limit:
            progress = self.restarts.earlier_progress()
            run.earlier = None if progress is None else self.restarts.under_earlier_rule(progress)
        if run.earlier is None or run.earlier.is_finished:
            return False
        if has_limit:
            with closing(EarlierFirst(run, self.options, self.form._call)) as first:
                self.feed(run.earlier, self.options, [first, *observers])
            if run.earlier.is_finished:
                deadline = self.options.deadline
                return deadline is not None and not deadline.longest_step()
            if not first.is_ample:
                return True
        run.earlier = None
        return False

    def settle_for_less(self) -> None:
        """Give a run that a limit has stopped the answer of the earlier rule, if that has one."""
        run, is_recorded = self.run, self.form._is_recorded
        if is_recorded and not run.has_answer() and self.restarts.has_earlier_rule():
            earlier = self.restarts.under_earlier_rule({})
            with suppress(Failure):  # It has met a bad output that the run itself did not need.
                self.feed(earlier, replace(self.options, drops=False), [])
            run.earlier = earlier if earlier.is_finished else None
        if run.has_answer():
            run.doubts.unpaid = unpaid(is_recorded and run.engine.batch.blocked >= 0)
            if run.earlier is not None and run.earlier.is_finished:
                EliminationTracker(run.earlier, self.options.callback).from_the_start()
