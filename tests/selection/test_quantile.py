"""Selection on a quantile: its rule, and what users do with it."""

import pickle
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import simsel
from simsel import Recorded
from tests.conformance import MEANS, SDS, Conformance, decisions
from tests.problems import assert_matches
from tests.selection import test_envelope
from tests.twins import quantile as twin

JOB = {"quantile": 0.8, "delta": 1.0, "maximize": False, "rng": 3}
SCALES = [2.0, 1.0, 1.7, 3.0]


def waits(scale, rng):
    """Busy days have more patients, and longer waits."""
    load = rng.uniform(0.5, 1.5)
    return rng.exponential(scale * load, 1 + rng.poisson(20 * load**3))


def days_of(seed, n=400):
    return [[waits(s, simsel.stream(seed, i, j)) for j in range(n)] for i, s in enumerate(SCALES)]


class TestConformance(Conformance):
    @pytest.fixture
    def job(self):
        return {"delta": 0.4, "maximize": True, "n0": self.n0, "quantile": 0.5, "rng": 7}

    test_needed_is_a_bound = test_envelope.TestConformance.test_needed_is_a_bound
    test_recorded_data_may_run_out = test_envelope.TestConformance.test_recorded_data_may_run_out

    def test_direction(self, job, data):
        """A p quantile of the outputs is a 1 - p quantile of their negatives."""
        p = 0.3 + 2**-30  # No count makes this share exactly, so the sample quantile is unique.
        high = simsel.select_best(Recorded(data), **job | {"quantile": p})
        low = simsel.select_best(Recorded(-data), **job | {"quantile": 1 - p, "maximize": False})
        assert decisions(low) == decisions(high)
        np.testing.assert_array_equal([low.low, low.quantiles], [-high.high, -high.quantiles])

    def test_study_is_the_same_on_any_threads(self, job):
        model = simsel.models.Normal(MEANS, SDS)
        with pytest.raises(TypeError, match="true quantiles"):
            simsel.study(model, macroreps=5, **job)
        job |= {"macroreps": 10, "true_means": MEANS}
        assert simsel.study(model, threads=3, **job) == simsel.study(model, threads=1, **job)

    def test_a_tiny_delta_warns_at_once(self, job):
        with pytest.raises(simsel.GuaranteeWarning, match="far too small"):
            simsel.select_best(lambda i, rng: rng.normal(), 5, **job | {"delta": 1e-6})


