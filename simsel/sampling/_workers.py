"""The caller's executor, and a job's tasks on it."""

import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from simsel import _checks
from simsel.sampling import _errand

_PATIENCE = 2.5  # times the longest task; after that, a task hands back what it has not begun
_GRACE = 2.0  # seconds that running tasks get to hand in their work, after another has failed
_GLANCE = 0.1  # on Windows, Ctrl-C does not interrupt a wait


class Workers:
    """A `concurrent.futures.Executor` that has answered once."""

    # Seconds of work below which sending a task costs more than balancing the load gains.
    shortest_task = 0.03
    longest_task = 0.4  # a pool's running tasks cannot be stopped, so Ctrl-C waits for them
    shares_memory = False
    has_slow_barriers = False  # whether a request costs more than forecasting how to avoid it
    # Set by a source whose outputs depend neither on the size of a batch nor on how it is cut.
    may_look_ahead = False

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        try:
            self.shares_memory = executor.submit(_errand.place).result() == _errand.place()
        except Exception as error:
            raise ValueError(
                f"executor cannot run tasks ({type(error).__name__}: {error}); pass one that is "
                "open, from inside its with block"
            ) from error
        if self.shares_memory:
            self.shortest_task = 0.002

    def count(self) -> int:
        """Return how many tasks can run at once. The standard has no public way to ask."""
        for name in ("_max_workers", "num_workers", "max_workers"):
            if isinstance(n_workers := getattr(self.executor, name, None), int):
                return max(n_workers, 1)
        return os.cpu_count() or 1

    def dumps(self, job: Any) -> bytes:
        """Pickle as the executor's users expect: other libraries' pools take lambdas."""
        if not isinstance(self.executor, ProcessPoolExecutor):
            with suppress(ImportError):
                return bytes(_checks.optional("cloudpickle", "dask").dumps(job))
        return pickle.dumps(job, pickle.HIGHEST_PROTOCOL)

    def publish(self, token: str, parcel: bytes) -> bool:
        """Give every worker a job, present and future ones, and return whether that can be done."""
        return False

    def retract(self, token: str) -> None:
        """Undo `publish`."""


def as_workers(executor: Any) -> Workers:
    """Check the caller's `executor`."""
    if distributed := sys.modules.get("distributed"):
        if isinstance(executor, distributed.cfexecutor.ClientExecutor):
            from simsel.sampling._dask import Cluster

            return Cluster(executor._client, executor)
        if isinstance(executor, distributed.Client):
            from simsel.sampling._dask import Cluster

            return Cluster(executor, executor.get_executor(pure=False))
    if isinstance(executor, Executor):
        return Workers(executor)
    raise TypeError(
        "executor must be None, a concurrent.futures.Executor such as ProcessPoolExecutor(4), or "
        f"a Dask distributed.Client, got {_checks.brief(executor)}"
    )


class Lost(Exception):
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


class Tasks:
    """Calls ``task(job(), shift, *args)`` on the workers, where each thread calls `job` once."""

    def __init__(self, workers: Workers, job: Callable[[], Any]) -> None:
        self.workers, self.token = workers, os.urandom(12).hex()
        self.pending: dict[Future[Any], tuple[Any, Callable[..., Any], tuple[Any, ...]]] = {}
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.n_parcels = 0  # tasks that are still to carry the job unasked
        self.stop = threading.Event()
        self.job: _errand.Job | bytes = _errand.Job(job, self.stop)
        if not workers.shares_memory:
            try:
                self.job = workers.dumps(job)
            except Exception as error:
                raise _errand.unsendable("cannot be pickled", error) from error
            if not workers.publish(self.token, self.job):
                self.n_parcels = workers.count()

    def has_room(self) -> bool:
        """Whether fewer than two tasks a worker are out: one to run, and one to follow it."""
        return len(self.pending) < 2 * self.workers.count()

    def submit(self, tag: Any, task: Callable[..., Any], *args: Any) -> None:
        """Start a task, whose result `results` gives with its `tag`."""
        job = self.job if self.workers.shares_memory or self.n_parcels else None
        self.n_parcels = max(self.n_parcels - 1, 0)
        patience = _PATIENCE * self.workers.longest_task
        errand = (self.token, job, patience, task, _errand.Whole(*args))
        try:
            future = self.workers.executor.submit(_errand.perform, *errand)
        except Exception as error:
            raise Lost(tag) from error
        self.pending[future] = (tag, task, args)
        future.add_done_callback(self.finished.put)

    def results(self, deadline: float = math.inf) -> Iterator[tuple[Any, Any, float]]:
        """Wait a moment for a task; yield the tag, result and seconds of each that has finished."""
        wait = min(max(deadline - time.monotonic(), 0.0), _GLANCE)
        while self.pending:
            try:
                future = self.finished.get(timeout=wait)
            except queue.Empty:
                return
            if future not in self.pending:  # cancelled
                continue
            (tag, task, args), wait = self.pending.pop(future), 0.0
            try:
                answer = future.result()
            except Exception as error:
                raise Lost(tag) from error
            if isinstance(answer, _errand.Raised):
                raise answer.error
            if answer is not None:
                yield tag, *answer
            elif not self.stop.is_set():  # a worker that has not met the job
                self.n_parcels += 1
                self.submit(tag, task, *args)

    def cancel(self) -> None:
        """Cancel the tasks that have not started, and ask those on threads to return."""
        self.stop.set()
        for future in reversed(list(self.pending)):
            if future.cancel():
                del self.pending[future]

    def salvage(self) -> Iterator[tuple[Any, Any, float]]:
        """After a failure, yield the results that are in, or soon will be."""
        deadline = time.monotonic() + _GRACE
        self.cancel()
        while self.pending and time.monotonic() < deadline:
            with suppress(Lost):
                yield from self.results(deadline)

    def close(self) -> None:
        """Leave nothing of the job on the executor."""
        self.cancel()
        if not self.workers.shares_memory:
            self.workers.retract(self.token)


class Pace:
    """Sizes tasks by the clock, so it must be used only where their size changes no result.

    Tasks go out in sets of one a worker, equal in size. Each set takes half of the work that is
    left, so that the workers finish together even if some of it is slower than the rest. Until one
    has been timed, each has a single unit.
    """

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.units = self.seconds = 0.0  # recent totals
        self.n_in_set = self.left_in_set = 0

    def record(self, n_units: int, seconds: float) -> None:
        """Take note of a finished task."""
        self.units, self.seconds = 0.8 * self.units + n_units, 0.8 * self.seconds + seconds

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
