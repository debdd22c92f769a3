"""What a run makes of outputs that are not normal, or not independent."""

import pickle
import warnings

import numpy as np
import pytest

import simsel
from simsel import GuaranteeWarning, Recorded, models
from simsel.selection._catalogue import METHODS
from simsel.selection.methods._steady import SteadyMethod
from tests.problems import recorded

quiet = pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
GOAL = {"delta": 0.5, "maximize": True}
GUARDED = ["duel", "race", "envelope"]
# The methods that assume normal replications, and have no guards.
UNGUARDED = [
    name
    for name, kind in METHODS.items()
    if name not in GUARDED and not issubclass(kind, SteadyMethod)
]
OPTIONS = {"mst": simsel.MST(5), "p1": simsel.P1(scale=0.1)}  # for those whose name is not enough


def doubted(call, message):
    """Return the result of a call, which must both warn and say in its guarantee why."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    [warning] = [str(w.message) for w in caught if message in str(w.message)]
    assert result.guarantee_kind == "doubtful"
    assert warning in result.guarantee
    return result


def spoilt(kind):
    data, rng = recorded(1, 6, 3000), np.random.default_rng(2)
    if kind == "never varied":
        data[3] = 0.2
    elif kind == "almost always one value":
        data[3] = np.where(np.arange(3000) % 20 == 2, 1.0, 0.2)
    elif kind == "too far from normal":
        data = rng.lognormal(0, 2, data.shape)
    elif kind == "repeat exactly":
        data = data[:, :4].ravel()[rng.integers(24, size=data.shape)]
    return np.hstack([data] * 40)


KINDS = ["never varied", "almost always one value", "too far from normal", "repeat exactly"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", UNGUARDED)
def test_every_unguarded_method_looks(name, kind):
    method = OPTIONS.get(name, name)
    job = {"delta": 10 if kind == "too far from normal" else 0.3, "maximize": True, "n0": 20}
    doubted(lambda: simsel.select_best(Recorded(spoilt(kind)), method=method, **job), kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", [None, *GUARDED])
def test_guarded_methods_doubt_only_what_the_guards_cannot_handle(method, kind):
    data = Recorded(spoilt(kind) + (kind == "never varied") * 2 * (np.arange(6) == 3)[:, None])
    job = {"delta": 10 if kind == "too far from normal" else 0.3, "maximize": True}
    if kind in ("never varied", "repeat exactly"):
        doubted(lambda: simsel.select_best(data, method=method, **job), kind)
    else:
        assert simsel.select_best(data, method=method, **job).guarantee_kind == "exact"


@pytest.mark.parametrize("name", [*UNGUARDED, None, *GUARDED])
@pytest.mark.parametrize("crn", [False, True])
def test_systems_far_behind_raise_no_doubt(name, crn):
    crn &= name is None or METHODS[name]._allows_crn
    data = recorded(1, 6, 9000, rho=0.5 * crn)
    data[2], data[3] = -9.0, -30 + np.random.default_rng(1).lognormal(0, 1, 9000) / 3
    data[4] = data[3] + 0.1 + (np.arange(9000) == 7)
    job = GOAL | {"method": OPTIONS.get(name, name), "crn": crn}
    expected = "conditional" if name == "p1" else "exact"
    assert simsel.select_best(Recorded(data), **job).guarantee_kind == expected


@pytest.mark.parametrize("kind", KINDS)
def test_screens_and_feasibility_checks_look(kind):
    data = spoilt(kind)
    doubted(lambda: simsel.screen(data[:, :40], maximize=True), kind)
    rules = {"limits": [0.0], "tolerances": 10.0}
    doubted(lambda: simsel.find_feasible(Recorded(data), **rules), kind)
    both = Recorded(np.stack([np.roll(data, -20, axis=1), recorded(3, 6, data.shape[1]) - 50], -1))
    job = {"delta": 10, "maximize": True, "selection": "kn", **rules}
    doubted(lambda: simsel.select_best_feasible(both, **job), kind)


@pytest.mark.parametrize("method", ["kn", "race"])
def test_a_difference_that_never_varies(method):
    def shifted(mean, rng):
        return mean + rng.normal()

    job = GOAL | {"crn": True, "method": method, "rng": 1}
    doubted(lambda: simsel.select_best(shifted, [0.1, 0.7], **job), "the differences between")
    result = simsel.select_best(shifted, [0.1, 0.7], deterministic=True, **job)
    assert (result.best, result.guarantee_kind) == (0.7, "exact")


@pytest.mark.parametrize("method", ["kn", simsel.KN("marginal"), "nsgs", "race"])
def test_a_constant_winner_among_very_many(method):
    model = models.Normal(np.append(np.zeros(599), 3), np.append(np.ones(599), 0))
    doubted(lambda: simsel.select_best(model, method=method, rng=1, **GOAL), "of system 599")


def test_a_constant_penalty_is_no_cause_for_doubt():
    model = models.Normal([0, -1e9, 1], [1, 0, 1])
    assert simsel.select_best(model, rng=1, **GOAL).guarantee_kind == "exact"


def test_a_rare_loss_after_the_first_stage():
    data = recorded(1, 3, 3000, spread=0)
    data[1, 40] = -40
    job = {"delta": 0.2, "maximize": True}
    result = doubted(lambda: simsel.select_best(Recorded(data), method="kn", **job), "normal")
    assert "system 1" in result.guarantee
    assert simsel.select_best(Recorded(data), **job).method == simsel.Duel()


def test_workers_that_share_a_global_generator():
    """Forked workers each start from a copy of it."""
    copies = [np.random.default_rng(5) for _ in range(4)]

    def forked(mean, rng):
        return copies[rng.integers(4)].normal(mean)

    for method in None, "race":
        job = GOAL | {"method": method, "rng": 1, "delta": 0.2}
        doubted(
            lambda job=job: simsel.select_best(forked, models.slippage(5, 0.2), **job), "repeat"
        )


def test_a_model_that_seeds_itself_for_each_batch():
    simulator = simsel.Batched(lambda mean, rng, n: np.random.default_rng(1).normal(mean, 1, n))
    job = {"delta": 0.1, "maximize": True, "crn": False, "block": 10}
    doubted(lambda: simsel.select_best(simulator, [0, 0.05], **job), "correlated")
    cycle = np.tile(np.random.default_rng(1).normal(size=(2, 3)), 200)
    doubted(lambda: simsel.select_best(Recorded(cycle), **GOAL), "repeat")


DISCRETE = {
    "counts": lambda rng: rng.poisson(20),
    "means of counts": lambda rng: rng.poisson(20, 30).mean() * np.pi + 1 / 3,
    "ratios": lambda rng: rng.poisson(40) / (1 + rng.poisson(60)),
    "logarithms": lambda rng: np.log(rng.poisson(50)),
    "rounded": lambda rng: round(rng.normal(5), 2),
    "with a floor": lambda rng: max(rng.normal(1), 0.123456789123),
}


@pytest.mark.parametrize("kind", DISCRETE)
def test_discrete_outputs_are_not_taken_for_repeats(kind):
    for seed in range(10):
        data = np.array([DISCRETE[kind](simsel.stream(seed, 0, j)) for j in range(400)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert "repeat" not in simsel.screen(data.reshape(4, -1), maximize=True).guarantee


# Each is a function of a continuous demand, and of a quantity that differs between the systems.
ATOMS = {
    "a ceiling": lambda demand, q: np.pi * np.minimum(demand, q) - 2 * q,
    "a floor": lambda demand, q: np.pi * np.maximum(demand, q - 10) + q,
    "both": lambda demand, q: np.pi * np.clip(demand, q - 20, q) - 2 * q,
    "one in the middle": lambda demand, q: np.where(abs(demand - q) < 8, np.e * q, np.pi * demand),
}


@pytest.mark.parametrize("kind", ATOMS)
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.filterwarnings("ignore::simsel.GuaranteeWarning")
def test_a_system_s_own_floor_or_ceiling_is_not_taken_for_bad_seeding(kind, crn):
    rng = np.random.default_rng(1)

    def guarantee(demands):
        outputs = ATOMS[kind](demands, rng.uniform(50, 58, (10, 1)))
        return simsel.screen(outputs, maximize=True, crn=crn).guarantee

    for _ in range(5):
        demands = rng.gamma(10, 5, (1 if crn else 10, 60))
        assert "repeat" not in guarantee(demands)
        assert "repeat" in guarantee(np.repeat(demands, 2, axis=1))


@pytest.mark.parametrize("method", ["kn", "race"])
def test_recorded_rows_that_were_not_used_can_contradict(method):
    data = recorded(1, 4, 400, spread=0, sds=(1, 1)) + 5 * np.eye(4, 1)
    assert simsel.select_best(Recorded(data), method=method, **GOAL).guarantee_kind == "exact"
    data[0, 100::50] -= 500
    doubted(lambda: simsel.select_best(Recorded(data), method=method, **GOAL), "were not used")
    rules = {"limits": [2], "tolerances": 0.5, "lower": True}
    doubted(lambda: simsel.find_feasible(Recorded(data), **rules), "system 0 clearly misses")


def test_the_warnings_about_dependence_mark_the_result():
    paired, lagged = recorded(1, 6, 900, rho=0.8), recorded(1, 6, 900).cumsum(axis=1) / 3
    doubted(lambda: simsel.screen(paired[:, :40], maximize=True), "are correlated")
    doubted(lambda: simsel.select_best(Recorded(paired), **GOAL), "are correlated")
    doubted(lambda: simsel.select_best(models.Normal([0, 1], rho=0.1), **GOAL), "model's systems")
    for method in "kn", "race":
        job = GOAL | {"method": method, "n0": 20}
        doubted(lambda job=job: simsel.select_best(Recorded(lagged), **job), "autocorrelated")
    small = models.Normal([0, 0.02], 0.1)
    doubted(lambda: simsel.select_best(small, delta=0.02, maximize=True, method="p1"), "scale=1")
    job = GOAL | {"method": simsel.KNPlus(batch_size=2), "n0": 200, "rng": 1}
    doubted(lambda: simsel.select_best(models.AR1([0, 5], phi=0.95), **job), "too short")


@quiet
def test_a_doubt_is_saved_and_a_tiny_delta_is_none(tmp_path):
    run = simsel.Selection(6, **GOAL)
    run.run(Recorded(recorded(1, 6, 900, rho=0.8)), checkpoint=tmp_path / "run")
    for again in simsel.load(tmp_path / "run"), pickle.loads(pickle.dumps(run)):
        assert again.result() == run.result()
        assert again.result().guarantee_kind == "doubtful"
    far = simsel.select_best(models.Normal([0, 1e5]), delta=1e-5, maximize=True, rng=1)
    assert far.guarantee_kind == "exact"


def test_tell_warns_when_it_ends_the_run():
    run = simsel.Selection(2, n0=8, method="race", **GOAL)
    with pytest.warns(GuaranteeWarning, match="never varied"):
        run.tell(run.ask(block=8), [[2] * 8, [5] * 8])


def rates(noise, means, delta, n_runs, method):
    """Return how often a run is doubtful, and how often it is wrong and not doubtful."""
    simulator = simsel.Vectorized(lambda i, rng, n: means[i, None] + noise(i, rng, (len(i), n)))
    job = {"delta": delta, "maximize": True, "method": method, "block": 100}
    results = [simsel.select_best(simulator, 10, rng=seed, **job) for seed in range(n_runs)]
    doubts = np.array([result.guarantee_kind == "doubtful" for result in results])
    return doubts.mean(), np.mean(~doubts & [result.best != 9 for result in results])


BEST_LAST = np.arange(10) // 9
HARD = {
    "rare losses": (lambda i, rng, n: (i < 9)[:, None] * (2 - 100 * rng.binomial(1, 0.02, n)), 1),
    "lognormal": (lambda i, rng, shape: rng.lognormal(0, 1, shape), 0.4),
    "lognormal losses": (lambda i, rng, shape: -rng.lognormal(0, 1, shape), 0.4),
    "very lognormal": (lambda i, rng, shape: rng.lognormal(0, 2, shape), 8),
    "self-seeding": (lambda i, rng, shape: np.sin(i * 7.0)[:, None] + np.zeros(shape), 0.2),
}  # fmt: skip


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("method", [None, "race"])
@pytest.mark.parametrize("kind", HARD)
def test_seldom_wrong_without_a_warning(kind, method):
    noise, delta = HARD[kind]
    assert rates(noise, delta * BEST_LAST, delta, 200, method)[1] <= 0.07


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("method", [None, "race"])
@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda i, rng, shape: rng.normal(0, 1 + i[:, None] / 9, shape), 0.005),
        (lambda i, rng, shape: rng.gamma(4, 0.5, shape), 0.05),
    ],
    ids=["normal", "gamma"],
)
def test_false_alarms_are_rare(noise, most, method):
    assert rates(noise, 0.3 * BEST_LAST, 0.3, 1000, method)[0] <= most


def test_fsk_states_what_is_proved():
    model = models.Normal(np.arange(10.0))
    stated = {
        (top, crn): simsel.select_best(model, top=top, crn=crn, rng=1, **GOAL).guarantee.split()[5]
        for top, crn in [(3, False), (3, True), (1, False), (9, False)]
    }
    assert stated == {
        (3, False): "0.9487",
        (3, True): "0.95",
        (1, False): "0.95",
        (9, False): "0.95",
    }


def test_a_fresh_memory_reuses_nothing_between_two_phases():
    memory = simsel.Memory(lambda mean, rng: rng.normal([mean, 0]))
    job = GOAL | {"limits": [0.6], "tolerances": 0.3, "block": 10, "rng": 1}
    result = simsel.select_best_feasible(memory, [0, 0.5, 0.2], **job)
    assert result.n_drawn > memory.n_simulated
    assert (result.guarantee_kind, memory.n_saved) == ("exact", 0)
    assert simsel.select_best_feasible(memory, [0, 0.5, 0.2], **job).guarantee_kind == "none"
