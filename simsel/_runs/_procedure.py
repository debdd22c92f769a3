"""A kernel, with the Python side of its procedure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from simsel import _core
from simsel._base._checks import Integers
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._base._report import Options
from simsel._runs._invariants import OpenRequest, restore
from simsel.simulators._recorded import RecordedSource
from simsel.simulators._source import Outlook, Source

Fill = Callable[[_core.Batch, float], None]

UNFINISHED = Guarantee("none", "the run stopped before its decision, so no system is selected")


class Standing(NamedTuple):
    """What a procedure says of its leaders, where it says more than their means do."""

    leaders: tuple[int, ...] = ()
    shortfall: float | None = None  # the most that the leaders can be behind the best
    # Whether the systems that are not among the survivors only rest, and may come back.
    may_come_back: bool = False


_BY_MEANS = Standing()


class Provisional(NamedTuple):
    """The answer that a run had before the guards, or a hand-over, made it go on."""

    selected: Integers  # the selected positions, in ascending order
    guarantee: Guarantee
    method: Options
    shortfall: float | None = None


@dataclass(eq=False)
class Procedure:
    """What a method makes of a problem. It never calls a simulator, reads a file or prints."""

    kernel: _core.Kernel
    method: Options  # the method, with any automatic choices filled in
    constants: dict[str, float]
    guarantee: Guarantee

    # Whether `review` takes part in the decisions, so that the kernel cannot run on its own.
    phased: ClassVar[bool] = False
    in_turn: ClassVar[bool] = True  # whether a request's systems are to be simulated in turn
    estimates_needed: ClassVar[bool] = False  # whether the kernel's `needed` is only an estimate
    # Whether the guarantee allows for dependence between systems, even without `crn`.
    allows_dependence: ClassVar[bool] = False
    # Whether it may skip replications, so that those which it uses of a system have gaps.
    may_skip_outputs: ClassVar[bool] = False

    @property
    def in_step(self) -> bool:
        """Whether, under `crn`, the systems of a request are all at the same replication."""
        return True

    @property
    def phase(self) -> int:
        """How many times it has started afresh. Each start leaves unused what was drawn ahead."""
        return 0

    def provisional(self) -> Provisional | None:
        """Return the answer to give, as doubtful, if an unfinished run can have no more outputs."""
        return None

    def meet(self, source: Source) -> None:
        """Adapt to a simulator that is about to be used."""

    def outlook(self) -> Outlook | None:
        """Return what is known of later requests, or None if they will not resemble this one."""
        return Outlook()

    def standing(self) -> Standing:
        return _BY_MEANS

    def margin(self, best: float) -> float:
        """Return the distance from the `best` mean within which a selection is correct."""
        return 0.0

    def stated(self) -> Guarantee:
        """Return the guarantee, with the assumptions that the run has turned out to need."""
        return self.guarantee

    def review(self, describe: Describe) -> list[Doubt]:
        """Answer the kernel's `wants_review`: do the work between phases, and return warnings.

        What it returns is kept for good. It may replace `kernel`. If it is interrupted it is called
        again, so it must change nothing until it has all that it needs.
        """
        return []

    def successor(self) -> "Procedure":
        """Return the procedure that goes on after a review."""
        return self

    def examine(self, describe: Describe) -> list[Doubt]:
        """Return what the outputs used so far say against the assumptions. It changes nothing."""
        return []

    def contradictions(self, recorded: RecordedSource, describe: Describe) -> list[Doubt]:
        """Return what recorded outputs that were not used say against the decision."""
        return []

    def filler(self, source: Source, block: int, budget: int | None) -> Fill:
        """Return what the driver calls when the kernel wants outputs."""
        return source.fill

    def result_fields(self, guarantee: Guarantee) -> dict[str, Any]:
        """Return the fields that the results of all runs have, apart from `n_drawn` and `seed`."""
        kernel = self.kernel
        return {
            "done": kernel.finished,
            "survivor_index": kernel.survivors(),
            "needed": kernel.needed(),
            "means": kernel.means(),
            "counts": kernel.arrays["counts"].copy(),
            "n_samples": kernel.n_samples(),
            "n_switches": kernel.n_switches,
            "guarantee": str(guarantee),
            "guarantee_kind": guarantee.kind,
            "method": self.method,
            "constants": dict(self.constants),
            "dropped": {},
        }

    def state(self) -> dict[str, Any]:
        """Return all progress as arrays and scalars by name."""
        return self.kernel.state()

    def restored(self, state: Mapping[str, Any]) -> "Procedure":
        """Take on the `state` of one with the same arguments. Return itself, or its successor."""
        restore(self.kernel, state)
        return self

    def check_request(self, request: OpenRequest) -> None:
        """Refuse a saved request that the restored kernel would not have made."""
        request.check_for(self.kernel)
