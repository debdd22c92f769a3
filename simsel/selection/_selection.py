"""`Selection` and `select_best`."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Integers
from simsel._base._exports import public
from simsel._base._report import Options
from simsel._base._spelling import option
from simsel._runs._observers import Elimination
from simsel._runs._procedure import Procedure
from simsel.selection._catalogue import METHODS, MethodName, as_setting, is_default, resolve, start
from simsel.selection._hand_over import HandedOver
from simsel.selection._method import Method, Problem
from simsel.selection._quantile_result import with_quantiles
from simsel.selection._result import SelectionResult
from simsel.selection._selecting import Selecting, objective_setting
from simsel.selection.methods._envelope import Envelope, Enveloping
from simsel.selection.methods._quantile import OnQuantile
from simsel.selection.methods._rule import Rule
from simsel.simulators._days import Days
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._source import Draws, Measures
from simsel.simulators._systems import Systems
from simsel.simulators._types import AnySimulator, AnySystems, Executor, Name, System

_ONE_NUMBER = Measures()
# A search makes many small selections that are alike, and a `Problem` never changes.
_shared_problem = functools.lru_cache(maxsize=256)(Problem)


@dataclass(frozen=True)
class Position(Options):
    """Stands for a system in a run's settings, since the system itself may not be fit to save."""

    index: int

    _name = "position"


