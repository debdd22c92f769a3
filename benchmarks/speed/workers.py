"""Executors and very many systems: slippage means, n0 = 24 and δ = 1/√24.

The rows on two workers need two idle cores.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

import simsel
from benchmarks.harness import Measured, best_times, local_cluster, peak_megabytes
from benchmarks.speed.engine import DELTA, JOB
from simsel import KN, models

TITLE = "Workers and very many systems"
MONITORS_OFF = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
SETTINGS = {"Dask's defaults": {}, "monitors off": MONITORS_OFF}


def computes(mean: float, rng: Any) -> float:
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return float(rng.normal(mean))


def sleeps(mean: float, rng: Any) -> float:
    time.sleep(0.02)
    return float(rng.normal(mean))


def timed(simulator: Any, n_systems: int, executor: Any) -> tuple[float, Any]:
    means, start = models.slippage(n_systems, DELTA).tolist(), time.perf_counter()
    result = simsel.select_best(simulator, means, rng=1, executor=executor, **JOB)
    return time.perf_counter() - start, result


def bare_task(n: int) -> None:
    rng = np.random.default_rng(1)
    for _ in range(n):
        computes(0.0, rng)


@contextmanager
def cluster(n_threads: int, settings: dict[str, Any]) -> Iterator[Any]:
    """Two worker processes, which have imported all that a run needs."""
    with local_cluster(n_threads, settings) as client:
        timed(computes, 2, client)
        yield client


def two_workers() -> Iterator[Measured]:
    timed(computes, 2, None)  # or the imports would count against one core
    for n_systems in (30, 100):
        run, case = partial(timed, computes, n_systems), f"replications of 5 ms, K = {n_systems}"
        one, row = run(None)[0], partial(Measured, unit="× one core", at_least=1.7)
        with ProcessPoolExecutor(2) as pool:
            yield row(f"{case}, two processes", one / run(pool)[0])
        for name, settings in SETTINGS.items():
            with cluster(1, settings) as client:
                yield row(f"{case}, two Dask workers, {name}", one / run(client)[0])


def dask_alone() -> Iterator[Measured]:
    """The most that Dask allows: one long task a worker, with no barrier and no unused draw."""
    for name, settings in SETTINGS.items():
        with cluster(1, settings) as client:
            one, two = best_times(
                partial(bare_task, 4000),
                lambda: client.gather(client.map(bare_task, [2000] * 2, pure=False)),
                repeat=1,
                clock=time.perf_counter,
            )
        yield Measured(
            f"two bare Dask tasks of 10 s, without simsel, {name}", one / two, "× one core"
        )


def sleeping_threads() -> Iterator[Measured]:
    for name, executor in ("threads", ThreadPoolExecutor(32)), ("Dask threads", cluster(16, {})):
        with executor as pool:
            seconds, result = timed(sleeps, 100, pool)
        case = f"replications that sleep 20 ms, K = 100, 32 {name}"
        yield Measured(case, 0.02 * result.n_samples / seconds, "× one by one", at_least=24)
        extra = 100 * (result.n_drawn / result.n_samples - 1)
        yield Measured(case, extra, "% more drawn than used", at_most=15)


def uneven_threads() -> Iterator[Measured]:
    """One by one, a run would take the time that its replications sleep, so that is added up."""

    def replicate(share: float, pause: Any, mean: float, rng: Any) -> float:
        output = float(rng.normal(mean))
        pause(1.0 if rng.random() < share else 0.02)
        return output

    goal: dict[str, Any] = {"systems": np.linspace(0, 1, 20), "maximize": True}
    jobs: dict[str, Any] = {
        '`"auto"`': partial(simsel.select_best, delta=0.1, method="auto", **goal),
        "the race": partial(simsel.select_best, delta=0.1, method="race", **goal),
        "a budget": partial(simsel.select_within_budget, budget=3000, **goal),
    }
    # A run's time depends much on where the slow replications fall, so several are added up.
    settings = (0.01, "1% take 50 times as long", 8, range(8)), (0.0, "equal times", 14, range(2))
    for share, times, target, seeds in settings:
        for name, job in jobs.items():
            pauses: list[float] = []
            for seed in seeds:
                job(partial(replicate, share, pauses.append), rng=seed)
            results, seconds = [], 0.0
            for seed in seeds:
                with ThreadPoolExecutor(16) as pool:
                    start = time.perf_counter()
                    simulator = partial(replicate, share, time.sleep)
                    results.append(job(simulator, executor=pool, rng=seed))
                    seconds += time.perf_counter() - start
            case = f"{name}, K = 20, 16 threads, {times}"
            yield Measured(case, sum(pauses) / seconds, "× one by one", at_least=target)
            used = sum(r.n_samples for r in results) / sum(r.n_drawn for r in results)
            yield Measured(case, 100 * (1 - used), "% of those drawn are unused", at_most=25)


def vectorized(n_systems: int) -> tuple[float, float, int]:
    """Return the processor time of a run, that of its simulator, and the observations used."""
    inside = 0.0

    def simulator(means: Any, rng: Any, n: int) -> Any:
        nonlocal inside
        start = time.process_time()
        outputs = rng.normal(means[:, None], 1.0, (len(means), n))
        inside += time.process_time() - start
        return outputs

    means, start = models.slippage(n_systems, DELTA), time.process_time()
    job = JOB | {"method": KN("marginal"), "rng": 1}
    result = simsel.select_best(simsel.Vectorized(simulator), means, **job)
    return time.process_time() - start, inside, result.n_samples


def very_many_systems() -> Iterator[Measured]:
    def peak(n_systems: int) -> float:
        return peak_megabytes(f"from {__name__} import vectorized; vectorized({n_systems})")

    (few, _, n_few), (many, own, n_many) = vectorized(100_000), vectorized(1_000_000)
    case = f"`Vectorized`, KN marginal, K = 1,000,000 ({many:.2g} s)"
    yield Measured(case, many / own, "× the simulator's own time", at_most=1.5)
    base, small, large = peak(10), peak(100_000), peak(1_000_000)
    yield Measured(case, large, "MB at the peak", at_most=1000)
    case = "the same, against K = 100,000"
    yield Measured(case, (many / n_many) / (few / n_few), "× the time an observation", at_most=1.3)
    growth = (large - base) / (small - base) / 10
    yield Measured(case, growth, "× the memory a system", at_most=1.3)


def cases() -> Iterator[Measured]:
    yield from two_workers()
    yield from dask_alone()
    yield from sleeping_threads()
    yield from uneven_threads()
    yield from very_many_systems()
