"""`FeasibleSelection` and `select_best_feasible`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._exports import public
from simsel._runs._observers import Elimination
from simsel._runs._run import Credit, Run
from simsel.feasibility._check import check_settings
from simsel.feasibility._constraints import read_constraints, with_objective
from simsel.feasibility._methods import FA, FB, CheckName, start_check
from simsel.feasibility._phases import TwoPhases, phase_alpha
from simsel.feasibility._results import BestFeasibleResult, feasibility_result, proved
from simsel.selection._catalogue import METHODS, MethodName, is_default
from simsel.selection._method import Method
from simsel.selection._selection import Selection
from simsel.selection.methods._sequential import KN
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._source import Draws
from simsel.simulators._systems import Systems
from simsel.simulators._types import AnySimulator, AnySystems, Executor, Name, System
from simsel.simulators._vectors import labelled


@public("simsel")
class FeasibleSelection(Run[BestFeasibleResult[Name]]):
    """A selection of the best feasible system, which you can pause, or supply with outputs.

    ``FeasibleSelection(systems, ...).run(simulator, ...)`` does the same as `select_best_feasible`.

    In both phases, `tell` needs all the measures of each replication, in the forms that
    `Feasibility` takes.

    Parameters
    ----------
    systems : int, sequence or mapping
        The alternatives: a sequence of your own objects, a mapping from name to object, or a count.
    objective : int or str, default 0
        The position or name of the measure to optimize, as for `select_best_feasible`.
    delta : float
        The smallest difference in the objective's means that you would act on.
    maximize : bool
        Whether a larger objective is better.
    limits : array_like or mapping
        The limit on each measure's mean.
    tolerances : float, array_like or mapping
        How near a limit a mean may be for either answer to do.
    lower : bool, sequence or mapping, default False
        Which limits are lower ones, as for `find_feasible`.
    alpha : float, default 0.05
        The largest probability of an error in either phase.
    n0 : int, optional
        As for `select_best_feasible`.
    method : str, FA or FB, default "fa"
        The method of the first phase, as for `find_feasible`.
    selection : str or options object, optional
        The method of the second phase, as for `select_best_feasible`.
    crn, deterministic : bool, default False
        As for `select_best`.
    bounds : tuple, sequence or mapping, optional
        As for `select_best_feasible`.
    rng : int or numpy.random.Generator, optional
        A seed for the random streams that `run` gives the simulator. By default a fresh seed, which
        the attribute `seed` reports.

    See Also
    --------
    `select_best_feasible` : Does the whole job in one call, and explains each argument.

    Examples
    --------
    >>> import numpy as np
    >>> import simsel
    >>> rng, means = np.random.default_rng(1), [(1, 0), (2, 0), (3, 2)]
    >>> run = simsel.FeasibleSelection(3, delta=0.5, maximize=True, limits=[1], tolerances=0.5)
    >>> while not run.done:
    ...     request = run.ask()
    ...     run.tell(request, [rng.normal(means[i], 1, (count, 2)) for i, _, count in request])
    >>> run.result().best
    1
    """

    _job, _methods = "best_feasible", (FA, FB, *METHODS.values())
    _procedure: TwoPhases

    def __init__(
        self,
        systems: AnySystems[Name, Any],
        *,
        objective: int | str = 0,
        delta: float,
        maximize: bool,
        limits: Any,
        tolerances: Any,
        lower: Any = False,
        alpha: float = 0.05,
        n0: int | None = None,
        method: FA | FB | CheckName = "fa",
        selection: Method | MethodName | None = None,
        crn: bool = False,
        bounds: Any = None,
        deterministic: bool = False,
        rng: Any = None,
    ) -> None:
        given, own_bounds = Systems(systems), None
        if (
            isinstance(bounds, Mapping)
            and objective in bounds
            and objective not in (labelled(limits) or ())
        ):
            own_bounds, bounds = bounds[objective], {k: bounds[k] for k in bounds if k != objective}
        constraints = read_constraints(limits, tolerances, lower, bounds)
        layout, position = with_objective(constraints, objective)
        settings = check_settings(alpha, n0, method, crn, deterministic)
        alpha, crn = settings["alpha"], settings["crn"]
        each: dict[str, Any] = {**settings, "alpha": phase_alpha(alpha)}
        # The name is checked here so that an error names `selection`, and not `method`.
        if isinstance(selection, str):
            _checks.choice("selection", selection.lower(), [*METHODS, "auto"])
        elif not isinstance(selection, Method | None):
            raise TypeError(
                "selection must be an options object such as simsel.KN(), or a name such as 'kn', "
                f"got {_checks.brief(selection)}"
            )
        # All systems may prove feasible. So a selection among all of them is set up now, to raise
        # any error before the check spends replications.
        goal: dict[str, Any] = {**each, "maximize": maximize, "method": selection}
        goal |= {"delta": _checks.real("delta", delta, 0), "bounds": own_bounds}
        if constraints.bounds and position in layout.columns and is_default(selection):
            goal["bounds"] = constraints.bounds[position]
        if is_default(selection) and (selection or goal["bounds"]):
            # The method "auto" would choose by the number of all systems, though few may be
            # feasible.
            goal["method"] = "race"
        widest = Selection[Any]._new(
            given.objects, goal | {"rng": 0, "guarded": self._starts_guarded}
        )
        _refuse_unproved(widest)
        problem, limit = widest._problem, widest._procedure.kernel.limit
        check = start_check(layout=layout, n_systems=len(given), objective_limit=limit, **each)
        kernel, selector = _core.CheckThenSelect(check.kernel, position), widest._settings["method"]
        kernel.bounds = layout.bounds()
        if own_bounds is not None:
            if kernel.bounds is None:
                kernel.bounds = np.tile([-np.inf, np.inf], (kernel.width, 1))
            kernel.bounds[position] = problem.bounds
        constants, guarantee = {"phase_alpha": each["alpha"]}, replace(check.guarantee, alpha=alpha)
        phases = TwoPhases(kernel, check.method, constants, guarantee, check, selector, problem)
        draws = Draws(given, _checks.seed_of(rng), crn, layout.measures, any_seed=rng is None)
        settings |= constraints.settings() | {
            "objective": layout.measures.names[position] if layout.measures.names else position,
            "delta": problem.delta,
            "maximize": problem.maximize,
            "selection": selector,
        }
        if own_bounds is not None:
            settings["bounds"] = settings.get("bounds", {}) | {objective: problem.bounds}
        super().__init__(draws, phases, settings)

    def _comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {**settings, "selection": settings.get("selection") or KN()}

    def _result(self) -> BestFeasibleResult[Name]:
        phases, n_drawn = self._procedure, self._engine.batch.n_drawn
        kernel, selection = phases.kernel, phases.selection
        drawn_by_check = kernel.n_drawn_by_check if phases.check.kernel.finished else n_drawn
        of_check = self._qualified(proved(phases.check))
        check = feasibility_result(
            phases.check, of_check, self._draws, drawn_by_check, self._remaining
        )
        fields, answer = self._result_fields(phases.stated())
        fields["method"] = phases.method
        if self._remaining is not None:
            self._remaining.widen_result(fields)
        fields["constants"] |= selection.constants if selection else {}
        best = next(iter(fields["survivor_index"].tolist()), None) if self.done else None
        return BestFeasibleResult(
            **fields,
            best=None if best is None else self._draws.systems.names[best],
            best_index=best,
            feasible=check.feasible,
            feasible_index=check.feasible_index,
            feasibility=check,
            n_drawn=n_drawn,
            selection=answer.method if answer else selection.method if selection else None,
            seed=self.seed,
            _maximize=phases.problem.maximize,
            _crn=phases.problem.crn,
            _objective=self._settings["objective"],
            _estimates_needed=bool(selection and selection.estimates_needed),
        )

    def _correctness(self, true_means: Floats) -> Credit:
        layout = self._procedure.check.layout
        table = layout.table(true_means)
        regions = layout.constraints.regions(table[:, layout.columns])
        # With no desirable system, it is correct to select an acceptable one or none at all.
        if not (regions > 0).any():
            return regions, 0
        merit = table[:, self._procedure.kernel.objective]
        merit = merit if self._procedure.problem.maximize else -merit
        return ((regions >= 0) & (merit >= merit[regions > 0].max())).astype(np.int8), 1


def _refuse_unproved(run: Selection) -> None:
    method = run._settings["method"] or KN()
    if not run._procedure.in_step:
        raise ValueError(f"selection cannot be {method}; use Race(), or run it on result.feasible")
    if method._keep > 1 or run._procedure.guarantee.kind != "exact":
        raise ValueError(
            "selection must be a method that picks one system with an exact guarantee for "
            f"independent replications, such as KN(), got {method}"
        )


@public("simsel")
def select_best_feasible(
    simulator: AnySimulator[System],
    systems: AnySystems[Name, System] | None = None,
    *,
    objective: int | str = 0,
    delta: float,
    maximize: bool,
    limits: Any,
    tolerances: Any,
    lower: Any = False,
    alpha: float = 0.05,
    n0: int | None = None,
    method: FA | FB | CheckName = "fa",
    selection: Method | MethodName | None = None,
    crn: bool = False,
    bounds: Any = None,
    deterministic: bool = False,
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
) -> BestFeasibleResult[Name]:
    """Select the system with the best mean among those that meet several limits.

    It checks feasibility, and then selects among the feasible systems on fresh replications.

    Parameters
    ----------
    simulator : callable or simulator form
        As for `find_feasible`, but an observation holds the objective too.
    systems : int, sequence or mapping, optional
        As for `select_best`.
    objective : int or str, default 0
        The measure to optimize. If `limits` is a sequence, give the objective's position in a
        replication's vector of measures. The vector's other entries are in the order of `limits`.

        If `limits` is a mapping, give the objective's name. The objective may then have a limit
        too. If it has no limit and the simulator returns a vector, the objective must come first in
        that vector.
    delta : float
        The smallest difference in the objective's means that you would act on (δ), above 0.
    maximize : bool
        Whether a larger objective is better.
    limits : array_like or mapping
        The limit on each measure's mean, as for `find_feasible`.
    tolerances : float, array_like or mapping
        As for `find_feasible`.
    lower : bool, sequence or mapping, default False
        As for `find_feasible`.
    alpha : float, default 0.05
        The largest probability that either phase makes an error. Each phase is allowed an error
        probability of 1 − √(1 − α).
    n0 : int, optional
        Observations of each system in the first stage of each phase. By default 20.
    method : str, FA or FB, default "fa"
        The method of the first phase, as for `find_feasible`.
    selection : str or options object, optional
        The method of the second phase. It may be any method that selects one system with an exact
        guarantee, except `Envelope`. It must be able to take as many systems as you pass, since all
        of them may be feasible.

        The default is `KN`, or `Race` if the objective has bounds. If the outputs do not look
        normal when KN ends, the default changes to another method, as in `select_best`. Here
        ``"auto"`` means `Race`. ``"duel"`` costs a little more than that.
    crn, deterministic : bool, default False
        As for `select_best`.
    bounds : tuple, sequence or mapping, optional
        As for `find_feasible`. A mapping may also give bounds for the objective.
    rng : int or numpy.random.Generator, optional
        As for `select_best`.
    block, max_samples : int, optional
        As for `select_best`.
    max_seconds, timeout : float, optional
        As for `select_best`.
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

    Returns
    -------
    BestFeasibleResult
        `best`, `feasible`, `feasibility`, `guarantee` and more. If no system is feasible, it is
        `done` and `best` is None.

    Raises
    ------
    SimulationError
        The simulator raised an exception or gave a bad output, in either phase. The error's
        attribute `run` holds the run, which you can continue.

    Warns
    -----
    GuaranteeWarning
        The outputs contradict an assumption, so the guarantee is doubtful.

    See Also
    --------
    `FeasibleSelection` : The same job as an object that you can pause, or supply with outputs
    yourself.

    `find_feasible` : The first phase alone.

    Notes
    -----
    With probability at least 1 − α, both phases are right. The systems are declared feasible or
    infeasible as `find_feasible` promises. The best of those that were declared feasible is
    selected, provided that it leads the others by δ.

    `max_samples` and `max_seconds` are limits on the two phases together.

    Examples
    --------
    >>> import simsel
    >>> def month(stock, rng):
    ...     spare = stock - rng.poisson(20, size=30)
    ...     return {"left": spare.clip(min=0).mean(), "short": -spare.clip(max=0).mean()}
    >>> simsel.select_best_feasible(
    ...     month,
    ...     [16, 20, 24],
    ...     objective="left",
    ...     delta=1.0,
    ...     maximize=False,
    ...     limits={"short": 1.0},
    ...     tolerances=0.3,
    ...     rng=42,
    ... ).best
    24
    """
    form = as_form(simulator)
    run: FeasibleSelection[Name] = FeasibleSelection(
        systems_of(form, systems),
        objective=objective,
        delta=delta,
        maximize=maximize,
        limits=limits,
        tolerances=tolerances,
        lower=lower,
        alpha=alpha,
        n0=n0,
        method=method,
        selection=selection,
        crn=crn,
        bounds=bounds,
        deterministic=deterministic,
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
