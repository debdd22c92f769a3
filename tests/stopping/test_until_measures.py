"""`replicate_until` and `run_until` with several measures, simulator forms and executors."""

import ctypes
import itertools
import math
import pickle
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy

import simsel
from simsel import Batched, Memory, Recorded, Streaming, Vectorized, replicate_until, run_until
from tests.executors import Shuffler
from tests.problems import assert_rate

Day = namedtuple("Day", "wait cost")
JOB = {"absolute": 0.25, "n0": 10, "rng": 3}


def pair(rng):
    return rng.normal(5, 1), rng.normal(20, 2)


def day(rng):
    return Day(*pair(rng))._asdict()


def plain(mean, rng):
    return {"wait": rng.normal(mean), "cost": rng.normal(20, 2), "note": "text"}


def batched(mean, rng, n):
    return {"wait": rng.normal(mean, 1, n), "cost": rng.normal(20, 2, n)}


def vectorized(means, rng, n):
    return {name: values[None] for name, values in batched(means[0], rng, n).items()}


def streaming(mean, rng):
    while True:
        yield plain(mean, rng)


FORMS = {
    "plain": lambda: plain,
    "batched": lambda: Batched(batched),
    "vectorized": lambda: Vectorized(vectorized),
    "memory": lambda: Memory(plain),
    "memory of batched": lambda: Memory(Batched(batched)),
    "recorded": lambda: Recorded({4: batched(4, np.random.default_rng(1), 9), 5: BLOCK}),
    "streaming": lambda: Streaming(streaming),
}
BLOCK = batched(5, np.random.default_rng(2), 30_000)


def limits(joint):
    return [(one.low, one.high, one.n_samples) for one in joint.intervals.values()]


@pytest.mark.parametrize("wrap", [tuple, Day._make, lambda x: pd.Series(x, ["wait", "cost"])])
def test_each_layout_of_a_replication_gives_the_same_intervals(wrap):
    job = JOB | {"absolute": 0.6}
    joint = replicate_until(lambda rng: wrap(pair(rng)), **job)
    assert limits(joint) == limits(replicate_until(day, **job))


def test_replications_stop_when_the_last_measure_is_precise():
    days = []
    joint = replicate_until(lambda rng: days.append(day(rng)) or days[-1], **JOB)
    whole = simsel.joint_intervals(simsel.replication_mean, frame := pd.DataFrame(days))
    assert limits(joint) == limits(whole)
    assert (joint.sufficient, joint.alpha, joint["wait"].seed) == (True, 0.05, 3)
    before = simsel.replication_mean(frame["cost"][:-1], alpha=0.025)
    assert joint["cost"].half_width <= 0.25 < before.half_width


def test_precision_and_bounds_by_measure():
    def shift(rng):
        return day(rng) | {"busy": rng.random(), "unused": math.nan}

    targets = {"relative": {"cost": 0.02}, "absolute": {"busy": 0.1}, "rng": 1}
    joint = replicate_until(shift, **targets, bounds={"busy": (0, 1)})
    assert list(joint.intervals) == ["cost", "busy"]
    assert joint.sufficient
    assert joint["cost"].half_width <= 0.02 * joint["cost"].mean
    with pytest.raises(simsel.SimulationError, match=r"outside the bounds.*measure 'busy'"):
        replicate_until(shift, **targets, bounds={"busy": (0, 0.9)})


def test_a_constant_measure_does_not_keep_a_run_going():
    joint = replicate_until(lambda rng: day(rng) | {"staff": 4}, **JOB)
    assert (joint.sufficient, joint["cost"].sufficient) == (False, True)
    assert joint["staff"].n_samples == 1000


@pytest.mark.parametrize("wrap", [lambda x: (x,), namedtuple("One", "x"), lambda x: [[x]]])
def test_one_number_in_a_container_is_still_one_number(wrap):
    expected = replicate_until(lambda rng: rng.normal(), **JOB)
    assert replicate_until(lambda rng: wrap(rng.normal()), **JOB) == expected


def test_replications_cover_together():
    means = np.arange(4.0)
    model = Batched(lambda _, rng, n: rng.normal(means, 1, (n, 4)))
    runs = [replicate_until(model, absolute=0.2, rng=seed) for seed in range(400)]
    held = [all(run[i].low <= i <= run[i].high for i in range(4)) for run in runs]
    assert_rate(np.mean(held), len(held))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_with_any_executor(form):
    joint = replicate_until(FORMS[form](), system=5, **JOB)
    assert joint.sufficient
    assert (joint["wait"].mean, joint["cost"].mean) == pytest.approx((5, 20), abs=0.5)
    if form == "streaming":
        with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="Leave executor out"):
            replicate_until(FORMS[form](), system=5, **JOB, executor=pool)
        return
    for executor in ThreadPoolExecutor(1), Shuffler(7):
        with executor:
            found = replicate_until(FORMS[form](), system=5, **JOB, executor=executor)
        assert limits(found) == limits(joint)


