"""The envelope, from all of each system's outputs, round by round. Larger is better.

It reads the library's tables of the boundary, which another test holds to `likelihood_ratio`.
"""

import functools
import math
from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats

from simsel.constants._boundary import boundary_table
from simsel.selection.methods._envelope import LOWER_MIXTURE, UPPER_MIXTURE
from tests.twins.guards import Guards

STAKES = np.array([0.95, 0.7, 0.4, 0.2, 0.1, 0.05, 0.025, 0.012, 0.005, 0.002, 0.0005, 0.0001])
SHARES = np.array([0.2, 0.17, 0.17, 0.15, 0.11, 0.08, 0.05, 0.03, 0.02, 0.01, 0.006, 0.004])


def likelihood_ratio(t, n, mixture):
    g, p = np.array(mixture).T
    x = n * g / (1 + n * g) * t**2 / (n - 1 + t**2)
    tail = stats.t.cdf(np.sqrt(n * x / (1 - x)), n)
    return float((2 * p * tail / np.sqrt(1 + n * g) * np.exp(-n / 2 * np.log1p(-x))).sum())


@functools.cache
def tabled(n, error, mixture):
    octave = n.bit_length() - 7
    return boundary_table(error, mixture)[n if n < 64 else 48 + 16 * octave + (n >> octave + 2)]


def wealth(x, mean):
    """Return the average wealth of the bettors against a mean."""
    return float(SHARES @ np.prod(1 + STAKES[:, None] * (x / mean - 1), axis=1))


def lowest_mean(x, error):
    """Bet on the two-valued outputs that have the same mean and variance."""
    if x.mean() <= 0:
        return 0.0
    value = (x**2).mean() / x.mean()
    n_wins = x.sum() / value

    def surplus(z):
        logs = (len(x) - n_wins) * np.log1p(-STAKES) + n_wins * np.log1p(STAKES * math.expm1(z))
        return np.logaddexp.reduce(logs + np.log(SHARES * error))

    return (
        value * math.exp(-optimize.brentq(surplus, 0, 600, xtol=1e-14)) if surplus(600) > 0 else 0.0
    )


def errors(n_systems, top, is_open, alpha):
    if is_open:
        levels = [(i + 1).bit_length() - 1 for i in range(n_systems)]
        return [(4 * alpha / ((m + 8) * (m + 9) * 2**m),) * 2 for m in levels]
    share = 1 / (1 + (top / (n_systems - top)) ** (1 / 3))
    return [(alpha * share / top, alpha * (1 - share) / (n_systems - top))] * n_systems


def reference_of(pilot, is_bounded):
    best = int(pilot.mean(axis=1).argmax())
    most = 0.7 if is_bounded else 1.25 + 6 / len(pilot) ** 2
    helps = (pilot - pilot[best]).var(axis=1).sum() < most * pilot.var(axis=1).sum()
    return best if helps else None


def pooled(rows):
    rows = [x for x in rows if len(x) >= 3 and np.ptp(x)]
    if not rows:
        return 0.0, 0.0
    n = np.array([len(x) for x in rows])
    variance = np.average([x.var(ddof=1) for x in rows], weights=n - 1)
    skews = [((x - x.mean()) ** 3).mean() / x.var() ** 1.5 for x in rows]
    skewness = (skews * np.sqrt(n * (n - 1))).sum() / (n - 2).sum()
    sure = max(abs(skewness) - 2 * math.sqrt(6 / (n - 2).sum()) - 0.3, 0)
    return variance, math.copysign(sure, skewness)


