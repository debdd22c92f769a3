"""The state of a run, and ask and tell. Selection and feasibility both build on it."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from simsel import _checks, _core
from simsel._checks import Floats, Integers
from simsel._core import Signal
from simsel._errors import warn
from simsel.sampling._driver import drive
from simsel.sampling._observers import Elimination
from simsel.sampling._procedure import Procedure
from simsel.sampling._request import Request
from simsel.sampling._source import Draws, Failure, deliver
from simsel.sampling._systems import is_frame

Result = TypeVar("Result")


class Run(ABC, Generic[Result]):
    """A procedure in progress.

    A subclass checks its arguments, keeps them as `_settings`, and can be made again from those:
    ``type(self)(systems, **settings)``.
    """

    def __init__(self, draws: Draws, procedure: Procedure, settings: dict[str, Any]) -> None:
        self._draws = draws
        self._procedure = procedure
        self._settings = settings
        self._engine = _core.Engine(procedure.kernel)
        self._identity = os.urandom(8).hex()
        self._request: Request | None = None
        self._lock = threading.Lock()
        self._holder: int | None = None  # the thread that last took the lock

    @abstractmethod
    def result(self) -> Result:
        """Return the result as it stands. Before the decision it has ``done=False``."""

    @abstractmethod
    def _credit(self, true_means: Floats) -> tuple[NDArray[np.int8], int]:
        """Return what selecting each system earns, and the total that makes a decision correct."""

    @property
    def done(self) -> bool:
        """Whether the procedure has reached its decision."""
        return self._procedure.kernel.finished

    @property
    def seed(self) -> int:
        """The integer that names the run's streams, for `simsel.stream`."""
        return self._draws.seed

    def ask(self, block: int | None = None) -> Request:
        """Return the observations wanted next. Until they are told, it is the same request.

        `block` is how many stages to ask for at once; the default is 1. A finished run raises
        RuntimeError.
        """
        block = 1 if block is None else _checks.integer("block", block, 1)
        with self._turn():
            self._engine.configure(None, min(block, 2**40), None, None, False)
            self._settle(self._engine.step)
            if self.done:
                raise RuntimeError("the run is done, so it has nothing to ask; call result()")
            request = self._pending()[0]
            if request != self._request:
                self._request = request
            return self._request

    def tell(self, request: Request, outputs: Any) -> None:
        """Give the outputs for `request`: a sequence of `count` of them for each of its systems.

        A request that is stale, repeated or another run's, or outputs of the wrong shape or not
        finite, raise ValueError or TypeError and leave the run as it was.
        """
        if not isinstance(request, Request):
            raise TypeError(f"request must come from ask(), got {_checks.brief(request)}")
        with self._turn():
            pending, missing = self._pending()
            if request._run != self._identity:
                raise ValueError("request belongs to another run")
            if request != pending:
                raise ValueError("request is stale or was told already; call ask() again")
            values = self._flatten(outputs, request)
            try:
                deliver(self._engine.batch, missing, values, self._draws.measures, "is")
            except Failure as failure:
                system = self._draws.systems.describe(failure.index)
                raise ValueError(
                    f"outputs: replication {failure.replication} of {system} {failure.reason}"
                ) from None
            self._engine.configure(None, 1, None, None, False)
            self._settle(self._engine.digest)

    def run(
        self,
        simulator: Any,
        *,
        block: int | None = None,
        max_samples: int | None = None,
        executor: Any = None,
        progress: bool = False,
        callback: Callable[[Elimination], object] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Simulate until the decision, and return the result.

        The keywords are those of `simsel.select_best`. After a budget, a callback, an error or
        Ctrl-C has stopped it, call it again to go on. `max_samples` counts earlier calls too.
        """
        with self._turn():
            drive(self, simulator, block, max_samples, executor, progress, callback, checkpoint)
        return self.result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file, for `simsel.load`. A file that is there is replaced whole."""
        from simsel.saving import _archive, _runs

        if self._holder == threading.get_ident():  # its own callback may save it
            _runs.save(self, _archive.as_path("path", path))
            return
        with self._turn():
            _runs.save(self, _archive.as_path("path", path))

    def _turn(self) -> threading.Lock:
        """Return the lock that lets one call at a time change the run: kernels drop the GIL."""
        if self._lock.locked():
            raise RuntimeError(
                "this run is in use: it cannot be changed from its own simulator or callback, or "
                "used from two threads at once"
            )
        self._holder = threading.get_ident()
        return self._lock

    def _pending(self) -> tuple[Request, Integers]:
        missing = self._engine.batch.missing()
        missing.setflags(write=False)
        return Request(missing[1], missing[2], missing[3], self._identity), missing

    def _flatten(self, outputs: Any, request: Request) -> Floats:
        measures, count = self._draws.measures, request.count
        if is_frame(outputs):
            outputs = outputs.to_numpy()
        if isinstance(outputs, (str, Mapping)) or not isinstance(outputs, Iterable):
            raise TypeError(
                "outputs must hold a sequence for each system of the request, in its order, "
                f"got {_checks.brief(outputs)}"
            )
        if isinstance(outputs, np.ndarray) and outputs.ndim > 1 and (count == count[0]).all():
            return measures.convert(outputs, (len(count), int(count[0])))
        rows = list(outputs)
        if len(rows) != len(request):
            raise ValueError(
                f"outputs must have {len(request):,} entries, one for each system of the request, "
                f"got {len(rows):,}"
            )
        parts = []
        for row, (index, _, n) in zip(rows, request, strict=True):
            try:
                parts.append(measures.convert(row, (n,)))
            except (TypeError, ValueError) as error:
                system = self._draws.systems.describe(index)
                raise type(error)(f"outputs for {system}: {error}") from None
        return np.concatenate(parts)

    def _settle(self, step: Callable[[], int]) -> None:
        """Advance on the outputs in hand, until the run ends or wants more."""
        while (signal := step()) in (Signal.TICK, Signal.WANTS_REVIEW):
            if signal == Signal.WANTS_REVIEW:
                self._review()

    def _review(self) -> None:
        messages = self._procedure.review()
        reviewed, self._engine.kernel = self._engine.kernel, self._procedure.kernel
        reviewed.wants_review = False
        # Last, so that a warning turned into an error leaves a run that can go on.
        for message in messages:
            warn(message)

    def _state(self) -> dict[str, dict[str, Any]]:
        """Return all progress, as groups of arrays and scalars by name."""
        stock = self._engine.stock
        return {
            "run": {"identity": self._identity},
            "procedure": self._procedure.state(),
            "batch": self._engine.batch.state(),
            "stock": {} if stock is None else stock.state(),
            "carried": self._draws.carried,
        }

    def _restore(self, state: Mapping[str, Mapping[str, Any]]) -> None:
        self._identity = state["run"]["identity"]
        self._procedure.restore(state["procedure"])
        self._engine.kernel = self._procedure.kernel
        self._engine.batch.restore(state["batch"])
        if stock := state.get("stock"):  # format version 1 has none
            kernel = self._engine.kernel
            self._engine.stock = _core.Batch(kernel.n_systems, kernel.width, kernel.limit)
            self._engine.stock.restore(stock)
        self._draws.carried.update({k: np.array(v) for k, v in state["carried"].items()})

    def _become(self, other: "Run[Any]") -> None:
        """Take the place of a run of the same job."""
        vars(self).update(vars(other), _lock=self._lock, _holder=self._holder)

    def __reduce__(self) -> tuple[Any, ...]:
        return _remake, (type(self), self._draws.systems, self._settings, self._state())


def _remake(kind: Any, systems: Any, settings: dict[str, Any], state: Any) -> Any:
    run = kind(systems, **settings)
    run._restore(state)
    return run