def test_a_function_of_rng_in_other_processes():
    with ProcessPoolExecutor(2) as pool:
        found = replicate_until(day, **JOB, executor=pool)
    assert limits(found) == limits(replicate_until(day, **JOB))


def test_models():
    model = simsel.models.Normal([0.0, 7.0])
    assert replicate_until(model, system=1, **JOB).mean == pytest.approx(7, abs=0.5)
    assert replicate_until(Memory(model), system=1, **JOB).mean == pytest.approx(7, abs=0.5)
    joint = replicate_until(simsel.models.MultivariateNormal([[1, 9]]), **JOB)
    assert (joint[0].mean, joint[1].mean) == pytest.approx((1, 9), abs=0.5)
    shop = simsel.models.Inventory()
    found = replicate_until(shop, system=shop.systems[2], **JOB)
    assert found.mean == pytest.approx(shop.means[2], abs=0.5)


def test_a_low_level_callable():
    pointer, noise = ctypes.c_void_p, np.random.default_rng(1)

    @ctypes.CFUNCTYPE(
        ctypes.c_int, ctypes.c_int64, pointer, ctypes.POINTER(ctypes.c_double), pointer
    )
    def replicate(system, bits, output, data):
        for i in range(width):
            output[i] = noise.normal(system + i)
        return 0

    simulator, width = scipy.LowLevelCallable(replicate), 1
    assert replicate_until(simulator, system=6, **JOB).mean == pytest.approx(6, abs=0.5)
    width = 2
    joint = replicate_until(simulator, system=6, absolute={0: 0.25, 1: 0.25})
    assert joint[1].mean == pytest.approx(7, abs=0.5)


def test_a_memory_pays_once():
    memory = Memory(plain)
    first = replicate_until(memory, system=5, **JOB)
    paid = memory.n_simulated
    assert limits(replicate_until(memory, system=5, **JOB)) == limits(first)
    assert list(replicate_until(memory, system=5, absolute={"wait": 1}).intervals) == ["wait"]
    assert memory.n_simulated == paid
    assert replicate_until(memory, system=9, **JOB)["wait"].mean == pytest.approx(9, abs=0.5)


def test_a_stream_s_arrays_are_successive_outputs():
    model = Streaming(lambda _, rng: (rng.normal(size=7) for _ in itertools.count()))
    assert replicate_until(model, **JOB).half_width <= 0.25


def test_recorded_outputs_can_run_out_or_be_bad():
    result = replicate_until(Recorded([BLOCK["cost"][:30]]), **JOB)
    assert (result.sufficient, result.n_samples) == (False, 30)
    with pytest.raises(simsel.SimulationError, match=r"replication 3 .*recorded nan"):
        replicate_until(Recorded([[1, 2, 3, math.nan]]), **JOB)


def fails_at(replication, rng):
    output = day(rng)
    if output == day(simsel.stream(3, 0, replication)):
        raise ZeroDivisionError
    return output


@pytest.mark.parametrize("replication", [0, 40])
def test_a_failure_on_workers_keeps_all_before_it(replication):
    with Shuffler(5) as pool:
        with pytest.raises(simsel.SimulationError, match=f"replication {replication} ") as caught:
            replicate_until(partial(fails_at, replication), **JOB, executor=pool)
        assert isinstance(caught.value.__cause__, ZeroDivisionError)
        run = pickle.loads(pickle.dumps(caught.value.run))
        assert run.n_samples == replication
        assert limits(run.run(day, executor=pool)) == limits(replicate_until(day, **JOB))


def test_a_failure_in_what_was_only_drawn_ahead_is_not_raised():
    expected = replicate_until(day, **JOB)
    with Shuffler(64) as pool:
        found = replicate_until(partial(fails_at, expected["wait"].n_samples), **JOB, executor=pool)
    assert limits(found) == limits(expected)


@pytest.mark.parametrize(("form", "function"), [(Batched, batched), (Vectorized, vectorized)])
def test_a_failed_call_is_made_again(form, function):
    calls = itertools.count()

    def faulty(*arguments):
        output = function(*arguments)
        if next(calls) == 3:
            output["cost"][..., -1] = math.nan
        return output

    with pytest.raises(simsel.SimulationError, match=r"of system 5.*measure 'cost'") as caught:
        replicate_until(form(faulty), system=5, **JOB)
    expected = replicate_until(form(function), system=5, **JOB)
    assert limits(caught.value.run.run(form(function))) == limits(expected)


