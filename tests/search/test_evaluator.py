"""The `Evaluator`, as other optimizers use it."""

import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import simsel
from tests.search.problems import FORMS, GRID, Spy, bowl, height, never

POINTS = [{"x": x, "y": y} for x in range(39, 20, -3) for y in range(2, 20, 3)]
BEST = {"x": 27, "y": 11}


def evaluator(simulator=bowl, **keywords):
    return simsel.Evaluator(simulator, **{"maximize": False, "rng": 1} | keywords)


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("name", FORMS)
def test_values_are_near_the_means_and_the_best_is_selected(name, crn):
    evaluate = evaluator(FORMS[name], crn=crn)
    values = [evaluate(point) for point in POINTS]
    assert values == pytest.approx(list(map(height, POINTS)), abs=4.5)
    assert evaluate.leader == POINTS[np.argmin(values)] == BEST
    result = evaluate.select(delta=0.5)
    assert (result.best, len(result.finalists), result.guarantee_kind) == (BEST, 10, "exact")
    assert result.n_samples == evaluate.n_samples


def test_a_poor_point_costs_one_replication_and_a_repeat_none():
    evaluate = evaluator(spy := Spy())
    evaluate(BEST)
    n_first, value = evaluate.n_samples, evaluate({"x": 0, "y": 0})
    assert evaluate({"y": 0, "x": 0.0}) == value
    assert evaluate.n_samples == len(spy.calls) == n_first + 1


def test_values_stay_comparable_as_the_leader_gets_more_replications():
    spy = Spy(lambda x, rng: 100 * rng.normal() - x)
    evaluate = evaluator(spy)
    values = np.array([evaluate(x) for x in range(60)] + [evaluate(-5)])
    assert values - values[0] == pytest.approx([*range(0, -60, -1), 5])
    points = [point for point, _ in spy.calls]
    assert points.count(59) > 3 * points.count(0)
    assert len(set(spy.calls)) == len(spy.calls)


def test_values_keep_their_sign_when_maximizing():
    evaluate = evaluator(lambda point, rng: -bowl(point, rng), maximize=True)
    assert evaluate.many(POINTS).tolist() == (-evaluator().many(POINTS)).tolist()


def test_arrays_are_known_by_value_though_they_are_changed_in_place():
    def cost(x, rng):
        assert not x.flags.writeable
        return (x - 2) @ (x - 2) + rng.normal()

    evaluate, x = evaluator(cost), np.array([2.0, 2.0])
    first = evaluate(x)
    x[0] = 5.0
    assert evaluate(x) == pytest.approx(first + 9)
    assert evaluate.many(np.array([[2, 2], [5, 2]])) == pytest.approx([first, first + 9])
    assert evaluate.leader.tolist() == [2, 2]


def test_a_population_goes_out_at_once_and_workers_change_nothing():
    sizes = []
    counted = simsel.Vectorized(lambda p, rng, n: sizes.append(len(p)) or rng.random((len(p), n)))
    evaluator(counted).many(POINTS)
    assert sizes[0] == len(POINTS)
    with ThreadPoolExecutor(3) as pool:
        values = evaluator(executor=pool).many(POINTS)
    assert values.tolist() == evaluator().many(POINTS).tolist()


def test_threads_may_call_it():
    evaluate = evaluator(spy := Spy())
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(evaluate, POINTS * 2))
    assert values[: len(POINTS)] == values[len(POINTS) :]
    assert len({(*point.values(), stream) for point, stream in spy.calls}) == evaluate.n_samples
    assert (evaluate.leader, len(spy.calls)) == (BEST, evaluate.n_samples)


def test_each_selection_has_new_replications():
    evaluate = evaluator(spy := Spy())
    for points in POINTS[:20], POINTS[20:]:
        evaluate.many(points)
        n_before = len(spy.calls)
        evaluate.select(delta=1.0)
        assert not set(spy.streams[:n_before]) & set(spy.streams[n_before:])


def test_a_limit_stops_only_that_selection():
    evaluate = evaluator()
    evaluate.many(POINTS)
    assert not evaluate.select(delta=1.0, max_samples=evaluate.n_samples + 5).done
    assert evaluate.select(max_seconds=0).best == BEST
    assert math.isfinite(evaluate({"x": 0, "y": 0}))
    assert evaluate.select().guarantee_kind == "none"


def test_refused_and_failed_points_have_the_worst_value():
    spy = Spy(lambda point, rng: 1 / 0 if point == BEST else -bowl(point, rng))
    options = {"space": GRID, "allowed": lambda point: point["x"] > 0, "on_error": "drop"}
    evaluate = evaluator(spy, maximize=True, **options)
    assert evaluate.many([{"x": 0, "y": 0}, BEST, BEST]).tolist() == [-math.inf] * 3
    assert (evaluate.leader, len(spy.calls)) == (None, 1)
    evaluate({"x": 26, "y": 11})
    assert [error.system for error in evaluate.select(delta=1).dropped] == [BEST]


