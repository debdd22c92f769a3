"""A simulator form that runs on workers."""

import dataclasses
import functools
import math
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from simsel import _core
from simsel._base._checks import Floats, Integers
from simsel._parallel._ahead import DrawnAhead
from simsel._parallel._arrivals import Arrivals
from simsel._parallel._backlog import Backlog, BySystem, InTurn, WholeCalls
from simsel._parallel._executors import as_workers, check_sendable
from simsel._parallel._pool import Workers
from simsel._parallel._tasks import TaskLost, Tasks, TaskSizer
from simsel._parallel._worker import OpaquePayload, RemoteError, TimeSlice
from simsel.simulators._callables import join_cursors
from simsel.simulators._source import (
    Draws,
    Failure,
    FirstCall,
    Form,
    MeasuresFound,
    Source,
    Unknown,
)
from simsel.simulators._systems import Systems


def on_executor(form: Form, executor: Any, timeout: float | None = None) -> Form:
    """Return the form that uses the caller's `executor`."""
    workers = as_workers(executor, timeout)
    return form._on_workers(functools.partial(Remote, workers=workers))


@dataclass(frozen=True)
class Remote(Form):
    """Another form, run on workers."""

    form: Form
    workers: Workers

    def _open(self, draws: Draws, limit: float) -> Source:
        check_sendable(self.form, self.workers)
        return RemoteSource(self.form, draws, limit, self.workers)


@dataclass
class TaskResult:
    """What a task made of its request: the first `counts` observations of each column."""

    counts: Integers
    values: Floats
    cursors: Integers | None
    failure: RemoteError | None  # It holds a `Failure`, or `MeasuresFound`.


class RemoteSimulator:
    """One thread's own opening of the simulator."""

    def __init__(self, form: Form, draws: Draws, limit: float) -> None:
        self.draws, self.limit = dataclasses.replace(draws, carried={}), limit
        self.source = form._open(self.draws, limit)
        self.cursors: Integers | None = self.draws.carried.get("cursors")

    def replicate(
        self,
        time_slice: TimeSlice,
        wanted: Integers,
        cursors: Integers | None,
        calls: list[int],
        under_way: list[_core.Batch],
    ) -> TaskResult:
        """Simulate columns of (system, start, count), a batch for each part between `calls`.

        Each batch is put in `under_way`, where the driver sees it if this is one of its threads.
        """
        slots = [0] if self.draws.crn else wanted[0]
        if self.cursors is not None and cursors is not None:
            self.cursors[slots] = cursors
        counts, values, failure = np.zeros_like(wanted[2]), [np.empty(0)], None
        for first, last, _ in zip([0, *calls], [*calls, len(counts)], time_slice, strict=False):
            batch = _core.Batch(last - first, self.draws.measures.width, self.limit)
            batch.request(wanted[:, first:last])
            under_way.append(batch)
            try:
                for timeout in time_slice:
                    self.source.fill(batch, timeout)
                    if not batch.n_missing:
                        break
            except (Failure, MeasuresFound) as error:
                failure = RemoteError(error)
            state = batch.state()
            counts[first:last] = state["rows"][:, 3]
            values.append(state["outputs"])
            if batch.n_missing:
                break
        cursors = None if self.cursors is None else self.cursors[slots]
        return TaskResult(counts, np.concatenate(values), cursors, failure)


def _size_of(wanted: Integers) -> int:
    return int(wanted[2].sum())


