"""What stands between a simulator and a run."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._errors import SimulationError
from simsel._base._guarantee import Doubt
from simsel.models._base import Model
from simsel.simulators._systems import Systems

_POLL_SECONDS = 0.05  # the longest that compiled code may keep Ctrl-C waiting


class Failure(Exception):
    """A simulator's fault at one replication. The run turns it into a `SimulationError`."""

    def __init__(
        self, index: int, replication: int, reason: str, blames_system: bool = True
    ) -> None:
        super().__init__(index, replication, reason, blames_system)
        # This is False if the fault lies with a call for many systems, or with the executor.
        self.blames_system = blames_system
        self.index, self.replication, self.reason = int(index), int(replication), reason

    def with_reason(self, reason: str, index: int | None = None) -> "Failure":
        """Return the same kind of failure in other words, or under another `index`."""
        index = self.index if index is None else index
        return type(self)(index, self.replication, reason, self.blames_system)

    def as_error(self, draws: "Draws") -> SimulationError:
        """Return the error that the caller sees."""
        error = SimulationError(
            f"at replication {self.replication} of {draws.systems.describe(self.index)}, with "
            f"seed {draws.seed}, the simulator {self.reason}"
        )
        error.system, error.index = draws.systems.names[self.index], self.index
        error.replication, error.seed = self.replication, draws.seed
        return error


class OutOfBounds(Failure):
    """An output outside the caller's bounds. The bounds are at fault, and not the system."""

    def __init__(self, index: int, replication: int, reason: str, _: bool = False) -> None:
        super().__init__(index, replication, reason, blames_system=False)

    def as_error(self, draws: "Draws") -> SimulationError:
        error = super().as_error(draws)
        error.add_note("So the bounds do not hold. Start again with wider bounds, or with none.")
        return error


def raised(error: BaseException) -> str:
    """Give the reason for a `Failure` that an exception caused."""
    return f"raised {type(error).__name__}: {error}"


def refusal(value: float, low: float = -np.inf, high: float = np.inf) -> str:
    """Say why a number cannot be an output."""
    if np.isfinite(value) and not low <= value <= high:
        return f"{value!r}, which is outside the bounds ({low:g}, {high:g})"
    if np.isfinite(value):
        return f"{value:g}, which is too large to square safely at this precision"
    return f"{value}, where a finite number is needed"


def refused_by(batch: _core.Batch) -> str:
    """Say why a batch did not take its last value."""
    bounds = () if batch.bounds is None else batch.bounds[batch.refused_measure]
    return refusal(batch.refused, *bounds)


def refusal_kind(batch: _core.Batch) -> type[Failure]:
    """Return the kind of failure for the last value that a batch did not take."""
    is_number = batch.refused_measure >= 0 and abs(batch.refused) < np.inf
    if is_number and batch.bounds is not None:
        low, high = batch.bounds[batch.refused_measure]
        return Failure if low <= batch.refused <= high else OutOfBounds
    return Failure


@dataclass(frozen=True)
class Measures:
    """What one observation holds: a number, or `count` of them. `Vectors` reads their `names`."""

    count: int | None = None
    names: tuple[Any, ...] | None = None

    is_verbatim: ClassVar[bool] = True  # whether an output's numbers go into a batch as they are

    @property
    def width(self) -> int:
        return self.count or 1

    def convert(self, output: Any, shape: tuple[int, ...] = ()) -> Floats:
        """Flatten an array of observations of this `shape`, or raise ValueError or TypeError."""
        if output is None:
            raise TypeError("the output is None")
        if isinstance(output, Mapping):
            self.pick(output)
        values = _checks.floats("the output", output)
        expected = shape if self.count is None else (*shape, self.count)
        if values.shape != expected and not (self.count == 1 and values.shape == shape):
            wanted = f"shape {expected}" if expected else "one number"
            raise ValueError(f"the output has shape {values.shape}, where {wanted} is needed")
        return values.ravel()

    def pick(self, output: Any) -> list[Floats]:
        """Return the measures, in order, from a mapping that may hold others too."""
        raise TypeError(
            "the output names its measures, where one number is needed; pass objective="
        )


class FirstCall(NamedTuple):
    """What a call of the simulator gave while its measures were not yet known."""

    measures: Measures
    values: Floats
    # What is needed to go on from there: a `Batched` function's place in its stream after the
    # call, or the iterator of a `Streaming` one.
    sequel: Any = None


