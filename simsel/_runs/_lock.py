"""Lets one thread at a time into a run, whose kernels work without the GIL."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_POLL_SECONDS = 0.01


class RunLock:
    """Makes short calls on a run wait for one another.

    A call does not wait for a thread that is simulating, because the simulator might be waiting for
    that call. It raises an error instead.
    """

    __slots__ = ("_is_changing", "_is_simulating", "_lock")

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._is_changing = self._is_simulating = False

    def __enter__(self) -> None:
        """Take the lock to read the run. The run's own simulator and callback may do that too."""
        while not self._lock.acquire(True, _POLL_SECONDS):
            if self._is_simulating:
                raise RuntimeError(
                    "this run is in use: another thread is simulating it. Wait until that call "
                    "returns, or look at the run from its callback"
                )

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    @contextmanager
    def changing(self, simulates: bool = False) -> Iterator[None]:
        with self:
            if self._is_changing:
                raise RuntimeError(
                    "this run is in use: it cannot be changed from its own simulator or callback"
                )
            try:
                self._is_changing, self._is_simulating = True, simulates
                yield
            finally:
                self._is_changing = self._is_simulating = False