class RemoteSource(Source):
    """Cuts each batch into tasks, and puts their outputs in as they come.

    A plain callable's replications may be cut anywhere. A call of a `Batched` or `Vectorized`
    function is never cut, and which calls there are does not depend on the workers.
    """

    is_remote = True

    def __init__(self, form: Form, draws: Draws, limit: float, workers: Workers) -> None:
        self.draws, self.is_vectorized = draws, form._call == "systems"
        self.is_divisible = form._call == "replication"
        self.shares_by_call = not self.is_divisible
        self.is_learning = isinstance(draws.measures, Unknown)
        self.first_calls: dict[int, dict[Any, FirstCall]] = {}  # The key is a task's first system.
        # Opening it here checks it, and makes the arrays that it carries.
        with closing(form._open(draws, limit)) as source:
            self.skips_freely = source.skips_freely
            # Compiled code is much quicker for a run of replications of one system.
            self.is_compiled = source.sampler is not None and workers.timeout is None
        self.cursors = draws.carried["cursors"] if form._call == "system" else None
        systems = draws.systems
        if not workers.shares_memory:
            systems = Systems(systems)
            systems.names, systems.encoded = systems.objects, None
        sent = dataclasses.replace(draws, systems=systems, carried={})
        self.tasks = Tasks(workers, functools.partial(RemoteSimulator, form, sent, limit))
        if self.is_divisible:
            self.stretch, self.n_workers = workers.stretch, workers.count()
        self.sizer = TaskSizer(workers)
        self.least_call = 1  # The fewest systems that a call of a vectorized function may have.
        self.call_rows = 1  # The systems in each call of this batch.
        self.backlog = Backlog()
        self.arrivals = Arrivals(len(systems), draws.measures)
        self.early = self.arrivals.early
        self.ahead = DrawnAhead(draws)
        self.draws_ahead = (
            draws.outlook is not None and self.is_divisible and workers.timeout is None
        )
        self.n_answers = np.zeros(len(systems), np.int64)  # These are counted under a timeout.

    @property
    def takes_matches(self) -> bool:
        """Whether a whole match may go to a worker: it has one measure, and cannot be timed."""
        is_one_number = self.draws.measures.count is None and not self.is_learning
        return is_one_number and self.tasks.workers.timeout is None

    @property
    def in_turn(self) -> bool:
        """Whether tasks are cut across the systems, so that each has its turn."""
        return self.draws.in_turn and self.is_divisible and not self.is_compiled

    @property
    def is_busy(self) -> bool:
        """Whether a batch is under way."""
        return bool(self.backlog.n_left) or len(self.tasks.pending) > len(self.ahead.under_way)

    def fill(self, batch: _core.Batch, timeout: float) -> None:
        deadline, missing = time.monotonic() + timeout, self.arrivals.look_at(batch)
        if not self.is_busy:
            self.begin(batch, missing)
        if self.is_divisible:
            self.n_workers = self.tasks.workers.count()  # A cluster may grow or shrink.
        failures: list[Any] = []
        try:
            while self.is_busy and not failures:
                failures += self.send_tasks()
                for answer in self.tasks.results(deadline):
                    failures += self.receive(batch, *answer)
                failures += [self.timed_out(*late) for late in self.tasks.abandon_late(_size_of)]
                if time.monotonic() > deadline:
                    break
        except TaskLost as lost:
            failures.append(lost_with_worker(lost.tag[0, 0], lost.tag[1, 0], lost))
        except KeyboardInterrupt:
            self.take_finished(batch)
            raise
        if failures:
            self.raise_first(batch, failures)

    def send_tasks(self) -> list[Failure]:
        """Give the workers all that they have room for, or return a failure that is known."""
        workers = self.tasks.workers
        while self.backlog.n_left and self.has_room():
            if workers.timeout is None:
                self.send(self.backlog.take(self.sizer.size(self.backlog.n_left)))
                continue
            wanted = self.backlog.take(1)  # Only a task of one call can be timed from here.
            # Several systems may have hung at once, and the run has since dropped only the first.
            for hung in workers.still_hung():
                if hung.shape == wanted.shape and (hung[0] == wanted[0]).all():
                    return [self.timed_out(hung, had_started=True)]
            self.send(wanted)
        # A task for each replication is worth its cost only if replications are slow.
        if self.draws_ahead and self.sizer.is_slow():
            while self.tasks.has_idle_worker() and self.ahead.may_draw(self.sizer.unit_seconds):
                self.send(self.ahead.choose())
        return []

    def has_room(self) -> bool:
        """Return whether another task may be sent.

        While the measures are unknown, a task ends with its first call. A long call is made alike
        whatever the tasks are, so its output can be used later. A replication in the middle of a
        later task could not, and so only the very first replication is sent.

        Under a timeout, a system that hangs must leave workers for the others. So it gets one
        worker at first, one more for each of its answers, and never over half of those left.
        """
        tasks = self.tasks
        if self.is_learning and self.is_divisible:
            return not tasks.pending
        if self.is_divisible and tasks.workers.timeout is not None and tasks.pending:
            index = self.backlog.next_system()
            n_held = sum(sent.tag[0, 0] == index for sent in tasks.pending.values())
            if n_held > self.n_answers[index] or 2 * n_held >= tasks.workers.n_free():
                return False
        return tasks.has_room()

    def raise_first(self, batch: _core.Batch, errors: list[Any]) -> None:
        """Take in the other tasks' outputs, and raise the error that a serial run would meet."""
        tasks = self.tasks
        # Once a task has hung, others may have too, and the workers that they hold must be known.
        if self.is_learning or tasks.workers.still_hung():
            answers = tasks.collect_running(_size_of)
        else:
            answers = tasks.collect_after_failure()
        for answer in answers:
            errors += self.receive(batch, *answer)
        if self.first_calls:  # A failure beside them will come again, once the measures are known.
            by_system = [calls for _, calls in sorted(self.first_calls.items())]
            raise MeasuresFound({key: calls[key] for calls in by_system for key in calls})
        raise min(errors, key=self.place_in_order)

    def place_in_order(self, failure: Failure) -> tuple[int, int]:
        row = int(self.arrivals.rows[failure.index])
        return (failure.replication, row) if self.in_turn else (row, failure.replication)

    def timed_out(self, wanted: Integers, had_started: bool) -> Failure:
        """Return the failure of a task that was given up on."""
        timeout = self.tasks.workers.timeout
        if had_started:
            reason = f"gave no answer within timeout={timeout:g} seconds a replication"
        else:
            reason = (
                "was never called, since the executor has no worker that is free. A replication "
                f"that outlasts timeout={timeout:g} keeps its worker; go on with a new executor"
            )
        return Failure(wanted[0, 0], wanted[1, 0], reason, had_started and wanted.shape[1] == 1)

    def hand_in(self, batch: _core.Batch) -> None:
        if all(sent.task is RemoteSimulator.replicate for sent in self.tasks.pending.values()):
            for answer in self.tasks.collect_running(_size_of):
                self.receive(batch, *answer)  # A failure will come again if the run goes on.

    def take_finished(self, batch: _core.Batch) -> None:
        self.arrivals.look_at(batch)  # Ctrl-C may have come between a delivery and its record.
        self.tasks.stop.set()
        for future, sent in list(self.tasks.pending.items()):
            if sent.task is not RemoteSimulator.replicate:
                continue
            with suppress(Failure):  # It will come again if the run goes on.
                if future.done() and not future.cancelled() and future.exception() is None:
                    if isinstance(answer := future.result(), OpaquePayload):
                        self.receive(batch, sent.tag, *answer)
                elif self.is_divisible and (under_way := sent.args[-1]):
                    # A thread may be stuck in a replication, with earlier ones in its batch.
                    parts = [under_way[0].arrived(row)[3] for row in range(under_way[0].n_rows)]
                    counts = np.array(list(map(len, parts))) // self.draws.measures.width
                    result = TaskResult(counts, np.concatenate(parts), None, None)
                    self.receive(batch, sent.tag, result, 0.0)

    def close(self) -> None:
        self.tasks.close()
        self.ahead.discount_all_but([sent.tag for sent in self.tasks.pending.values()])

    def begin(self, batch: _core.Batch, wanted: Integers) -> None:
        """Queue what a batch lacks."""
        if self.is_vectorized:  # The square root leaves both many calls and long ones.
            self.call_rows = max(math.isqrt(batch.n_rows), self.least_call)
        elif self.cursors is not None and self.draws.crn and self.draws.in_step:
            # With one cursor for all, a call at another start has to know where these ended.
            others = np.flatnonzero(wanted[1] != wanted[1, 0])
            wanted = wanted[:, : others[0]] if len(others) else wanted
        elif self.draws_ahead:
            wanted = self.ahead.claim(wanted, self.arrivals.early)
            if self.arrivals.early:
                self.arrivals.put(batch, *self.arrivals.take_next(wanted[0]))
        self.queue(wanted)

    def queue(self, wanted: Integers) -> None:
        """Put columns ahead of those that wait."""
        wanted = wanted[:, wanted[2] > 0]
        if not wanted.shape[1]:
            return
        if self.is_divisible:
            self.backlog.add(InTurn(wanted) if self.in_turn else BySystem(wanted))
        else:
            self.backlog.add(WholeCalls(wanted, self.arrivals.rows, self.call_rows))

    def send(self, wanted: Integers) -> None:
        """Start the task that simulates some columns."""
        cursors, calls = None, []
        if self.cursors is not None:
            cursors = self.cursors[[0] if self.draws.crn else wanted[0]]
        if self.is_vectorized:
            rows = self.arrivals.rows[wanted[0]]
            calls = (np.flatnonzero(np.diff(rows // self.call_rows)) + 1).tolist()
        self.tasks.submit(wanted, RemoteSimulator.replicate, wanted, cursors, calls, [])

    def receive(
        self, batch: _core.Batch, wanted: Integers, result: TaskResult, seconds: float
    ) -> list[Any]:
        """Put in a task's outputs, queue what it left undone, and return its failure, if any."""
        counts, values, arrived = result.counts, result.values, wanted
        self.sizer.record(int(counts.sum()), seconds)
        if self.ahead.receive(wanted, values):
            return []
        if self.tasks.workers.timeout is not None:
            self.n_answers[wanted[0]] += counts
        if (counts < wanted[2]).any():
            self.queue(np.stack([wanted[0], wanted[1] + counts, wanted[2] - counts]))
            arrived = np.stack([wanted[0], wanted[1], counts])[:, counts > 0]
        if self.cursors is not None and result.cursors is not None and len(values):
            join_cursors(self.cursors, wanted[0], result.cursors, self.draws.crn)
        self.arrivals.put(batch, arrived, values)
        if result.failure and isinstance(found := result.failure.error, MeasuresFound):
            self.first_calls[int(wanted[0, 0])] = found.calls
        return [result.failure.error] if result.failure else []


def lost_with_worker(index: int, replication: int, lost: TaskLost) -> Failure:
    """Return the failure of a task that the executor gave up on."""
    failure = Failure(index, replication, str(lost), blames_system=False)
    failure.__cause__ = lost.__cause__
    return failure
