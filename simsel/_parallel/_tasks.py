"""A job's tasks on the workers, and their sizes."""

import itertools
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from simsel._parallel import _pool, _worker
from simsel._parallel._pool import Workers

# A task that has run for so many times the longest task hands back what it has not begun.
_TIMEOUT_FACTOR = 2.5
_GRACE = 2.0  # The seconds that running tasks get to hand in their work, after another has failed.
_POLL_SECONDS = 0.1  # On Windows, Ctrl-C does not interrupt a wait, so no wait is longer than this.


class TaskLost(Exception):
    """The executor gave up on the task with this `tag`, as it does when a worker dies."""

    def __init__(self, tag: Any) -> None:
        super().__init__()
        self.tag = tag

    def __str__(self) -> str:
        return (
            "gave no answer: the executor lost the task that begins there "
            f"({type(self.__cause__).__name__}: {self.__cause__}). A worker may have crashed or "
            "run out of memory; go on with a new executor"
        )


@dataclass
class Sent:
    """A task that has not answered."""

    tag: Any
    task: Callable[..., Any]
    args: tuple[Any, ...]
    number: int
    sent_at: float
    started_at: float | None = None  # When its start was first seen, which needs a timeout.


class Tasks:
    """Calls ``task(job(), time_slice, *args)`` on the workers. Each thread calls `job` once."""

    def __init__(self, workers: Workers, job: Callable[[], Any]) -> None:
        self.workers, self.token, self.numbers = workers, os.urandom(12).hex(), itertools.count()
        self.pending: dict[Future[Any], Sent] = {}
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.n_to_carry_job = 0  # So many of the next tasks will carry the job along.
        self.stop = threading.Event()
        self.job: _worker.Job | bytes = _worker.Job(job, self.stop)
        if not workers.shares_memory:
            try:
                self.job = workers.dumps(job)
            except Exception as error:
                raise _worker.unsendable("cannot be pickled", error) from error
            if not workers.publish(self.token, self.job):
                self.n_to_carry_job = workers.count()
        self.starts = None if workers.timeout is None else workers.new_starts(self.token)

    def has_room(self) -> bool:
        """Whether fewer than two tasks a worker are out: one to run, and one to follow it."""
        if self.workers.timeout is not None:  # No task should wait behind one that may hang.
            return len(self.pending) < max(self.workers.n_free(), 1)
        return len(self.pending) < 2 * self.workers.count()

    def has_idle_worker(self) -> bool:
        return len(self.pending) < self.workers.count()

    def submit(self, tag: Any, task: Callable[..., Any], *args: Any) -> None:
        """Start a task, whose result `results` gives with its `tag`."""
        job = self.job if self.workers.shares_memory or self.n_to_carry_job else None
        self.n_to_carry_job = max(self.n_to_carry_job - 1, 0)
        timeout, number = _TIMEOUT_FACTOR * self.workers.longest_task, next(self.numbers)
        announce = None if self.starts is None else self.starts.announcer(number)
        call = (self.token, job, timeout, task, _worker.OpaquePayload(*args), announce)
        try:
            future = self.workers.executor.submit(_worker.run_task, *call)
        except Exception as error:
            raise TaskLost(tag) from error
        self.pending[future] = Sent(tag, task, args, number, time.monotonic())
        future.add_done_callback(self.finished.put)

    def results(self, deadline: float = math.inf) -> Iterator[tuple[Any, Any, float]]:
        """Wait a moment for a task; yield the tag, result and seconds of each that has finished."""
        wait = min(max(deadline - time.monotonic(), 0.0), _POLL_SECONDS)
        while self.pending:
            try:
                future = self.finished.get(timeout=wait)
            except queue.Empty:
                self.workers.note_wait()
                return
            if future not in self.pending:  # It was cancelled, or given up on.
                continue
            sent, wait = self.pending.pop(future), 0.0
            try:
                answer = future.result()
            except Exception as error:
                raise TaskLost(sent.tag) from error
            if isinstance(answer, _worker.RemoteError):
                raise answer.error
            if answer is not None:
                if self.starts is not None:
                    self.starts.note_answer(sent.number)
                yield sent.tag, *answer
            elif not self.stop.is_set():  # The task went to a worker that has not met the job.
                self.n_to_carry_job += 1
                self.submit(sent.tag, sent.task, *sent.args)

    def abandon_late(self, size_of: Callable[[Any], int]) -> Iterator[tuple[Any, bool]]:
        """Yield the tag of each task that is past its time, and whether it had started.

        A task has the timeout for each of its `size_of(tag)` replications, from when it starts.
        """
        if (timeout := self.workers.timeout) is None or self.starts is None:
            return
        has_worker = self.workers.n_free() > 0
        for future, sent in list(self.pending.items()):
            if sent.started_at is None and has_worker and self.starts.has_started(sent.number):
                sent.started_at = time.monotonic()
            if sent.started_at is not None:
                end = sent.started_at + timeout * size_of(sent.tag)
            else:
                end = sent.sent_at + max(timeout, _pool.LONGEST_WAIT if has_worker else 0.0)
            if time.monotonic() > end and not future.done():
                del self.pending[future]
                if sent.started_at is None:
                    future.cancel()
                else:  # It is not cancelled, since Dask would then take its worker to be free.
                    self.workers.hung[future] = sent.tag
                yield sent.tag, sent.started_at is not None

    def cancel(self) -> None:
        """Cancel the tasks that have not started, and ask those on threads to return."""
        self.stop.set()
        for future in reversed(list(self.pending)):
            if future.cancel():
                del self.pending[future]

    def collect_after_failure(self) -> Iterator[tuple[Any, Any, float]]:
        """After a failure, yield the results that are in, or soon will be."""
        deadline = time.monotonic() + _GRACE
        self.cancel()
        while self.pending and time.monotonic() < deadline:
            with suppress(TaskLost):
                yield from self.results(deadline)

    def collect_running(self, size_of: Callable[[Any], int]) -> Iterator[tuple[Any, Any, float]]:
        """Yield the results of the tasks that have started, apart from any that time out."""
        self.stop.set()
        if self.workers.spares_running_tasks:
            self.cancel()
        while self.pending and self.workers.has_any():
            with suppress(TaskLost):
                yield from self.results()
            list(self.abandon_late(size_of))

    def close(self) -> None:
        """Leave nothing of the job on the executor."""
        self.cancel()
        if self.starts is not None:
            self.starts.close()
        if not self.workers.shares_memory:
            self.workers.retract(self.token)


