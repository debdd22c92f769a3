"""`models.Normal` fills many short rows in one call, and is asked for several stages at once."""

import numpy as np
import pytest

import simsel
from simsel import _core, models


@pytest.mark.parametrize("rho", [0.0, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_a_batch_gets_the_outputs_that_its_rows_would_get_one_by_one(seed, rho):
    rng, n_systems = np.random.default_rng(seed), 3000
    model = models.Normal(rng.normal(size=n_systems), rng.uniform(0.5, 2, n_systems), rho)
    sampler = model._sampler()
    sampler.begin(seed, False)
    systems = np.sort(rng.choice(n_systems, 2000, replace=False))
    starts = rng.integers(0, 50, 2000)
    counts = rng.choice([1, 2, 5, 17, 505, 506, 507], 2000, p=[0.6, 0.2, 0.1, 0.07, *[0.01] * 3])
    expected = [sampler.sample(*row) for row in zip(systems, starts, counts, strict=True)]

    batch = _core.Batch(n_systems, 1, 1e100)
    batch.request(np.array([systems, starts, counts]))
    begun = np.arange(3, 2000, 97)
    batch.put(begun, np.ones_like(begun), np.full(len(begun), 99.0))
    for row in begun:
        expected[row][0] = 99.0
    assert _core.BatchFiller(sampler).fill(batch, np.inf)
    assert (batch.n_missing, batch.n_drawn) == (0, counts.sum())
    assert np.array_equal(batch.state()["outputs"], np.concatenate(expected))


def test_a_refused_output_is_named_and_those_before_it_are_kept():
    model = models.Normal(np.where(np.arange(300) == 217, 50.0, 0.0))
    job = {"delta": 1, "maximize": True, "method": "envelope", "rng": 1}
    with pytest.raises(simsel.SimulationError, match="outside the bounds") as caught:
        simsel.select_best(model, bounds=(-20, 20), **job)
    assert (caught.value.index, caught.value.replication) == (217, 0)
    assert caught.value.run.result().n_drawn == 217 * 5


@pytest.mark.parametrize("method", ["kn", "fsk", "p2", simsel.KN("marginal")])
def test_only_a_run_without_a_budget_asks_for_sixteen_stages(method):
    model = models.Normal([0.0, 0.7])
    job = {"delta": 0.7, "maximize": True, "method": method, "n0": 8}
    n_longer = 0
    for seed in range(20):
        free = simsel.select_best(model, rng=seed, **job)
        limited = simsel.select_best(model, rng=seed, max_samples=10_000, **job)
        assert free == limited
        assert limited.n_drawn <= 1.1 * limited.n_samples
        assert free.n_drawn - free.n_samples < 2 * 16
        n_longer += free.n_drawn > limited.n_drawn
    assert n_longer > 5
