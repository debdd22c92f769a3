"""All that a run holds, and how that is taken apart and put together again."""

import copy
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simsel import _core
from simsel._base._checks import Integers
from simsel._base._errors import SimulationError
from simsel._runs import _invariants
from simsel._runs._doubts import Doubts
from simsel._runs._first_outputs import FirstOutputs
from simsel._runs._invariants import OpenRequest
from simsel._runs._procedure import Procedure
from simsel._runs._remaining import RemainingSystems
from simsel.simulators._days import Days, days_or_measures
from simsel.simulators._source import Draws, Measures
from simsel.simulators._systems import Systems
from simsel.simulators._vectors import Vectors, position_of

Saved: TypeAlias = Mapping[str, Mapping[str, Any]]  # arrays and scalars, by group and name
# Systems to drop, by their positions, each with its error unless the caller dropped it by hand.
Drops: TypeAlias = Mapping[int, SimulationError | None]

_REMAINING = "field"  # the name of the group in which a file keeps `RemainingSystems`
_EARLIER = "earlier_"  # the prefix on the groups of the run under the earlier rule


class Restarts(NamedTuple):
    """The ways in which a run can start again, as functions that its job supplies."""

    # This returns a new procedure for some of the systems, or raises ValueError if they are too
    # few.
    procedure_among: Callable[[Integers], Procedure]
    # This drops some systems. Its flag is the `shares_by_call` of `RunState.drop`.
    drop: Callable[[Drops, bool], None]
    # This returns whether the releases before the guards had another rule for this run.
    has_earlier_rule: Callable[[], bool]
    # This returns the state from which the earlier rule would go on. It returns None unless the run
    # has just left that rule, and has used no output since.
    earlier_progress: Callable[[], Mapping[str, Any] | None]
    # This returns the same job under the earlier rule, in the given state unless that is empty.
    under_earlier_rule: Callable[[Mapping[str, Any]], "RunState"]


