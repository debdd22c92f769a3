"""The envelope on a quantile: what it promises, and what its outputs say against that."""

from dataclasses import dataclass, replace

import numpy as np

from simsel import _core
from simsel._base import _checks
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._base._spelling import flags, option
from simsel._diagnostics import _assumptions, _in_hand
from simsel._runs._procedure import Procedure
from simsel.selection._method import SHORT_N0, Problem
from simsel.selection._sentences import behind
from simsel.selection.methods._envelope import Envelope, Enveloping
from simsel.simulators._days import Days
from simsel.simulators._recorded import RecordedSource

# After so many replications, bounds with no output between them are more than bad luck.
_LONG_ACROSS_A_GAP = 20_000
# Of a system: its part of the first request, and its observations until it has bounds.
_BYTES_FOR_NUMBERS, _BYTES_FOR_DAYS = 2_000, 40_000


def start_on_quantile(method: Envelope, problem: Problem) -> "OnQuantile":
    """Return the envelope for a problem that has a `quantile`."""
    assert problem.quantile is not None
    n_systems = problem.n_systems
    n_bytes = n_systems * (_BYTES_FOR_DAYS if problem.has_days else _BYTES_FOR_NUMBERS)
    _checks.fits_in_memory(n_bytes, f"a quantile of {n_systems:,} systems", "use fewer systems")
    kernel = _core.QuantileEnveloping(
        *(n_systems, problem.delta, problem.maximize, problem.n0 or SHORT_N0),
        top=problem.top,
        relative=problem.relative or 0.0,
        standard=-1 if problem.standard is None else problem.standard,
        quantile=problem.quantile,
        rank_levels=Days(problem.quantile).levels if problem.has_days else None,
        bounds=problem.bounds,
    )
    assumptions = ["replications are independent"]
    if problem.bounds:
        assumptions.append("every output lies from {:g} to {:g}".format(*problem.bounds))
    guarantee = Guarantee("exact", _claim(problem), problem.alpha, tuple(assumptions))
    procedure = OnQuantile(kernel, method, {}, guarantee, problem)
    procedure.place(np.arange(n_systems))
    return procedure


def _subject(problem: Problem) -> str:
    return f"in its {problem.quantile:.15g} quantile, for any distributions"


def _claim(problem: Problem) -> str:
    close, subject = problem.closeness, _subject(problem)
    if problem.top > 1:
        return f"each selected system is {close} the worst of the best {problem.top} {subject}"
    stays = ", and is the standard if no other is better" * (problem.standard is not None)
    return f"the selected system is {close} the best {subject}{stays}"


@dataclass(eq=False)
class OnQuantile(Enveloping):
    kernel: _core.QuantileEnveloping

    def started_on(self, problem: Problem) -> Procedure:
        return start_on_quantile(self.method, problem)

    def stated(self) -> Guarantee:
        shortfall, top = self.kernel.shortfall(), self.problem.top
        if self.kernel.finished:
            return self.guarantee
        if shortfall == np.inf:
            return super().stated()
        leader = "the leader is" if top == 1 else "each of the leaders is"
        claim = f"{leader} {behind(shortfall, top)} {_subject(self.problem)}"
        return replace(self.guarantee, claim=claim)

    def examine(self, describe: Describe) -> list[Doubt]:
        """Look for dependence and gaps. The outputs may have any shape. A day shows its mean."""
        if not self.problem.n_pairs or (sample := self.sample(describe)) is None:
            return []
        doubts = self.doubts_about_independence(describe, of_systems=False)
        is_used = np.arange(sample.outputs.shape[1]) < sample.counts[:, None]
        has_varied = (is_used & (sample.outputs != sample.outputs[:, :1])).any()
        if self.kernel.finished and not (has_varied or self.problem.deterministic):
            finding = "each system's outputs never varied, so the model may seed itself"
            remedy = f"If they are truly constant, pass {flags(deterministic=True)}."
            doubts.append(Doubt("constant", finding, remedy))
        return doubts + sample.repeats(self.problem.crn) + self.slowed_by_gap(describe)

    def contradictions(self, recorded: RecordedSource, describe: Describe) -> list[Doubt]:
        """Look only for dependence, since no rare event in the unused outputs can mislead it."""
        column = 1 if self.problem.has_days else recorded.objective  # A day's mean comes second.
        return _in_hand.recorded_dependence(
            recorded, [column], self.problem.crn, only_differences=False
        )

    def review(self, describe: Describe) -> list[Doubt]:
        kernel, problem = self.kernel, self.problem
        if kernel.lacks_memory:
            kernel.lacks_memory = False
            raise MemoryError("there is no memory for the outputs near a quantile; raise delta")
        doubts = _assumptions.too_long_for(kernel.long_run(), problem.delta, problem.relative)
        return doubts + self.slowed_by_gap(describe)

    def system_with_gap(self) -> int | None:
        """Return a system that holds the run up, and whose quantile may be either side of a gap."""
        kernel, arrays = self.kernel, self.kernel.arrays
        is_long = arrays["counts"] >= _LONG_ACROSS_A_GAP
        if kernel.finished or not is_long.any():
            return None
        for i in np.flatnonzero(is_long & (kernel.needed() > 0)).tolist():
            low, high = arrays["lows"][i], arrays["highs"][i]
            if high - low >= self.problem.margin(low) and kernel.has_gap(i):
                return int(i)
        return None

    def slowed_by_gap(self, describe: Describe) -> list[Doubt]:
        """Warn that a gap at the quantile may keep the run from ending."""
        if (i := self.system_with_gap()) is None:
            return []
        low, high = self.kernel.arrays["lows"][i], self.kernel.arrays["highs"][i]
        finding = (
            f"the {self.problem.quantile:g} quantile of {describe(i)} may be {low:g} or {high:g}, "
            f"since it has no outputs in between and the share up to {low:g} is very near "
            f"{self.problem.quantile:g}. If it is exactly that, the run may never end"
        )
        remedy = (
            f"Change {option('quantile')} a little, or raise {option('delta')}"
            f"{_assumptions.or_set_a_limit()}."
        )
        return [Doubt("gap", finding, remedy, is_advice=True)]