@public("simsel")
class Selection(Selecting[Name]):
    """A selection in progress, which you can pause and continue, or supply with outputs yourself.

    ``Selection(systems, ...).run(simulator, ...)`` does the same as `select_best`. If something
    else makes the replications, call `ask` to learn which are wanted, and `tell` to hand over their
    outputs.

    Parameters
    ----------
    systems : int, sequence or mapping
        The alternatives: a sequence of your own objects, a mapping from name to object, or a count.
    delta, relative : float, optional
        As for `select_best`. Give one of them.
    maximize : bool
        Whether a larger mean is better.
    objective : int or str, optional
        As for `select_best`.
    quantile : float, optional
        As for `select_best`.
    top : int, default 1
        How many of the best to select.
    alpha : float, default 0.05
        The largest probability of a wrong selection.
    n0 : int, optional
        As for `select_best`.
    method : str or options object, optional
        As for `select_best`.
    crn, deterministic : bool, default False
        As for `select_best`.
    bounds : tuple of float, optional
        As for `select_best`.
    standard : object, optional
        As for `select_best`.
    rng : int or numpy.random.Generator, optional
        A seed for the random streams that `run` gives the simulator. By default a fresh seed, which
        the attribute `seed` reports.

    See Also
    --------
    `select_best` : Does the whole selection in one call, and explains each argument.

    `load` : Opens a run that was saved.

    Notes
    -----
    A run can be pickled or copied. Several threads may share it, and their calls then wait for one
    another. The exception is `run`: while one thread is in that method, a call from another thread
    raises `RuntimeError`.

    Examples
    --------
    >>> import numpy as np
    >>> import simsel
    >>> rng = np.random.default_rng(1)
    >>> run = simsel.Selection(3, delta=0.5, maximize=True)
    >>> while not run.done:
    ...     request = run.ask()
    ...     run.tell(request, [rng.normal(i, 1.0, count) for i, start, count in request])
    >>> run.result().best
    2
    """

    _job, _methods = "selection", (Position, Rule, *METHODS.values())
    _problem: Problem

    def __init__(
        self,
        systems: AnySystems[Name, Any],
        *,
        delta: float | None = None,
        relative: float | None = None,
        maximize: bool,
        objective: int | str | None = None,
        quantile: float | None = None,
        top: int = 1,
        alpha: float = 0.05,
        n0: int | None = None,
        method: Method | MethodName | None = None,
        crn: bool = False,
        bounds: tuple[float, float] | None = None,
        deterministic: bool = False,
        standard: Any = None,
        rng: Any = None,
    ) -> None:
        given = Systems(systems)
        if (delta is None) == (relative is None):
            raise TypeError(
                "give one of delta, the smallest difference that matters, and relative, the same "
                f"as a share of the best mean; got {'neither' if delta is None else 'both'}"
            )
        settings: dict[str, Any] = {
            "delta": 0.0 if delta is None else _checks.real("delta", delta, 0, closed=True),
            "maximize": _checks.flag("maximize", maximize),
            "top": _checks.integer("top", top, 1, len(given)),
            "alpha": _checks.alpha(alpha),
            "n0": None if n0 is None else _checks.integer("n0", n0, 2),
            "crn": _checks.flag("crn", crn),
        }
        # A keyword that is not in use is left out, as it is in the files of earlier releases.
        if bounds is not None:
            settings["bounds"] = _checks.bounds("bounds", bounds)
        if _checks.flag("deterministic", deterministic):
            settings["deterministic"] = True
        if relative is not None:
            settings["relative"] = _checks.real("relative", relative, 0, 1)
        if quantile is not None:
            settings["quantile"] = _checks.real("quantile", quantile, 0, 1)
        if standard is not None and top > 1:
            raise ValueError(f"standard keeps or replaces one system, so top must be 1, got {top}")
        position = None if standard is None else _position("standard", standard, given)
        self._problem = problem = _shared_problem(
            len(given), **settings, standard=position, guarded=self._starts_guarded
        )
        if relative is not None:
            del settings["delta"]
        if position is not None:
            settings["standard"] = Position(position)
        if problem.delta and not 1e-300 <= problem.delta <= 1e300:
            raise ValueError(
                f"{option('delta')} must be from 1e-300 to 1e300, got {delta}; change the units"
            )
        settings["method"] = as_setting(method, problem)
        procedure = start(settings["method"], problem)
        draws = Draws(given, _checks.seed_of(rng), problem.crn, _ONE_NUMBER, rng is None)
        super().__init__(draws, procedure, settings | objective_setting(objective))

    def add(self, systems: AnySystems[Name, Any]) -> None:
        """Add systems to a run that uses ``Envelope(open=True)``, even if the run is done.

        Parameters
        ----------
        systems : int, sequence or mapping
            The new systems, in the same form as the first ones: a count of how many more there are,
            a sequence, or a mapping with new names.

        Examples
        --------
        >>> import simsel
        >>> def cost(x, rng):
        ...     return rng.normal((x - 3) ** 2)
        >>> method = simsel.Envelope(open=True)
        >>> run = simsel.Selection([0, 1], delta=1.0, maximize=False, method=method, rng=1)
        >>> run.run(cost).best
        1
        >>> run.add([3, 6])
        >>> run.run(cost).best
        3
        """
        with self._lock.changing():
            joined = self._draws.systems.joined_by(systems)
            procedure = self._procedure
            if not (isinstance(procedure, Enveloping) and procedure.method.open):
                raise ValueError(
                    f"systems cannot join a run of {procedure.method}; start it with "
                    "method=Envelope(open=True)"
                )
            self._state.extend(joined, procedure.joined_by(len(joined) - len(self._draws.systems)))
            self._problem = replace(self._problem, n_systems=len(joined))

    def _result(self) -> SelectionResult[Name]:
        result, procedure = super()._result(), self._state.procedure
        if isinstance(procedure, OnQuantile):
            return with_quantiles(result, procedure, self._remaining)
        return result

    def _procedure_among(self, members: Integers) -> Procedure:
        problem, method = self._problem, self._settings["method"]
        method = method and resolve(method, problem)  # a drop does not change what "auto" chose
        if len(members) < max(problem.top, method._keep if method else 1):
            raise ValueError("too few systems would be left")
        if problem.standard is not None:
            if problem.standard not in members:
                raise ValueError("the run needs its standard")
            problem = replace(problem, standard=int(np.searchsorted(members, problem.standard)))
        has_days = isinstance(self._draws.measures, Days)
        return start(method, replace(problem, n_systems=len(members), has_days=has_days))

    def _may_not_end(self) -> bool:
        return not (self._problem.delta or self._problem.relative or self._state.is_finished)

    def _allows_reuse(self) -> bool:
        return isinstance(self._procedure, Enveloping) and self._procedure.follows_memory

    def _has_earlier_rule(self) -> bool:
        method = self._settings["method"]
        if self._problem.quantile is not None:
            return False
        if method is None:
            return self._is_guarded and isinstance(self._procedure, HandedOver)
        return self._is_guarded and method in ("auto", Envelope())

    def _earlier_progress(self) -> Mapping[str, Any] | None:
        if self._settings["method"] != "auto":
            procedure = self._procedure
            return procedure.earlier_state() if isinstance(procedure, HandedOver) else None
        before = resolve("auto", replace(self._problem, guarded=False))
        is_other = before != resolve("auto", self._problem)
        return {} if is_other and not self._procedure.kernel.n_samples() else None

    def _comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        problem, method = replace(self._problem, guarded="guarded" in settings), settings["method"]
        return {**settings, "method": resolve(method, problem) if is_default(method) else method}

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._problem = other._problem


