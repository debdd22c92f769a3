"""Draws each system as far ahead as it is likely to last, so that workers seldom wait.

A copy of the kernel plays out a few futures, made by resampling recent stages. They decide only
which replications are simulated early. The run's own kernel reads real outputs, in order, so a bad
forecast costs draws or requests and changes no decision.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from simsel import _core
from simsel._checks import Floats, Integers
from simsel._core import Batch, Signal
from simsel.sampling._callables import Plain
from simsel.sampling._source import Simulator

if TYPE_CHECKING:
    from simsel.sampling._run import Run

_SEQUENTIAL = (_core.PairedScreen, _core.MarginalScreen, _core.Dominance, _core.ConstraintCheck)
_WIDEST_STAGE = 1000  # values; beyond, forecasts cost more than the barriers that they save
_MOST_VALUES = 1 << 20  # in one future
_N_FUTURES = 16
_FEWEST_STAGES, _MOST_STAGES = 8, 64  # that are resampled
_REACH = 2  # a future adds at most this many times the stages taken
_WASTE = 0.001  # the share of the whole run that one request may be expected to draw in vain


def can_forecast(run: "Run[Any]", form: Simulator) -> bool:
    """Return whether `Forecast` suits a run.

    Under `crn` it does not: one system's real outputs would not move with another's made-up ones.
    """
    kernel = run._engine.kernel
    return (
        isinstance(form, Plain)
        and isinstance(kernel, _SEQUENTIAL)
        and not (run._procedure.phased or run._draws.crn)
        and kernel.n_systems * kernel.width <= _WIDEST_STAGE
    )


class Forecast:
    """Fills the engine's stock, whose `used` is the stage at which it was planned.

    The stock also holds the latest stages that were used, so a resumed run forecasts the same.
    """

    def __init__(
        self,
        run: "Run[Any]",
        fill_batch: Callable[[Batch, float], object],
        count_workers: Callable[[], int],
    ) -> None:
        self.engine, self.fill_batch, self.count_workers = run._engine, fill_batch, count_workers
        self.kernel = cast(_core.Lockstep, run._engine.kernel)
        # The caller's own subclass may take other arguments.
        kind = next(kind for kind in type(run).__mro__ if kind.__module__.startswith("simsel."))
        self.understudy: _core.Engine = kind(run._draws.systems, **run._settings)._engine
        self.engine.awaits_stock = True

    def fill(self, batch: Batch, patience: float) -> None:
        """Draw for the stock, from which the engine then serves `batch`."""
        stock = self.engine.stock
        if stock is None or not stock.n_missing or stock.used != self.kernel.stage:
            self.engine.stock = stock = self.plan(batch)
        n_missing = stock.n_missing
        try:
            self.fill_batch(stock, patience)
        finally:
            batch.count_drawn(n_missing - stock.n_missing)

    def plan(self, batch: Batch) -> Batch:
        """Return the next stock, which begins with all that is of use in the last."""
        rows, stage = batch.state()["rows"], self.kernel.stage
        systems, n_past = rows[:, 0], self.count_past(rows[:, 0])
        least = max(int(rows[0, 2]), -(-self.count_workers() // len(systems)))
        reach = max(min(_REACH * stage, _MOST_VALUES // (len(systems) * batch.width)), least)
        known = self.gather(systems, n_past, reach).state()
        n_held = known["rows"][:, 3] - n_past
        if n_past >= _FEWEST_STAGES and stage >= self.kernel.n0:
            wanted = self.choose(self.lifetimes(systems, known, n_past), n_held)
        else:
            wanted = np.maximum(n_held, min(stage // 10, _FEWEST_STAGES))
        return self.gather(systems, n_past, np.maximum(wanted, least))

    def count_past(self, systems: Integers) -> int:
        """Return how many of the latest stages are in stock. A run may have gone on without it."""
        if self.engine.stock is None:
            return 0
        index, start, _, filled = self.engine.stock.state()["rows"].T
        if not np.isin(systems, index[start + filled >= self.kernel.stage]).all():
            return 0
        return min(self.kernel.stage - int(start.max()), _MOST_STAGES)

    def gather(self, systems: Integers, n_past: int, n_ahead: Integers | int) -> Batch:
        """Return a request for the stages around this one, with the outputs that are in hand."""
        kernel = self.kernel
        stock = Batch(kernel.n_systems, kernel.width, kernel.limit)
        stock.request(_columns(systems, kernel.stage - n_past, n_past + n_ahead))
        stock.used = kernel.stage
        for holder in (self.engine.stock, self.engine.batch):
            if holder is not None:
                stock.take_from(holder)
        return stock

    def lifetimes(self, systems: Integers, known: dict[str, Any], n_past: int) -> Integers:
        """Return how many more observations of each system are used, a row for each future."""
        kernel, (counts, filled) = self.kernel, known["rows"][:, 2:].T
        outputs = np.zeros((len(systems), counts[0], kernel.width))
        is_known = np.arange(counts[0]) < filled[:, None]
        outputs[is_known] = known["outputs"].reshape(-1, kernel.width)
        past, ahead, is_known = outputs[:, :n_past], outputs[:, n_past:], is_known[:, n_past:, None]
        sizes = kernel.stage + is_known.sum(axis=1, keepdims=True)
        means = kernel.means().reshape(kernel.n_systems, 1, -1)[systems]
        means += np.where(is_known, ahead - means, 0.0).sum(axis=1, keepdims=True) / sizes
        noise = past - past.mean(axis=1, keepdims=True)
        rng, lifetimes = np.random.default_rng(kernel.stage), []
        for _ in range(_N_FUTURES):
            errors = rng.standard_normal((1, n_past)) @ noise / np.sqrt(n_past * sizes)  # of means
            picks = rng.integers(n_past, size=ahead.shape[1])
            future = (means + errors + noise).clip(-kernel.limit, kernel.limit).take(picks, axis=1)
            np.copyto(future, ahead, where=is_known)
            lifetimes.append(self.play(systems, future))
        return np.array(lifetimes)

    def play(self, systems: Integers, future: Floats) -> Integers:
        """Return how many of each system's outputs in `future` the procedure would use."""
        engine, stage = self.understudy, self.kernel.stage
        engine.kernel.restore(self.kernel.state())
        engine.batch.request(_columns(systems, stage, future.shape[1]))
        engine.batch.put_all(future.ravel())
        while engine.digest() in (Signal.TICK, Signal.WANTS_REVIEW):
            engine.kernel.wants_review = False
        lifetimes: Integers = engine.kernel.arrays["counts"][systems] - stage
        return lifetimes

    def choose(self, lifetimes: Integers, n_held: Integers) -> Integers:
        """Return one quantile of all lifetimes: as high as wastes little, or fills the workers."""
        quantiles = np.maximum(np.sort(lifetimes, axis=0), n_held)
        totals, ranks = quantiles.sum(axis=1) - n_held.sum(), np.arange(len(quantiles))
        unused = ((ranks + 1) * totals - totals.cumsum()) / len(quantiles)  # on average, by rank
        allowed = _WASTE * (self.kernel.n_samples() + n_held.sum() + totals.mean())
        rank = np.interp(allowed, unused, ranks)
        rank = max(rank, np.interp(self.count_workers(), totals, ranks))
        wanted: Integers = np.quantile(quantiles, rank / ranks[-1], axis=0).round().astype(np.int64)
        return wanted


def _columns(systems: Integers, start: int, count: Integers | int) -> Integers:
    return np.array(np.broadcast_arrays(systems, start, count), np.int64)
