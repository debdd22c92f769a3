import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsel
from simsel import KN, FSk, Recorded, models
from tests.conformance import Conformance
from tests.problems import assert_guaranteed, assert_matches, constant_outputs, recorded
from tests.twins import sequential as twins

BLOCKS = (1, 3, None, 1000)


class TestConformance(Conformance):
    @pytest.fixture(params=[KN(), KN("marginal"), KN(c=2), FSk(), FSk(preselect=False)], ids=str)
    def method(self, request):
        return request.param


def select(data, method, **job):
    return simsel.select_best(Recorded(data), maximize=True, method=method, **job)


@pytest.mark.parametrize("n_systems", [2, 3, 10, 33, 70, 400])
@pytest.mark.parametrize(("variance", "rho"), [("paired", 0), ("paired", 0.8), ("marginal", 0)])
@pytest.mark.parametrize("spread", [0.0, 3.0])
def test_kn_matches_its_twin(n_systems, variance, rho, spread):
    data = recorded(n_systems, n_systems, 2500, rho=rho, spread=spread)
    job = {"delta": 0.5, "n0": 15, "crn": rho > 0}
    twin = twins.kn(data, variance=variance, **job)
    for block in BLOCKS:
        assert_matches(select(data, KN(variance), block=block, **job), twin)


@pytest.mark.parametrize(("n_systems", "top"), [(2, 1), (5, 4), (10, 3), (70, 35), (250, 12)])
@pytest.mark.parametrize("rho", [0, 0.8])
@pytest.mark.parametrize("spread", [0.0, 3.0])
@pytest.mark.parametrize("preselect", [True, False])
def test_fsk_matches_its_twin(n_systems, top, rho, spread, preselect):
    data = recorded(n_systems, n_systems, 2500, rho=rho, spread=spread)
    job = {"delta": 0.8, "n0": 15, "crn": rho > 0, "top": top}
    twin = twins.fsk(data, preselect=preselect, **job)
    for block in BLOCKS:
        assert_matches(select(data, FSk(preselect=preselect), block=block, **job), twin)


