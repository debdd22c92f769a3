"""A guarantee as data, and the sentence that is made from it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["exact", "conditional", "asymptotic", "doubtful", "none"]

# A function that gives a system's name for a message, from its position.
Describe = Callable[[int], str]


@dataclass(frozen=True)
class Doubt:
    """Something that the outputs show, and what the user can do about it."""

    code: str  # its kind; a run reports one of each
    finding: str
    remedy: str = ""
    is_advice: bool = False  # it is worth a warning, but leaves the guarantee as it is

    def __str__(self) -> str:
        return f"{self.finding}. {self.remedy}" if self.remedy else self.finding


@dataclass(frozen=True)
class Guarantee:
    """With probability 1 − `alpha` the `claim` holds, under the `assumptions`."""

    proof: Kind  # the kind that it has while nothing casts doubt on it
    claim: str  # if nothing is proved, the reason
    alpha: float = 1.0
    assumptions: tuple[str, ...] = ()
    proviso: str = ""  # what the claim needs of the true means, as words that go on from it
    condition: str = ""  # the user's bound, if conditional; the limit, if asymptotic
    doubts: tuple[Doubt, ...] = ()  # assumptions that the outputs contradict
    reuses_outputs: bool = False  # which may have guided the choice of the systems

    @property
    def kind(self) -> Kind:
        if self.proof == "none" or self.reuses_outputs:
            return "none"
        return "doubtful" if self.doubts else self.proof

    def __str__(self) -> str:
        return self._sentence

    @functools.cached_property
    def _sentence(self) -> str:
        if self.proof == "none":
            return f"None: {self.claim}."
        opening = {
            "exact": "Exact",
            "conditional": f"Conditional. Exact only if {self.condition}",
            "asymptotic": f"Asymptotic, as {self.condition}",
        }[self.proof]
        *others, last = self.assumptions
        assumptions = ", ".join([*others, f"and {last}"]) if others else last
        sentence = (
            f"{opening}: with probability at least {1 - self.alpha:.15g} {self.claim}"
            f"{self.proviso + ',' if self.proviso else ', provided'} {assumptions}."
        )
        if self.doubts:
            doubts = " Also, ".join(str(doubt).removesuffix(".") + "." for doubt in self.doubts)
            sentence = f"Doubtful: {doubts} Otherwise, {sentence[0].lower()}{sentence[1:]}"
        if self.reuses_outputs:
            sentence = (
                "None if earlier results guided the choice of these systems or settings, since a "
                "Memory reused their random numbers; confirm on fresh replications. Otherwise, "
                f"{sentence[0].lower()}{sentence[1:]}"
            )
        return sentence


def assuming(outputs: str, crn: bool) -> tuple[str, ...]:
    """Return an assumption about each system's outputs, and the one about their dependence."""
    if crn:
        return (f"{outputs}, with any correlation between systems",)
    return outputs, "systems are simulated independently"
