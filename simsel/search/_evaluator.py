"""`Evaluator`."""

from __future__ import annotations

import math
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NoReturn, cast

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._exports import public
from simsel.search._ending import Ending
from simsel.search._goal import Goal
from simsel.search._journal import Journal
from simsel.search._leaders import Leaders
from simsel.search._racing import Racing
from simsel.search._result import SearchResult
from simsel.search._sampler import Sampler
from simsel.search._space import AnyPoints, Points, Space
from simsel.simulators._systems import is_frame
from simsel.simulators._types import AnySimulator, Executor

_N_FINALISTS = 10


@public("simsel")
class Evaluator:
    """An objective function for any optimizer, which decides how many replications a point needs.

    Call it with a point, and it returns a float. It races the point against the best so far, so a
    poor point costs a replication or two. When the optimizer has finished, `select` picks a winner
    that was not just lucky, and estimates its mean.

    Parameters
    ----------
    simulator : callable or simulator form
        As for `optimize`, but it gets each point as you gave it, such as a dict or an array. Points
        are known by value, as in a `Memory`.
    maximize : bool
        Whether a larger mean is better. Values keep the output's own sign either way.
    space : mapping, optional
        As for `optimize`. Every point must then be a dict from this space, and `select` covers the
        winner's neighbours too.
    allowed : callable, optional
        As for `optimize`; it needs `space`. A point that it refuses is not simulated, and has the
        worst value, which is infinite.
    objective : int or str, optional
        As for `select_best`.
    crn : bool, default True
        Whether all points get common random numbers.
    bounds : tuple of float, optional
        As for `select_best`.
    rng : int or numpy.random.Generator, optional
        As for `select_best`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        The workers on which to simulate. They are best kept busy by `many`.
    progress : bool, default False
        Show the replications and the leader, until `select` ends. It needs the `progress` extra.
    checkpoint : str or path-like, optional
        A file to which all outputs and values are saved: about once a second, after an error or
        Ctrl-C, by `select`, and when the Evaluator is discarded or the program ends. If the file
        exists, the Evaluator goes on from it. Points must be made of numbers and text to be saved,
        unless there is a `space`.
    on_error : {"raise", "drop"}
        With ``"drop"``, a point whose replication fails has the worst value, and cannot win.

    See Also
    --------
    `optimize` : A whole search in one call.

    Notes
    -----
    Under `crn`, a point's value is the leader's value plus their mean difference on the
    replications that they share. Values therefore stay comparable while the leader gets more
    replications, but all may be off by a common amount. Without `crn`, a value is the point's own
    mean. Either way the best value is partly luck, so report the `mean` that `select` gives.

    A point that comes again gets the same value, and costs nothing. Several threads may call an
    Evaluator, and they take turns. It cannot be sent to another process: give it the `executor`.

    Examples
    --------
    >>> import simsel
    >>> def cost(order, rng):
    ...     return abs(order - rng.poisson(20))
    >>> evaluate = simsel.Evaluator(cost, maximize=False, rng=1)
    >>> min(range(0, 60, 5), key=evaluate)
    20
    >>> result = evaluate.select(delta=0.5)
    >>> result.best, result.guarantee_kind
    (20, 'exact')
    """

    def __init__(
        self,
        simulator: AnySimulator[Any],
        *,
        maximize: bool,
        space: Mapping[str, Any] | None = None,
        allowed: Callable[[dict[str, Any]], object] | None = None,
        objective: int | str | None = None,
        crn: bool = True,
        bounds: tuple[float, float] | None = None,
        rng: Any = None,
        executor: Executor | None = None,
        progress: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        on_error: Literal["raise", "drop"] = "raise",
    ) -> None:
        if space is None and allowed is not None:
            raise TypeError("allowed needs space; without one, leave such points out yourself")
        checked = None if space is None else Space(space, allowed)
        self._points: Points = checked or AnyPoints()
        self._sampler = Sampler(
            simulator,
            self._points,
            Goal(maximize, objective, bounds),
            {"made by": "Evaluator", "space": checked and checked.as_given()},
            crn=crn,
            rng=rng,
            executor=executor,
            on_error=on_error,
            checkpoint=checkpoint,
        )
        self._leaders = Leaders(self._sampler)
        self._racing, self._lock = Racing(self._sampler, self._leaders), threading.Lock()
        self._shows_progress = _checks.flag("progress", progress)
        if self._shows_progress:
            self._leaders.show()
        if self._sampler.journal is not None:
            weakref.finalize(self, _close, self._sampler.journal, self._lock)

    @property
    def leader(self) -> Any:
        """The best point so far, or None if there is none."""
        leader = self._racing.leader
        return None if leader is None else self._points.system(leader)

    @property
    def n_samples(self) -> int:
        """The replications so far, with those of any `select`."""
        return self._sampler.n_samples

    def __call__(self, point: Any) -> float:
        """Return the value of one point.

        Parameters
        ----------
        point : object
            Whatever the simulator takes.

        Returns
        -------
        float
            An estimate of its mean, which is the more precise the nearer it is to the leader's.

        Examples
        --------
        >>> import simsel
        >>> evaluate = simsel.Evaluator(lambda x, rng: x + rng.normal(), maximize=False, rng=1)
        >>> round(evaluate(9.0) - evaluate(2.0), 6)
        7.0
        """
        return float(self.many([point])[0])

    def many(self, points: Iterable[Any]) -> Floats:
        """Return the values of a population, whose points are simulated side by side.

        Parameters
        ----------
        points : iterable
            The points. An array or a data frame has one in each row.

        Returns
        -------
        ndarray of float
            A value for each point.

        Examples
        --------
        >>> import simsel
        >>> evaluate = simsel.Evaluator(lambda x, rng: x + rng.normal(), maximize=False, rng=1)
        >>> evaluate.many([9.0, 2.0, 5.0]).argsort().tolist(), evaluate.leader
        ([1, 2, 0], 2.0)
        """
        if isinstance(points, (str, Mapping)) or not isinstance(points, Iterable):
            raise TypeError(f"points must be a sequence of points, got {_checks.brief(points)}")
        given = cast("Any", points).to_dict("records") if is_frame(points) else list(points)
        with self._lock:
            keys = [self._points.key("a point", point) for point in given]
            if self._shows_progress:
                self._leaders.show()
            self._racing.evaluate(list(filter(self._points.is_allowed, keys)))
            costs = [self._racing.costs.get(key, math.inf) for key in keys]
        return np.array([self._sampler.goal.sign * cost for cost in costs])

    def select(
        self,
        *,
        delta: float | None = None,
        alpha: float = 0.05,
        deterministic: bool = False,
        max_samples: int | None = None,
        max_seconds: float | None = None,
    ) -> SearchResult:
        """Select among the ten best points on new replications, and estimate the winner's mean.

        Parameters
        ----------
        delta : float, optional
            As for `optimize`. Without it, the leader is only estimated.
        alpha : float, default 0.05
            As for `optimize`.
        deterministic : bool, default False
            As for `select_best`.
        max_samples : int, optional
            A limit on `n_samples`, which counts the earlier calls too.
        max_seconds : float, optional
            A limit on the wall time of this call.

        Returns
        -------
        SearchResult
            As from `optimize`.

        Raises
        ------
        RuntimeError
            No point has been simulated yet.

        Examples
        --------
        >>> import simsel
        >>> evaluate = simsel.Evaluator(lambda x, rng: rng.normal(x, x), maximize=False, rng=1)
        >>> values = evaluate.many([9.0, 2.0, 5.0])
        >>> result = evaluate.select(delta=1.0)
        >>> result.best, result.low < 2.0 < result.high
        (2.0, True)
        """
        sampler, racing = self._sampler, self._racing
        with self._lock:
            ending = Ending(sampler, self._leaders, delta, alpha, deterministic)
            if not (racing.costs or sampler.failed):
                raise RuntimeError("no point has been simulated, so there is nothing to select")
            try:
                sampler.set_limits(max_samples, max_seconds)
                return ending.run(
                    racing.ranked, lambda ranked: ranked[:_N_FINALISTS], racing.n_samples
                )
            finally:
                sampler.set_limits(None, None)
                self._leaders.phase = "searching"
                racing.replace_failed_leader()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "an Evaluator cannot be copied or sent to another process, since each copy would have "
            "a leader of its own; give it executor= and call many(points), or keep it with "
            "checkpoint="
        )

    def __repr__(self) -> str:
        return (
            f"<Evaluator: {len(self._racing.costs):,} points, {self.n_samples:,} replications, "
            f"leader {_checks.brief(self.leader)}>"
        )


def _close(journal: Journal, lock: threading.Lock) -> None:
    """Make an Evaluator's last save, unless a daemon thread is still in the middle of a call."""
    if lock.acquire(blocking=False):
        try:
            journal.close()
        finally:
            lock.release()