class TaskSizer:
    """Sizes tasks by the clock, so it must be used only where their size changes no result.

    Tasks go out in sets of one a worker, equal in size. Each set takes half of the work that is
    left, so that the workers finish together even if some of it is slower than the rest. Until one
    has been timed, each has a single unit.
    """

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.units = self.seconds = 0.0  # These are totals in which older tasks count less.
        self.n_in_set = self.left_in_set = 0

    def record(self, n_units: int, seconds: float) -> None:
        """Take note of a finished task."""
        self.units, self.seconds = 0.8 * self.units + n_units, 0.8 * self.seconds + seconds

    @property
    def unit_seconds(self) -> float:
        """The time that one unit has lately taken, or 0 before any was timed."""
        return self.seconds / self.units if self.units else 0.0

    def is_slow(self) -> bool:
        """Return whether one unit takes long enough to be a task of its own."""
        return self.unit_seconds > self.workers.shortest_task

    def size(self, n_left: int) -> int:
        """Return how many of the units that are left to put in the next task."""
        if not 0 < self.left_in_set <= n_left:
            self.n_in_set = n_workers = self.workers.count()
            rate = self.units / max(self.seconds, 1e-9)
            share = n_left / n_workers
            if share > 2 * self.workers.shortest_task * rate:
                share /= 2
            share = min(share, self.workers.longest_task * rate)
            self.left_in_set = min(max(math.ceil(share), 1) * n_workers, n_left)
        size = -(-self.left_in_set // self.n_in_set)
        self.left_in_set -= size
        self.n_in_set -= 1
        return size
