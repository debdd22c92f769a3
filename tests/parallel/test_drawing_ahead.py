"""Idle workers make replications before they are asked for, and no decision depends on that."""

import math
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simsel
from simsel._parallel import _tasks
from simsel._parallel._ahead import DrawnAhead
from simsel.simulators._source import Draws, Measures, Outlook
from simsel.simulators._systems import Systems
from tests.conformance import but_drawn
from tests.executors import Shuffler
from tests.simulators import JOB, MEANS, name_of, plain

pytestmark = pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")


@pytest.fixture(autouse=True, scope="module")
def slow_replications():
    """Size tasks as if each replication took a second, whatever the clock says."""
    record = _tasks.TaskSizer.record
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tasks.TaskSizer, "record", lambda self, n, _: record(self, n, float(n)))
        yield


def counted(calls, mean, rng):
    calls[name_of(rng)] += 1
    return plain(mean, rng)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    n_workers=st.integers(2, 40),
    method=st.sampled_from([None, "kn", "race", "envelope", "duel"]),
    on_error=st.sampled_from(["raise", "drop"]),
)
def test_the_decisions_stand_and_every_replication_is_counted(seed, n_workers, method, on_error):
    job, calls = (
        JOB | {"rng": seed, "method": method, "on_error": on_error, "delta": 0.8},
        Counter(),
    )
    with Shuffler(n_workers, seed) as pool:
        result = simsel.select_best(partial(counted, calls), MEANS, executor=pool, **job)
    assert but_drawn(result) == but_drawn(simsel.select_best(plain, MEANS, **job))
    # The one task that was beginning as the run ended is counted, and may have made nothing.
    assert result.n_drawn - 1 <= calls.total() <= result.n_drawn


def test_workers_go_on_behind_a_slow_replication_and_a_needless_failure_is_passed_over():
    """System 0 is out after replication 10, which waits until system 0's 15th has failed."""
    has_failed = threading.Event()

    def simulator(index, rng):
        if name_of(rng) == (0, 10):
            assert has_failed.wait(300)
            return -1e3
        if name_of(rng) == (0, 15):
            has_failed.set()
            raise ZeroDivisionError
        return rng.normal()

    job = JOB | {"method": simsel.KN(), "delta": 0.2}
    with ThreadPoolExecutor(2) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr("simsel._parallel._ahead._MOST_UNUSED", 1.0)
        result = simsel.select_best(simulator, 2, executor=pool, **job)
    assert (result.best, result.n_samples) == (1, 22)
    assert result.n_drawn > 30


@pytest.mark.parametrize("method", ["ocba", "kg", "greedy"])
@pytest.mark.parametrize("is_held_up", [False, True])
def test_a_budget_is_overdrawn_only_while_held_up_and_never_by_much(
    method, is_held_up, monkeypatch
):
    monkeypatch.setattr("simsel._parallel._ahead._HELD_UP", -1.0 if is_held_up else math.inf)
    job, calls = {"budget": 300, "maximize": True, "rng": 1, "method": method}, Counter()
    with Shuffler(16) as pool:
        result = simsel.select_within_budget(partial(counted, calls), MEANS, executor=pool, **job)
    assert but_drawn(result) == but_drawn(simsel.select_within_budget(plain, MEANS, **job))
    assert max(calls.values()) == 1
    assert (
        result.n_samples == 300 <= calls.total() <= result.n_drawn <= (390 if is_held_up else 300)
    )


def ahead_after(requests, outlook):
    """Return how many replications of two systems are made ahead after requests of these sizes."""
    ahead, start = DrawnAhead(Draws(Systems(2), 0, False, Measures(), outlook=outlook)), 0
    for count in requests:
        ahead.claim(np.array([[0, 1], [start, start], [count, count]]), {})
        start += count
    while ahead.may_draw(-1.0):
        ahead.choose()
    return ahead.draws.n_unused


@pytest.mark.parametrize(
    ("requests", "outlook", "expected"),
    [
        ([50], Outlook(1000), 0),
        ([40, 10], Outlook(), 30),
        ([40, 10], Outlook(1000), 300),
        ([40, 10], Outlook(1000, 1000), 300),
        ([40, 10], Outlook(110, 110), 10),
    ],
    ids=["first request", "asked", "expected", "budget", "end of a budget"],
)
def test_the_limit_on_replications_made_ahead(requests, outlook, expected):
    assert ahead_after(requests, outlook) == expected


def within_a_hard_budget(simulator, systems, **options):
    run = simsel.BudgetedSelection(systems, budget=300, maximize=True, rng=1)
    result = run.run(simulator, max_samples=300, **options)
    assert result.done
    return result


@pytest.mark.parametrize(
    "select",
    [
        partial(simsel.select_best, block=1, method="kn", **JOB),
        partial(simsel.select_best, max_samples=150, **JOB),
        partial(simsel.select_best, method="rinott", **JOB | {"delta": 1.0}),
        within_a_hard_budget,
    ],
    ids=["block", "max_samples", "two stages", "budget"],
)
def test_nothing_is_made_ahead_where_the_cost_is_fixed(select, monkeypatch):
    monkeypatch.setattr("simsel._parallel._ahead._HELD_UP", -1.0)
    calls = Counter()
    with Shuffler(16) as pool:
        result = select(partial(counted, calls), MEANS, executor=pool)
    assert calls.total() == result.n_drawn == select(plain, MEANS).n_drawn