def test_a_leader_that_fails_is_replaced():
    spy = Spy(lambda x, rng: None if x == 0 and len(spy.calls) > 30 else rng.normal(x, 1 + x))
    evaluate = evaluator(spy, on_error="drop", crn=False)
    for x in np.linspace(0, 2, 100):
        evaluate(x)
    result = evaluate.select(delta=1.0)
    assert [error.system for error in result.dropped] == [0]
    assert evaluate(0) == math.inf
    assert 0 not in (evaluate.leader, *result.finalists)


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("at", [3, 60, 300])
def test_it_resumes_from_a_checkpoint_as_if_unbroken(tmp_path, at, crn):
    def search(evaluate):
        return [evaluate(point) for point in POINTS], evaluate.select(delta=0.5)

    spy, options = Spy(raises=KeyboardInterrupt(), at=at), {"crn": crn}
    with pytest.raises(KeyboardInterrupt):
        search(evaluator(spy, checkpoint=tmp_path / "e", **options))
    values, result = search(evaluator(spy, checkpoint=tmp_path / "e", **options))
    assert (values, result) == search(evaluator(Spy(), **options))
    assert len(spy.calls) == result.n_samples
    again = evaluator(never, checkpoint=tmp_path / "e", **options)
    assert (again.leader, again.select(delta=0.5)) == (BEST, result)


def test_races_after_a_saved_selection_lead_to_new_replications(tmp_path):
    evaluate = evaluator(spy := Spy(), checkpoint=tmp_path / "e")
    evaluate.many(POINTS)
    evaluate.select(delta=1.0)
    evaluate = evaluator(spy, checkpoint=tmp_path / "e")
    evaluate({"x": 0, "y": 0})
    n_calls, n_samples = len(spy.calls), evaluate.n_samples
    assert evaluate.select(delta=1.0).n_samples - n_samples == len(spy.calls) - n_calls
    assert not set(spy.streams[:n_calls]) & set(spy.streams[n_calls:])


ENDS_NORMALLY = """
import os, sys
from tests.search.test_evaluator import POINTS, evaluator
evaluate = evaluator(checkpoint=sys.argv[1])
for k, point in enumerate(POINTS):
    evaluate(point)
    if k == 5 and hasattr(os, "fork"):  # The child must not save its copy, which will be old.
        if not os.fork():
            sys.exit()
        os.wait()
"""


@pytest.mark.slow
def test_a_program_that_ends_normally_loses_nothing(tmp_path):
    command = [sys.executable, "-c", ENDS_NORMALLY, os.fspath(tmp_path / "e")]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    resumed, unbroken = evaluator(never, checkpoint=tmp_path / "e"), evaluator()
    assert list(map(resumed, POINTS)) == list(map(unbroken, POINTS))


def test_one_that_is_discarded_loses_nothing(tmp_path):
    values = list(map(evaluator(checkpoint=tmp_path / "e"), POINTS[:20]))
    resumed, unbroken = evaluator(checkpoint=tmp_path / "e"), evaluator()
    assert values == list(map(evaluator(never, checkpoint=tmp_path / "e"), POINTS[:20]))
    assert list(map(resumed, POINTS)) == list(map(unbroken, POINTS))
    assert resumed.select(delta=0.5) == unbroken.select(delta=0.5)


def test_the_last_save_leaves_a_file_that_was_replaced_or_deleted(tmp_path):
    path = tmp_path / "e"
    old = evaluator(checkpoint=path)
    list(map(old, POINTS[:3]))
    new = evaluator(checkpoint=path)
    values = list(map(new, POINTS))
    del new, old
    assert list(map(evaluator(never, checkpoint=path), POINTS)) == values
    last = evaluator(checkpoint=path)
    last({"x": 0, "y": 0})
    last({"x": 1, "y": 0})
    path.unlink()
    del last
    assert not path.exists()


def test_misuse(tmp_path):
    with pytest.raises(RuntimeError, match="nothing to select"):
        evaluator(never).select(delta=1)
    with pytest.raises(TypeError, match="points must be a sequence"):
        evaluator(never).many(BEST)
    with pytest.raises(TypeError, match="allowed needs space"):
        evaluator(never, allowed=bool)
    with pytest.raises(ValueError, match="has x=99"):
        evaluator(never, space=GRID)({"x": 99, "y": 0})
    with pytest.raises(TypeError, match="executor="):
        pickle.dumps(evaluator())
    with pytest.raises(TypeError, match="a checkpoint cannot hold the point"):
        evaluator(never, checkpoint=tmp_path / "e")(object())
