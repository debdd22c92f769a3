from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simsel._base._checks import Floats, Integers

LEAST_COUNT: int
N_ROWS_FOR_REPEATS: int
N_NEAR: int
N_DIAGNOSTIC_SYSTEMS: int
USUAL_BATCH: int
LARGEST_BATCH: int

def __getattr__(name: str) -> Callable[..., Any]:
    """A kernel that Python only makes, and then treats as a `Kernel`, needs no stub."""

class Store:
    scalars: ClassVar[tuple[str, ...]]
    added: ClassVar[dict[str, Any]]
    @property
    def arrays(self) -> dict[str, NDArray[Any]]: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...

class StreamBits(np.random.BitGenerator):
    def __init__(self, seed: int) -> None: ...
    def open_replication(self, system: int, replication: int, crn: bool) -> None: ...
    def open_vector_call(self, system: int, start: int, crn: bool) -> None: ...
    def open_long_run(
        self, system: int, crn: bool, start: int = 0, cursor: Sequence[int] = ...
    ) -> None: ...
    @property
    def cursor(self) -> tuple[int, int]: ...
    def detached(self) -> np.random.Philox: ...

class Sampler(Store):
    @property
    def width(self) -> int: ...
    def begin(self, seed: int, crn: bool) -> None: ...
    def sample(self, system: int, start: int, count: int) -> Floats: ...

class Status(IntEnum):
    ELIMINATED = -1
    CONTENDING = 0
    SELECTED = 1

class Signal(IntEnum):
    FINISHED = 0
    STALLED = 1
    WANTS_OUTPUTS = 2
    WANTS_REVIEW = 3
    SYSTEMS_LEFT = 4
    SAMPLER_FAILED = 5
    TICK = 6
    FULL_BATCH = 7

class Batch:
    n_rows: int
    width: int
    size: int
    n_missing: int
    n_drawn: int
    limit: float
    blocked: int
    bounds: Floats | None
    refused: float
    refused_measure: int
    used: int
    def __init__(self, max_rows: int, width: int, limit: float) -> None: ...
    def request(self, wanted: Integers) -> None: ...
    def count_drawn(self, n_drawn: int) -> None: ...
    def next_missing(self) -> tuple[int, int]: ...
    def missing(self) -> Integers: ...
    def arrived(self, p: int) -> tuple[int, int, int, Floats]: ...
    def first_observations(
        self, only_full: bool, only_ends: bool
    ) -> tuple[Integers, Integers, Floats]: ...
    def rectangle(self) -> Integers | None: ...
    def put_all(self, values: Floats) -> bool: ...
    def put(self, rows: Integers, counts: Integers, values: Floats) -> int: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...

MOST_OUTPUTS: int

def require(condition: Any, what: str) -> None: ...
def part_of(state: Mapping[str, Any], prefix: str) -> dict[str, Any]: ...
def check_saved(store: Store, state: Mapping[str, Any]) -> None: ...

class Stock:
    def __init__(self, n_systems: int, width: int) -> None: ...
    width: int
    def keep(self, batch: Batch) -> None: ...
    def fill(self, batch: Batch, systems: Integers) -> None: ...
    def forget(self, system: int) -> int: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: Mapping[str, Any], batch: Batch) -> None: ...

class Kernel(Store):
    n_recalls: int
    is_reviewed_at_end: bool
    n_systems: int
    width: int
    unit: float
    limit: float
    shift: float
    n_contending: int
    n_switches: int
    finished: bool
    wants_review: bool
    zero_one: bool
    bounds: Floats | None
    def keep_evidence(self) -> None: ...
    def is_constant(self, systems: Integers) -> NDArray[np.bool_]: ...
    def means(self) -> Floats: ...
    def needed(self) -> Integers: ...
    def survivors(self) -> Integers: ...
    def n_samples(self) -> int: ...
    def n_left(self) -> int: ...
    def n_gone(self) -> int: ...
    def check_request(self, request: Any, state: Mapping[str, Any]) -> None: ...

class Lockstep(Kernel):
    n0: int
    stage: int

class ScreenBase(Lockstep):
    def watch_zero_one(self) -> None: ...

class Resting(Lockstep):
    may_skip: bool
    has_read_on: bool