class MeasuresFound(Exception):
    """The simulator's first outputs have shown its measures, so the job can now make room for them.

    `calls` has each call that was made, under a key by which its source knows it again.
    """

    def __init__(self, calls: dict[Hashable, FirstCall]) -> None:
        super().__init__(calls)
        self.calls = calls


@dataclass(frozen=True)
class Unknown(Measures):
    """Stands for measures that the first output is to show. See `_outputs.with_measures`."""

    # The job's function from an output, and its number of axes of observations, to the measures.
    choose: Callable[[Any, int], Measures] = field(kw_only=True)
    # Whether a stream's flat array is one observation of several measures, and not several of one.
    expects_several: bool = field(default=False, kw_only=True)

    def first_call(self, output: Any, shape: tuple[int, ...], sequel: Any = None) -> FirstCall:
        """Read an output by the measures that it shows, or raise ValueError or TypeError."""
        measures = self.choose(output, len(shape))
        return FirstCall(measures, measures.convert(output, shape).copy(), sequel)


class Outlook(NamedTuple):
    """What is known of the replications that a run has yet to ask for."""

    least: int = 0  # It is expected to ask for at least so many.
    budget: int | None = None  # If it has a fixed budget, this much of that is left.


@dataclass
class Draws:
    """What fixes a run's outputs, apart from the simulator itself."""

    systems: Systems
    seed: int
    crn: bool
    measures: Measures
    any_seed: bool = False  # whether the caller gave no `rng`, so a checkpoint's seed will do
    # Arrays that a simulator form must carry from call to call. They are saved with the run.
    carried: dict[str, Any] = field(default_factory=dict)
    in_step: bool = True  # whether the systems of a request are all at the same replication
    in_turn: bool = True  # False for a method that saves switches by finishing one system first
    # This is None unless idle workers may make replications that the run has not asked for yet.
    outlook: Outlook | None = None
    n_unused: int = 0  # how many of those the run has still not asked for
    # The calls that showed the measures. A source takes each from here instead of making it again.
    first_calls: dict[Hashable, FirstCall] | None = None

    def carry(self, name: str, shape: tuple[int, ...]) -> Integers:
        """Return a carried array of integers. Rows that it lacks, as for new systems, are zeros."""
        held: Integers = self.carried.get(name, np.zeros((0, *shape[1:]), np.int64))
        if len(held) < shape[0]:
            more = np.zeros((shape[0] - len(held), *shape[1:]), np.int64)
            held = self.carried[name] = np.concatenate([held, more])
        return held

    def enter_phase(self, phase: int) -> None:
        """Move a `Batched` simulator's streams on to a place that belongs to this phase of the run.

        An earlier phase may have drawn ahead, and this one's outputs must not depend on how far.
        """
        if phase and (cursors := self.carried.get("cursors")) is not None:
            place = phase << 58  # The place is counted in words of the stream.
            cursors[cursors[:, 1] < place] = 0, place, 0, place, 0

    @property
    def has_reused_outputs(self) -> bool:
        """Whether a `Memory` gave the run any outputs that an earlier run had."""
        return bool(self.carried.get("memory_reused", [0])[0])


