"""Drawing ahead by forecast, as on a Dask cluster, but with workers in this process."""

import pickle
from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simsel
from simsel.sampling import _forecast, _remote, _workers
from tests import simulators
from tests.conformance import but_drawn
from tests.executors import Shuffler
from tests.simulators import JOB, MEANS, faulty, name_of, plain

LIMITS = {"limits": {"cost": 0.8, "wait": 0.8}, "tolerances": 0.3}
select = partial(simsel.Selection, delta=0.3, maximize=True)
JOBS = {
    "kn": (select, plain),
    "marginal": (partial(select, method=simsel.KN("marginal"), maximize=False), plain),
    "p2": (partial(select, method="p2"), plain),
    "fsk": (partial(select, top=3), plain),
    "fb": (partial(simsel.Feasibility, method="fb", **LIMITS), simulators.two_measures),
    "fa+": (partial(simsel.Feasibility, method="fa+", **LIMITS), simulators.two_measures),
}
EVERY_JOB = pytest.mark.parametrize("name", JOBS)
LATE = (int(MEANS.argmax()), 35)  # a replication that is drawn well before it is used


@pytest.fixture(autouse=True, scope="module")
def slow_barriers():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_workers.Workers, "has_slow_barriers", True)
        yield


@pytest.fixture
def pool():
    with Shuffler(2) as executor:
        yield executor


def counting(simulator):
    def counted(mean, rng):
        counted.calls[name_of(rng)] += 1
        return simulator(mean, rng)

    counted.calls = Counter()
    return counted


@settings(max_examples=20)
@given(
    name=st.sampled_from(list(JOBS)),
    seed=st.integers(0, 10**6),
    n0=st.sampled_from([5, 10, 70]),
    n_workers=st.sampled_from([1, 3, 200]),
)
@pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
def test_it_changes_only_what_is_drawn(name, seed, n0, n_workers):
    start, simulator = JOBS[name]
    counted, seen, expected = counting(simulator), [], []
    with Shuffler(n_workers, seed) as pool:
        result = start(MEANS, n0=n0, rng=seed).run(counted, executor=pool, callback=seen.append)
    alone = start(MEANS, n0=n0, rng=seed).run(simulator, callback=expected.append)
    assert but_drawn(result) == but_drawn(alone)
    assert seen == expected
    assert result.n_drawn == counted.calls.total() == len(counted.calls)


@EVERY_JOB
def test_the_understudy_plays_the_true_future_as_the_run_does(name):
    start, simulator = JOBS[name]
    run = start(MEANS, n0=10, rng=4)
    counts = start(MEANS, n0=10, rng=4).run(simulator).counts
    run.run(simulator, max_samples=200)
    forecast, stage = _forecast.Forecast(run, None, None), run._engine.kernel.stage
    systems = run.ask().index
    outputs = [
        [simulator(MEANS[i], simsel.stream(4, i, j)) for j in range(stage, counts.max())]
        for i in systems
    ]
    future = np.array(
        [[list(x.values()) if isinstance(x, dict) else [x] for x in row] for row in outputs]
    )
    for _ in range(2):  # whatever it played before
        forecast.play(systems, future[::-1, :40].copy())
        assert forecast.play(systems, future).tolist() == (counts[systems] - stage).tolist()


@EVERY_JOB
def test_it_halves_the_requests_and_wastes_little(name, pool, monkeypatch):
    def totals():
        requests.clear()
        results = [start(MEANS, n0=10, rng=k).run(simulator, executor=pool) for k in range(5)]
        return len(requests), sum(r.n_drawn for r in results) / sum(r.n_samples for r in results)

    (start, simulator), requests, begin = JOBS[name], [], _remote.RemoteSource.begin
    monkeypatch.setattr(_remote.RemoteSource, "begin", lambda *a: requests.append(begin(*a)))
    n_requests, drawn = totals()
    monkeypatch.setattr(_workers.Workers, "has_slow_barriers", False)
    assert n_requests < totals()[0] / 2
    assert drawn < 1.1


