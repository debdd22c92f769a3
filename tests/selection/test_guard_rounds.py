"""While the guards doubt a few cheap rivals, a leader with many outputs gets few more."""

import numpy as np
import pytest

import simsel
from simsel import Recorded, models
from tests.problems import assert_matches
from tests.twins.envelope import Envelope
from tests.twins.pareto import Pareto

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")]


def noisy_best_and_skewed_rivals(seed, sd, n):
    """With the seeds that the tests give, the limit on a leader's step changes the counts."""
    rng = np.random.default_rng(seed)
    data = -1 + 0.1 * rng.lognormal(0, 1.3, (60, n))
    data[0], data[1] = rng.normal(0, sd, n), rng.normal(0, 1, n)
    return data


def test_the_envelope_matches_its_twin_where_the_leaders_step_is_limited():
    data = noisy_best_and_skewed_rivals(6, 12, 20_000)
    result = simsel.select_best(Recorded(data), delta=0.5, maximize=True, method="envelope")
    expected = Envelope(data, 0.5).run()
    assert (result.counts.tolist(), result.n_switches) == (expected.counts, expected.n_switches)


@pytest.mark.parametrize("seed", [4, 13])
def test_the_pareto_search_matches_its_twin_where_the_leaders_step_is_limited(seed):
    one_measure = noisy_best_and_skewed_rivals(seed, 9, 60_000)
    data = np.stack([one_measure, one_measure[:, ::-1]], axis=2)
    result = simsel.select_pareto(Recorded(data), delta=[0.5, 0.5], maximize=True)
    assert_matches(result, Pareto(data, [0.5, 0.5]).run())


def test_dozens_of_rounds_of_doubt_do_not_multiply_the_leaders_outputs():
    """Most seeds take 3 to 4 million outputs here. Without the limit, this one takes billions."""
    delta, best = 24**-0.5, [9782, 22145, 22275, 27559, 28109]
    means, sds = np.full(32_768, -8 * delta), np.ones(32_768)
    means[best], sds[best] = 0, 20
    job = {"delta": delta, "maximize": True, "method": "envelope", "rng": 30}
    result = simsel.select_best(models.Normal(means, sds), max_samples=20_000_000, **job)
    assert (result.guarantee_kind, result.best in best) == ("exact", True)
    assert result.n_samples < 6_000_000
