"""`ParetoSelection` and `select_pareto`."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._exports import public
from simsel._runs._observers import Elimination
from simsel._runs._procedure import UNFINISHED
from simsel._runs._run import Run
from simsel.pareto._goals import read_goals
from simsel.pareto._procedure import Searching, start
from simsel.pareto._result import DROPPED, ParetoResult, by_first_measure, statuses
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._source import Draws
from simsel.simulators._systems import Systems
from simsel.simulators._types import AnySimulator, AnySystems, Executor, Name, System


@public("simsel")
class ParetoSelection(Run[ParetoResult[Name]]):
    """A search for a Pareto set, for a caller who runs the simulations, or stops and goes on.

    ``ParetoSelection(systems, ...).run(simulator, ...)`` is `select_pareto`. The outputs told for a
    system are a row or a mapping of measures for each replication, or one mapping from measure to
    its outputs.

    Parameters
    ----------
    systems : int, sequence or mapping
        A count, your own objects, or a mapping from name to object.
    maximize : bool, sequence or mapping
        For each measure, whether a larger mean is better.
    delta : float, sequence or mapping
        For each measure, the smallest difference that matters.
    alpha : float, default 0.05
        The largest probability of a wrong set.
    n0 : int, optional
        As for `select_pareto`.
    crn : bool, default False
        As for `select_pareto`.
    bounds : tuple, sequence or mapping, optional
        As for `select_pareto`.
    deterministic : bool, sequence or mapping, default False
        As for `select_pareto`.
    rng : int or numpy.random.Generator, optional
        Fixes the `seed` of the streams that `run` uses.

    See Also
    --------
    `select_pareto` : The same in one call, with the meaning of each argument.

    Examples
    --------
    >>> import numpy as np
    >>> import simsel
    >>> rng, means = np.random.default_rng(1), [(0, 5), (5, 0), (-3, -3)]
    >>> run = simsel.ParetoSelection(3, maximize=True, delta=[0.5, 0.5])
    >>> while not run.done:
    ...     request = run.ask()
    ...     run.tell(request, [rng.normal(means[i], 1, (count, 2)) for i, start, count in request])
    >>> run.result().selected
    (1, 0)
    """

    _job = "pareto"
    _procedure: Searching

    def __init__(
        self,
        systems: AnySystems[Name, Any],
        *,
        maximize: Any,
        delta: Any,
        alpha: float = 0.05,
        n0: int | None = None,
        crn: bool = False,
        bounds: Any = None,
        deterministic: Any = False,
        rng: Any = None,
    ) -> None:
        given, goals = Systems(systems), read_goals(maximize, delta, bounds, deterministic)
        settings: dict[str, Any] = {
            "alpha": _checks.alpha(alpha),
            "n0": None if n0 is None else _checks.integer("n0", n0, 2),
            "crn": _checks.flag("crn", crn),
        }
        procedure = start(goals, len(given), **settings)
        draws = Draws(given, _checks.seed_of(rng), settings["crn"], goals.measures, rng is None)
        super().__init__(draws, procedure, settings | goals.settings())

    def _result(self) -> ParetoResult[Name]:
        procedure, names = self._procedure, self._draws.systems.names
        kernel, goals = procedure.kernel, procedure.goals
        marks = kernel.settled()
        fields = procedure.result_fields(
            self._qualified(procedure.stated() if marks.any() else UNFINISHED)
        )
        fields["survivor_index"] = np.flatnonzero(marks >= 0)
        lower, upper = (
            np.array([part.arrays[side] / part.unit for part in kernel.parts])
            for side in ("lowers", "uppers")
        )
        # Where smaller is better, the two change places.
        bounds = np.array([np.minimum(lower, upper), np.maximum(lower, upper)])
        if (remaining := self._remaining) is not None:
            remaining.widen_result(fields)
            marks, bounds = remaining.spread(marks, DROPPED), remaining.spread(bounds, np.nan)
        chosen = fields["survivor_index"][: None if kernel.finished else 0]
        chosen = by_first_measure(chosen, fields["means"], goals)
        return ParetoResult(
            **fields,
            selected=tuple(names[i] for i in chosen.tolist()),
            selected_index=chosen,
            status=statuses(marks, kernel.finished),
            measures=goals.labels,
            low=bounds[0].T,
            high=bounds[1].T,
            n_drawn=self._engine.batch.n_drawn,
            seed=self.seed,
            _names=names,
            _goals=goals,
            _alpha=self._settings["alpha"],
        )

    def _correctness(self, true_means: Floats) -> Callable[[Integers], bool]:
        goals = self._procedure.goals
        if true_means.shape[1:] != (len(goals.each),):
            raise ValueError(
                f"the true means must have a row of {len(goals.each)} measures for each system, "
                f"got shape {true_means.shape}"
            )
        return functools.partial(goals.is_kept_by, true_means)


@public("simsel")
def select_pareto(
    simulator: AnySimulator[System],
    systems: AnySystems[Name, System] | None = None,
    *,
    maximize: Any,
    delta: Any,
    alpha: float = 0.05,
    n0: int | None = None,
    crn: bool = False,
    bounds: Any = None,
    deterministic: Any = False,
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
) -> ParetoResult[Name]:
    """Find the systems that are worth choosing among, where two to five measures conflict.

    Parameters
    ----------
    simulator : callable or simulator form
        As for `select_best`. A replication gives a vector of the measures. Where `maximize` or
        `delta` is a mapping, it may instead name its measures, in any order and among others.
    systems : int, sequence or mapping, optional
        As for `select_best`.
    maximize : bool, sequence or mapping
        Whether a larger mean is better: a mapping from each measure's name, a sequence in the
        order of a vector, or one value for all. If this keyword or else `delta` is a mapping, a
        sequence in any keyword follows that mapping's order.
    delta : float, sequence or mapping
        The smallest difference that matters (δ), in each measure's own units, and given in the
        same way. It must be above 0. At least one of `maximize` and `delta` must list the measures.
    alpha : float, default 0.05
        The largest probability of a wrong set, between 0 and 1.
    n0 : int, optional
        Replications of each system in the first stage, at least 2. By default 5. The selected
        systems and their nearest rivals then get at least 30, or the `n0` that you pass.
    crn : bool, default False
        Common random numbers: give all systems the same streams. The guarantee allows for any
        dependence between systems either way. It saves little, since each has bounds of its own.
    bounds : tuple, sequence or mapping, optional
        The lowest and highest value of a measure, which then need not be normal: one pair for all,
        a pair or None for each, or a mapping from some of the names. A measure whose outputs are
        all 0 or 1 needs none.
    deterministic : bool, sequence or mapping, default False
        Whether a measure that never varies in a system is truly constant, as a cost of staff is:
        one value for all, one for each, or a mapping from some of the names.
    rng : int or numpy.random.Generator, optional
        As for `select_best`.
    block, max_samples : int, optional
        As for `select_best`. A run that a limit stops says which systems are settled.
    max_seconds, timeout : float, optional
        As for `select_best`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        As for `select_best`.
    progress : bool, default False
        As for `select_best`.
    callback : callable, optional
        As for `select_best`. It is called once a system is proved no better than another in any
        measure, and at the end for the rest of those that are not selected.
    checkpoint : str or path-like, optional
        As for `select_best`.
    check_simulator : bool, default True
        As for `select_best`.
    on_error : {"raise", "drop"}
        As for `select_best`.

    Returns
    -------
    ParetoResult
        `selected`, `status`, `means`, `guarantee` and more. Print it for a report.

    Raises
    ------
    SimulationError
        The simulator raised or gave a bad output. Its `run` can go on.

    Warns
    -----
    GuaranteeWarning
        The outputs contradict an assumption, or a δ is far too small for the noise.
    UserWarning
        `maximize` is a sequence and `delta` is a mapping. The sequence is read in the mapping's
        order, which may not be the simulator's.

    See Also
    --------
    `ParetoSelection` : The same as a run, which can stop and go on, or be told its outputs.

    `plot.pareto` : Draws the set.

    `select_best_feasible` : The best on one measure, given limits on the others.

    Notes
    -----
    With probability at least 1 − α, whatever the means, both of these hold:

    - every system is matched by a selected one, which is at most δ worse in every measure;
    - no selected system is beaten by another by more than δ in every measure.

    The proof assumes independent replications, whose measures are normal or bounded and may have
    any correlation. For a measure without `bounds`, the guards check the set before it is final:
    see docs/guide/guarantees.md.

    Examples
    --------
    >>> import simsel
    >>> def day(plan, rng):
    ...     nurses, rooms = plan
    ...     wait = rng.normal(40 / nurses + 20 / rooms, 2)
    ...     return {"wait": wait, "cost": 300 * nurses + 100 * rooms}
    >>> result = simsel.select_pareto(
    ...     day,
    ...     [(2, 2), (1, 8), (3, 2), (5, 1), (4, 4)],
    ...     maximize=False,
    ...     delta={"cost": 50, "wait": 1.0},
    ...     deterministic={"cost": True},
    ...     rng=1,
    ... )
    >>> result.selected
    ((2, 2), (3, 2), (4, 4))
    """
    form = as_form(simulator)
    run: ParetoSelection[Name] = ParetoSelection(
        systems_of(form, systems),
        maximize=maximize,
        delta=delta,
        alpha=alpha,
        n0=n0,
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
