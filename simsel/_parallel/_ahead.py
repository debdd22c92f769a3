"""Replications that idle workers make before a run asks for them.

A run cannot plan its next request until the slowest replication of this one is in. A replication's
output depends only on its system and its number, so making it early changes no decision.
"""

import heapq
import time

import numpy as np

from simsel._base._checks import Floats, Integers
from simsel.simulators._source import Draws, Outlook

# The replications that were made ahead and not asked for stay below this share of those that were
# asked for, or of those that the run is expected to ask for, if that is more.
_MOST_UNUSED = 0.3
# A request is held up once nothing has come in for this many times a replication's usual time.
_HELD_UP = 4.0


class DrawnAhead:
    """Guesses that the next requests will be like this one: the same systems, in the same shares.

    Replications are known by (system, number). `draws.n_unused` counts those that it holds.
    """

    def __init__(self, draws: Draws) -> None:
        self.draws, self.outlook = draws, draws.outlook or Outlook()
        self.moved_at = 0.0  # when the request began, or last got one of its replications
        self.is_held_up = False  # whether this request has been held up
        self.under_way: dict[tuple[int, int], Integers] = {}  # The values are the tasks' tags.
        self.outputs: dict[tuple[int, int], Floats] = {}
        self.n_asked = self.n_requests = 0
        self.n_guesses = 0  # the replications that were made ahead during this request
        self.request = np.empty((3, 0), np.int64)
        # A heap with an entry for each system: how many such requests ahead its next replication
        # lies, the system, that replication, and the system's count in this request.
        self.candidates: list[tuple[float, int, int, int]] | None = None

    def claim(self, wanted: Integers, early: dict[tuple[int, int], Floats]) -> Integers:
        """Take note of a new request, and return the columns of what has still to be sent.

        The outputs that it asks for move to `early`, and its tasks become ordinary ones.
        """
        self.request, self.candidates, self.n_guesses = wanted, None, 0
        self.moved_at, self.is_held_up = time.monotonic(), False
        self.n_asked, self.n_requests = self.n_asked + int(wanted[2].sum()), self.n_requests + 1
        if not (self.under_way or self.outputs):
            return wanted
        rest = wanted.copy()
        for column, (index, start, count) in enumerate(wanted.T.tolist()):
            end = start + count
            while start < end and self.has(key := (index, start)):
                if self.under_way.pop(key, None) is None:
                    early[key] = self.outputs.pop(key)
                start += 1
                self.draws.n_unused -= 1
            rest[1:, column] = start, end - start
        return rest

    def has(self, key: tuple[int, int]) -> bool:
        return key in self.outputs or key in self.under_way

    def may_draw(self, usual_seconds: float) -> bool:
        """Return whether one more replication may be made, if one usually takes so long.

        Nothing is made during the first request, since most systems may not outlast it.
        """
        n_unused, (least, budget) = self.draws.n_unused + 1, self.outlook
        if self.n_requests < 2 or n_unused > _MOST_UNUSED * max(self.n_asked, least):
            return False
        if budget is None:
            return True
        # An unused replication is spent beyond the budget, which only a long wait is worth.
        self.is_held_up |= time.monotonic() - self.moved_at > _HELD_UP * usual_seconds
        return self.is_held_up and self.n_asked + self.n_guesses < budget

    def choose(self) -> Integers:
        """Return the column of the replication that is likeliest to be needed."""
        if self.candidates is None:
            columns = self.request.T.tolist()
            self.candidates = sorted((1 / n, index, start + n, n) for index, start, n in columns)
        while True:
            distance, index, number, count = self.candidates[0]
            heapq.heapreplace(self.candidates, (distance + 1 / count, index, number + 1, count))
            if not self.has((index, number)):
                break
        self.under_way[index, number] = tag = np.array([[index], [number], [1]], np.int64)
        self.draws.n_unused += 1
        self.n_guesses += 1
        return tag

    def receive(self, tag: Integers, values: Floats) -> bool:
        """Keep a task's output if nobody has asked for it, and return whether that is so.

        A failure is passed over. It will come again if the run asks for that replication.
        """
        key = int(tag[0, 0]), int(tag[1, 0])
        if self.under_way.get(key) is not tag:
            self.moved_at = time.monotonic()
            return False
        del self.under_way[key]
        if len(values):
            self.outputs[key] = values
        return True

    def discount_all_but(self, tags: list[object]) -> None:
        """Stop counting the tasks that were cancelled before they began. `tags` are the others'."""
        begun = set(map(id, tags))
        self.draws.n_unused -= sum(id(tag) not in begun for tag in self.under_way.values())
        self.under_way.clear()