def _position(name: str, wanted: Any, systems: Systems) -> int:
    """Find one of the systems, by its name or else by its value."""
    if isinstance(wanted, Position):
        return _checks.integer(name, wanted.index, 0, len(systems) - 1)
    return systems.position(name, wanted)


@public("simsel")
def select_best(
    simulator: AnySimulator[System],
    systems: AnySystems[Name, System] | None = None,
    *,
    delta: float | None = None,
    relative: float | None = None,
    maximize: bool,
    objective: int | str | None = None,
    quantile: float | None = None,
    top: int = 1,
    alpha: float = 0.05,
    n0: int | None = None,
    method: Method | MethodName | None = None,
    crn: bool = False,
    bounds: tuple[float, float] | None = None,
    deterministic: bool = False,
    standard: Any = None,
    rng: Any = None,
    block: int | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    callback: Callable[[Elimination[Name]], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    check_simulator: bool = True,
    on_error: Literal["raise", "drop"] = "raise",
    timeout: float | None = None,
) -> SelectionResult[Name]:
    """Select the system with the best mean, or the best few, with a stated probability.

    It simulates until it can decide, and spends few replications on systems that are clearly poor.

    Parameters
    ----------
    simulator : callable or simulator form
        Usually a function ``f(system, rng)`` that makes one replication and returns its output. It
        must draw all its random numbers from `rng`, a `numpy.random.Generator`. The simulator may
        also be a `Seeded`, `Command`, `Batched`, `Vectorized`, `Streaming`, `Recorded` or `Memory`,
        a `scipy.LowLevelCallable`, or one of `simsel.models`.
    systems : int, sequence or mapping, optional
        The alternatives: a sequence of your own objects, a mapping from name to object, or a count.
        The simulator gets the objects. The result gives back the objects, or their names if you
        passed a mapping. Leave this out if the simulator knows its own systems, as a `Recorded`
        does.
    delta : float, optional
        The smallest difference in means that you would act on (δ, the indifference zone), in the
        output's units. Choose it before you see the outputs. Among close systems, half the δ takes
        about four times the replications. With ``delta=0`` the run may never end, so you must also
        pass `max_samples` or `max_seconds`. Give either `delta` or `relative`.
    relative : float, optional
        How far the selected system may be behind the best, as a share of the best mean: 0.02 is 2%.
        It must be between 0 and 1. If the best mean is 0, the run may never end.
    maximize : bool
        Whether a larger mean is better.
    objective : int or str, optional
        The name or the position of the measure to optimize, if a replication returns several
        measures as a dict, a tuple or a series. The result's `measures` has the means of all of
        them.

        The first output determines which measures there are, and each must be finite in every
        replication. In a dict, an entry that is not a number is ignored. A `scipy.LowLevelCallable`
        does not show how many measures it has, so it cannot be used with `objective`.
    quantile : float, optional
        Select on this quantile of the outputs, between 0 and 1, in place of their mean. A
        replication may then give an array of any length, such as a day's waits, and the days count
        equally. It needs no normality. The method is `Envelope`, and the result is a
        `QuantileResult`. See docs/guide/quantiles.md.
    top : int, default 1
        How many of the best to select.
    alpha : float, default 0.05
        The largest probability of a wrong selection (α), between 0 and 1.
    n0 : int, optional
        The number of observations that every system gets in the first stage, at least 2.

        For `Duel`, `Race` and `Envelope` the default is 5. Before these methods name a winner,
        their guards bring the leader and its nearest rivals up to 30 observations. An `n0` that you
        pass replaces both the 5 and the 30, except in a call without `method` that has changed from
        KN to ``"auto"``.

        The steady-state methods choose their own first stage. For the other methods the default is
        20, and the first stage gives their only estimate of the variances. Take about 10 if
        replications are expensive and most systems are poor, and 30 to 50 for thousands of close
        systems.
    method : str or options object, optional
        Pass ``"auto"`` for a system that is within δ of the best, whatever the means are, from few
        replications (see Notes). You can also pass a method such as ``KN(c=2)``, or a method's name
        in lower case, or a `Rule` of your own.

        The default is `KN` (Kim and Nelson's procedure), or `FSk` if `top` is above 1. If the
        outputs do not look normal after the first stage or at the end, that default changes to
        ``"auto"``, which decides on new replications. With `standard`, `bounds` or ``delta=0`` the
        default is ``"auto"`` from the start, and with `relative` it is `Envelope`.
    crn : bool, default False
        Whether to use common random numbers. Replication j of every system then gets the same
        random stream, and the guarantee allows for any dependence between the systems. The saving
        is largest if each random number has the same purpose in every system. Also pass it for
        recorded outputs whose systems shared their seeds. A method that needs independent systems
        refuses it.
    bounds : tuple of float, optional
        The lowest and the highest output that is possible. The guarantee then does not assume
        normal outputs. Only `Duel`, `Race` and `Envelope` take bounds.

        An output outside the bounds raises `SimulationError`. It shows that the bounds are wrong,
        so the system that gave it cannot be dropped, either by `on_error` or by hand. Start again
        with wider bounds, or with none.
    deterministic : bool, default False
        Pass True if outputs that never vary are truly constant. Under `crn`, the same goes for
        differences between systems that never vary. By default such outputs make the result
        doubtful, because a rare event may not have happened yet.
    standard : object, optional
        One of the systems, or its name, which is to be kept if no other system is better. Only
        `Envelope` takes a standard, and `top` must be 1.
    rng : int or numpy.random.Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes. By default a fresh seed,
        which the result reports.
    block : int, optional
        How many stages of outputs to ask the simulator for at once. A stage is one more output of
        each system that is left. Decisions are still taken stage by stage, so a larger block draws
        some outputs that are never used.

        The default is 1 for a plain function that runs in this process. Otherwise it is a tenth of
        the stages so far, or more if that is needed to keep the workers busy, or if the simulator
        is `models.Normal`, whose outputs cost less than a request. `Duel` and `Envelope` ask for at
        most one of their rounds at a time, so they draw nothing in advance.
    max_samples : int, optional
        The most observations to simulate, as counted by the result's `n_drawn`. If the run stops at
        this limit, the result has ``done=False``, and the run can be continued.

        There is one exception. The outputs may be enough for an answer, but not for the guards that
        `Duel`, `Race` and `Envelope` apply to it. The result then has that answer, with
        ``done=True`` and a doubtful guarantee, and the run can still be continued. A `Duel` that
        you asked for by name gives no such answer.

        Under ``"auto"`` or the default method, the early answer may be that of a cheaper method:
        `Race`, `FSk` or `KN`. To have it ready, the run follows the cheaper method first, unless
        the limit is over 30 times what that method seems to need. The run then uses the same
        outputs again for its own decision. It has to draw new ones only from a `Vectorized`
        simulator, or from a `Batched` one under `crn`.
    max_seconds : float, optional
        The most wall time that this call may take. Reaching it has the same effect as reaching
        `max_samples`. A call of the simulator that is under way is allowed to finish, and so are
        the tasks that have been sent to processes or to Dask.
    executor : concurrent.futures.Executor or distributed.Client, optional
        The threads, processes or Dask cluster on which to simulate. It is not shut down afterwards.
        To run on processes, the simulator and the systems must be picklable.
    progress : bool, default False
        Whether to show a progress bar, with the systems that are left and the samples taken. It
        needs the `progress` extra.
    callback : callable, optional
        A function that is called each time a system is eliminated. Its argument has the attributes
        `system`, `index`, `stage` and `n_survivors`. If it returns True or raises `StopIteration`,
        the run stops after that stage.

        An eliminated system can come back, and may even win, if the guards recall it or the default
        method changes to ``"auto"``. A `Duel` reports a system only when it is out for good.
    checkpoint : str or path-like, optional
        A file to which the run is saved about once a second, and again when it ends for any reason.
        If the file exists, the run resumes from it, and uses the saved seed unless you pass `rng`.
        Delete the file to start again.
    check_simulator : bool, default True
        Whether a resumed run checks that the simulator has not changed. It repeats two of the run's
        first replications, and makes the result doubtful if their outputs differ. Turn this off for
        an expensive model, or for one whose output is a measured time.
    on_error : {"raise", "drop"}
        What to do when a replication fails. With ``"drop"``, its system is taken out of the run,
        and listed in the result's `dropped`. The guarantee is then about the other systems, as
        `Selection.drop` explains.

        After a drop, the run takes its decisions again without that system, so a `callback` is told
        of eliminations a second time. The run keeps all its outputs for this purpose, at 8 bytes
        each. Under `crn`, the outputs of a `Batched` or `Vectorized` function cannot be reused, so
        the other systems are simulated again.

        The error is still raised if the `standard` fails, too few systems would be left, a call for
        many systems raises, an output is outside `bounds`, or a worker is lost.
    timeout : float, optional
        How many seconds one replication on the `executor` may take before it counts as failed. The
        time runs from when a worker begins the replication. It is checked about ten times a second,
        so a replication that overruns by less than 0.1 s may pass.

        A replication that hangs goes on occupying its worker, so no system is given more than half
        of the workers. If a replication finds no free worker in five minutes, or within the timeout
        if that is longer, the run raises an error and drops no system.

    Returns
    -------
    SelectionResult
        `best`, `selected`, `leader`, `means`, `guarantee` and more. Print it for a report.

    Raises
    ------
    SimulationError
        The simulator raised an exception, or returned NaN, infinity, None or the wrong shape. No
        output is skipped, since that would bias the selection. The error's attribute `run` holds
        the run, which you can continue.
    ValueError
        An argument is out of range, or the method cannot use it; the run would not fit in memory;
        or the checkpoint is damaged or belongs to another problem.
    RuntimeError
        Another run is writing the checkpoint.

    Warns
    -----
    GuaranteeWarning
        The outputs contradict an assumption, or δ is so small for the noise that a system could
        need over 10⁹ observations.

    See Also
    --------
    `Selection` : The same job as an object that you can pause, or supply with outputs yourself.

    `select_best_feasible` : The best of the systems that meet some limits.

    `select_within_budget` : The best use of a fixed number of replications.

    `screen` : The systems that may be the best, from outputs in hand.

    `compare` : By how much the systems differ.

    Notes
    -----
    If the best system's mean leads all the others by at least δ, that system is selected with
    probability at least 1 − α. If its lead is smaller, most methods promise nothing. ``"auto"``,
    `Duel`, `Envelope`, `Rinott` and `DudewiczDalal` still promise a system within δ of the best.
    The proofs assume independent replications, and normal outputs unless there are `bounds`. The
    result's `guarantee` says what holds for that run.

    ``method="auto"`` chooses `Envelope` if `top` is above 1, if there is a `standard`, if `delta`
    is 0, if both `relative` and `deterministic` are given, or if there are 40 systems or more
    without `crn`. Otherwise it chooses `Duel`.

    If you press Ctrl-C, the `KeyboardInterrupt` shows the report so far. Its attribute `run` holds
    the run, which you can continue.

    Examples
    --------
    Choose the order that is nearest to a day's demand, on average:

    >>> import simsel
    >>> def cost(order, rng):
    ...     return abs(order - rng.poisson(20))
    >>> result = simsel.select_best(cost, [10, 20, 30], delta=1.0, maximize=False, rng=42)
    >>> result.best, result.guarantee_kind
    (20, 'exact')

    With several measures, name the one to optimize:

    >>> def day(plan, rng):
    ...     wait = rng.normal(60 / plan["nurses"], 2)
    ...     return {"wait": wait, "cost": 4 * plan["nurses"] + wait}
    >>> plans = simsel.grid(nurses=[2, 4, 8])
    >>> simsel.select_best(
    ...     day, plans, objective="cost", delta=1.0, maximize=False, method="auto", rng=1
    ... ).best
    {'nurses': 4}
    """
    form = as_form(simulator)
    run: Selection[Name] = Selection(
        systems_of(form, systems),
        delta=delta,
        relative=relative,
        maximize=maximize,
        objective=objective,
        quantile=quantile,
        top=top,
        alpha=alpha,
        n0=n0,
        method=method,
        crn=crn,
        bounds=bounds,
        deterministic=deterministic,
        standard=standard,
        rng=rng,
    )
    return run._for_one_call().run(
        form,
        block=block,
        max_samples=max_samples,
        max_seconds=max_seconds,
        executor=executor,
        progress=progress,
        callback=callback,
        checkpoint=checkpoint,
        check_simulator=check_simulator,
        on_error=on_error,
        timeout=timeout,
    )