class RunState:
    """The progress of one run. The driver changes it, and a file or a pickle holds it."""

    __slots__ = (
        "_identity",
        "doubts",
        "draws",
        "earlier",
        "engine",
        "first_outputs",
        "is_resumed",
        "out_of_bounds",
        "procedure",
        "remaining",
        "settings",
        "was_told",
    )

    def __init__(self, draws: Draws, procedure: Procedure, settings: dict[str, Any]) -> None:
        self.draws, self.procedure = draws, procedure
        draws.in_step = procedure.in_step
        self.settings = settings  # the checked arguments that make the run again
        self.engine = _core.Engine(procedure.kernel)
        self._identity: str | None = None
        self.doubts = Doubts(draws.systems)
        self.earlier: RunState | None = None  # the same job under the earlier releases' rule
        self.remaining: RemainingSystems | None = None  # None until a system may be dropped
        self.first_outputs: FirstOutputs | None = None
        self.is_resumed = False  # whether it was loaded, and has yet to check a simulator
        self.was_told = False  # whether the caller has given it outputs that no file has
        self.out_of_bounds: int | None = None  # the last system whose output broke the bounds

    @property
    def identity(self) -> str:
        """A random name that tells this run's requests from another's. It is made when needed."""
        if self._identity is None:
            self._identity = os.urandom(8).hex()
        return self._identity

    @property
    def n_drawn(self) -> int:
        return self.engine.batch.n_drawn

    @property
    def is_finished(self) -> bool:
        return self.procedure.kernel.finished

    @property
    def dropped(self) -> Drops:
        return {} if self.remaining is None else self.remaining.dropped

    @property
    def lacks_measures(self) -> bool:
        """Whether the run has yet to learn its objective's measures, or whether it has days."""
        may_have_days = "quantile" in self.settings and not self.n_drawn
        return ("objective" in self.settings or may_have_days) and self.draws.measures.count is None

    def measure_chooser(self) -> Callable[[Any, int], Measures]:
        """Return what reads the measures off a first output. It can be sent to workers."""
        keywords = self.settings.get("quantile"), self.settings.get("objective")
        return functools.partial(days_or_measures, *keywords)

    def adopt(self, restarts: Restarts, measures: Measures) -> None:
        """Go on with the measures that a first output has shown. Days need another kernel."""
        if isinstance(measures, Days):
            self.draws.measures = measures
            procedure = restarts.procedure_among(self.members_without({}))
            engine = _core.Engine(procedure.kernel)
            engine.batch.request(self.engine.batch.missing()[1:])
            self.procedure, self.engine = procedure, engine
        elif "objective" in self.settings:
            self.widen(measures)

    def widen(self, measures: Measures) -> None:
        """Take observations of these measures, of which the kernel is to see the objective."""
        self.engine.widen(measures.width, position_of(self.settings["objective"], measures))
        self.draws.measures = measures
        self.engine.stock = self.earlier = None  # These two have the old width, and no outputs yet.

    def positions(self, members: Any) -> Any:
        """Return where some of the kernel's systems stand among all those of the run."""
        return members if self.remaining is None else self.remaining.members[members]

    def members_without(self, dropped: Drops) -> Integers:
        """Return the positions of the systems that would be left if these were dropped too."""
        return np.delete(np.arange(len(self.draws.systems)), [*self.dropped, *dropped])

    def keep_outputs(self) -> RemainingSystems:
        """Keep the outputs from now on, so that a drop need not waste them."""
        if self.remaining is None:
            batch = self.engine.batch
            has_all_outputs = batch.size - batch.n_missing == batch.n_drawn
            remaining = RemainingSystems(len(self.draws.systems), has_all_outputs)
            remaining.keep(batch)
            self.remaining = remaining
        return self.remaining

    def drop(self, dropped: Drops, procedure: Procedure, shares_by_call: bool) -> None:
        """Start again with a `procedure` that lacks some systems, so they affect no decision.

        If the simulator `shares_by_call`, its common random numbers are read from call to call.
        Such streams can go on only from the last output of each, so kept outputs are of no use.
        """
        remaining, draws = copy.copy(self.keep_outputs()), copy.copy(self.draws)
        remaining.dropped = remaining.dropped | dict(dropped)
        if not remaining.has_all_outputs or (draws.crn and shares_by_call):
            remaining.outputs, remaining.has_all_outputs = None, True
            draws.carried = {k: array for k, array in draws.carried.items() if k != "cursors"}
        if self.first_outputs is not None and np.isin(self.first_outputs.index, [*dropped]).any():
            self.first_outputs = None
        self.start_again(procedure, remaining, draws, self.n_drawn)
        for index in dropped:
            remaining.forget(index)

    def start_again(
        self, procedure: Procedure, remaining: RemainingSystems, draws: Draws, n_drawn: int = 0
    ) -> None:
        """Take a new procedure for the `remaining` systems. Ctrl-C cannot leave this half done."""
        engine, doubts = _core.Engine(procedure.kernel), Doubts(draws.systems, remaining)
        if (totals := self.engine.measures) is not None:
            engine.widen(totals.width, totals.objective)
        engine.batch.count_drawn(n_drawn)
        doubts.warned, doubts.is_quiet = self.doubts.warned, self.doubts.is_quiet
        draws.in_step, self.earlier = procedure.in_step, None
        parts = procedure, engine, doubts, remaining, draws
        self.procedure, self.engine, self.doubts, self.remaining, self.draws = parts

    def follow(self, run: "RunState", progress: Mapping[str, Any], restarts: Restarts) -> None:
        """Make this new run the one that does another `run`'s job under the earlier rule."""
        if run.remaining is not None:
            procedure = restarts.procedure_among(run.remaining.members)
            self.start_again(procedure, run.remaining, self.draws)
        if (totals := run.engine.measures) is not None:
            self.widen(run.draws.measures)
            assert self.engine.measures is not None
            if progress:
                self.engine.measures.restore(totals.state())
        if progress:
            self.procedure = self.procedure.restored(progress)
            self.engine.kernel = self.procedure.kernel
        self.draws.measures, self.draws.first_calls = run.draws.measures, run.draws.first_calls
        self.draws.carried = copy.deepcopy(run.draws.carried)
        self.doubts.is_quiet, self.first_outputs = True, run.first_outputs

    def extend(self, systems: Systems, procedure: Procedure) -> None:
        """Go on with more systems, which begin with the run's own, and a procedure for them."""
        engine = _core.Engine(procedure.kernel)
        if (totals := self.engine.measures) is not None:
            engine.widen(totals.width, totals.objective)
            assert engine.measures is not None
            for name, array in totals.arrays.items():
                engine.measures.arrays[name][: len(array)] = array
        engine.batch.restore(self.engine.batch.state())
        self.procedure, self.engine, self.draws.systems = procedure, engine, systems
        self.doubts.systems, self.doubts.unpaid = systems, None
        if self.remaining is not None:
            self.remaining.grow(len(systems), engine.batch)

    def review(self) -> None:
        """Do the review that the kernel asked for, and go on with the procedure that follows it."""
        doubts = self.procedure.review(self.doubts.describe)
        procedure = self.procedure.successor()
        self.doubts.keep(doubts, procedure)
        self.draws.in_step = procedure.in_step
        reviewed, self.procedure = self.engine.kernel, procedure
        self.engine.kernel, reviewed.wants_review = procedure.kernel, False
        # This comes last, so that a warning which is turned into an error leaves a sound run.
        self.doubts.warn()

    def has_answer(self) -> bool:
        """Return whether an unfinished run has an answer that it could give as doubtful."""
        if self.is_finished:
            return False
        if self.earlier is not None and self.earlier.is_finished:
            return True
        return self.procedure.provisional() is not None

    def saved(self) -> Saved:
        """Return all progress. The arrays are the run's own, and not copies."""
        stock, remaining, first = self.engine.stock, self.remaining, self.first_outputs
        saved = {
            "run": {"identity": self.identity, **self.doubts.state()},
            **self._own_progress(),
            "stock": {} if stock is None else stock.state(),
            _REMAINING: {} if remaining is None else remaining.state(),
            "first": {} if first is None else first.state(),
        }
        if isinstance(self.draws.measures, Days):
            saved["run"]["has_days"] = True
        if self.earlier is not None:
            earlier = self.earlier._own_progress() | {"doubts": self.earlier.doubts.state()}
            saved |= {_EARLIER + name: part for name, part in earlier.items()}
        return saved

    def _own_progress(self) -> dict[str, Any]:
        """Return the parts that a run under the earlier rule does not share with the main one."""
        totals, measures = self.engine.measures, self.draws.measures
        of_measures = {"count": measures.count, "names": measures.names}
        return {
            "procedure": self.procedure.state(),
            "batch": self.engine.batch.state(),
            "carried": self.draws.carried,
            "measures": {} if totals is None else totals.state() | of_measures,
        }

    def restore(self, saved: Saved, restarts: Restarts) -> None:
        """Take on saved progress, or raise an error if no run of these settings could have it."""
        self._identity = str(saved["run"]["identity"])
        if saved["run"].get("has_days"):
            self.adopt(restarts, Days(self.settings["quantile"], self.settings.get("objective")))
        if of_remaining := saved.get(_REMAINING):
            remaining = RemainingSystems(len(self.draws.systems), False)
            remaining.restore(of_remaining)
            self.start_again(restarts.procedure_among(remaining.members), remaining, self.draws)
        self.doubts.restore(saved["run"])
        self._restore_own_progress(saved)
        kernel, batch = self.engine.kernel, self.engine.batch
        if stock := saved.get("stock"):
            self.engine.stock = _core.Stock(kernel.n_systems, batch.width)
            self.engine.stock.restore(stock, batch)
        if self.remaining is not None:
            self.remaining.restore_outputs(saved[_REMAINING], batch)
        if first := saved.get("first"):
            self.first_outputs = FirstOutputs.restored(first, self.draws)
        if earlier := _invariants.part_of(saved, _EARLIER):
            _invariants.require(restarts.has_earlier_rule(), "an earlier rule")
            self.earlier = restarts.under_earlier_rule({})
            self.earlier.doubts.restore(earlier["doubts"])
            self.earlier._restore_own_progress(earlier)
        _invariants.require(not self.doubts.unpaid or self.has_answer(), "an answer")

    def _restore_own_progress(self, saved: Saved) -> None:
        self.procedure = self.procedure.restored(saved["procedure"])
        self.engine.kernel = kernel = self.procedure.kernel
        self.draws.in_step = self.procedure.in_step
        if totals := saved.get("measures"):
            _invariants.check_measures(totals, kernel.n_systems)
            self.widen(Vectors(totals["count"], totals["names"]))
            assert self.engine.measures is not None
            _invariants.restore(self.engine.measures, totals)
        self.procedure.check_request(OpenRequest.of(saved["batch"], kernel.n_systems))
        self.engine.batch.restore(saved["batch"])
        _invariants.check_carried(saved["carried"], len(self.draws.systems))
        self.draws.carried.update({k: np.array(v) for k, v in saved["carried"].items()})
