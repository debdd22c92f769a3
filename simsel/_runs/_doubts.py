"""What a run has found against its guarantee, and which of that it has warned of."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from simsel._base._errors import warn
from simsel._base._guarantee import Doubt, Guarantee
from simsel._runs._procedure import Procedure
from simsel._runs._remaining import RemainingSystems
from simsel.simulators._systems import Systems


class Doubts:
    """A run's doubts about its guarantee.

    Doubts from reviews and from the simulator are kept for good. The others are worked out again
    from the outputs whenever more have been used.
    """

    def __init__(self, systems: Systems, remaining: RemainingSystems | None = None) -> None:
        self.systems, self.remaining = systems, remaining
        self.kept: dict[str, Doubt] = {}
        self.latest: dict[str, Doubt] = {}  # the doubts from the last look at the outputs
        # At that look, the number of outputs that were used and whether the run was done.
        self.latest_at: tuple[int, bool] | None = None
        # This is set while a limit makes the run give an answer that is not yet final.
        self.unpaid: Doubt | None = None
        self.ignored: set[str] = set()  # codes of findings that the simulator explains
        self.warned: set[str] = set()
        # If this is set, there are no warnings. It suits a run that is one of many alike.
        self.is_quiet = False

    def describe(self, member: int) -> str:
        """Name one of the kernel's systems."""
        return self.systems.describe(
            member if self.remaining is None else self.remaining.members[member]
        )

    def keep(self, doubts: Iterable[Doubt], procedure: Procedure) -> None:
        for doubt in doubts:
            if not (doubt.code == "correlated" and procedure.allows_dependence):
                self.kept.setdefault(doubt.code, doubt)

    def keep_until_more_outputs(self, doubts: Iterable[Doubt], procedure: Procedure) -> None:
        """Keep doubts about decisions that an unfinished run may yet take back."""
        if procedure.kernel.finished:
            self.keep(doubts, procedure)
        else:
            self.update(procedure)
            self.latest |= {doubt.code: doubt for doubt in doubts}

    def update(self, procedure: Procedure) -> None:
        """Look at the outputs again, if more have been used."""
        now = procedure.kernel.n_samples(), procedure.kernel.finished
        if now != self.latest_at:
            found = procedure.examine(self.describe)
            self.latest = {d.code: d for d in reversed(found)} if found else {}
            self.latest_at = now

    def all(self) -> list[Doubt]:
        if not (self.kept or self.latest or self.unpaid):
            return []
        doubts = self.kept | {code: d for code, d in self.latest.items() if code not in self.kept}
        found = [doubt for doubt in doubts.values() if doubt.code not in self.ignored]
        return [self.unpaid, *found] if self.unpaid else found

    def warn(self, doubts: list[Doubt] | None = None) -> None:
        """Warn of each of these doubts, or by default of all, unless that was done before."""
        if self.is_quiet:
            return
        for doubt in self.all() if doubts is None else doubts:
            if doubt.code not in self.warned:
                self.warned.add(doubt.code)
                warn(str(doubt))

    def cast_on(self, guarantee: Guarantee) -> Guarantee:
        if not (found := self.all()):
            return guarantee
        doubts = [doubt for doubt in found if not doubt.is_advice]
        return replace(guarantee, doubts=tuple(doubts)) if doubts else guarantee

    def state(self) -> dict[str, Any]:
        def texts(doubts: Iterable[Doubt | None]) -> list[list[str]]:
            return [[d.code, d.finding, d.remedy] for d in doubts if d and not d.is_advice]

        kept, unpaid = texts(self.kept.values()), texts([self.unpaid])
        return {"doubts": kept, "unpaid": unpaid, "ignored": sorted(self.ignored)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take on a state. A state from an earlier release lacks some of the entries."""
        kept, unpaid = (
            [Doubt(str(code), str(text), str(remedy)) for code, text, remedy in state.get(name, ())]
            for name in ("doubts", "unpaid")
        )
        self.kept, self.unpaid = {doubt.code: doubt for doubt in kept}, next(iter(unpaid), None)
        self.ignored = set(map(str, state.get("ignored", ())))
        self.warned = {doubt.code for doubt in kept + unpaid}
