"""Races new points against the leader, to give each a value for few replications."""

import math
import statistics
import time
from typing import Any

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._saving import _archive
from simsel._saving._values import UNREADABLE
from simsel.search._journal import Block
from simsel.search._leaders import Lead, Leaders
from simsel.search._sampler import Sampler
from simsel.search._space import Point

_LEAST_COUNT = 6  # The replications that the first leader gets.
_GROWTH = 1.5  # The count of a full race is this multiple of the root of all replications so far.
_CRITICAL = 1.5  # A point leaves its race once it is this many standard errors behind.
# A race's own variance is mixed with that of the last few races, which counts for this many
# degrees of freedom. That lets a race end after one replication.
_N_REMEMBERED, _PRIOR_WEIGHT = 15, 2


class Racing:
    """Replications come in rounds that grow by half, and each round is the same for all points.

    A point that lasts through a full race, and is then ahead, becomes the leader. Full races get
    longer as the search goes on, since the points that matter come ever closer together.
    """

    def __init__(self, sampler: Sampler, leaders: Leaders) -> None:
        self.sampler, self.leaders = sampler, leaders
        self.leader: Point | None = None
        self.costs: dict[Point, float] = {}  # The values given out, with smaller as better.
        self.n_samples = 0  # The sampler's total after the last race.
        # The number of the first replication in each of a point's rounds, and its outputs as costs.
        self._firsts: dict[Point, list[int]] = {}
        self._outputs: dict[Point, Floats] = {}
        self._variances: list[float] = []  # Those of the differences in the last few races.
        self._next_number = 0  # The sampler's, after the last race.
        # Where the replications of a saved closing selection ended. The same selection may resume
        # on them, but one that follows further races must have new ones.
        self._closed_at = 0
        if (journal := sampler.journal) is not None:
            try:
                if journal.notes is not None:
                    self._restore(journal.notes)
            except UNREADABLE as error:
                raise _archive.damaged(journal.path, error) from error
            journal.make_notes = self._notes

    def ranked(self) -> list[Point]:
        """Return the points from the best down, with the leader first."""
        points = [point for point in self.costs if point not in self.sampler.failed]
        return sorted(points, key=lambda point: (point != self.leader, self.costs[point]))

    def replace_failed_leader(self) -> None:
        if self.leader in self.sampler.failed:
            self.leader = next(iter(self.ranked()), None)
            if self.leader is not None:
                self.leaders.add(self.leader, self.costs[self.leader])
        for point in self.sampler.failed:
            self.costs[point] = math.inf

    def evaluate(self, points: list[Point]) -> None:
        """Give a cost to each of these points that has none."""
        sampler = self.sampler
        if not (new := [point for point in dict.fromkeys(points) if point not in self.costs]):
            return
        if (journal := sampler.journal) is not None:
            for point in new:
                sampler.points.to_json(point)  # This refuses a point that the file cannot hold.
        sampler.next_number, began = max(sampler.next_number, self._closed_at), time.monotonic()
        try:
            if self.leader is None:
                self._find_first_leader(new)
            # A race goes on for more than one pass only if the leader fails in it.
            while new := [point for point in new if point not in self.costs]:
                self._race(new)
                self.replace_failed_leader()
        except BaseException:
            with sampler.saving():
                raise
        self.n_samples, self._next_number = sampler.n_samples, sampler.next_number
        if journal is not None:
            journal.note_change(began)

    def _find_first_leader(self, points: list[Point]) -> None:
        """Give a full race to the one of these points that has the best first output."""
        self._extend(points, 0, 0, 1)
        if standing := [point for point in points if point not in self.sampler.failed]:
            self._race([min(standing, key=lambda point: self._outputs[point][0])])

    def _race(self, racers: list[Point]) -> None:
        sampler, leader = self.sampler, self.leader
        full_count = max(_LEAST_COUNT, _GROWTH * math.sqrt(self.n_samples))
        n_rounds = count = 0
        while racers and count + (size := max(count // 2, 1)) <= full_count:
            self._extend(racers if leader is None else [leader, *racers], n_rounds, count, size)
            if leader in sampler.failed:
                return
            n_rounds, count = n_rounds + 1, count + size
            racers = [point for point in racers if point not in sampler.failed]
            if leader is not None:
                racers = [point for point in racers if self._stays(point, leader, count)]
        if not racers:
            return
        costs = {point: self._cost(point, count) for point in racers}
        best = min(racers, key=lambda point: self._outputs[point][:count].mean())
        if leader is not None:
            for point in racers:
                self._remember(self._differences(point, leader, count))
        if leader is None or self._differences(best, leader, count).mean() < 0:
            self.leader = best
            self.leaders.add(best, costs[best])
        self.costs |= costs

    def _extend(self, points: list[Point], n_rounds: int, count: int, size: int) -> None:
        """Simulate the round that follows `n_rounds` others, for the points that lack it."""
        if lacking := [p for p in points if len(self._firsts.get(p, ())) <= n_rounds]:
            self._draw(lacking, size, count if self.sampler.crn else self.sampler.new_numbers(size))

    def _draw(self, points: list[Point], size: int, first: int) -> None:
        drawn, outputs = self.sampler.draw(points, size, first)
        for point, costs in zip(drawn, self.sampler.goal.costs(outputs), strict=True):
            self._outputs[point] = np.concatenate([self._outputs.get(point, ()), costs])
            self._firsts.setdefault(point, []).append(first)

    def _differences(self, point: Point, leader: Point, count: int) -> Floats:
        ahead = self._outputs[leader]
        return self._outputs[point][:count] - (ahead[:count] if self.sampler.crn else ahead.mean())

    def _cost(self, point: Point, count: int) -> float:
        if self.leader is None or not self.sampler.crn:
            return float(self._outputs[point][:count].mean())
        return self.costs[self.leader] + float(self._differences(point, self.leader, count).mean())

    def _stays(self, point: Point, leader: Point, count: int) -> bool:
        """Return whether a point may yet beat the leader. If not, give it its cost."""
        differences = self._differences(point, leader, count)
        gap = differences.sum() / count
        if gap <= 0:
            return True
        if self._variances:
            prior = statistics.median(self._variances)
        else:
            prior = 2 * float(self._outputs[leader].var(ddof=1))
        squares = float(((differences - gap) ** 2).sum())
        variance = (_PRIOR_WEIGHT * prior + squares) / (_PRIOR_WEIGHT + count - 1)
        if gap <= _CRITICAL * math.sqrt(variance / count):
            return True
        self._remember(differences)
        self.costs[point] = self._cost(point, count)
        return False

    def _remember(self, differences: Floats) -> None:
        if len(differences) > 2:
            self._variances = [*self._variances, float(differences.var(ddof=1))][-_N_REMEMBERED:]

    def _notes(self) -> dict[str, Any]:
        """Return what a checkpoint needs beside the outputs."""
        points, failed = self.sampler.points, self.sampler.failed
        costs = {point: cost for point, cost in self.costs.items() if point not in failed}
        is_closing = self.leaders.phase != "searching"
        return {
            "closed_at": max(self._closed_at, self.sampler.next_number if is_closing else 0),
            "n_samples": self.n_samples,
            "rounds": [[points.to_json(point), firsts] for point, firsts in self._firsts.items()],
            "costs": [[points.to_json(point), cost] for point, cost in costs.items()],
            "leads": [[n, points.to_json(point), mean] for n, point, mean in self.leaders.leads],
            "variances": self._variances,
            "next_number": self._next_number,
        }

    def _restore(self, notes: dict[str, Any]) -> None:
        sampler, point_of = self.sampler, self.sampler.points.from_json
        for saved, firsts in notes["rounds"]:
            point, count = point_of(saved), 0
            for first in firsts:
                size = max(count // 2, 1)
                if not sampler.has_saved(Block(point, first, size)):
                    raise ValueError("it lacks outputs that it lists")
                self._draw([point], size, first)
                count += size
        self.costs = {point_of(saved): float(cost) for saved, cost in notes["costs"]}
        self.leaders.leads = [Lead(int(n), point_of(p), float(x)) for n, p, x in notes["leads"]]
        leaders = (lead.point for lead in reversed(self.leaders.leads))
        self.leader = next((point for point in leaders if point in self.costs), None)
        self._variances = list(map(float, notes["variances"]))
        self._next_number, self._closed_at, self.n_samples = (
            _checks.integer(name, notes[name]) for name in ("next_number", "closed_at", "n_samples")
        )
        sampler.next_number = max(sampler.next_number, self._next_number)
        sampler.recall_failures()
        self.replace_failed_leader()
