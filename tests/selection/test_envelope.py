"""The envelope's rule, and what users do with it."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import simsel
from simsel import Envelope, Recorded, models
from tests.conformance import MEANS, SDS, Conformance, decisions, noisy
from tests.problems import recorded, stopped_late
from tests.twins import envelope as twin

quiet = pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
JOB = {"delta": 0.4, "maximize": True, "method": "envelope", "rng": 1}


class TestConformance(Conformance):
    @pytest.fixture(params=[False, True], ids=["closed", "open"])
    def method(self, request):
        return Envelope(open=request.param)

    def test_needed_is_a_bound(self, job, data):
        """Here it is an estimate, and says so."""
        expected = simsel.select_best(Recorded(data), **job)
        early = simsel.select_best(Recorded(data), max_samples=expected.n_samples // 2, **job)
        assert "an estimate" in str(early)
        assert 0.1 < early.needed.sum() / (expected.n_samples - early.n_samples) < 10

    def test_recorded_data_may_run_out(self, job, data):
        """Here it then makes do with those that there are, so it goes on by another path."""
        run = simsel.Selection(5, **job)
        short = run.run(Recorded(data[:, :15]))
        assert (short.done, short.counts.max()) == (False, 15)
        assert run.run(Recorded(data[:, :15])) == short
        assert run.run(Recorded(data)).best == 1

    @pytest.mark.parametrize("maximize", [True, False])
    def test_no_variance_and_ties(self, job, maximize):
        """Here a constant takes more outputs unless the user vouches for it."""
        job, values = job | {"maximize": maximize}, [0.3, 0.7, 0.1, 0.7, 0.1]
        with pytest.warns(simsel.GuaranteeWarning, match="never varied.*deterministic=True"):
            doubted = simsel.select_best(lambda i, rng: values[i], 5, **job)
        assert "never varied varies no more than the others" in doubted.guarantee
        assert doubted.counts.min() >= 20
        result = simsel.select_best(lambda i, rng: values[i], 5, deterministic=True, **job)
        assert "never varied is constant" in result.guarantee
        assert (result.best, result.shortfall, result.n_samples) == (1 if maximize else 2, 0, 50)
        assert doubted.best == result.best


@pytest.mark.slow
@quiet
@given(
    st.integers(0, 10**6),
    st.sampled_from([2, 3, 7, 30]),
    st.sampled_from([0.0, 0.0, 0.1, 0.8]),
    st.sampled_from(["normal", "normal", "skewed", "bounded"]),
    st.sampled_from(["delta", "zero", "relative", "top", "standard", "open"]),
    st.sampled_from([None, 1]),
)
def test_matches_the_twin(seed, n_systems, rho, shape, goal, block):
    data = recorded(seed, n_systems, 6000, rho=rho, sds=(0.2, 1.0))
    job = {"crn": rho > 0 and goal != "open", "delta": 0.6, "n0": 3 + seed % 5}
    if shape == "skewed":
        data = np.exp(data / 1.5)
    elif shape == "bounded":
        data, job["bounds"] = 2 * np.tanh(data / 2), (-2, 3)
    if goal == "relative":
        job["relative"] = job.pop("delta") / 10
        data = data + (offset := 10 * (-1) ** seed)
        job |= {"bounds": (offset - 2, offset + 3)} if shape == "bounded" else {}
    job |= {
        "zero": {"delta": 0},
        "top": {"top": 1 + seed % (n_systems - 1)},
        "standard": {"standard": seed % n_systems},
    }.get(goal, {})
    expected = twin.Envelope(data, is_open=goal == "open", **job).run(budget=5000)
    if seed % 3 == 0:
        data, job = -data, job | {"bounds": job.get("bounds") and tuple(-np.flip(job["bounds"]))}
    run = simsel.Selection(
        n_systems, maximize=seed % 3 > 0, method=Envelope(open=goal == "open"), **job
    )
    result = run.run(Recorded(data), block=block, max_samples=sum(expected.counts))
    kernel, standing = run._procedure.kernel, run._procedure.standing()
    assert (kernel.finished, kernel.arrays["counts"].tolist()) == (expected.done, expected.counts)
    assert (sorted(standing.leaders), kernel.n_switches) == (expected.selected, expected.n_switches)
    assert standing.shortfall == pytest.approx(expected.shortfall, rel=1e-6)
    assert not expected.done or sorted(result.selected) == expected.selected


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("goal", [{}, {"top": 3}, {"standard": 8000}, {"crn": True}])
def test_matches_the_twin_among_so_many_that_a_sample_places_the_ceiling(goal):
    """Most blocks of these systems are also passed over in the search for the leaders."""
    rng, n_systems = np.random.default_rng(7), 12_500
    noise = rng.standard_normal((n_systems, 1000))
    noise += 2 * ("crn" in goal) * rng.standard_normal(1000)
    sds = rng.uniform(0.7, 1.3, (n_systems, 1))
    data = rng.normal(0, 1.2, (n_systems, 1)) + sds * noise
    job = {"delta": 2.0, "n0": 5} | goal
    expected = twin.Envelope(data, **job).run()
    result = simsel.select_best(Recorded(data), maximize=True, method="envelope", **job)
    assert (result.counts.tolist(), result.n_switches) == (expected.counts, expected.n_switches)
    assert sorted(result.selected) == expected.selected


@pytest.mark.parametrize("goal", [{}, {"top": 3}, {"standard": 5}, {"max_samples": 9000}])
def test_a_round_that_is_cut_into_many_requests_ends_as_a_whole_one_does(goal):
    """A compiled model gets requests of 4,096 outputs, and recorded outputs get whole rounds."""
    rng = np.random.default_rng(3)
    model = models.Normal(rng.normal(0, 1, 1500), rng.uniform(0.5, 1.5, 1500))
    job = {"delta": 0.4, "maximize": True, "method": "envelope", "rng": 4} | goal
    result, sampler = simsel.select_best(model, **job), model._sampler()
    sampler.begin(4, False)
    outputs = [sampler.sample(i, 0, result.counts.max() + 100) for i in range(1500)]
    whole = simsel.select_best(Recorded(outputs), **job)
    assert (result.counts == whole.counts).all()
    assert (result.leader, result.shortfall) == (whole.leader, whole.shortfall)


@pytest.mark.parametrize("n_rows", [6, 7, 8])
def test_before_there_are_bounds_the_best_mean_leads(n_rows):
    """The first system wins the pilot, and becomes the reference."""
    rng = np.random.default_rng(1)
    data = rng.normal([[0.2], [0], [-1]], 0.01, (3, 8)) + rng.normal(size=8)
    data[1, 5:] += [2, 9, 1]
    result = simsel.select_best(Recorded(data[:, :n_rows]), crn=True, **JOB)
    assert (result.shortfall, result.leader) == (np.inf, 1)


def test_very_many_systems_take_turns_in_the_first_stage_under_a_block_of_one():
    model = models.Normal(8.0 * (np.arange(5000) == 4999))
    job = {"delta": 1, "maximize": True, "method": "envelope", "rng": 1}
    result = simsel.select_best(model, block=1, max_samples=15_000, **job)
    assert (set(result.counts), result.leader) == ({3}, 4999)


def test_a_stopped_run_names_its_leader_and_its_shortfall_falls():
    run, seen = (
        simsel.Selection(dict(zip("ABCDE", range(5), strict=True)), **JOB | {"delta": 0}),
        [],
    )
    with pytest.raises(ValueError, match="needs a budget"):
        run.run(noisy)
    assert (run.leader, run.shortfall, run.result().guarantee_kind) == (None, np.inf, "none")
    assert run.run(noisy, max_samples=5).leader is not None
    for budget in 60, 120, 240:
        result = run.run(noisy, max_samples=budget)
        seen.append(result.shortfall)
    assert seen[0] > seen[1] > seen[2] > 0
    assert (result.best, result.leader, run.leader_index) == (None, "B", 1)
    printed = float(str(result).split("B leads, and is at most ")[1].split()[0])
    assert seen[2] <= printed < 1.01 * seen[2]
    assert result.guarantee.startswith(
        "Exact: with probability at least 0.95 the leader is at most"
    )
    assert run.run(noisy, max_samples=10**4).shortfall == 0
    assert run.done


def test_progress_shows_the_shortfall(capsys):
    simsel.select_best(noisy, 5, progress=True, **JOB)
    assert "shortfall 0." in capsys.readouterr().err


def test_a_short_row_does_not_make_it_use_all_the_others():
    rng = np.random.default_rng(1)
    data = rng.normal(rng.normal(0, 0.4, (300, 1)), 1, (300, 4000))
    live = simsel.select_best(Recorded(data), **JOB | {"delta": 0.2})
    rows, job = Recorded(data[:, : live.counts.max() * 3 // 4]), JOB | {"delta": 0.2}
    short, on_all = simsel.select_best(rows, **job), simsel.Selection._new(300, job).run(rows)
    assert short.n_samples == short.n_drawn < 1.5 * live.n_samples < on_all.n_samples / 4
    assert short.shortfall < 1.05 * on_all.shortfall


def test_recorded_outputs_of_any_lengths_are_used_where_they_help():
    data = np.random.default_rng(1).normal([0, 2, 1.9, -9], 1, (4000, 4)).T
    rows = [row[:n] for row, n in zip(data, [300, 40, 70, 6], strict=True)]
    result = simsel.select_best(Recorded(rows), **JOB)
    assert (result.done, result.counts.tolist()[1:3]) == (False, [40, 70])
    assert 0.4 < result.shortfall < 2
    assert (result.needed > 0).tolist() == [False, True, True, False]
    with pytest.warns(simsel.GuaranteeWarning, match="ran out before"):
        assert simsel.select_best(Recorded([rows[0][:6], rows[1] + 50]), n0=10, **JOB).best == 1
    empty = simsel.select_best(Recorded([[], rows[1]]), **JOB)
    assert (empty.leader, empty.shortfall, empty.needed[0]) == (1, np.inf, 5)


@pytest.mark.parametrize("spoilt", [0, 1])
def test_a_recorded_nan_that_is_needed_is_an_error(spoilt):
    data = np.random.default_rng(1).normal(size=(2, 30))
    data[spoilt, 9] = np.nan
    with pytest.raises(simsel.SimulationError, match=f"replication 9 of system {spoilt}"):
        simsel.select_best(Recorded(data), **JOB)


def shared(means, rng, n):
    return np.add.outer(means, rng.normal(size=n)) * (1 + np.asarray(means)[..., None] / 5)


@stopped_late
@pytest.mark.parametrize("form", [simsel.Batched, simsel.Vectorized])
def test_calls_for_many_replications_keep_their_random_numbers_common(form):
    means, job = [0.0, 0.3, 0.25, -1.0], JOB | {"delta": 0.002, "crn": True}
    run = simsel.Selection(means, **job)
    for budget in range(0, 300, 7):
        run.run(form(shared), max_samples=budget)
    result = run.run(form(shared))
    assert result == simsel.select_best(form(shared), means, **job)
    with ThreadPoolExecutor(3) as pool:
        assert result == simsel.select_best(form(shared), means, executor=pool, **job)
    simsel.plot.race(result, form(shared), ax=Figure().add_subplot())
    means[2] = 0.3001  # a long run, in which outputs that did not line up would show
    run = simsel.Selection(means, **job | {"delta": 1e-6})
    run.run(form(shared), max_samples=400)
    assert run.shortfall < 1e-4


@pytest.mark.parametrize("form", [simsel.Batched, simsel.Vectorized])
def test_systems_that_are_out_of_step_never_reread_a_shared_stream(form):
    seen = {}

    def logged(means, rng, n):
        outputs = np.add.outer(means, rng.normal(size=n))
        for mean, row in zip(np.atleast_1d(means), np.atleast_2d(outputs), strict=True):
            seen.setdefault(mean, []).extend(row)
        return outputs

    simsel.select_best(
        form(logged), [9, 9.3, 8, 9.1], relative=0.03, maximize=True, crn=True, rng=1
    )
    assert all(len(set(row)) == len(row) for row in seen.values())


@stopped_late
@pytest.mark.parametrize("crn", [False, True])
def test_workers_checkpoints_and_copies_change_nothing(crn, tmp_path):
    job = JOB | {"crn": crn, "delta": 0.2, "standard": 3}
    expected = simsel.select_best(noisy, 5, **job)
    with ProcessPoolExecutor(2) as pool:
        assert simsel.select_best(noisy, 5, executor=pool, **job) == expected
    for budget in range(3, expected.n_samples, expected.n_samples // 9):
        simsel.select_best(noisy, 5, max_samples=budget, checkpoint=tmp_path / "run", **job)
    assert pickle.loads(pickle.dumps(simsel.load(tmp_path / "run"))).run(noisy) == expected


def test_streams_give_what_recorded_outputs_do():
    def live(i, rng):
        while True:
            yield rng.normal(MEANS[i], SDS[i])

    batched = simsel.Batched(lambda i, rng, n: rng.normal(MEANS[i], SDS[i], n))
    expected = simsel.select_best(batched, 5, **JOB)
    assert decisions(simsel.select_best(simsel.Streaming(live), 5, **JOB)) == decisions(expected)


def test_rounds_are_wide():
    model = models.Normal(np.random.default_rng(1).normal(0, 0.2, 1000))
    run, sizes = simsel.Selection(1000, **JOB | {"delta": 0.2}), []
    while not run.done:
        sizes.append(int(run.ask(block=2).count.sum()))
        run.run(model, max_samples=sum(sizes))
    assert np.mean(sizes[1:]) > 128


def test_the_standard_is_known_by_name_or_by_value():
    plans, job = {"old": [0.0], "new": [0.1], "bad": [-2.0]}, JOB | {"delta": 0.8}
    for standard in "old", [0.0], (0,):
        result = simsel.select_best(
            lambda s, rng: rng.normal(s[0]), plans, standard=standard, **job
        )
        assert result.best == "old"
    assert "is the standard if no other is better" in result.guarantee


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"relative": 0.1}, TypeError, "got both"),
        ({"delta": None}, TypeError, "got neither"),
        ({"delta": None, "relative": 2}, ValueError, "relative must"),
        ({"delta": None, "relative": 0.1, "method": "kn"}, ValueError, "KN cannot use relative"),
        ({"standard": 7}, ValueError, "standard must be one of the systems"),
        ({"standard": 0, "top": 2}, ValueError, "top must be 1"),
        ({"standard": 0, "method": "race"}, ValueError, "Race cannot use standard"),
        ({"method": Envelope(open=True), "crn": True}, ValueError, "needs crn=False"),
        ({"max_seconds": -1}, ValueError, "max_seconds must"),
    ],
)
def test_bad_arguments(keywords, error, words):
    with pytest.raises(error, match=words):
        simsel.select_best(lambda i, rng: 1 / 0, 3, **JOB | keywords)


def test_a_share_of_a_mean_of_zero_warns():
    with pytest.raises(simsel.GuaranteeWarning, match=r"relative=0\.001 is far too small"):
        simsel.select_best(models.Normal([0, 0]), relative=0.001, maximize=True, rng=1)


def test_the_guards_take_over_when_an_output_ends_the_zeros_and_ones():
    job = JOB | {"delta": 0.1}
    result = simsel.select_best(lambda m, rng: rng.poisson(m), [0.1, 0.3], **job)
    assert (result.best, result.guarantee_kind) == (0.3, "exact")
    assert "0 or 1" not in result.guarantee


@quiet
def test_a_rare_gain_undoes_the_bounds_of_a_constant():
    data = np.random.default_rng(1).normal(5, 0.1, (2, 10**5))
    data[1] = np.where(np.arange(10**5) % 25 == 24, 15.0, 5.0)
    assert simsel.select_best(Recorded(data), **JOB | {"delta": 0.02}).best == 1


@pytest.mark.parametrize(
    ("n_systems", "keywords", "name"),
    [
        (39, {}, "duel"),
        (40, {}, "envelope"),
        (1000, {"crn": True}, "duel"),
        (10, {"delta": None, "relative": 0.1}, "duel"),
        (10, {"bounds": (0, 1)}, "duel"),
        (10, {"top": 2}, "envelope"),
        (10, {"top": 2, "bounds": (0, 1)}, "envelope"),
        (10, {"delta": 0}, "envelope"),
        (10, {"standard": 0}, "envelope"),
    ],
)
def test_auto(n_systems, keywords, name):
    run = simsel.Selection(n_systems, **JOB | {"method": "auto"} | keywords)
    assert run.result().method._name == name


@quiet
def test_a_doubtful_run_has_a_result_while_a_system_has_no_outputs():
    run = simsel.Selection([0.0, 1.0], **JOB | {"method": Envelope(open=True)})
    run.run(lambda mean, rng: mean * rng.normal(3))
    run.add([2.0])
    assert (run.leader, run.result().counts[2]) == (1.0, 0)


def test_bounds_do_not_rest_on_deterministic():
    data = Recorded([np.arange(9999) % 10 < 9, np.arange(9999) % 100 > 0])
    job = JOB | {"delta": 0.02, "bounds": (0, 1), "deterministic": True}
    assert simsel.select_best(data, **job).best == 1


@quiet
@pytest.mark.parametrize(("unit", "done"), [(1e-100, True), (1e100, True), (1e-170, False)])
def test_a_share_holds_in_any_units_or_says_nothing(unit, done):
    model = models.Normal(unit * np.array([10, 10, 11]), 5 * unit)
    result = simsel.select_best(model, relative=0.02, maximize=True, max_samples=10**5, rng=1)
    assert (result.done, result.best) == (done, 2 if done else None)


def test_a_short_column_is_no_reference_for_long_ones():
    data = recorded(1, 3, 3000, rho=0.5, spread=0, sds=(1, 1)) + np.array([[0], [2], [0]])
    data[2, :5] += 3
    run = simsel.Selection(3, crn=True, **JOB)
    result = run.run(Recorded([data[0], data[1], data[2, :40]]))
    assert result.best == 1
    assert run._procedure.kernel.reference == -1