def evenly_spaced(systems, most):
    n = min(len(systems), most)
    return [systems[p * len(systems) // n] for p in range(n)]


def weights_in_sample(n_systems, size):
    """One stands for each group. Its place moves on by the golden ratio, taken to 32 bits."""
    places = [p * size + p * 0x9E3779B9 % 2**32 * size // 2**32 for p in range(n_systems)]
    return size * np.isin(range(n_systems), places)


class Envelope:
    """For systems whose outputs all vary."""

    def __init__(
        self, data, delta=0.0, *, relative=0.0, top=1, standard=None, bounds=None, crn=False,
        n0=5, is_open=False, alpha=0.05,
    ):  # fmt: skip
        self.delta, self.relative, self.top, self.standard = delta, relative, top, standard
        k, self.n_pilot = len(data), 5 * (crn and not relative)
        self.reference = reference_of(data[:, :5], bounds) if self.n_pilot else None
        self.data, self.bounds = data[:, self.n_pilot :], bounds
        if self.reference is not None:
            self.data = self.data - self.data[self.reference]
            self.bounds = bounds and (bounds[0] - bounds[1], bounds[1] - bounds[0])
        self.errors, self.left = errors(k, top, is_open, alpha), list(range(k))
        self.n, self.mean, self.above, self.below = np.zeros(k, int), *np.zeros((3, k))
        self.upper, self.lower = np.full(k, np.inf), np.full(k, -np.inf)
        self.least, self.alpha = n0, alpha
        self.ceiling, self.n_switches = np.inf, k * (self.n_pilot > 0)
        self.round = dict.fromkeys(self.left, self.on_a_rung(n0))

    def allowed(self, lower):
        return self.delta + lower / (1 - math.copysign(self.relative, lower))

    def required(self, upper):
        return upper * (1 - math.copysign(self.relative, upper)) - self.delta

    def as_rival(self, i, value):
        return self.allowed(value) if i == self.standard else value

    def on_a_rung(self, n):
        if self.reference is None:
            return n
        step = 2 ** max(int(n + self.n_pilot - 1).bit_length() - 5, 0)
        return math.ceil((n + self.n_pilot) / step) * step - self.n_pilot

    def tighten(self, i, variance, skewness):
        n, x = int(self.n[i]), self.data[i, : self.n[i]]
        mean, (upper_error, lower_error) = x.mean(), self.errors[i]
        if i == self.reference:
            up = down = self.above[i] = self.below[i] = 0.0
        elif self.bounds:
            (low, high), span = self.bounds, self.bounds[1] - self.bounds[0]
            up = high - span * lowest_mean((high - x) / span, upper_error) - mean
            down = mean - low - span * lowest_mean((x - low) / span, lower_error)
            self.above[i], self.below[i] = max(up, down / 4), max(down, up / 4)
        else:
            own, weight = x.var(ddof=1), 10 * skewness**2
            raised = max(own, (own * (n - 1) + variance * weight) / (n - 1 + weight))
            up, down = np.sqrt(np.array([raised, own] if skewness > 0 else [own, raised]) / n)
            b_up, b_down = (
                tabled(n, upper_error, UPPER_MIXTURE),
                tabled(n, lower_error, LOWER_MIXTURE),
            )
            self.above[i], self.below[i] = up * min(b_up, 30), down * min(b_down, 10)
            up, down = up * b_up, down * b_down
        self.mean[i] = mean
        self.upper[i], self.lower[i] = (
            min(self.upper[i], mean + up),
            max(self.lower[i], mean - down),
        )

    def best_by(self, values):
        return sorted(self.left, key=lambda i: -values[i])[: self.top]

    def run(self, budget=np.inf):
        """Return how it stands after the last round that the budget covers."""
        answer, shortfall, done = [], np.inf, False
        while (
            not done and self.n_used() + sum(n - self.n[i] for i, n in self.round.items()) <= budget
        ):
            for i, n in self.round.items():
                self.n[i] = n
            assert self.n.max() <= self.data.shape[1], "the test needs more data"
            pool = pooled([self.data[i, : self.n[i]] for i in evenly_spaced(self.left, 256)])
            for i in self.round:
                self.tighten(i, *pool)
            self.n_switches += len(self.round)
            answer, shortfall, done = self.judge()
            done = done and (bool(self.bounds) or self.guards_agree(answer, pool))
        counts = (self.n + self.n_pilot).tolist()
        found = {"answer": answer, "shortfall": shortfall, "done": done, "counts": counts}
        return SimpleNamespace(**found, selected=sorted(answer), n_switches=self.n_switches)

    def guards_agree(self, answer, pool):
        """If they do not, set a round for the systems that they doubt, on their present bounds."""
        series = [row[:n] for row, n in zip(self.data, self.n, strict=True)]
        rivals = {i: x for i, x in enumerate(series) if i not in answer}
        weakest = min(answer, key=lambda i: self.mean[i])

        def margin(leader):
            return self.allowed(series[leader].mean()) - series[leader].mean()

        def confirms(leader, rival):
            allowed = 0 if rival == self.standard else margin(leader)
            return guards.confirms(series[leader], series[rival], allowed)

        is_paired, error = self.reference is not None, 0.57 * self.alpha
        guards = Guards(series[weakest], rivals, margin(weakest), is_paired, self.least, error)
        doubted = [i for i in rivals if not confirms(weakest, i)]
        most = {weakest: 64 * sum(1 + self.n[i] / 8 for i in doubted)}
        doubted.append(weakest)
        doubted += [i for i in answer if i != weakest and not confirms(i, guards.near[0])]
        self.round = {}
        for i, x in enumerate(series):
            lacking = guards.lacks(x, None if i in answer else i)
            step = min(1 + len(x) / 8, most.get(i, np.inf)) * (i in doubted)
            if n_more := int(max(lacking, step)):
                self.round[i] = self.on_a_rung(len(x) + n_more)
                self.upper[i], self.lower[i], self.ceiling = np.inf, -np.inf, np.inf
                self.tighten(i, *pool)
        self.left = sorted({*self.left, *self.round})
        if self.round and self.reference is not None:
            self.round[self.reference] = max([self.n[self.reference], *self.round.values()])
        return not self.round

    def n_used(self):
        return (self.n + self.n_pilot).sum()

    def judge(self):
        scores, z = self.mean - 0.35 * self.above, self.standard
        if z is not None:
            scores[z] = (scores[z] + self.allowed(scores[z])) / 2
        leaders, surest = self.best_by(scores), self.best_by(self.lower)
        cutoff, offers = self.lower[surest[-1]], []
        for chosen in [[z]] * bool(z is not None and cutoff <= self.upper[z]) + [leaders, surest]:
            lowest = self.lower[chosen].min()
            highest = max((self.upper[i] for i in self.left if i not in chosen), default=-np.inf)
            if z in (None, chosen[0]) or lowest > self.upper[z]:
                offers.append((chosen, highest - lowest if highest > lowest else 0.0))
                if highest <= lowest or highest < self.allowed(lowest):
                    return *offers[-1], True
        highest = max(self.as_rival(i, self.upper[i]) for i in self.left if i not in leaders)
        stay = [*leaders, z, self.reference]
        self.left = [
            i for i in self.left if i in stay or max(self.upper[i], self.lower[i]) >= cutoff
        ]
        self.choose_round(leaders, highest)
        return *min(offers, key=lambda offer: offer[1]), False

    def choose_round(self, leaders, highest):
        if self.ceiling == np.inf:
            self.ceiling = max((u for u in self.upper[self.left] if u < np.inf), default=np.inf)
        start = min(self.ceiling, highest)
        weights = np.zeros(len(self.n))
        group = 1 if self.bounds else max(len(self.left) // 4096, 1)
        weights[self.left] = weights_in_sample(len(self.left), group)
        weights[self.n + self.n_pilot > 4 * self.n_used() / len(self.n)] = 1
        rivals = [i for i in self.left if i not in leaders and self.above[i] and start < np.inf]
        weights = weights[rivals]
        n, above, uppers = (
            self.n[rivals],
            self.above[rivals],
            [self.as_rival(i, self.upper[i]) for i in rivals],
        )
        drop = start - (self.mean - self.below)[leaders[-1]]
        for level in range(32):
            self.ceiling = start - (level * drop / 64 if 0 < drop < np.inf else 0)
            if (weights * (1 + 0.125 * n))[np.array(uppers) > self.ceiling].sum() >= max(
                self.n_used() / 64, len(self.left)
            ):
                break
        of_rivals = (weights * n / above)[uppers + 0.2 * above > self.ceiling].sum()
        lowest = self.lower[leaders].min()
        floor = self.balanced_floor(leaders, of_rivals)
        if self.reference not in (None, *leaders):
            floor = max(floor, self.required(self.as_rival(self.reference, 0.0)))
        floor = max(floor, lowest)
        self.ceiling = min(max(self.ceiling, self.allowed(floor)), highest)
        floor = min(floor, self.required(highest))
        for tried in floor, self.required(highest), np.inf:
            if size := self.set_targets(leaders, floor := tried, 1) * (tried < np.inf):
                break
        if size < self.n_used() / 128:
            self.set_targets(leaders, floor, self.n_used() / 128 / max(size, 1))

    def balanced_floor(self, leaders, of_rivals):
        n, mean, width, lower = (x[leaders] for x in (self.n, self.mean, self.below, self.lower))
        low, high = (mean - (2 if of_rivals else 1) * width).min(), mean.min()
        for _ in range(16 * bool(of_rivals and low < high)):
            middle = (low + high) / 2
            cost = (n * width**2 / (mean - middle) ** 3)[lower - 0.2 * width < middle].sum()
            low, high = (middle, high) if cost < of_rivals else (low, middle)
        return low

    def set_targets(self, leaders, floor, stretch):
        self.round = {}
        for i in set(self.left) - {self.reference}:
            if i in leaders and (self.lower[i] < floor or self.lower[i] == -np.inf):
                width, most = self.below[i], 0.75
                room = self.mean[i] - floor if self.lower[i] > -np.inf else 0
            elif i not in leaders and self.as_rival(i, self.upper[i]) >= self.ceiling:
                width, most = self.above[i], 0.4
                room = (
                    self.ceiling - self.as_rival(i, self.mean[i]) if self.upper[i] < np.inf else 0
                )
            else:
                continue
            growth = np.clip(0.2 * ((width / room) ** 2 - 1), 0.02, most) if room > 0 else most
            step = max(int(self.n[i] * min(growth * stretch, 1) + 0.5), 1)
            self.round[i] = self.on_a_rung(self.n[i] + step)
        size = sum(n - self.n[i] for i, n in self.round.items())
        if self.reference is not None:
            self.round[self.reference] = max([self.n[self.reference], *self.round.values()])
        return size
