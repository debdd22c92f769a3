"""What stands between a simulator and a run."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from simsel import _checks, _core
from simsel._checks import Floats, Integers
from simsel.sampling._systems import Systems

if TYPE_CHECKING:
    from simsel.sampling._workers import Workers


class Failure(Exception):
    """A simulator's fault at one replication. The run turns it into a `SimulationError`."""

    def __init__(self, index: int, replication: int, reason: str) -> None:
        super().__init__(index, replication, reason)
        self.index, self.replication, self.reason = int(index), int(replication), reason


def raised(error: BaseException) -> str:
    """Give the reason for a `Failure` that an exception caused."""
    return f"raised {type(error).__name__}: {error}"


def refusal(value: float) -> str:
    """Say why a number cannot be an output."""
    if np.isfinite(value):
        return f"{value:g}, which is too large to square safely at this precision"
    return f"{value}, where a finite number is needed"


@dataclass(frozen=True)
class Measures:
    """What one observation holds: a number, or `count` of them. `Vectors` reads their `names`."""

    count: int | None = None
    names: tuple[Any, ...] | None = None

    @property
    def width(self) -> int:
        return self.count or 1

    def convert(self, output: Any, shape: tuple[int, ...] = ()) -> Floats:
        """Flatten an array of observations of this `shape`, or raise ValueError or TypeError."""
        if output is None:
            raise TypeError("the output is None")
        values = _checks.floats("the output", output)
        expected = shape if self.count is None else (*shape, self.count)
        if values.shape != expected and not (self.count == 1 and values.shape == shape):
            wanted = f"shape {expected}" if expected else "one number"
            raise ValueError(f"the output has shape {values.shape}, where {wanted} is needed")
        return values.ravel()

    def pick(self, output: Any) -> list[Floats]:
        """Return the measures, in order, from a mapping that may hold others too."""
        raise TypeError("the output names its measures, where one number is needed")


@dataclass
class Draws:
    """What fixes a run's outputs, apart from the simulator itself."""

    systems: Systems
    seed: int
    crn: bool
    measures: Measures
    any_seed: bool = False  # the caller gave no `rng`, so a checkpoint's seed will do
    # Arrays that a simulator form must carry from call to call. They are saved with the run.
    carried: dict[str, Any] = field(default_factory=dict)
    executor: "Workers | None" = None  # while a call of `run` has one; `open_source` reads it


class Source:
    """A simulator opened for one call of `run`. It has a compiled `sampler`, or else `fill`."""

    sampler: _core.Sampler | None = None
    available: Integers | None = None  # observations that exist, for each system
    block = 0  # when the caller gives none; 0 grows with the run
    watches_departures = False  # whether `retire` must be called

    def fill(self, batch: _core.Batch, patience: float) -> None:
        """Put in some or all that a batch lacks, or raise `Failure`.

        Where it can, a source returns after `patience` seconds, and is then called again.
        """

    def sampler_failure(self, index: int, replication: int, value: float) -> Failure:
        """Explain why the sampler stopped: at a bad `value`, or by its own word if that is 0."""
        reason = f"gave {refusal(value)}" if value else "reported an error"
        return Failure(index, replication, reason)

    def exhausted(self, index: int) -> None:
        """Hear that the run wants more of a system than is `available`."""

    def retire(self, indices: Integers) -> None:
        """Hear that systems left contention."""

    def close(self) -> None:
        """Release what was held. It is called however the run ends."""


class SamplerSource(Source):
    """A source that runs without returning to Python."""

    def __init__(self, sampler: _core.Sampler, draws: Draws) -> None:
        if sampler.width != draws.measures.width:
            raise ValueError(
                f"the simulator gives {sampler.width} values an observation, "
                f"but this job takes {draws.measures.width}"
            )
        sampler.begin(draws.seed, draws.crn)
        self.sampler = sampler


class Simulator(ABC):
    """Base of the simulator forms."""

    def _systems(self) -> Any:
        """Return the systems that the simulator knows, or None."""
        return None

    @abstractmethod
    def _open(self, draws: Draws, limit: float) -> Source:
        """Check that it can serve a run whose outputs must be within `limit`, and prepare to."""


def check_count(n_known: int, draws: Draws, what: str) -> None:
    """Refuse a simulator that knows another number of systems than the run has."""
    if n_known != len(draws.systems):
        raise ValueError(f"systems has {len(draws.systems):,} entries, but {what} has {n_known:,}")


def deliver(
    batch: _core.Batch, wanted: Integers, values: Floats, measures: Measures, verb: str = "returned"
) -> None:
    """Put in the outputs for `wanted`, columns of `batch.missing()`: all of them, or none."""
    rows, index, start, count = wanted
    position = batch.put(rows, count, values)
    if position >= 0:
        ends = np.cumsum(count)
        observation, measure = divmod(position, measures.width)
        row = np.searchsorted(ends, observation, side="right")
        replication = start[row] + observation - (ends[row] - count[row])
        reason = f"{verb} {refusal(values[position])}"
        if measures.count is not None:
            reason += f", as measure {(measures.names or range(measures.count))[measure]!r}"
        raise Failure(index[row], replication, reason)