class SecondPhase(Kernel):
    objective: int
    starts: Integers
    def __init__(self, first: Kernel, objective: int = 0) -> None: ...
    def attach(self, second: Kernel, members: Integers, in_step: bool) -> None: ...

class Gathering(Kernel):
    history: list[Floats]
    digests: list[int]
    keeps_history: bool
    n_lacking: int
    def __init__(self, n_systems: int, delta: float, maximize: bool) -> None: ...
    def begin(self, systems: Integers, counts: Integers) -> None: ...
    def gathered(self) -> Floats: ...
    def refill(self, saved: Floats, final_counts: Integers) -> None: ...
    def select(self, systems: Integers) -> None: ...

def tallies_of(series: Floats) -> Floats: ...
def tails_in(tallies: Floats, is_paired: bool) -> Floats: ...

class Guards:
    earlier_tails: Floats | None
    least_count: float
    def __init__(self, least_count: int, critical: float, trusts_constants: bool) -> None: ...

class MeasureTotals(Store):
    width: int
    objective: int
    def means(self, kernel: Kernel, batch: Batch) -> Floats: ...

class Engine:
    measures: MeasureTotals | None
    kernel: Kernel
    batch: Batch
    stock: Stock | None
    fills_stock: bool
    pause_at: int
    n_workers: int
    stretch: float
    wants_full_batch: bool
    def __init__(self, kernel: Kernel) -> None: ...
    def configure(
        self,
        sampler: Sampler | None = None,
        block: int = 1,
        budget: int | None = None,
        available: Integers | None = None,
        reports_departures: bool = False,
    ) -> None: ...
    def widen(self, width: int, objective: int) -> None: ...
    def withdraw(self) -> None: ...
    def step(self, timeout: float = ...) -> int: ...
    def use_outputs(self) -> int: ...

class Repeater:
    def __init__(
        self,
        engine: Engine,
        credit: NDArray[np.int8],
        required: int,
        crn: bool,
        examiner: Examiner | None,
    ) -> None: ...
    def repeat(self, seeds: Integers, outcomes: Integers, selected: Integers) -> int: ...

class BatchFiller:
    def __init__(self, sampler: Sampler) -> None: ...
    def fill(self, batch: Batch, timeout: float) -> bool: ...

def call_each(
    batch: Batch,
    function: Callable[[Any, np.random.Generator], Any],
    systems: Sequence[Any],
    generator: np.random.Generator,
    crn: bool,
    in_turn: bool,
    names: tuple[Any, ...] | None,
    is_verbatim: bool,
    convert: Callable[[Any], Floats | None],
    timeout: float,
) -> tuple[Any] | None: ...

class Replay(Sampler):
    def __init__(self, values: Floats, edges: Integers, width: int) -> None: ...
    def n_valid(self, limit: float) -> Integers: ...

class CallSampler(Sampler):
    code: int
    def __init__(
        self, capsule: object, owner_object: object, systems: Integers, width: int
    ) -> None: ...

class NormalSampler(Sampler):
    def __init__(self, means: Floats, sds: Floats, rho: float) -> None: ...

class RowSampler(Sampler):
    def __init__(self, columns: Floats) -> None: ...

class InventorySampler(Sampler):
    def __init__(self, shop: Mapping[str, float], policies: Integers) -> None: ...

def inventory_replication(
    shop: Mapping[str, float], reorder_at: int, order_up_to: int, generator: np.random.Generator
) -> float: ...

class FlowLineSampler(Sampler):
    def __init__(self, lines: Integers) -> None: ...

def flow_line_replication(line: Integers, generator: np.random.Generator) -> float: ...

class MultivariateSampler(Sampler):
    def __init__(self, means: Floats, sds: Floats, correlation: float, rho: float) -> None: ...

class JobShopSampler(Sampler):
    def __init__(self, rates: Floats, loads: Floats, hours: float) -> None: ...

def job_shop_replication(
    rates: Floats, loads: Floats, hours: float, generator: np.random.Generator
) -> Floats: ...

class ProcessSampler(Sampler):
    def __init__(self, parameters: Floats) -> None: ...

class LinearSampler(ProcessSampler): ...
class ParetoSampler(LinearSampler): ...
class FifoSampler(ProcessSampler): ...
class LifoSampler(ProcessSampler): ...

class BiasedSampler(Sampler):
    def __init__(self, inner: Sampler, shape: int, parameters: Floats) -> None: ...

