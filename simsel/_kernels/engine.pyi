from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simsel._checks import Floats, Integers
from simsel._kernels.common import Store
from simsel._kernels.streams import Sampler

class Status(IntEnum):
    ELIMINATED = -1
    CONTENDING = 0
    SELECTED = 1

class Signal(IntEnum):
    FINISHED = 0
    STALLED = 1
    WANTS_OUTPUTS = 2
    WANTS_REVIEW = 3
    DEPARTURES = 4
    SAMPLER_FAILED = 5
    TICK = 6

class Batch:
    n_rows: int
    width: int
    size: int
    n_missing: int
    n_drawn: int
    limit: float
    blocked: int
    used: int
    def __init__(self, max_rows: int, width: int, limit: float) -> None: ...
    def request(self, wanted: Integers) -> None: ...
    def take_from(self, other: Batch) -> None: ...
    def count_drawn(self, n_drawn: int) -> None: ...
    def next_missing(self) -> tuple[int, int]: ...
    def missing(self) -> Integers: ...
    def rectangle(self) -> Integers | None: ...
    def put_all(self, values: Floats) -> bool: ...
    def put(self, rows: Integers, counts: Integers, values: Floats) -> int: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...

class Kernel(Store):
    n_systems: int
    width: int
    unit: float
    limit: float
    shift: float
    n_contending: int
    n_switches: int
    finished: bool
    wants_review: bool
    def means(self) -> Floats: ...
    def needed(self) -> Integers: ...
    def survivors(self) -> Integers: ...
    def n_samples(self) -> int: ...

class Lockstep(Kernel):
    n0: int
    stage: int

class Engine:
    kernel: Kernel
    batch: Batch
    stock: Batch | None
    awaits_stock: bool
    refused: float
    def __init__(self, kernel: Kernel) -> None: ...
    def configure(
        self,
        sampler: Sampler | None,
        block: int,
        budget: int | None,
        available: Integers | None,
        watched: bool,
    ) -> None: ...
    def withdraw(self) -> None: ...
    def step(self) -> int: ...
    def digest(self) -> int: ...

class Filler:
    refused: float
    def __init__(self, sampler: Sampler) -> None: ...
    def fill(self, batch: Batch, patience: float) -> bool: ...

class Repeater:
    def __init__(
        self, engine: Engine, credit: NDArray[np.int8], required: int, crn: bool
    ) -> None: ...
    def repeat(self, seeds: Integers, outcomes: Integers) -> int: ...
