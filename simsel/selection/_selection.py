"""`Selection` and `select_best`."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simsel import _checks
from simsel._checks import Floats
from simsel.sampling._forms import as_simulator, systems_of
from simsel.sampling._memory import qualified
from simsel.sampling._observers import Elimination
from simsel.sampling._run import Run
from simsel.sampling._source import Draws, Measures
from simsel.sampling._systems import Systems
from simsel.selection._catalogue import resolve
from simsel.selection._method import Method, Problem
from simsel.selection._result import SelectionResult

_ONE_NUMBER = Measures()
_UNFINISHED = "None: the run stopped before its decision, so no system is selected."


class Selection(Run[SelectionResult]):
    """A selection in progress, for a caller who runs the simulations, or stops and goes on.

    The arguments are those of `simsel.select_best`. `rng` fixes the streams that `run` uses.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> run = Selection(3, delta=0.5, maximize=True)
    >>> while not run.done:
    ...     request = run.ask()
    ...     run.tell(request, [rng.normal(i, 1.0, count) for i, start, count in request])
    >>> run.result().best
    2
    """

    def __init__(
        self,
        systems: Any,
        *,
        delta: float,
        maximize: bool,
        top: int = 1,
        alpha: float = 0.05,
        n0: int | None = None,
        method: Method | str | None = None,
        crn: bool = False,
        rng: Any = None,
    ) -> None:
        systems = Systems(systems)
        settings: dict[str, Any] = {
            "delta": _checks.real("delta", delta, 0),
            "maximize": _checks.flag("maximize", maximize),
            "top": _checks.integer("top", top, 1, len(systems)),
            "alpha": _checks.real("alpha", alpha, 0, 1),
            "n0": None if n0 is None else _checks.integer("n0", n0, 2),
            "crn": _checks.flag("crn", crn),
        }
        self._problem = problem = Problem(len(systems), **settings)
        if not 1e-300 <= problem.delta <= 1e300:
            raise ValueError(f"delta must be from 1e-300 to 1e300, got {delta}; change the units")
        self._method = resolve(method, problem)
        procedure = self._method._start(problem)
        draws = Draws(systems, _checks.seed_of(rng), problem.crn, _ONE_NUMBER, rng is None)
        super().__init__(draws, procedure, settings | {"method": self._method, "rng": draws.seed})

    def result(self) -> SelectionResult:
        """Return the result as it stands. Before the decision it has ``done=False``."""
        procedure, names = self._procedure, self._draws.systems.names
        kernel, maximize = procedure.kernel, self._problem.maximize
        means, counts = kernel.means(), kernel.arrays["counts"].copy()
        survivors = kernel.survivors()
        chosen = survivors if kernel.finished else survivors[:0]
        if len(chosen) > 1:
            chosen = chosen[np.argsort(-means[chosen] if maximize else means[chosen], stable=True)]
        selected = tuple(names[i] for i in chosen.tolist())
        return SelectionResult(
            done=kernel.finished,
            best=selected[0] if selected else None,
            selected=selected,
            selected_index=chosen,
            survivor_index=survivors,
            needed=kernel.needed(),
            means=means,
            counts=counts,
            n_samples=kernel.n_samples(),
            n_drawn=self._engine.batch.n_drawn,
            n_switches=kernel.n_switches,
            guarantee=qualified(procedure.guarantee, self._draws)
            if kernel.finished
            else _UNFINISHED,
            method=procedure.method,
            constants=dict(procedure.constants),
            seed=self.seed,
            _names=names,
            _maximize=maximize,
            _problem=self._problem,
            _skipped=kernel.arrays["skipped"].copy(),
            _recipe=(type(self), self._settings),
        )

    def _credit(self, true_means: Floats) -> tuple[NDArray[np.int8], int]:
        if true_means.ndim != 1:
            raise ValueError(f"true_means must be one number a system, got {true_means.shape}")
        merit, top = true_means if self._problem.maximize else -true_means, self._problem.top
        # 2 for a system that must be selected, 1 for one of those that tie for the last place.
        last = np.sort(merit)[-top]
        credit = (merit >= last).astype(np.int8) + (merit > last)
        return credit, top + int((merit > last).sum())


def select_best(
    simulator: Any,
    systems: Any = None,
    *,
    delta: float,
    maximize: bool,
    top: int = 1,
    alpha: float = 0.05,
    n0: int | None = None,
    method: Method | str | None = None,
    crn: bool = False,
    rng: Any = None,
    block: int | None = None,
    max_samples: int | None = None,
    executor: Any = None,
    progress: bool = False,
    callback: Callable[[Elimination], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> SelectionResult:
    """Select the system with the best mean, or the best few, with a stated probability.

    Parameters
    ----------
    simulator
        ``f(system, rng) -> float`` for one replication, another of simsel's simulator forms, or
        one of `simsel.models`.
    systems
        A count, a sequence of your own objects, or a mapping from name to object. It may be left
        out where the simulator knows its systems.
    delta
        The smallest difference in means that is worth detecting (δ), in the output's units.
    maximize
        Whether a larger mean is better.
    top
        How many of the best to select.
    alpha
        The largest probability of a wrong selection when the best lead by `delta`.
    n0
        Observations of each system in the first stage. By default 20; steady-state methods
        choose their own.
    method
        An options object such as ``KN(c=2)``, or its lower-case name. By default `KN` for
        ``top=1``, and else `FSk`.
    crn
        Common random numbers: give all systems the same streams, and use constants that are
        valid under any dependence between systems.
    rng
        Whatever `numpy.random.default_rng` takes.
    block
        How many stages to ask the simulator for at once. Decisions are still taken stage by
        stage. By default 1 for a plain callable in this process, and else a tenth of the run,
        or on Dask as many as each system is likely to last.
    max_samples
        A limit on `n_drawn`. Where it stops the run, the result has ``done=False``.
    executor
        A `concurrent.futures.Executor` or a Dask `Client` on which to simulate.
    progress
        Show the systems left and the samples taken. It needs the `progress` extra.
    callback
        Called for each elimination, with an object that has `system`, `index`, `stage` and
        `n_survivors`. If it returns True or raises StopIteration, the run stops after that stage.
    checkpoint
        A file that is kept up to date with the run. If it exists, the run resumes from it.

    Returns
    -------
    SelectionResult
        `best`, `selected`, `means`, `counts`, `guarantee` and more. Print it for a report.

    Raises
    ------
    SimulationError
        The simulator raised or gave a bad output. Its `run` can go on.

    Examples
    --------
    >>> def cost(order, rng):
    ...     return abs(order - rng.poisson(20))
    >>> select_best(cost, [10, 20, 30], delta=1.0, maximize=False, rng=42).best
    20
    """
    simulator = as_simulator(simulator)
    run = Selection(
        systems_of(simulator, systems),
        delta=delta,
        maximize=maximize,
        top=top,
        alpha=alpha,
        n0=n0,
        method=method,
        crn=crn,
        rng=rng,
    )
    return run.run(
        simulator,
        block=block,
        max_samples=max_samples,
        executor=executor,
        progress=progress,
        callback=callback,
        checkpoint=checkpoint,
    )