def lowest_mean(mean: float, variance: float, n: float, goal: float) -> float: ...

class Enveloping(Kernel):
    guards: Guards | None
    n0: int
    n_pilot: int
    reference: int
    cutoff: float
    first_gap: float
    was_zero_one: bool
    asks_by_rungs: bool
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        n_pilot: int,
        bounds: tuple[float, float] | None,
        deterministic: bool,
        top: int,
        relative: float,
        standard: int,
        guards: Guards | None,
    ) -> None: ...
    def set_errors(self, errors: Floats, boundaries: Floats) -> None: ...
    def take_at_least(self, counts: Integers) -> None: ...
    def shortfall(self) -> float: ...
    def long_run(self) -> float: ...
    def has_constant(self) -> bool: ...

class QuantileEnveloping(Enveloping):
    quantile: float
    lacks_memory: bool
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        top: int,
        relative: float,
        standard: int,
        quantile: float,
        rank_levels: Floats | None,
        bounds: tuple[float, float] | None,
    ) -> None: ...
    def pooled_quantiles(self) -> Floats: ...
    def has_gap(self, system: int) -> bool: ...

MOST_MEASURES: int

class EnvelopeBounds(Kernel):
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        n_pilot: int,
        bounds: tuple[float, float] | None,
        deterministic: bool,
    ) -> None: ...
    def set_errors(self, errors: Floats, boundaries: Floats) -> None: ...
    def has_constant(self) -> bool: ...

class ParetoSearch(Kernel):
    n0: int
    parts: tuple[EnvelopeBounds, ...]
    def __init__(self, parts: list[EnvelopeBounds], guards: list[Guards | None]) -> None: ...
    def settled(self) -> NDArray[np.int8]: ...

class BudgetRule(IntEnum):
    OCBA = 0
    EVI = 1
    KNOWLEDGE_GRADIENT = 2
    GREEDY = 3

class Allocation(Lockstep):
    budget: int
    def __init__(
        self,
        n_systems: int,
        maximize: bool,
        top: int,
        n0: int,
        budget: int,
        rule: BudgetRule,
        may_stop: bool,
    ) -> None: ...
    def resume(self, reached: Integers, budget: int) -> None: ...
    def stop(self) -> None: ...

class AllocationBounds(Kernel):
    def __init__(self, spent: Allocation) -> None: ...
    def set_errors(self, errors: Floats, boundaries: Floats) -> None: ...
    def shortfall(self, leaders: Integers) -> float: ...

class Cause(IntEnum):
    NO_CAUSE = -1
    AGGREGATE = -2

class Mode(IntEnum):
    NORMAL = 0
    BOUNDED = 1
    ZERO_ONE = 2
    NOT_ZERO_ONE = 3

class ConstraintCheck(Lockstep):
    def __init__(
        self,
        n_systems: int,
        n0: int,
        limits: Floats,
        units: Floats,
        limit: float,
        beta: float,
        aggregate_beta: float,
        interval: int,
    ) -> None: ...
    def allow_bets(
        self, bounds: Floats | None, system_beta: float, watches_zero_one: bool
    ) -> None: ...
    def long_run(self) -> tuple[float, int]: ...

class CheckThenSelect(SecondPhase):
    n_drawn_by_check: int

class Shape(IntEnum):
    TRIANGLE = -1
    PARABOLA = 0
    FIXED_PARABOLA = 1

def correlation_across(values: Floats) -> tuple[float, float]: ...
def correlation_along(
    values: Floats, dependent: bool
) -> tuple[int, float, float, float, float]: ...

class PairedBase(ScreenBase):
    def set_variances(self, variances: Floats, height: float) -> None: ...
    def take_over(self, pilot: Lockstep) -> None: ...
    def long_run(self) -> float: ...

class SwitchingBase(PairedBase): ...

class PairedScreen(PairedBase):
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        shape: Shape,
        height: float,
        rate: float,
        keep: int,
    ) -> None: ...

class MarginalScreen(ScreenBase):
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        height: float,
        rate: float,
        keep: int,
    ) -> None: ...
    def long_run(self) -> float: ...

class Departure(IntEnum):
    CONSTANT = 0
    NARROW = 1
    SKEWED = 2
    SKEWED_ROW = 3
    HEAVY_TAILS = 4
    OUTLIER = 5

