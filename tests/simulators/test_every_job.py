"""Every job takes every form of simulator and every shape of output, and wastes no call."""

import threading
from collections import Counter, namedtuple
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import simsel
from simsel.selection._catalogue import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")

Named = namedtuple("Named", "wait cost")
COSTS = [0.0, 4.0, 8.0]

# For each shape, how to lay out a wait and a cost, and the key of the cost.
SHAPES = {
    "dict": (lambda wait, cost: {"wait": wait, "cost": cost}, "cost"),
    "label": (lambda wait, cost: {"wait": wait, "status": "ok", "cost": cost}, "cost"),
    "none": (lambda wait, cost: {"note": None, "wait": wait, "cost": cost}, "cost"),
    "trace": (lambda wait, cost: {"wait": wait, "cost": cost, "path": [[1], [2, 3]]}, "cost"),
    "fraction": (lambda wait, cost: {"wait": Fraction(wait), "cost": cost}, "cost"),
    "integer keys": (lambda wait, cost: {90: wait, 50: cost}, 50),
    "mixed keys": (lambda wait, cost: {"wait": wait, 50: cost}, 50),
    "named tuple": (Named, "cost"),
    "series": (lambda wait, cost: pd.Series({"wait": wait, "cost": cost}), "cost"),
    "tuple": (lambda wait, cost: (wait, cost), 1),
    "array": (lambda wait, cost: np.array([wait, cost]), 1),
}


class Model:
    """Counts its calls, and notes the threads that make them."""

    def __init__(self, shape):
        self.lay_out, self.key = SHAPES[shape]
        self.calls, self.threads = Counter(), set()

    def note(self, *call):
        self.calls[call] += 1
        self.threads.add(threading.get_ident())

    def one(self, cost, rng):
        return self.lay_out(rng.normal(20.0), rng.normal(cost))

    def plain(self, cost, rng):
        self.note(cost, rng.random())
        return self.one(cost, rng)

    def seeded(self, cost, seed):
        return self.plain(cost, np.random.default_rng(seed))

    def batched(self, cost, rng, n):
        self.note(cost, rng.random())
        return [self.one(cost, rng) for _ in range(n)]

    def vectorized(self, costs, rng, n):
        self.note(*costs, rng.random())
        return [[self.one(cost, rng) for _ in range(n)] for cost in costs]

    def streaming(self, cost, rng):
        self.note(cost, rng.random())
        while True:
            yield self.one(cost, rng)

    def recorded(self):
        rng = np.random.default_rng(1)
        return simsel.Recorded({c: [self.one(c, rng) for _ in range(100)] for c in COSTS})


FORMS = {
    "plain": lambda model: model.plain,
    "seeded": lambda model: simsel.Seeded(model.seeded),
    "batched": lambda model: simsel.Batched(model.batched),
    "vectorized": lambda model: simsel.Vectorized(model.vectorized),
    "streaming": lambda model: simsel.Streaming(model.streaming),
    "memory": lambda model: simsel.Memory(model.plain),
    "batched memory": lambda model: simsel.Memory(simsel.Batched(model.batched)),
    "recorded": Model.recorded,
}


def select(simulator, key, **options):
    job = {"delta": 2, "maximize": False, "objective": key, "rng": 1}
    return simsel.select_best(simulator, COSTS, **job, **options).means[0]


def select_by_duel(simulator, key, **options):
    return select(simulator, key, method="duel", **options)


def spend(simulator, key, **options):
    job = {"budget": 60, "maximize": False, "objective": key, "rng": 1}
    return simsel.select_within_budget(simulator, COSTS, **job, **options).means[0]


def compare(simulator, key, **options):
    goals = {0: False, 1: False} if key == 1 else False  # It shows that an array is no block.
    result = simsel.compare(simulator, COSTS, replications=20, maximize=goals, rng=1, **options)
    return result.means[0, result.measure_names.index(key)]


def replicate(simulator, key, **options):
    job = {"absolute": {key: 0.6}, "system": COSTS[0], "rng": 1}
    return simsel.replicate_until(simulator, **job, **options)[key].mean


def check(simulator, key, **options):
    limits = [99, 2] if key == 1 else {key: 2}
    result = simsel.find_feasible(simulator, COSTS, limits=limits, tolerances=1, rng=1, **options)
    return result.means[0, -1]


JOBS = [select, select_by_duel, spend, compare, replicate, check]
each_job = pytest.mark.parametrize("job", JOBS, ids=lambda job: job.__name__)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
@each_job
def test_it_reads_the_measure_and_makes_no_call_twice(job, form, shape):
    model = Model(shape)
    assert abs(job(FORMS[form](model), model.key)) < 1.5  # The waits are near 20.
    assert set(model.calls.values()) <= {1}


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"streaming", "recorded"}))
@each_job
def test_the_measures_are_learnt_on_the_executor(job, form):
    model = Model("label")
    with ThreadPoolExecutor(3) as pool:
        mean = job(FORMS[form](model), model.key, executor=pool)
    assert threading.get_ident() not in model.threads
    assert set(model.calls.values()) == {1}
    if form != "vectorized":  # Workers get other calls of such a function, with other streams.
        assert mean == job(FORMS[form](Model("label")), model.key)


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"streaming", "recorded"}))
def test_the_call_that_shows_the_measures_is_one_that_the_run_uses(form):
    model, n_outputs = Model("dict"), Counter()
    one = model.one
    model.one = lambda cost, rng: (n_outputs.update([cost]), one(cost, rng))[1]
    result = simsel.compare(FORMS[form](model), COSTS, replications=7, rng=1)
    assert result.counts.tolist() == list(n_outputs.values()) == [7, 7, 7]