class Source:
    """A simulator opened for one call of `run`. It has a compiled `sampler`, or its own `fill`."""

    sampler: _core.Sampler | None = None
    available: Integers | None = None  # observations that exist, for each system
    # The stages in a request, if the caller gives no `block`. With 0, requests grow with the run.
    block = 0
    # Where `block` is 0, requests are made this many times as long, to save on each one's overhead.
    stretch = 1.0
    n_workers = 1  # observations that can be made at once, however a request is cut
    is_remote = False  # whether it is a `RemoteSource`, whose workers can take other tasks
    wants_departures = False  # whether `retire` must be called
    is_recorded = False  # whether it is a `RecordedSource`, whose unused outputs can be read
    doubts: Sequence[Doubt] = ()  # what the simulator itself says against a guarantee
    explains: frozenset[str] = frozenset()  # codes of doubts for which it knows a harmless cause
    skips_freely = True  # whether it can skip replications without making or wasting them
    shares_by_call = False  # whether only calls that are alike have common random numbers
    # Outputs that a batch cannot take yet, as earlier ones are missing, by system and start.
    early: Mapping[tuple[int, int], Floats] = {}

    def history(self) -> tuple[Integers, Integers] | None:
        """Return None, unless the source keeps outputs from run to run.

        If it does, return two arrays. One has each system's place in the order in which the source
        first met them, and the other has how many outputs of each it kept from earlier runs.
        """
        return None

    def fill(self, batch: _core.Batch, timeout: float) -> None:
        """Put in some or all that a batch lacks, or raise `Failure`.

        Where it can, a source returns after `timeout` seconds, and is then called again.
        """
        if not self._filler.fill(batch, min(timeout, _POLL_SECONDS)):
            self.sampler_stopped(batch)

    def fill_all(self, batch: _core.Batch) -> None:
        """Put in all that a batch lacks, however long that takes, or raise `Failure`."""
        while batch.n_missing:
            self.fill(batch, np.inf)

    @functools.cached_property
    def _filler(self) -> _core.BatchFiller:
        assert self.sampler is not None
        return _core.BatchFiller(self.sampler)

    def sampler_stopped(self, batch: _core.Batch) -> None:
        """Raise the sampler's `Failure`: a value that was refused, or an error of its own."""
        reason = f"gave {refused_by(batch)}" if batch.refused_measure >= 0 else "reported an error"
        raise refusal_kind(batch)(*batch.next_missing(), reason)

    def hand_in(self, batch: _core.Batch) -> None:
        """Begin nothing more, and put in the outputs of the calls that are under way."""

    def take_finished(self, batch: _core.Batch) -> None:
        """Put in the outputs that have been made, without waiting. Only `close` may follow."""

    def exhausted(self, index: int) -> None:
        """React to the run wanting more of a system than is `available`. It may raise `Failure`."""

    def retire(self, indices: Integers) -> None:
        """Release whatever is held for these systems, which have left contention."""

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


class Form:
    """Base of the simulator forms. Other code asks a form what it can do, and never its class.

    It is not an `ABC`, because `isinstance` is slow on those, and every call of simsel needs it.
    """

    # What one call of the user's code makes. Only replications can be asked for in any way
    # without changing their outputs.
    _call: ClassVar[Literal["replication", "system", "systems"]] = "replication"
    _is_live: ClassVar[bool] = False  # whether it keeps a running model of each system
    _needs_this_process: ClassVar[bool] = False  # whether it cannot be copied to another process
    _shows_measures: ClassVar[bool] = True  # False if it must be told how many numbers to give
    _keeps_outputs: ClassVar[bool] = False  # whether it has outputs in hand
    _is_recorded: ClassVar[bool] = False  # whether it has all its outputs, and can make no more
    _reuses_outputs: ClassVar[bool] = False  # whether it gives a run the outputs of earlier runs

    @property
    def _is_quick(self) -> bool:
        """Whether its outputs come sooner than a task could be sent."""
        return False

    @abstractmethod
    def _open(self, draws: Draws, limit: float) -> Source:
        """Check that it can serve a run whose outputs must be within `limit`, and prepare to."""

    def _example_output(self, draws: Draws) -> tuple[Any, int] | None:
        """Return an output that shows the measures, if it can do so without simulating.

        With it goes the number of axes along which the output has its observations.
        """
        return None

    def _seed(self) -> int | None:
        """Return the seed of its streams, if it does not take the run's."""
        return None

    def _systems(self) -> Any:
        """Return the systems that the simulator knows, or None."""
        return None

    def _model(self, systems: Systems) -> Model | None:
        """Return the compiled model that simulates these systems, if it is one."""
        return None

    def _by_value(self, draws: Draws) -> "tuple[Form, Systems]":
        """Return a form, and systems for it whose outputs do not depend on their positions."""
        return self, draws.systems

    def _kept(self, draws: Draws, index: Integers) -> list[Floats] | None:
        """Return the outputs that earlier runs had of some systems, if it reuses outputs."""
        return None

    def _on_workers(self, send: "Callable[[Form], Form]") -> "Form":
        """Return the form to use with an executor. `send` makes a form run on its workers."""
        if self._is_live:
            raise TypeError(
                f"a {type(self).__name__} simulator keeps a live run of each system, which cannot "
                "move between workers. Leave executor out, or write one replication as "
                "f(system, rng)."
            )
        return self if self._is_quick else send(self)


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
        reason = f"{verb} {refused_by(batch)}"
        if measures.count is not None:
            reason += f", as measure {(measures.names or range(measures.count))[measure]!r}"
        raise refusal_kind(batch)(index[row], replication, reason)
