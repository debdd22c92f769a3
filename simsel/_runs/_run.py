"""What a user does with a run. Selection and feasibility both build on it."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any, Generic, Literal, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._errors import RuleError, SimulationError
from simsel._base._guarantee import Guarantee
from simsel._base._spelling import can_pass, flags, option
from simsel._core import RunLock, Signal
from simsel._runs import _saved_systems
from simsel._runs._driver import Driver
from simsel._runs._job import Job
from simsel._runs._observers import Elimination, Observer
from simsel._runs._options import RunOptions, checked_options
from simsel._runs._procedure import Procedure, Provisional
from simsel._runs._request import Request
from simsel._runs._state import Saved
from simsel.simulators._forms import as_form
from simsel.simulators._source import Draws, Failure, Form, deliver
from simsel.simulators._systems import is_frame
from simsel.simulators._types import AnySimulator, Executor

Result = TypeVar("Result", covariant=True)
# What selecting each system earns, and the total that makes a decision correct.
Credit = tuple[NDArray[np.int8], int]

_IF_DROPPED = "the dropped systems do not count, and no system's outputs decided which they are"


class Run(Job, ABC, Generic[Result]):
    """A procedure in progress."""

    __slots__ = ("__weakref__", "_lock", "_request")

    def __init__(self, draws: Draws, procedure: Procedure, settings: dict[str, Any]) -> None:
        super().__init__(draws, procedure, settings)
        self._request: Request | None = None
        self._lock = RunLock()

    def result(self) -> Result:
        """Return the result as it stands.

        Returns
        -------
        SelectionResult, FeasibilityResult or BestFeasibleResult
            The kind of result that belongs to this kind of run. Until the run has an answer, the
            result has ``done=False``, and its `guarantee` says what is proved so far.

        Examples
        --------
        >>> import simsel
        >>> simsel.Selection(3, delta=0.5, maximize=True).result().done
        False
        """
        with self._lock:
            return self._shown_result()

    def _shown_result(self) -> Result:
        shown = self._shown()
        if shown is self:
            return self._result()
        n_drawn = max(self._engine.batch.n_drawn, shown._engine.batch.n_drawn)
        return cast("Result", replace(cast("Any", shown._result()), n_drawn=n_drawn))

    def _shown(self) -> Self:
        """Return this run, or the one under the earlier rule if the result is to be that one's.

        The earlier rule's result is shown if a limit made its answer stand in for this run's, or if
        it went first and has used more outputs.
        """
        state, earlier = self._state, self._state.earlier
        if earlier is None or state.is_finished:
            return self
        is_ahead = earlier.procedure.kernel.n_samples() > state.procedure.kernel.n_samples()
        if not (state.doubts.unpaid if earlier.is_finished else is_ahead):
            return self
        earlier.doubts.keep(state.doubts.kept.values(), earlier.procedure)
        earlier.doubts.unpaid, earlier.doubts.ignored = state.doubts.unpaid, state.doubts.ignored
        shown = self._new(earlier.draws.systems, earlier.settings)
        shown._state = earlier
        return shown

    def _result_fields(self, guarantee: Guarantee) -> tuple[dict[str, Any], Provisional | None]:
        """Return the fields that all results have, and the provisional answer if they give one."""
        procedure = self._state.procedure
        gives_answer = self._state.doubts.unpaid and not procedure.kernel.finished
        if not gives_answer or (answer := procedure.provisional()) is None:
            return procedure.result_fields(self._qualified(guarantee)), None
        fields = procedure.result_fields(self._qualified(answer.guarantee))
        fields |= {"done": True, "survivor_index": answer.selected, "method": answer.method}
        fields["needed"][:] = 0
        return fields, answer

    @abstractmethod
    def _result(self) -> Result:
        """Do the work of `result`."""

    @abstractmethod
    def _correctness(self, true_means: Floats) -> Credit | Callable[[Integers], bool]:
        """Say which decisions are correct, for a study that knows the true means.

        Most jobs give a `Credit`, which the compiled loop of a study can add up. A job whose
        promise is not a sum over the systems gives a test of the selected positions.
        """

    @property
    def done(self) -> bool:
        """Whether the run has an answer, even a doubtful one that a limit made it give."""
        return self._procedure.kernel.finished or self._state.doubts.unpaid is not None

    @property
    def seed(self) -> int:
        """The integer that names the run's streams, for `simsel.stream`."""
        return self._draws.seed

    def ask(self, block: int | None = None) -> Request:
        """Return a request for the observations that the run needs next.

        Until you `tell` their outputs, asking again returns the same request.

        Parameters
        ----------
        block : int, optional
            How many stages to ask for at once, where a stage is one more observation of each system
            that is left. By default 1.

        Returns
        -------
        Request
            It has three arrays, with an entry for each system that is wanted. `index` is the
            system's position, `start` is the number of its first wanted observation (counted from
            0), and `count` is how many are wanted. Iterating over the request gives
            ``(index, start, count)`` for each system.

        Raises
        ------
        RuntimeError
            The run is done.

        See Also
        --------
        `stream` : The generator that `run` would use for an observation.

        Examples
        --------
        >>> import simsel
        >>> list(simsel.Selection(["old", "new"], delta=0.5, maximize=True).ask())
        [(0, 0, 20), (1, 0, 20)]
        """
        block = 1 if block is None else _checks.integer("block", block, 1)
        with self._lock.changing():
            _saved_systems.note_start(self._draws.systems)
            self._go_on_alone()
            self._engine.configure(block=min(block, 2**40))
            self._settle(self._engine.step)
            if self.done:
                raise RuntimeError("the run is done, so it has nothing to ask; call result()")
            request = self._pending()[0]
            if request != self._request:
                self._request = request
            return self._request

    def tell(self, request: Request, outputs: Any) -> None:
        """Give the outputs for a request, and take the decisions that follow from them.

        Parameters
        ----------
        request : Request
            What `ask` returned.
        outputs : sequence or array_like
            For each system of the request, in its order, a sequence of `count` outputs.

        Raises
        ------
        ValueError, TypeError
            The request is out of date, has been answered already, or belongs to another run; or the
            outputs have the wrong shape or are not finite. The run is left as it was.

        Examples
        --------
        >>> import simsel
        >>> run = simsel.Selection(["old", "new"], delta=1.0, maximize=False, n0=3)
        >>> run.tell(run.ask(), [[5.1, 4.9, 5.0], [3.0, 3.2, 3.1]])
        >>> run.result().best
        'new'
        """
        if not isinstance(request, Request):
            raise TypeError(f"request must come from ask(), got {_checks.brief(request)}")
        with self._lock.changing():
            pending, missing = self._pending()
            if request._run != self._state.identity:
                raise ValueError("request belongs to another run")
            if request != pending:
                raise ValueError("request is stale or was told already; call ask() again")
            if self._state.lacks_measures:
                outputs = outputs if isinstance(outputs, Sized) else list(outputs)
                self._state.adopt(self._restarts(), self._state.measure_chooser()(outputs, 2))
            values = self._flatten(outputs, request)
            try:
                deliver(self._engine.batch, missing, values, self._draws.measures, "is")
            except Failure as failure:
                system = self._draws.systems.describe(failure.index)
                raise ValueError(
                    f"outputs: replication {failure.replication} of {system} {failure.reason}"
                ) from None
            self._state.was_told = True
            self._go_on_alone()
            self._engine.configure()
            self._settle(self._engine.use_outputs)
            if self.done:
                self._warn_of_outputs()

    def run(
        self,
        simulator: AnySimulator[Any],
        *,
        block: int | None = None,
        max_samples: int | None = None,
        max_seconds: float | None = None,
        executor: Executor | None = None,
        progress: bool = False,
        callback: Callable[[Elimination[Any]], object] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        check_simulator: bool = True,
        on_error: Literal["raise", "drop"] = "raise",
        timeout: float | None = None,
    ) -> Result:
        """Simulate until the decision, and return the result.

        If a limit, a callback, an error or Ctrl-C stops the run, call this method again to continue
        it.

        Parameters
        ----------
        simulator : callable or simulator form
            As for `select_best`.
        block : int, optional
            As for `select_best`.
        max_samples : int, optional
            As for `select_best`. It limits the result's `n_drawn`, which includes the observations
            of earlier calls.
        max_seconds : float, optional
            As for `select_best`. It limits the wall time of this call alone.
        executor : concurrent.futures.Executor or distributed.Client, optional
            As for `select_best`.
        progress : bool, default False
            As for `select_best`.
        callback : callable, optional
            As for `select_best`.
        checkpoint : str or path-like, optional
            As for `select_best`.
        check_simulator : bool, default True
            As for `select_best`.
        on_error : {"raise", "drop"}
            As for `select_best`.
        timeout : float, optional
            As for `select_best`.

        Returns
        -------
        SelectionResult, FeasibilityResult or BestFeasibleResult
            The kind of result that belongs to this kind of run. It has ``done=False`` if the run
            stopped before it had an answer.

        Raises
        ------
        SimulationError
            The simulator raised an exception or gave a bad output. The run keeps everything that
            was simulated before that.

        Examples
        --------
        >>> import simsel
        >>> model = simsel.models.Normal([0.0, 0.5])
        >>> run = simsel.Selection(["old", "new"], delta=0.5, maximize=True, rng=1)
        >>> run.run(model, max_samples=30).done
        False
        >>> run.run(model).best
        'new'
        """
        options = checked_options(
            block, max_samples, max_seconds, progress, callback, on_error, check_simulator
        )
        with self._lock.changing(simulates=True):
            if not self._is_for_one_call:
                _saved_systems.note_start(self._draws.systems)
            try:
                self._drive(as_form(simulator), options, executor, timeout, checkpoint)
            except SimulationError as error:
                error.run = error.run or self  # A simulator may make runs of its own.
                raise
            except KeyboardInterrupt as interrupt:
                self._report_on(interrupt)
                raise
            except RuleError as error:
                if self._engine.kernel.wants_review:  # otherwise a checkpoint could not be resumed
                    error.run = self
                raise
            finally:
                self._is_for_one_call = False  # An error may hand the run to the caller.
            self._warn_of_outputs()
            return self._shown_result()

    def drop(self, system: Any) -> None:
        """Take one system out of the run, and continue without it.

        Parameters
        ----------
        system : object
            The system, or its name.

        Notes
        -----
        The dropped system may have eliminated others, so the run takes all its decisions again
        without it. Normally the run has not kept its outputs, and asks for the same replications
        again. It can reuse them only if ``on_error="drop"`` made it keep them, and it does not use
        `crn`. A run on a fixed budget differs: the other systems keep their counts, and share what
        is left of the budget.

        The guarantee is then about the remaining systems. It assumes that the choice of which
        systems to drop did not depend on their random outputs. So you may drop a plan that has
        become impossible to build, but not one that had a bad day.

        A system that gave an output outside `bounds` cannot be dropped, and trying raises
        `ValueError`. Such an output shows that the bounds are wrong, and that system may be the
        best.

        Examples
        --------
        >>> import simsel
        >>> run = simsel.Selection([0.0, 3.0, 6.0], delta=1.0, maximize=True, rng=1)
        >>> run.drop(6.0)
        >>> run.run(lambda mean, rng: rng.normal(mean)).best
        3.0
        """
        with self._lock.changing():
            index = self._draws.systems.position("system", system)
            if index == self._state.out_of_bounds:
                raise ValueError(
                    f"{self._draws.systems.describe(index)} gave an output outside the bounds, so "
                    "they do not hold and it may be the best; start again with wider bounds"
                )
            if index not in self._state.dropped:
                self._drop({index: None}, shares_by_call=True)

    def _drive(
        self, form: Form, options: RunOptions, executor: Any, timeout: Any, checkpoint: Any
    ) -> None:
        on_workers = _on_workers(form, executor, timeout)
        draws = self._state.draws
        if draws.any_seed and not self._state.n_drawn and (seed := form._seed()) is not None:
            draws.seed = self._settings["rng"] = seed
        if checkpoint is None:
            self._driver(form, on_workers, options, None).drive()
            return
        from simsel._runs._checkpoint import resumed

        with resumed(self, _checks.path("checkpoint", checkpoint)) as saver:
            self._driver(form, on_workers, options, saver).drive()

    def _driver(
        self, form: Form, on_workers: Form, options: RunOptions, saver: Observer | None
    ) -> Driver:
        """Return the driver of the run as it now stands, or refuse a run that may never end."""
        is_limited = options.max_samples is not None or options.deadline or form._is_recorded
        if not is_limited and self._may_not_end():
            limits = " or ".join(map(option, filter(can_pass, ("max_samples", "max_seconds"))))
            raise ValueError(f"{flags(delta=0)} may never end, so it needs a budget: pass {limits}")
        return Driver(self._state, self._restarts(), form, on_workers, options, saver)

    def _may_not_end(self) -> bool:
        """Return whether only a limit is sure to end the run."""
        return False

    def _report_on(self, interrupt: KeyboardInterrupt) -> None:
        """Hand the run to whoever pressed Ctrl-C, and show what it has proved."""
        if not hasattr(interrupt, "run"):  # A run inside the simulator may have added the note.
            interrupt.add_note("The exception's attribute `run` can go on.")
        vars(interrupt)["run"] = self
        interrupt.add_note(str(self.result()))

    def _for_one_call(self) -> Self:
        """Say that a function such as `select_best` made this run, so that no caller holds it."""
        self._is_for_one_call = True
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file, for `load`. The simulator is not saved.

        You can also save between `ask` and `tell`, or from the run's own callback.

        Parameters
        ----------
        path : str or path-like
            The file to write. If it exists, it is replaced.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import simsel
        >>> run = simsel.Selection(3, delta=0.5, maximize=True, rng=7)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "run.simsel")
        ...     run.save(path)
        ...     simsel.load(path).seed
        7
        """
        from simsel._runs import _files

        with self._lock:
            _files.save(self, _checks.path("path", path))

    def _go_on_alone(self) -> None:
        """Take back an answer that a limit forced, and stop waiting for the earlier rule."""
        self._state.doubts.unpaid = None
        if self._state.earlier is not None and not self._state.earlier.is_finished:
            self._state.earlier = None

    def _pending(self) -> tuple[Request, Integers]:
        missing = self._engine.batch.missing()
        missing[1] = self._state.positions(missing[1])
        missing.setflags(write=False)
        return Request(missing[1], missing[2], missing[3], self._state.identity), missing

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
                try:
                    self._state.review()
                except RuleError as error:
                    error.run = self
                    raise

    def _warn_of_outputs(self) -> None:
        shown = self._shown()._state
        shown.doubts.update(shown.procedure)
        self._state.doubts.warn(shown.doubts.all())

    def _qualified(self, guarantee: Guarantee) -> Guarantee:
        """Return a guarantee as it stands after all that this run has seen."""
        state = self._state
        state.doubts.update(state.procedure)
        guarantee = state.doubts.cast_on(guarantee)
        if state.dropped:
            guarantee = replace(guarantee, assumptions=(*guarantee.assumptions, _IF_DROPPED))
        if state.draws.has_reused_outputs and not self._allows_reuse():
            return replace(guarantee, reuses_outputs=True)
        return guarantee

    def _allows_reuse(self) -> bool:
        """Return whether the guarantee stands on outputs that guided the choice of the systems."""
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        # The arrays are copied under the lock, because they may change before they are pickled.
        with self._lock:
            state = copy.deepcopy(self._state.saved())
            arguments = (type(self), self._draws.systems, self._settings, state)
        return _remake, arguments, vars(self) or None


def _on_workers(form: Form, executor: Any, timeout: Any) -> Form:
    """Return the form that uses the caller's `executor`, if there is one."""
    if timeout is not None:
        timeout = _checks.real("timeout", timeout, 0)
    if executor is not None:
        from simsel._parallel._remote import on_executor

        return on_executor(form, executor, timeout)
    if timeout is not None:
        raise ValueError("timeout needs an executor, since a call in this thread cannot be left")
    return form


def _remake(kind: type[Job], systems: Any, settings: dict[str, Any], state: Saved) -> Any:
    run = kind._new(systems, settings)
    run._state.restore(state, run._restarts())
    return run
