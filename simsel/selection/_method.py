"""What a selection method is given, and what all methods share."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, ClassVar, Self

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._guarantee import Guarantee, assuming
from simsel._base._report import Options
from simsel._base._spelling import flags, needs_independent_systems, option
from simsel._runs._procedure import Procedure
from simsel.constants._eta import pair_error

DEFAULT_N0 = 20
# This is the default `n0` of a method whose guarantee does not rest on the first stage's variances.
SHORT_N0 = 5


@dataclass(frozen=True)
class Problem:
    """The checked statistical keywords of one selection."""

    n_systems: int
    delta: float
    maximize: bool
    top: int
    alpha: float
    n0: int | None
    crn: bool
    bounds: _checks.Bounds | None = None
    deterministic: bool = False
    relative: float | None = None  # If this is given, `delta` is 0.
    standard: int | None = None  # the standard's position
    guarded: bool = False  # False for a run that a release before the guards began
    quantile: float | None = None  # by which systems are judged, in place of their means
    has_days: bool = False  # whether a replication gives an array, as a `quantile` allows

    @functools.cached_property
    def special(self) -> tuple[str, ...]:
        """The keywords in use that only some methods take."""
        given = {
            "quantile": self.quantile,
            "relative": self.relative,
            "standard": self.standard is not None,
            "bounds": self.bounds,
            "delta=0": not (self.delta or self.relative),
        }
        return tuple(name for name in given if given[name])

    @property
    def first_stage(self) -> int:
        """`n0`, for a method that takes independent replications."""
        return self.n0 or DEFAULT_N0

    @property
    def n_pairs(self) -> int:
        """The pairs of one system that should be selected and one that should not."""
        return self.top * (self.n_systems - self.top)

    @property
    def beta(self) -> float:
        """The error allowed to each of those pairs."""
        return pair_error(self.alpha, self.n_pairs, self.crn)

    def margin(self, best: float) -> float:
        """Return δ, or with `relative`, that share of the `best` mean."""
        return (self.relative or 0) * abs(best) + self.delta

    @property
    def closeness(self) -> str:
        """The words that say how near the best a selection is to be."""
        if self.relative:
            return f"within {100 * self.relative:.10g}% of"
        return f"within {self.delta:g} of" if self.delta else "as good as"

    def guards(self, share: float = 0.57) -> _core.Guards | None:
        """Return the guards, if the run needs any. Their t test has this `share` of α."""
        if self.bounds or not self.guarded:
            return None
        critical = max(-NormalDist().inv_cdf(share * self.alpha), 0.0)
        return _core.Guards(self.n0 or _core.LEAST_COUNT, critical, self.deterministic)

    def guarantee(self, keep: int = 1) -> Guarantee:
        """Return the guarantee of a procedure that is proved for normal replications."""
        if self.top > 1:
            claim = f"the selected systems are the best {self.top}"
            leads = "each of those leads every other system"
        else:
            claim = f"the selected {'system is' if keep == 1 else 'subset holds'} the best"
            leads = "the best leads"
        outputs = f"replications are independent and {'jointly ' if self.crn else ''}normal"
        proviso = f", provided {leads} by at least {self.delta:g}"
        proviso = proviso if self.delta else ""
        return Guarantee("exact", claim, self.alpha, assuming(outputs, self.crn), proviso)

    def over_all_pairs(self) -> Guarantee:
        """Return the guarantee of a procedure that allows each of `n_pairs` the error `beta`.

        The product rule behind `beta` is proved only where all pairs have a system in common.
        Elsewhere their errors are added, and the sum is rounded up.
        """
        if self.crn or self.top in (1, self.n_systems - 1, self.n_systems):
            return self.guarantee()
        total = min(self.n_pairs * self.beta, 1.0)
        step = 10.0 ** (math.floor(math.log10(total)) - 2)
        return replace(self.guarantee(), alpha=math.ceil(total / step) * step)


@dataclass(frozen=True)
class Method(Options, ABC):
    """Base of the selection methods."""

    _selects_several: ClassVar[bool] = False  # whether it takes top > 1
    _allows_crn: ClassVar[bool] = True
    _takes: ClassVar[frozenset[str]] = frozenset()  # those of `Problem.special` that it takes
    # Methods that take `crn`, which errors suggest: one for a single system, and one for several.
    _alternatives: ClassVar[tuple[str, str]] = ("KN", "FSk")

    def __new__(cls, *args: Any, **options: Any) -> Self:
        if "keep" in options and not hasattr(cls, "keep"):
            raise TypeError(
                f"{cls.__name__} cannot stop at a subset, so keep needs Race, KN, P1 or P2"
            )
        return super().__new__(cls)

    @abstractmethod
    def _start(self, problem: Problem) -> Procedure:
        """Solve the constants and make the kernel."""

    def _start_after(self, problem: Problem, hints: Floats | None) -> Procedure:
        """Start with earlier outputs as hints, if the method can use any.

        `hints` has a row for each system, with NaN for a replication that the system lacks.
        """
        return self._start(problem)

    @property
    def _keep(self) -> int:
        """The size of the subset at which it stops."""
        return getattr(self, "keep", 1)

    def _check(self, problem: Problem) -> None:
        """Refuse what this method cannot honour, and name one that can."""
        name, (for_one, for_several) = type(self).__name__, self._alternatives
        for keyword in problem.special:
            if keyword not in self._takes:
                given = flags(delta=0) if keyword == "delta=0" else option(keyword)
                raise ValueError(
                    f'{name} cannot use {given}; leave out {option("method")}, or pass "auto"'
                )
        if problem.top > 1 and not self._selects_several:
            raise ValueError(
                f"{name} selects one system, so {flags(top=problem.top)} needs {for_several}"
            )
        if problem.crn and not self._allows_crn:
            other = for_one if problem.top == 1 else for_several
            raise ValueError(needs_independent_systems(name, other))
        _checks.integer("keep", self._keep, 1, problem.n_systems)
