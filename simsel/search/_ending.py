"""Takes a search to its result: the closing selection, the estimate, and every way to stop."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._errors import SimulationError
from simsel._base._guarantee import Guarantee
from simsel._base._spelling import option
from simsel.output._interval import checked_alpha
from simsel.output.intervals._replications import replication_mean
from simsel.search._closing import Closing, Verdict
from simsel.search._leaders import Leaders
from simsel.search._result import SearchResult, Tried
from simsel.search._sampler import Sampler, Stopped
from simsel.search._space import Point

# The estimate has a tenth as many replications as the search, within these limits.
_LEAST_ESTIMATE, _MOST_ESTIMATE = 30, 1000


class Ending:
    """Making one checks the caller's keywords, and simulates nothing."""

    def __init__(
        self, sampler: Sampler, leaders: Leaders, delta: Any, alpha: Any, deterministic: Any
    ) -> None:
        self.sampler, self.leaders, self.alpha = sampler, leaders, checked_alpha(alpha)
        self.deterministic = _checks.flag("deterministic", deterministic)
        self.closing: Closing | None = None
        if delta is not None:
            delta = _checks.real("delta", _checks.real("delta", delta, 0), 1e-300, 1e300)
            self.closing = Closing(sampler, delta, self.alpha, self.deterministic)
        self.is_whole_space = False
        self.finalists: list[Point] = []
        # The best point, and its outputs that had no part in choosing it.
        self.estimate: tuple[Point, Floats] | None = None
        self.n_searched: int | None = None

    def run(
        self,
        search: Callable[[], list[Point]],
        choose_finalists: Callable[[list[Point]], list[Point]],
        budget: int,
    ) -> SearchResult:
        """Call `search`, which returns points from the best down, and then select and estimate."""
        count = min(max(budget // 10, _LEAST_ESTIMATE), _MOST_ESTIMATE)
        try:
            with self.sampler.saving():
                ranked = search()
                self.n_searched = self.sampler.n_samples
                # If the winner fails during its estimate, the others have to be compared again.
                while not self._conclude(choose_finalists(self._standing(ranked)), count):
                    ranked = [*ranked, *self.finalists]
        except Stopped as limit:
            return self._result(option(str(limit)))
        except (KeyboardInterrupt, SimulationError) as error:
            cause = "Ctrl-C" if isinstance(error, KeyboardInterrupt) else "an error"
            result = vars(error)["result"] = self._result(cause)
            error.add_note(f"The exception's attribute `result` has the search so far:\n{result}")
            raise
        finally:
            self.leaders.close()
        return self._result(None)

    def _standing(self, ranked: list[Point]) -> list[Point]:
        if not (points := [p for p in dict.fromkeys(ranked) if p not in self.sampler.failed]):
            raise self.sampler.none_left()
        return points

    def _conclude(self, finalists: list[Point], count: int) -> bool:
        """Select and estimate. Return False if the winner failed during its estimate."""
        sampler, self.finalists = self.sampler, finalists
        stopped = None
        if self.closing is not None:
            self.leaders.phase = "selecting"
            sampler.max_samples -= count  # These replications are kept for the estimate.
            try:
                self.closing.run(finalists, self.is_whole_space)
            except Stopped as limit:
                stopped = limit
            finally:
                sampler.max_samples += count
        if (best := self._best()) is not None:
            self.leaders.phase = "estimating"
            drawn, outputs = sampler.draw([best], count)
            if not drawn:
                return False
            self.estimate = best, outputs[0]
        if stopped:
            raise stopped
        return True

    def _verdict(self) -> Verdict | None:
        """Return what the closing selection has proved, unless its winner has failed since."""
        verdict = self.closing.verdict if self.closing else None
        return None if verdict is None or verdict.best in self.sampler.failed else verdict

    def _best(self) -> Point | None:
        if self.estimate is not None:
            return self.estimate[0]
        if verdict := self._verdict():
            return verdict.best
        if self.finalists and not (self.is_whole_space and self.closing):
            return next((p for p in self.finalists if p not in self.sampler.failed), None)
        if lead := self.leaders.latest():
            return lead.point
        # Nothing has been compared to the end, so all that there is to go by is each point's mean.
        means = {p: x.mean(axis=0) for p, x in self._outputs().items() if len(x)}
        points = [point for point in means if point not in self.sampler.failed]
        if not points:
            return None
        return points[self.sampler.goal.order(np.array([[means[p]] for p in points]))[0]]

    def _outputs(self) -> dict[Point, Floats]:
        """Return all the outputs of every point that was tried."""
        blocks: dict[Point, list[Floats]] = defaultdict(list)
        for block, outputs in self.sampler.history():
            blocks[block.point].append(outputs)
        return {point: np.concatenate(own) for point, own in blocks.items()}

    def _guarantee(self, stopped_by: str | None) -> Guarantee:
        if verdict := self._verdict():
            return verdict.guarantee
        if stopped_by:
            return Guarantee("none", "the search stopped before any selection had finished")
        return Guarantee("none", f"no {option('delta')} was given, so no selection was made")

    def _result(self, stopped_by: str | None) -> SearchResult:
        sampler, goal, system = self.sampler, self.sampler.goal, self.sampler.points.system
        best, verdict, guarantee = self._best(), self._verdict(), self._guarantee(stopped_by)
        finalists = verdict.entrants if verdict else self.finalists
        finalists = [point for point in finalists if point not in sampler.failed]
        outputs_of = self._outputs()
        positions = {point: k for k, point in enumerate(outputs_of)}
        statuses = dict.fromkeys(finalists, "finalist") | {best: "best"}
        statuses |= dict.fromkeys(sampler.failed, "dropped")
        width = goal.measures.width if goal.measures else 1
        means = np.full((len(outputs_of), width), np.nan)
        for row, outputs in zip(means, outputs_of.values(), strict=True):
            if len(outputs):
                row[:] = outputs.mean(axis=0)
        n_before: dict[Point, int] = {}
        total = 0
        for block, outputs in sampler.history():
            n_before.setdefault(block.point, total)
            total += len(outputs)
        tried = Tried(
            n_before=np.array(list(n_before.values()), np.int64),
            systems=[system(point) for point in outputs_of],
            means=means[:, goal.position],
            counts=np.array([len(outputs) for outputs in outputs_of.values()], np.int64),
            statuses=[statuses.get(point, "tried") for point in outputs_of],
            measures=dict(zip(goal.names, means.T, strict=False)),
        )
        return SearchResult(
            done=stopped_by is None,
            best=None if best is None else system(best),
            **self._interval(),
            finalists=tuple(map(system, finalists)),
            uncovered=tuple(map(system, verdict.uncovered if verdict else ())),
            dropped=tuple(sampler.failed[p] for p in outputs_of if p in sampler.failed),
            n_samples=sampler.n_samples,
            guarantee=str(guarantee),
            guarantee_kind=guarantee.kind,
            seed=sampler.seed,
            _tried=tried,
            _leads=[(n, positions[point], mean) for n, point, mean in self.leaders.leads],
            _n_searched=sampler.n_samples if self.n_searched is None else self.n_searched,
            _alpha=self.alpha,
            _maximize=goal.maximize,
            _stopped_by=stopped_by,
            _missed=verdict.missed if verdict else (),
        )

    def _interval(self) -> dict[str, Any]:
        """Return the result's fields that come from the estimate."""
        if self.estimate is None:
            return dict.fromkeys(("mean", "low", "high"), math.nan) | {"measures": None}
        goal, outputs = self.sampler.goal, self.estimate[1]
        interval = replication_mean(outputs[:, goal.position], alpha=self.alpha, bounds=goal.bounds)
        cautions = []
        if self.deterministic and not np.ptp(outputs[:, goal.position]):
            interval = replace(interval, low=interval.mean, high=interval.mean)
        elif interval.reason:
            cautions.append(f"The interval is in doubt: {interval.reason}.")
        if goal.layout is not None:
            is_missed = goal.excess(outputs).mean(axis=0) > 1
            cautions += [
                f"The estimate of {name!r} misses its limit by more than the tolerance."
                for name in np.array(goal.names, object)[goal.layout.columns][is_missed]
            ]
        return {
            "mean": interval.mean,
            "low": interval.low,
            "high": interval.high,
            "measures": dict(zip(goal.names, outputs.mean(axis=0).tolist(), strict=False)) or None,
            "_n_estimated": len(outputs),
            "_cautions": tuple(cautions),
        }