@pytest.mark.parametrize(("scale", "offset"), [(1e100, 0), (1e-100, 0), (1, 1e9), (0, 3)])
def test_any_units(pool, scale, offset):
    def simulator(mean, rng):
        return offset + scale * plain(mean, rng)

    job = JOB | {"delta": 0.5 * (scale or 1)}
    result = simsel.select_best(simulator, MEANS, executor=pool, **job)
    assert but_drawn(result) == but_drawn(simsel.select_best(simulator, MEANS, **job))
    assert result.n_drawn < 1.1 * result.n_samples


def stopped(pool):
    with pytest.raises(simsel.SimulationError) as caught:
        simsel.select_best(partial(faulty, LATE, "raise"), MEANS, executor=pool, **JOB)
    assert (caught.value.index, caught.value.replication) == LATE
    return caught.value.run


@pytest.mark.parametrize("way", ["itself", "pickle", "file"])
def test_a_resumed_run_draws_what_an_unbroken_one_does(pool, tmp_path, way):
    run = stopped(pool)
    run.save(tmp_path / "run")
    if way != "itself":
        run = simsel.load(tmp_path / "run") if way == "file" else pickle.loads(pickle.dumps(run))
    assert run.run(plain, executor=pool) == simsel.select_best(plain, MEANS, executor=pool, **JOB)


@pytest.mark.parametrize("way", ["here", "told", "by turns"])
def test_the_stock_serves_any_way_of_going_on(pool, way):
    run, counted = stopped(pool), counting(plain)
    before = run.result()
    assert before.n_drawn > before.n_samples + len(MEANS)
    rows = run._engine.stock.state()["rows"].tolist()
    held = {(i, j) for i, start, _, filled in rows for j in range(start, start + filled)}
    if way == "by turns":
        run.run(counted, max_samples=before.n_drawn + 60)
    while way == "told" and not run.done:
        request = run.ask()
        run.tell(request, [
            [counted(MEANS[i], simsel.stream(11, i, j)) for j in range(start, start + count)]
            for i, start, count in request
        ])  # fmt: skip
    result = run.run(counted, executor=pool if way == "by turns" else None)
    assert but_drawn(result) == but_drawn(simsel.select_best(plain, MEANS, **JOB))
    assert not held & set(counted.calls)
    assert result.n_drawn - before.n_drawn == counted.calls.total() == len(counted.calls)


@pytest.mark.parametrize("budget", [50, 400])
def test_it_takes_over_a_run_that_began_without_it(pool, budget):
    run = select(MEANS, n0=10, rng=2)
    run.run(plain, max_samples=budget)
    run.ask(block=5)
    result = run.run(plain, executor=pool)
    assert but_drawn(result) == but_drawn(select(MEANS, n0=10, rng=2).run(plain))
    assert pool.n_tasks < result.counts.max() / 2  # it would be several a stage with no forecast


def test_timing_does_not_move_it(pool, monkeypatch, tmp_path):
    expected = simsel.select_best(plain, MEANS, executor=pool, **JOB)
    monkeypatch.setattr("simsel.sampling._driver._PATIENCE", 0.0)
    monkeypatch.setattr(_workers, "_PATIENCE", -1.0)
    monkeypatch.setattr("simsel.sampling._errand._SLICE", -1.0)
    options = {"executor": pool, "checkpoint": tmp_path / "run"}
    assert simsel.select_best(plain, MEANS, **options, **JOB) == expected
    assert simsel.load(tmp_path / "run")._engine.stock is None


@pytest.mark.parametrize("option", [{"block": 4}, {"max_samples": 300}, {"crn": True}])
def test_some_options_rule_it_out(pool, monkeypatch, option):
    result = simsel.select_best(plain, MEANS, executor=pool, **JOB, **option)
    monkeypatch.setattr(_workers.Workers, "has_slow_barriers", False)
    assert result == simsel.select_best(plain, MEANS, executor=pool, **JOB, **option)


def test_a_subclass_with_its_own_arguments(pool):
    class Prices(simsel.Selection):
        def __init__(self):
            super().__init__(MEANS, **JOB)

    expected = simsel.select_best(plain, MEANS, executor=pool, **JOB)
    assert Prices().run(plain, executor=pool) == expected