class RunLock:
    def __enter__(self) -> None: ...
    def __exit__(self, *error: object) -> None: ...
    def changing(self, simulates: bool = False) -> AbstractContextManager[None, None]: ...

class Examiner:
    merit_elsewhere: float
    trusts_constants: bool
    is_strict: bool
    harmless_skewness: float
    def __init__(
        self, outputs: Floats, counts: Integers, n_early: int = 0, is_paired: bool = False
    ) -> None: ...
    def keep_to_leaders(self, maximize: bool, delta: float, top: int) -> None: ...
    def findings(self) -> dict[int, tuple[int, int, float]]: ...
    def looks_normal(self) -> bool: ...
    def count_repeats(self) -> tuple[int, int]: ...
    def longest_rows(self, most: int) -> Floats: ...

class Racing(Resting):
    guards: Guards | None
    zero_one_stages: int
    is_confirming: bool
    def __init__(
        self,
        *common: Any,
        span: float,
        alpha: float,
        keep: int,
        watches_zero_one: bool,
        guards: Guards | None,
        is_screen: bool,
        relative: float,
    ) -> None: ...
    def take_over(self, pilot: Lockstep) -> None: ...
    def final_wealths(self) -> Floats: ...
    def long_run(self) -> float: ...

class Dueling(Resting):
    guards: Guards | None
    n_slots: int
    n_hints: int
    def __init__(
        self,
        *common: Any,
        alpha: float,
        relative: float,
        bounds: tuple[float, float] | None,
        watches_zero_one: bool,
        guards: Guards | None,
        n_hints: int,
    ) -> None: ...
    def take_hints(self, outputs: Floats) -> None: ...
    def leader(self) -> int: ...
    def long_run(self) -> float: ...

class Dominance(PairedBase):
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        height: float,
        rate: float,
        top: int,
        preselect: bool,
    ) -> None: ...

class Trace(Store):
    n_systems: int
    capacity: int
    length: int
    cell: int
    def __init__(self, n_systems: int, capacity: int) -> None: ...
    def rows(self, systems: Integers | None = None) -> Floats: ...

class Pilot(Lockstep):
    trace: Trace
    target: int
    def __init__(
        self, delta: float, maximize: bool, trace: Trace, warmup: int, target: int
    ) -> None: ...
    def without(self, n_cells: int) -> Pilot: ...

class UpdatingScreen(PairedScreen):
    trace: Trace
    target: int
    def __init__(self, delta: float, maximize: bool, trace: Trace, rate: float) -> None: ...

class UpdatingMarginal(MarginalScreen):
    def __init__(
        self, n_systems: int, delta: float, maximize: bool, beta: float, rate: float
    ) -> None: ...
    def take_over(self, pilot: Pilot, variances: Floats) -> None: ...

class Match(Kernel):
    arguments: tuple[Any, ...]
    def __init__(
        self,
        size: int,
        delta: float,
        maximize: bool,
        n0: int,
        height: float,
        rate: float,
        is_final: bool,
    ) -> None: ...

class Knockout(Kernel):
    n0: int
    is_between_matches: bool
    def __init__(
        self,
        n_systems: int,
        delta: float,
        maximize: bool,
        n0: int,
        crn: bool,
        rounds: Sequence[tuple[int, Match, Match]],
    ) -> None: ...
    def long_run(self) -> float: ...
    def undecided(self, most: int) -> list[int]: ...
    def arguments_of(self, number: int) -> tuple[Any, ...]: ...
    def set_up(self, match: Match, number: int) -> None: ...
    def record(self, match: Match, number: int, batch: Batch, n_drawn: int) -> None: ...

class Subset(Store):
    def __init__(self, n_systems: int) -> None: ...
    def find_beaten(
        self, means: Floats, spreads: Floats, n_rivals: int, delta: float
    ) -> NDArray[np.bool_]: ...

def ragged_moments(values: Floats, edges: Integers, shift: float, unit: float) -> Floats: ...

class SecondStage(Lockstep):
    last_visited: int
    def __init__(
        self, n_systems: int, delta: float, maximize: bool, top: int, n0: int = 0
    ) -> None: ...
    def start(self, sums: ArrayLike, counts: ArrayLike, targets: ArrayLike) -> None: ...
