"""What the guards do for every method that has them, and that every run ends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsel
from simsel import Recorded, models
from simsel.selection._catalogue import METHODS
from tests.problems import assert_guaranteed, recorded

quiet = pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
GUARDED = ["duel", "race", "envelope"]


def hard_instances(n_rows=20_000):
    """One instance in ten is hard, and the solver that is slower on the easy ones is the better."""
    rng = np.random.default_rng(1)
    times = np.where(np.arange(n_rows)[:, None] % 10 == 0, [100, 130], [2, 1])
    return models.Resampled(times * rng.normal(1, 0.1, times.shape))


@quiet
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("method", ["auto", "race", "envelope"])
def test_a_rare_hard_instance_is_seldom_missed(method, crn):
    job = {"delta": 2, "maximize": False, "method": method, "crn": crn, "rng": 1}
    assert_guaranteed(simsel.study(hard_instances(), macroreps=1000, **job), 0.9)


@quiet
@pytest.mark.parametrize(
    "keywords",
    [{"top": 2}, {"delta": None, "relative": 0.08}, {"standard": 0}, {"standard": 3}],
    ids=str,
)
@pytest.mark.parametrize("crn", [False, True])
def test_the_envelope_s_guards_serve_all_its_goals(keywords, crn):
    rng, saved = np.random.default_rng(1), np.arange(4)
    repairs = 40 * (np.arange(20_000)[:, None] % 20 < saved)
    model = models.Resampled(rng.normal(saved - 10, 0.5, repairs.shape) - repairs)
    job = {"delta": 0.9, "maximize": True, "method": "envelope", "crn": crn, "rng": 1}
    assert_guaranteed(simsel.study(model, macroreps=500, **job | keywords))


@pytest.mark.parametrize("method", GUARDED)
def test_the_leader_and_its_twenty_nearest_rivals_get_the_least_count(method):
    model, job = models.Normal(-30.0 * np.arange(60)), {"delta": 1, "maximize": True, "rng": 1}
    counts = simsel.select_best(model, method=method, **job).counts
    assert counts[:21].min() >= 30 > counts[21:].max()
    assert simsel.select_best(model, method=method, n0=12, **job).counts.max() < 30


@pytest.mark.parametrize("method", GUARDED)
def test_the_noise_in_a_huge_penalty_is_no_tail_of_the_others(method):
    data = recorded(1, 4, 3000)
    data[2] = -1e30 * np.random.default_rng(1).lognormal(0, 0.7, 3000)
    result = simsel.select_best(Recorded(data), delta=0.5, maximize=True, method=method)
    assert (result.done, result.guarantee_kind) == (True, "exact")


@pytest.mark.parametrize("method", [*GUARDED, "kn", "rinott"])
def test_the_report_says_how_rare_an_event_could_have_been_missed(method):
    job = {"delta": 5, "maximize": True, "method": method, "n0": 30, "rng": 1}
    report = str(simsel.select_best(models.Normal([0, 9]), **job))
    assert "An event with a chance under 9.5% in a replication could have been missed" in report


@pytest.mark.parametrize("method", [*GUARDED, None])
def test_for_zeros_and_ones_only_another_value_could_have_been_missed(method):
    job = {"delta": 0.2, "maximize": True, "method": method, "rng": 1}
    report = str(simsel.select_best(lambda p, rng: rng.random() < p, [0.3, 0.7], **job))
    assert "An output other than 0 or 1 could have been missed" in report
    assert "An event" not in report


SHAPES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "passes": lambda rng, shape: rng.random(shape) < 0.95,
    "rare failures": lambda rng, shape: rng.random(shape) < 0.02,
    "counts": lambda rng, shape: rng.poisson(0.3, shape),
    "gains": lambda rng, shape: rng.lognormal(0, 1, shape),
    "losses": lambda rng, shape: rng.normal(size=shape) - 12 * (rng.random(shape) < 0.03),
    "heavy tails": lambda rng, shape: rng.standard_t(2.5, shape),
    "mostly zero": lambda rng, shape: rng.normal(size=shape) * (rng.random(shape) < 0.05),
}


@quiet
@pytest.mark.parametrize("method", [*sorted(METHODS.keys() - {"mst", "p1"}), "auto", None], ids=str)
@given(
    st.integers(0, 10**6),
    st.sampled_from([2, 3, 11]),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0.0, 0.5, 0.99]),
    st.booleans(),
)
def test_every_method_ends_on_ties_and_near_ties(method, seed, n_systems, shape, gap, crn):
    rng = np.random.default_rng(seed)
    table = SHAPES[shape](rng, (2000, 1)) + np.zeros(n_systems)
    table = rng.permuted(table, axis=0)  # so the columns' means tie exactly
    delta = 0.25 * table.std()
    table[:, 1:] -= gap * delta
    crn &= method is None or method == "auto" or METHODS[method]._allows_crn
    job = {"delta": delta, "maximize": seed % 2 == 0, "method": method, "crn": crn, "rng": seed}
    result = simsel.select_best(models.Resampled(table), max_samples=10**7, **job)
    assert result.done
    assert "before this answer was checked" not in result.guarantee


@quiet
@pytest.mark.parametrize("method", [None, *GUARDED])
@pytest.mark.parametrize("n_systems", [2, 3])
def test_equal_chances_of_passing_end(n_systems, method):
    passes = simsel.Batched(lambda i, rng, n: rng.random(n) < 0.95)
    job = {"delta": 0.05, "maximize": True, "method": method}
    for seed in range(20, 50):
        assert simsel.select_best(passes, n_systems, rng=seed, **job).counts.max() < 20_000


@quiet
def test_the_race_ends_on_a_fine_grid_under_common_random_numbers():
    grid = [(low, low + step) for low in range(1, 60) for step in range(10, 70)]
    job = {"delta": 0.2, "maximize": False, "method": "race", "crn": True, "rng": 4}
    assert simsel.select_best(models.Inventory(grid), **job).n_samples < 200_000
