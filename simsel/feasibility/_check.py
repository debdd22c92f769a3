"""`Feasibility` and `find_feasible`."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, Literal

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._exports import public
from simsel._runs._observers import Elimination
from simsel._runs._run import Credit, Run
from simsel.feasibility._checking import Checking
from simsel.feasibility._constraints import constraints_only, read_constraints
from simsel.feasibility._methods import FA, FB, CheckName, resolve, start_check
from simsel.feasibility._results import FeasibilityResult, feasibility_result, proved
from simsel.selection._method import DEFAULT_N0
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._source import Draws
from simsel.simulators._systems import Systems
from simsel.simulators._types import AnySimulator, AnySystems, Executor, Name, System


def check_settings(
    alpha: Any, n0: Any, method: Any, crn: Any, deterministic: Any
) -> dict[str, Any]:
    """Check the statistical keywords of a feasibility check."""
    return {
        "method": resolve(method),
        "alpha": _checks.alpha(alpha),
        "n0": DEFAULT_N0 if n0 is None else _checks.integer("n0", n0, 2),
        "crn": _checks.flag("crn", crn),
    } | ({"deterministic": True} if _checks.flag("deterministic", deterministic) else {})


@public("simsel")
class Feasibility(Run[FeasibilityResult[Name]]):
    """A feasibility check in progress, which you can pause and continue, or supply with outputs.

    ``Feasibility(systems, ...).run(simulator, ...)`` does the same as `find_feasible`.

    When you call `tell`, give each system's outputs in one of two forms. One is a sequence with a
    row or a mapping of measures for each replication. The other is one mapping from each measure's
    name to its outputs.

    Parameters
    ----------
    systems : int, sequence or mapping
        The alternatives: a sequence of your own objects, a mapping from name to object, or a count.
    limits : array_like or mapping
        The limit on each measure's mean.
    tolerances : float, array_like or mapping
        How near a limit a mean may be for either answer to do.
    lower : bool, sequence or mapping, default False
        Which limits are lower ones, as for `find_feasible`.
    alpha : float, default 0.05
        The largest probability of any wrong answer.
    n0 : int, optional
        As for `find_feasible`.
    method : str, FA or FB, default "fa"
        As for `find_feasible`.
    crn, deterministic : bool, default False
        As for `find_feasible`.
    bounds : tuple, sequence or mapping, optional
        As for `find_feasible`.
    rng : int or numpy.random.Generator, optional
        A seed for the random streams that `run` gives the simulator. By default a fresh seed, which
        the attribute `seed` reports.

    See Also
    --------
    `find_feasible` : Does the whole check in one call, and explains each argument.

    `Selection` : The same kind of run, for the best system.

    Examples
    --------
    >>> import numpy as np
    >>> import simsel
    >>> rng = np.random.default_rng(1)
    >>> run = simsel.Feasibility(3, limits=[1.5, 1.5], tolerances=0.5)
    >>> while not run.done:
    ...     request = run.ask()
    ...     run.tell(request, [rng.normal(i, 1.0, (count, 2)) for i, start, count in request])
    >>> run.result().feasible
    (0, 1)
    """

    _job, _methods = "feasibility", (FA, FB)
    _procedure: Checking

    def __init__(
        self,
        systems: AnySystems[Name, Any],
        *,
        limits: Any,
        tolerances: Any,
        lower: Any = False,
        alpha: float = 0.05,
        n0: int | None = None,
        method: FA | FB | CheckName = "fa",
        crn: bool = False,
        bounds: Any = None,
        deterministic: bool = False,
        rng: Any = None,
    ) -> None:
        given = Systems(systems)
        layout = constraints_only(read_constraints(limits, tolerances, lower, bounds))
        settings = check_settings(alpha, n0, method, crn, deterministic)
        check = start_check(layout=layout, n_systems=len(given), **settings)
        seed = _checks.seed_of(rng)
        draws = Draws(given, seed, settings["crn"], layout.measures, any_seed=rng is None)
        super().__init__(draws, check, settings | layout.constraints.settings())

    def _result(self) -> FeasibilityResult[Name]:
        check, n_drawn = self._procedure, self._engine.batch.n_drawn
        guarantee = self._qualified(proved(check))
        return feasibility_result(check, guarantee, self._draws, n_drawn, self._remaining)

    def _correctness(self, true_means: Floats) -> Credit:
        layout = self._procedure.layout
        regions = layout.constraints.regions(layout.table(true_means))
        return regions, int((regions > 0).sum())


@public("simsel")
def find_feasible(
    simulator: AnySimulator[System],
    systems: AnySystems[Name, System] | None = None,
    *,
    limits: Any,
    tolerances: Any,
    lower: Any = False,
    alpha: float = 0.05,
    n0: int | None = None,
    method: FA | FB | CheckName = "fa",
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
) -> FeasibilityResult[Name]:
    """Find the systems whose means meet several limits, with a stated probability.

    Parameters
    ----------
    simulator : callable or simulator form
        As for `select_best`. A replication returns a vector of measures, in the order of `limits`.
        If `limits` is a mapping, a replication may instead return its measures by name, in any
        order. Measures that have no limit are then ignored.
    systems : int, sequence or mapping, optional
        As for `select_best`.
    limits : array_like or mapping
        The limit on each measure's mean (q). Give a sequence, or a mapping from each measure's
        name, a string or an integer. They are upper limits, unless `lower` says otherwise. A
        measure that is constant and exactly on its limit meets that limit.
    tolerances : float, array_like or mapping
        How close to a limit a mean must be for you to accept either answer (ε), in the measure's
        units. Give one positive number for all the limits, or one for each. Half the tolerance
        takes up to four times the samples.
    lower : bool, sequence or mapping, default False
        Which limits are lower limits. Give their names, one True or False for all the limits, or
        one for each. To keep a measure within a range, return it under two names.
    alpha : float, default 0.05
        The largest probability of any wrong answer about a system outside the tolerances, between 0
        and 1.
    n0 : int, optional
        Observations of each system in the first stage, at least 2. By default 20.
    method : str, FA or FB, default "fa"
        An `FA` or `FB`, or ``"fa"`` or ``"fb"`` for its defaults. ``"fa+"`` is ``FA(update=True)``.
    crn : bool, default False
        Whether to use common random numbers. All systems then get the same streams, and the
        guarantee allows for any dependence between them. It saves no replications here, since the
        systems are not compared with each other.
    bounds : tuple, sequence or mapping, optional
        The lowest and the highest possible value of a measure. A measure that has bounds need not
        be normal. Give one pair for all the measures, a pair or None for each limit, or a mapping
        from some of the names to their pairs. If all of a measure's outputs in the first stage are
        0 or 1, the default method gives it the bounds (0, 1) by itself.
    deterministic : bool, default False
        As for `select_best`.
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
        As for `select_best`. It is called for each system that is ruled out.
    checkpoint : str or path-like, optional
        As for `select_best`.
    check_simulator : bool, default True
        As for `select_best`.
    on_error : {"raise", "drop"}
        As for `select_best`. A dropped system is neither feasible nor infeasible.

    Returns
    -------
    FeasibilityResult
        `feasible`, `ruled_out_by`, `means`, `counts`, `guarantee` and more. Print it for a report.

    Raises
    ------
    SimulationError
        The simulator raised an exception or gave a bad output. The error's attribute `run` holds
        the run, which you can continue.

    Warns
    -----
    GuaranteeWarning
        The outputs contradict an assumption, so the guarantee is doubtful.

    See Also
    --------
    `Feasibility` : The same job as an object that you can pause, or supply with outputs yourself.

    `select_best_feasible` : Goes on to select the best of the feasible systems.

    Notes
    -----
    With probability at least 1 − α, all of these answers are right at once:

    - A *desirable* system meets every limit by at least its tolerance. It is declared feasible.
    - An *unacceptable* system misses some limit by its tolerance or more. It is declared
      infeasible.
    - Any other system is *acceptable*, and may be declared either way.

    So a system can pass although it misses a limit by less than the tolerance. If that must not
    happen, tighten the limit by its tolerance.

    The proof assumes independent replications. Their measures must be normal or bounded, and may
    have any correlation with each other.

    References
    ----------
    Batur, D. (2006). Variance estimation in steady-state simulation, selecting the best system, and
    determining a set of feasible systems via simulation. PhD thesis, Georgia Institute of
    Technology.

    Examples
    --------
    >>> import simsel
    >>> def month(stock, rng):
    ...     demand = rng.poisson(20, size=30)
    ...     sold = demand.clip(max=stock)
    ...     return {"left": (stock - sold).mean(), "served": sold.sum() / demand.sum()}
    >>> result = simsel.find_feasible(
    ...     month,
    ...     [16, 22, 26],
    ...     limits={"left": 5, "served": 0.9},
    ...     tolerances={"left": 1, "served": 0.02},
    ...     lower=["served"],
    ...     rng=42,
    ... )
    >>> result.feasible, result.ruled_out_by
    ((22,), ('served', None, 'left'))
    """
    form = as_form(simulator)
    run: Feasibility[Name] = Feasibility(
        systems_of(form, systems),
        limits=limits,
        tolerances=tolerances,
        lower=lower,
        alpha=alpha,
        n0=n0,
        method=method,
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