def test_the_first_call_is_under_the_timeout():
    release = threading.Event()

    def hangs(system, rng):
        release.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(simsel.SimulationError, match="timeout"):
            select(hangs, "cost", executor=pool, timeout=0.05)
        release.set()


@pytest.mark.parametrize("shape", ["dict", "label", "integer keys", "named tuple", "series"])
def test_the_best_feasible_system_is_found_in_every_shape_with_names(shape):
    model = Model(shape)
    limits = {90 if shape == "integer keys" else "wait": 30}
    job = {"delta": 2, "maximize": False, "objective": model.key, "tolerances": 1, "rng": 1}
    assert simsel.select_best_feasible(model.plain, COSTS, limits=limits, **job).best == 0


@pytest.mark.parametrize("shape", SHAPES)
def test_the_jobs_on_outputs_in_hand_take_every_shape(shape):
    model = Model(shape)
    assert simsel.screen(model.recorded(), maximize=False, objective=model.key).means[0] < 1


@pytest.mark.parametrize("shape", SHAPES)
def test_a_result_is_saved_and_replayed_in_every_shape(shape, tmp_path):
    from matplotlib.figure import Figure

    model = Model(shape)
    run = simsel.Selection(COSTS, delta=2, maximize=False, objective=model.key, rng=1)
    run.run(model.plain, max_samples=30)
    run.save(tmp_path / "run")
    result = simsel.load(tmp_path / "run").run(model.plain)
    assert result.best == 0
    assert simsel.plot.race(result, model.plain, ax=Figure().subplots()).lines


def test_keys_that_are_not_strings_may_come_and_go_beside_a_named_objective():
    def with_histogram(cost, rng):
        return {"cost": rng.normal(cost), int(rng.integers(100)): 1}

    assert abs(select(with_histogram, "cost")) < 1


def test_a_memory_simulates_only_the_sample_that_it_lacks():
    model = Model("label")
    memory = simsel.Memory(model.plain)
    first, more = memory.sample(4.0, 3), memory.sample(4.0, 5)
    assert (more.shape, memory.n_simulated, len(model.calls)) == ((5, 2), 5, 5)
    assert np.array_equal(first, more[:3])
    assert np.array_equal(memory.outputs(4.0), more)


def test_the_first_sample_can_seed_a_memory():
    sampled, selected = (simsel.Memory(lambda mean, rng: rng.normal(mean)) for _ in range(2))
    simsel.select_best(selected, [4.0, 0.0], delta=2.0, maximize=True, rng=7)
    assert np.array_equal(sampled.sample(4.0, 3, rng=7), selected.outputs(4.0)[:3])
    assert np.array_equal(sampled.sample(0.0, 3, rng=8), selected.outputs(0.0)[:3])
    assert sampled.seed == 7


def visits(job, form):
    """Return the system of each replication that a job makes, in order."""
    order = []

    def one(system, rng):
        order.append(system)
        return rng.normal(system)

    def live(system, rng):
        while True:
            yield one(system, rng)

    forms = {"plain": one, "memory": simsel.Memory(one), "streaming": simsel.Streaming(live)}
    job(forms[form])
    return order


def in_turn(order):
    return order[:12] == [0, 1, 2] * 4


@pytest.mark.parametrize("form", ["plain", "memory", "streaming"])
@pytest.mark.parametrize("name", [None, *METHODS])
def test_each_method_visits_the_systems_in_turn_unless_it_saves_switches(name, form):
    method = simsel.MST(10) if name == "mst" else name
    job = {"delta": 1, "maximize": True, "method": method, "max_samples": 5000, "rng": 1}
    order = visits(lambda simulator: simsel.select_best(simulator, 3, **job), form)
    assert order[:20] == [0] * 20 if name in ("mss", "mst") else in_turn(order)


@pytest.mark.parametrize("form", ["plain", "memory"])
@pytest.mark.parametrize(
    "job",
    [
        lambda simulator: simsel.compare(simulator, 3, replications=10),
        lambda simulator: simsel.select_within_budget(simulator, 3, budget=60, maximize=True),
        lambda simulator: simsel.find_feasible(simulator, 3, limits=[9], tolerances=[1]),
    ],
)
def test_each_job_visits_the_systems_in_turn(job, form):
    assert in_turn(visits(job, form))


def test_a_machine_that_warms_up_does_not_favour_the_later_system():
    n_wrong = n_false_differences = 0
    for seed in range(100):
        n_calls = iter(range(10**6))

        def timing(lead, rng, n_calls=n_calls):
            return rng.normal(100 - lead - 0.02 * next(n_calls), 0.3)

        result = simsel.select_best(timing, [0.3, 0.0], delta=0.25, maximize=False, rng=seed)
        n_wrong += result.best == 0.0
        same = simsel.compare(timing, {"A": 0.0, "B": 0.0}, replications=20, rng=seed)
        n_false_differences += not same.low[0, 1] <= 0 <= same.high[0, 1]
    assert max(n_wrong, n_false_differences) <= 5 + 3 * 2.2  # α, and three standard errors