@pytest.mark.parametrize(
    ("simulator", "options", "error", "message"),
    [
        (day, {"absolute": {"wiat": 1}}, ValueError, r"absolute names.*'wiat'.*'wait', 'cost'"),
        (pair, {"absolute": {"wait": 1}}, ValueError, "only the positions"),
        (day, {"absolute": {}}, ValueError, "at least one measure"),
        (day, {"relative": {"wait": 5}}, ValueError, "for the measure 'wait', relative"),
        (day, {"absolute": {"wait": 1}, "bounds": {"cost": (0, 99)}}, ValueError, "'cost', give"),
        (day, {"executor": 4}, TypeError, "executor must be"),
        (plain, {}, TypeError, "pass system="),
        (lambda rng: {"note": "text"}, {}, simsel.SimulationError, "no measures"),
        (simsel.models.Normal([0, 1]), {}, TypeError, "2 systems, so pass one"),
        (simsel.models.Normal([0, 1]), {"system": 2}, ValueError, "system must be one of"),
    ],
)
def test_bad_input(simulator, options, error, message):
    with pytest.raises(error, match=message):
        replicate_until(simulator, **JOB | options)


def days():
    return map(Day, BLOCK["wait"].tolist(), BLOCK["cost"].tolist())


def in_blocks():
    frames = (pd.DataFrame(BLOCK)[i : i + 999] for i in range(0, 30_000, 999))
    return itertools.chain([[]], frames)


def by_count():
    rest = days()
    return lambda n: list(itertools.islice(rest, n))


@pytest.mark.parametrize(
    "source", [days, in_blocks, by_count, lambda: (one._asdict() for one in days())]
)
def test_each_layout_of_a_long_run_gives_the_same_intervals(source):
    joint = run_until(source(), absolute=0.1)
    assert joint.sufficient
    assert joint["wait"].half_width < joint["cost"].half_width <= 0.1
    assert np.allclose(limits(joint), limits(run_until(BLOCK, absolute=0.1)))


def test_a_long_run_of_series():
    joint = run_until((pd.Series(one._asdict()) for one in days()), absolute=1, max_samples=20)
    assert (list(joint.intervals), joint.sufficient) == (["wait", "cost"], False)


def test_plain_tuples_are_measures_only_with_a_precision_for_each():
    expected = limits(run_until(BLOCK, absolute=0.1))
    for source in map(tuple, days()), np.column_stack(list(BLOCK.values())):
        assert np.allclose(limits(run_until(source, absolute={0: 0.1, 1: 0.1})), expected)
    with pytest.warns(UserWarning, match="a precision for each position"):
        assert run_until(map(tuple, days()), absolute=1, max_samples=50).n_samples == 50
    with pytest.raises(ValueError, match="relative names the measure 'wiat'"):
        run_until(days(), relative={"wiat": 0.1})


@pytest.mark.parametrize(
    ("position", "fault"), [(0, {}), (700, {"wait": 1}), (700, Day(1, math.nan))]
)
def test_a_long_run_goes_on_after_a_fault(position, fault):
    with pytest.raises(simsel.SimulationError, match=f"position {position}:") as caught:
        run_until(itertools.chain(itertools.islice(days(), position), [fault]), absolute=0.1)
    joint = pickle.loads(pickle.dumps(caught.value.run)).run(
        itertools.islice(days(), position, None)
    )
    assert np.allclose(limits(joint), limits(run_until(BLOCK, absolute=0.1)))


@pytest.mark.slow
def test_a_long_run_s_intervals_cover_together():
    def holds(seed):
        waits, rng = simsel.models.MM1(0.5).source(rng=seed), np.random.default_rng([1, seed])

        def source(n):
            wait = waits(n)
            return {"wait": wait, "delayed": wait > 0, "cost": rng.normal(3, 1, n)}

        joint = run_until(source, relative=0.15)
        means = {"wait": 1, "delayed": 0.5, "cost": 3}
        return all(joint[name].low <= mean <= joint[name].high for name, mean in means.items())

    assert_rate(np.mean([holds(seed) for seed in range(150)]), 150)


def test_a_result_that_is_indexed_by_measure_says_that_it_is_not_iterable():
    result = simsel.replicate_until(lambda rng: {"sales": rng.normal(9)}, relative=0.1, rng=1)
    for attempt in (list, lambda joint: "sales" in joint):
        with pytest.raises(TypeError, match=r"'JointIntervals' .*is not iterable"):
            attempt(result)
    for name in simsel.__all__:
        if isinstance(kind := getattr(simsel, name), type) and hasattr(kind, "__getitem__"):
            assert hasattr(kind, "__iter__"), name