def awkward(seed, n_systems, kind):
    """Data on which a shortcut in a scan would go wrong."""
    rng, data = np.random.default_rng(seed), recorded(seed, n_systems, 3000, sds=(0.01, 1.0))
    if kind == "whole numbers":  # exact ties
        return np.round(data)
    if kind == "copies":
        return data[rng.integers(0, max(n_systems // 3, 1), n_systems)]
    if kind == "common noise":  # differences far below single precision
        return data + 1e7 * rng.normal(size=3000)
    if kind == "late jumps":  # out of every band
        data[:, 12:] += 40 * (rng.random((n_systems, 2988)) < 0.01) * rng.normal(size=2988)
    if kind == "drift":  # leads reverse, so cycles form
        data += np.sin(np.arange(3000) / 4 + rng.uniform(0, 7, (n_systems, 1))) * 0.5
        data[:, 12:] *= 6
    return data


KINDS = st.sampled_from(["plain", "whole numbers", "copies", "common noise", "late jumps", "drift"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
@given(
    seed=st.integers(0, 10**6),
    n_systems=st.integers(2, 80),
    kind=KINDS,
    c=st.integers(1, 3),
    share=st.floats(0, 0.6),
    block=st.sampled_from(BLOCKS),
    alpha=st.sampled_from([0.05, 0.4]),
)
def test_pruning_changes_no_decision(seed, n_systems, kind, c, share, block, alpha):
    data, m = awkward(seed, n_systems, kind), max(int(share * n_systems), 1)
    job = {"delta": 0.7, "n0": 12, "alpha": alpha}
    for variance in ("paired",) if kind == "common noise" else ("paired", "marginal"):
        for keep in {1, m}:
            twin = twins.kn(data, c=c, keep=keep, variance=variance, **job)
            assert_matches(select(data, KN(variance, c, keep), block=block, **job), twin)
    for preselect in (True, False):
        twin = twins.fsk(data, top=m, c=c, preselect=preselect, **job)
        assert_matches(select(data, FSk(c, preselect), top=m, block=block, **job), twin)


@pytest.mark.slow
@pytest.mark.parametrize("n_systems", [1025, 2100])
def test_more_systems_than_a_scan_takes_at_once(n_systems):
    data = recorded(n_systems, n_systems, 600, spread=0)
    job = {"delta": 1.0, "n0": 15}
    assert_matches(select(data, KN("paired"), **job), twins.kn(data, variance="paired", **job))


def test_more_rivals_than_a_list_holds():
    data = recorded(1, 600, 400, spread=0, sds=(1, 1))
    job = {"delta": 2.0, "n0": 8, "alpha": 0.3}
    assert_matches(select(data, FSk(), top=300, **job), twins.fsk(data, top=300, **job))


@pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
def test_cycles_still_select_exactly_top():
    surpluses = set()
    for seed in range(200):
        data = recorded(seed, 8, 600, spread=0, sds=(0.05, 1.5))
        data[:, 12:] = np.random.default_rng(seed).standard_cauchy((8, 588))
        for preselect in (True, False):
            twin = twins.fsk(data, 0.7, 12, 4, preselect=preselect)
            assert_matches(select(data, FSk(1, preselect), delta=0.7, n0=12, top=4), twin)
            assert len(twin.selected) == 4
            surpluses.add(np.sign(twin.surplus))
    assert surpluses == {-1, 0, 1}


@pytest.mark.parametrize(
    ("method", "top", "rho"),
    [
        (KN(), 1, 0),
        (KN(), 1, 0.5),
        (KN(c=3), 1, 0),
        (KN(keep=3), 1, 0),
        (KN("marginal"), 1, 0),
        (KN("marginal", c=2), 1, 0),
        (FSk(), 3, 0),
        (FSk(), 3, 0.5),
        (FSk(preselect=False), 3, 0),
    ],
    ids=str,
)
@pytest.mark.parametrize("maximize", [True, False])
def test_the_guarantee_holds_in_slippage(method, top, rho, maximize):
    rng = np.random.default_rng(top)
    means = rng.permutation(models.slippage(8, 0.5, top=top)) * (1 if maximize else -1)
    model = models.Normal(means, rng.uniform(0.3, 1.5, 8), rho)
    job = {"delta": 0.5, "n0": 10, "top": top, "crn": rho > 0, "maximize": maximize}
    assert_guaranteed(simsel.study(model, macroreps=4000, method=method, rng=1, **job))


@pytest.mark.parametrize("c", [1, 2, 4])
def test_two_systems_leave_little_slack(c):
    """With one pair and a small δ the bound is nearly tight, so a wrong η shows either way."""
    model = models.Normal([0.0, 0.1])
    job = {"delta": 0.1, "maximize": True, "n0": 5, "method": KN(c=c)}
    study = simsel.study(model, macroreps=6000, rng=2, **job)
    assert_guaranteed(study)
    assert study.pcs < 0.965


def test_unequal_variances_with_the_best_last():
    model = models.Normal([0, 0, 0.3], [0.1, 1.5, 0.1])
    assert_guaranteed(simsel.study(model, macroreps=3000, delta=0.3, maximize=True, rng=3))


def test_arena_scenarios(real_data):
    data = {}
    for k in range(1, 5):
        with open(real_data / f"arena-scenario{k}.csv", newline="") as file:
            row = next(row for row in csv.reader(file) if row[0] == "Entity 1.TotalTime")
        data[k] = [float(value) for value in row[5:]]
    result = simsel.select_best(Recorded(data), delta=1, maximize=False, n0=10, crn=True)
    assert (result.best, result.counts.tolist()) == (4, [10, 12, 17, 17])


def test_auto_variance():
    def variance(n_systems, **job):
        return simsel.Selection(n_systems, delta=1, maximize=True, **job).result().method.variance

    assert variance(10_000) == variance(10_001, crn=True) == "paired"
    assert variance(10_001) == "marginal"


@pytest.mark.parametrize("preselect", [True, False])
def test_top_may_be_all_systems(preselect):
    result = select(np.repeat([[1.0], [3.0], [2.0]], 20, 1), FSk(1, preselect), delta=1, top=3)
    assert result.selected == (1, 2, 0)


@constant_outputs
def test_ties_for_the_last_place_go_to_the_earlier_systems():
    result = select(np.repeat([[1], [2], [1], [1]], 20, 1), None, delta=1, top=2)
    assert result.selected == (1, 0)


def test_needed_is_the_end_of_the_widest_region():
    data = recorded(2, 6, 12, spread=0, sds=(0.8, 1.6))
    for method in KN(), KN("marginal"):
        result = select(data, method, delta=0.1, n0=12)
        own = data.var(axis=1, ddof=1)
        variances = own + own[:, None]
        if method.variance != "marginal":
            variances = twins.paired_variances(data, 12)
        np.fill_diagonal(variances, 0)
        ends = np.ceil(2 * result.constants["eta"] * 11 * variances.max(axis=1) / 0.1**2)
        assert result.needed.tolist() == (ends - 12).tolist()


def test_many_systems_in_several_batches():
    """The first stage of this many systems does not fit in one request."""
    means = -np.linspace(0, 3000, 150_000)[::-1]
    means[-1] = 1
    run = simsel.Selection(len(means), delta=1, maximize=True, rng=1)
    assert run.ask().count[0] < 20
    result = run.run(models.Normal(means))
    assert result.best == len(means) - 1
    assert result.counts.min() == 20


def test_a_leader_from_a_first_request_that_is_not_complete_says_so():
    def fails_late(mean, rng):
        if next(calls) == 10:
            raise ZeroDivisionError
        return rng.normal(mean)

    calls = iter(range(11))
    with pytest.raises(simsel.SimulationError) as caught:
        simsel.select_best(fails_late, [0, 9], delta=1, maximize=True, rng=1)
    report = " ".join(str(caught.value.run.result()).split())
    assert "9 leads so far, on the first outputs, which the method has yet to use." in report