@pytest.mark.parametrize("seed", range(12))
def test_single_outputs_match_the_twin(seed):
    rng = np.random.default_rng(seed)
    shape = [rng.normal, rng.standard_cauchy, lambda size: rng.poisson(4, size)][seed % 3]
    data = rng.normal(0, 1, (6, 1)) + rng.uniform(0.3, 2, (6, 1)) * shape(size=(6, 20_000))
    job = [{}, {"top": 2}, {"standard": 1}, {"alpha": 0.2, "n0": 9}][seed % 4]
    job |= {"quantile": [0.5, 0.83, 0.21][seed // 4], "delta": 1.3}
    rule = twin.OnQuantile(data, **job)
    expected, result = rule.run(), simsel.select_best(Recorded(data), maximize=True, **job)
    assert_matches(result, expected)
    np.testing.assert_array_equal(
        [result.low, result.quantiles, result.high], [rule.lower, rule.mean, rule.upper]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("longest", "decimals"), [(4, 9), (60, 0), (3000, 9)])
def test_days_match_the_twin(longest, decimals):
    rng = np.random.default_rng(longest)
    data = [
        [
            (scale * rng.lognormal(rng.normal(0, 0.3), 1, rng.integers(1, longest))).round(decimals)
            for _ in range(300)
        ]
        for scale in (1.0, 1.5, 1.3)
    ]
    rule = twin.OnQuantile(data, 0.7, 1.5)
    expected = rule.run()
    result = simsel.select_best(Recorded(data), quantile=0.7, delta=1.5, maximize=True)
    assert_matches(result, expected)
    np.testing.assert_array_equal([result.low, result.high], [rule.lower, rule.upper])


@pytest.mark.parametrize("mean", [0.02, 0.5, 0.9])
def test_two_sums_never_overstate_the_wealth(mean):
    rng = np.random.default_rng(1)
    for a, b in rng.uniform(0.1, 5, (100, 2)):
        shares = rng.beta(a, b, 30)
        assert twin.least_log_wealth(shares, mean) <= twin.log_wealth(shares, mean) + 1e-9


def test_the_report_says_how_days_count_and_gives_the_pooled_quantile():
    result, days = simsel.select_best(waits, SCALES, **JOB | {"delta": 0.3}), days_of(3)
    assert (result.best, result.guarantee_kind) == (1.0, "exact")
    assert "each replication counts equally" in str(result)
    assert "normal" not in result.guarantee
    for i, n in enumerate(result.counts):
        together = np.concatenate(days[i][:n])
        assert (together <= result.pooled_quantiles[i]).mean() == pytest.approx(0.8, abs=0.005)
        shares = [(day <= result.quantiles[i]).mean() for day in days[i][:n]]
        assert np.mean(shares) == pytest.approx(0.8, abs=0.005)
        assert result.means[i] == pytest.approx(np.mean([day.mean() for day in days[i][:n]]))
    assert result.pooled_quantiles[1] > result.quantiles[1]
    with pytest.raises(ValueError, match="these gave arrays"):
        simsel.plot.race(result, waits)
    alike = simsel.select_best(lambda scale, rng: rng.exponential(scale, 9), SCALES, **JOB)
    assert alike.pooled_quantiles is None
    assert "Each replication gave 9 values" in str(alike)


def test_it_is_the_quantile_and_not_the_mean_that_orders_the_selected():
    laws = [(0.0, 3.0), (1.0, 0.1), (9.0, 1.0)]
    result = simsel.select_best(lambda law, rng: rng.normal(*law), laws, top=2, **JOB)
    assert result.selected == (laws[1], laws[0])
    assert result.best == result.leader == laws[1]


def test_days_decide_alike_in_every_form():
    expected, days = simsel.select_best(waits, SCALES, **JOB), days_of(3)
    streaming = simsel.Streaming(lambda scale, rng: iter(days[SCALES.index(scale)]))
    for simulator in Recorded(days), streaming, simsel.Memory(waits):
        assert simsel.select_best(simulator, SCALES, **JOB) == expected
    named = simsel.select_best(
        lambda scale, rng: {"cost": 3, "wait": waits(scale, rng)}, SCALES, objective="wait", **JOB
    )
    assert named == expected
    run = simsel.Selection(SCALES, **JOB)
    while not run.done:
        request = run.ask()
        run.tell(request, [days[i][start : start + count] for i, start, count in request])
        run = pickle.loads(pickle.dumps(run))
    assert run.result() == expected


def test_the_other_forms_give_days_too():
    for simulator in (
        simsel.Batched(lambda scale, rng, n: [waits(scale, rng) for _ in range(n)]),
        simsel.Vectorized(lambda s, rng, n: s[:, None, None] * rng.exponential(1, (len(s), n, 7))),
        simsel.Seeded(lambda scale, seed: waits(scale, np.random.default_rng(seed))),
    ):
        for crn in False, True:
            result = simsel.select_best(simulator, SCALES, crn=crn, **JOB)
            assert (result.best, "values, and" in str(result)) == (1.0, True)


@pytest.mark.slow
def test_a_command_prints_its_day():
    code = "import sys; print('{{\"wait\": [%s, 1.%s]}}' % tuple(sys.argv[1:]))"
    command = simsel.Command([sys.executable, "-IS", "-c", code, "{low}", "{seed}"])
    job = JOB | {"quantile": 0.3, "objective": "wait", "alpha": 0.5}
    assert simsel.select_best(command, [{"low": 9}, {"low": 0}], **job).best == {"low": 0}


@pytest.mark.slow
def test_processes_change_nothing():
    with ProcessPoolExecutor(2) as pool:
        result = simsel.select_best(waits, SCALES, executor=pool, **JOB)
    assert result == simsel.select_best(waits, SCALES, **JOB)


def test_a_checkpoint_resumes_days(tmp_path):
    job, path = JOB | {"delta": 0.3}, tmp_path / "run"
    expected = simsel.select_best(waits, SCALES, **job)
    for budget in 0, 3, expected.n_samples - 1:
        early = simsel.select_best(waits, SCALES, checkpoint=path, max_samples=budget, **job)
        assert not early.done
    assert "behind the best in its 0.8 quantile" in early.guarantee
    assert simsel.load(path).run(waits) == expected
    with pytest.raises(ValueError, match="quantile"):
        simsel.select_best(waits, SCALES, checkpoint=path, **job | {"quantile": 0.9})


def test_an_objective_may_be_one_number_among_several():
    def both(scale, rng):
        return {"cost": 5 - scale, "wait": rng.exponential(scale)}

    result = simsel.select_best(both, SCALES, objective="wait", **JOB)
    alone = simsel.select_best(lambda scale, rng: rng.exponential(scale), SCALES, **JOB)
    assert decisions(result) == decisions(alone)
    np.testing.assert_allclose(result.measures["cost"], 5 - np.array(SCALES))


def test_an_empty_day_is_an_error_and_its_system_can_be_dropped():
    def sometimes_empty(scale, rng):
        return [] if scale == 1.0 and rng.random() < 0.1 else waits(scale, rng)

    with pytest.raises(simsel.SimulationError, match=r"1\.0.*is empty"):
        simsel.select_best(sometimes_empty, SCALES, **JOB)
    result = simsel.select_best(sometimes_empty, SCALES, on_error="drop", **JOB | {"delta": 0.3})
    assert (result.best, list(result.dropped)) == (1.7, [1])
    assert np.isnan(result.quantiles).tolist() == [False, True, False, False]


def test_systems_may_join_an_open_run_of_days():
    run = simsel.Selection([3.0, 2.0], method=simsel.Envelope(open=True), **JOB)
    assert run.run(waits).best == 2.0
    run.add([0.5])
    assert run.run(waits).best == 0.5


@pytest.mark.parametrize("simulator", [waits, lambda scale, rng: rng.exponential(scale)])
def test_bounds_are_kept_to(simulator):
    result = simsel.select_best(simulator, SCALES, bounds=(0, 99), max_samples=20, **JOB)
    assert (result.low.min() >= 0, result.high.max()) == (True, 99)
    with pytest.raises(simsel.SimulationError, match="outside the bounds"):
        simsel.select_best(simulator, SCALES, bounds=(0, 2), **JOB)


def test_a_gap_at_the_quantile_is_warned_of():
    model = simsel.Batched(lambda i, rng, n: rng.integers(1, 11, n))
    job = JOB | {"quantile": 0.9, "delta": 0.5}
    with pytest.warns(simsel.GuaranteeWarning, match="may be 9 or 10.*may never end"):
        assert not simsel.select_best(model, 2, max_samples=2 * 10**6, **job).done
    assert simsel.select_best(model, 2, **job | {"quantile": 0.87}).shortfall == 0


@pytest.mark.parametrize(("delta", "limit"), [(0.5, 300_000), (1, 50_000)])
def test_a_run_that_stops_between_reviews_looks_for_a_gap(delta, limit):
    outputs = np.tile([9.0] * 9 + [10.0], (2, 30_000))
    job = JOB | {"quantile": 0.9, "delta": delta, "max_samples": limit}
    with pytest.warns(simsel.GuaranteeWarning, match="may be 9 or 10"):
        result = simsel.select_best(Recorded(outputs), **job)
    assert "the run may never end" in str(result)
    assert "may need about" not in str(result)
    assert result.guarantee_kind == "exact"


@pytest.mark.parametrize("bounds", [None, (0, 100), (-1e9, 1e9)])
@pytest.mark.parametrize(("quantile", "maximize"), [(0.9, False), (0.99, False), (0.9, True)])
def test_needed_is_of_the_right_order_before_the_tail_is_bounded(bounds, quantile, maximize):
    job = JOB | {"quantile": quantile, "maximize": maximize, "bounds": bounds}
    whole = simsel.select_best(waits, SCALES, **job)
    early = simsel.select_best(waits, SCALES, max_samples=60, **job)
    assert 0.1 < early.needed.sum() / (whole.n_samples - 60) < 10


def test_before_there_are_bounds_the_best_quantile_leads():
    rows = [[0, 0, 0, 5, 5], [1, 2, 3, 4, 90], [6, 7, 8, 9, 9]]
    result = simsel.select_best(Recorded(rows), **JOB)
    assert (result.shortfall, result.quantiles.tolist(), result.leader) == (np.inf, [5, 4, 9], 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantile": 90}, "quantile must be a finite number above 0 and below 1, got 90"),
        ({"quantile": 1}, "quantile must"),
        ({"method": "kn"}, "KN cannot use quantile"),
        ({"method": "duel"}, "Duel cannot use quantile"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        simsel.Selection(3, **JOB | keywords)
