"""The search for a Pareto set, by trying all pairs of systems. Larger is better."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np

from tests.twins.envelope import Envelope, pooled
from tests.twins.guards import Guards, is_clearly_skewed, tails


def front_of(corners, systems):
    """Return the systems whose corners no other outranks."""

    def outranks(i, j):
        return (corners[i] >= corners[j]).all() and (i < j or (corners[i] > corners[j]).any())

    return [j for j in systems if not any(outranks(i, j) for i in systems)]


class Pareto:
    """`data` has the shape (systems, replications, measures), and all of its outputs vary."""

    def __init__(self, data, deltas, bounds=None, n0=5, alpha=0.05):
        k, _, width = data.shape
        self.deltas, self.least, self.alpha = np.array(deltas), n0, alpha
        self.n, self.left, self.partners = np.zeros(k, int), list(range(k)), {}
        self.parts = [
            Envelope(data[:, :, m], bounds=bounds[m] if bounds else None) for m in range(width)
        ]
        for part in self.parts:
            part.n, part.errors = self.n, [(alpha / (2 * k * width),) * 2] * k
        self.round, self.n_switches = dict.fromkeys(self.left, n0), 0

    def table(self, name):
        return np.column_stack([getattr(part, name) for part in self.parts])

    def run(self):
        while True:
            for i, n in self.round.items():
                self.n[i] = n
            assert self.n.max() <= self.parts[0].data.shape[1], "the test needs more data"
            self.n_switches += len(self.round)
            self.pools = [
                pooled([part.data[i, : self.n[i]] for i in self.left]) for part in self.parts
            ]
            self.tighten(self.round)
            self.corners = np.maximum(self.table("lower") / self.deltas, -1e300)
            self.claims = np.minimum((self.table("upper") - self.deltas) / self.deltas, 1e300)
            self.front = front_of(self.corners, self.left)
            if still_open := [i for i in list(self.left) if self.is_open(i)]:
                self.choose_round(still_open)
            elif self.guards_agree(chosen := self.choose_set()):
                counts, n_switches = self.n.tolist(), self.n_switches
                return SimpleNamespace(selected=chosen, counts=counts, n_switches=n_switches)

    def tighten(self, systems):
        for part, pool in zip(self.parts, self.pools, strict=True):
            for i in systems:
                part.tighten(i, *pool)

    def is_matched(self, i, among, kept=None):
        def lead(s):
            return (self.corners[s] - self.claims[i]).min()

        if self.partners.get(i) in (kept or among) and lead(self.partners[i]) >= 0:
            return True
        best = max(among, key=lead)
        self.partners[i] = best if lead(best) > -1e299 else None
        return lead(best) >= 0

    def is_open(self, i):
        if i in self.front:
            threats = {s: (self.claims[i] - self.corners[s]).min() for s in self.front if s != i}
            threats = {s: lead for s, lead in threats.items() if lead > 0}
            self.partners[i] = max(threats, key=threats.get, default=None)
            return bool(threats)
        if not self.is_matched(i, self.front):
            return True
        if (self.table("upper")[i] <= self.table("lower")[self.partners[i]]).all():
            self.left.remove(i)
        return False

    def overlap(self, i):
        s, found = self.partners[i], []
        if s is None:
            return np.inf, 0.0
        for part, delta in zip(self.parts, self.deltas, strict=True):
            if part.upper[i] - delta > part.lower[s]:
                own, other, room = part.above[i], part.below[s], part.mean[s] + delta - part.mean[i]
                found.append(((own + other) / room, other / own) if room > 0 else (np.inf, 0.0))
        return min(found) if i in self.front else max(found)

    def choose_round(self, still_open):
        n, growths, savings = self.n, {}, defaultdict(float)
        for i in still_open:
            ratio, exchange = self.overlap(i)
            growths[i] = np.clip(0.2 * (ratio**2 - 1), 0.02, 0.4)
            savings[self.partners[i]] += n[i] * exchange
        for i in still_open:
            if (s := self.partners[i]) is not None and savings[s] > n[s]:
                growths[i] *= n[s] / savings[s]
        for s in self.front:
            if savings[s] > n[s]:
                growths[s] = max(growths.get(s, 0), min(0.5 * (savings[s] / n[s] - 1), 3))

        def steps(stretch):
            return {i: max(int(n[i] * min(g * stretch, 3) + 0.5), 1) for i, g in growths.items()}

        wanted = max(n.sum() / 64, len(self.left) + 3 * len(still_open))
        size = sum(steps(1).values())
        self.round = {i: n[i] + step for i, step in steps(max(wanted / size, 1)).items()}

    def choose_set(self):
        best = front_of(self.table("mean") / self.deltas, self.front)
        chosen = list(best)
        for i in self.left:
            partner = self.partners[i]
            if i not in chosen and not self.is_matched(i, best, chosen):
                self.partners[i] = partner
                chosen.append(i if i in self.front else partner)
        return sorted(set(chosen))

    def most_skewed(self, part):
        series = [row[:n] for row, n in zip(part.data, self.n, strict=True)]
        skewed = [x for x in series if is_clearly_skewed(x, 0.8)]
        return sorted(skewed, key=lambda x: -np.abs(x - x.mean()).max())[:20]

    def guards_agree(self, chosen):
        """If they do not, set a round for the systems that they doubt, on their present bounds."""
        n, lacking = self.n, defaultdict(float)

        def want(i, n_more):
            lacking[i] = max(lacking[i], int(n_more))

        others = [i for i in range(len(n)) if i not in chosen]
        for i in others:
            self.is_matched(i, chosen)
        skewed = [self.most_skewed(part) for part in self.parts]
        for s in chosen:
            matched = [i for i in others if self.partners[i] == s]
            leads = {t: (self.corners[t] - self.corners[s]).min() for t in chosen if t != s}
            neighbour = max(leads, key=leads.get, default=None)
            is_clear, doubted = neighbour is None, []
            for m, (part, delta) in enumerate(zip(self.parts, self.deltas, strict=True)):
                if part.bounds:
                    is_clear = is_clear or self.claims[neighbour, m] <= self.corners[s, m]
                    continue
                is_near = neighbour is not None and part.mean[neighbour] - delta <= part.mean[s]
                own = part.data[s, : n[s]]
                rivals = {i: part.data[i, : n[i]] for i in [neighbour] * int(is_near) + matched}
                want(s, max(self.least - n[s], 0))
                if not rivals:
                    continue
                guards = Guards(own, rivals, delta, False, self.least, 0.57 * self.alpha)
                near = [x for x in skewed[m] if abs(x.mean() - own.mean()) <= 30 * delta]
                shared = tails(near, 0.8, False)
                guards.near_tails = np.maximum(guards.near_tails, shared)
                guards.far_tails = np.maximum(guards.far_tails, shared)
                for i in matched:
                    want(i, guards.lacks(rivals[i], i))
                    if not guards.confirms(own, rivals[i], delta):
                        doubted.append(i)
                is_clear = is_clear or (is_near and guards.confirms(own, rivals[neighbour], delta))
            if not is_clear:
                doubted.append(neighbour)
            for i in doubted:
                want(i, 1 + n[i] / 8)
            want(s, min(1 + n[s] / 8, 64 * sum(1 + n[i] / 8 for i in doubted)))
        self.round = {i: n[i] + int(n_more) for i, n_more in lacking.items() if n_more}
        for part in self.parts:
            part.upper[list(self.round)], part.lower[list(self.round)] = np.inf, -np.inf
        self.tighten(self.round)
        self.left = sorted({*self.left, *self.round})
        return not self.round
