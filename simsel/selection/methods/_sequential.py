"""KN and FS-k: fully sequential selection within triangular regions."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from simsel import _core
from simsel._base import _checks
from simsel._base._exports import public
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._base._spelling import either
from simsel._diagnostics import _assumptions
from simsel._runs._procedure import Procedure
from simsel.constants._eta import solve_eta
from simsel.selection._examined import Examined
from simsel.selection._method import Method, Problem

AUTO_PAIRED_SYSTEMS = 10_000
MOST_PAIRED_SYSTEMS = 50_000
MOST_GRAPH_SYSTEMS = 20_000


@dataclass(eq=False)
class Screening(Examined):
    """A procedure whose kernel needs Python only to look over the first stage."""

    kernel: _core.PairedBase | _core.MarginalScreen | _core.Knockout

    advice_if_too_long: ClassVar[str] = ""
    harmless_skewness = 3.0  # These procedures follow sums, in which skewness soon averages out.

    def review(self, describe: Describe) -> list[Doubt]:
        first_stage = self.kernel.arrays["first_stage"].reshape(-1, self.kernel.n0)
        doubts = _assumptions.dependence(first_stage, self.problem.crn)
        n_further, advice = self.kernel.long_run(), self.advice_if_too_long
        return (
            _assumptions.too_long(n_further, self.problem.delta, advice)
            + doubts
            + self.examine(describe)
        )


def check_pairs_fit(problem: Problem, name: str, most: int, remedy: str) -> None:
    """Refuse a problem too large for a kernel that looks at pairs."""
    n_systems, n0 = problem.n_systems, problem.first_stage
    if n_systems > most:
        raise ValueError(
            f"{name} keeps all pairs in memory, so it takes at most {most:,} systems, "
            f"got {n_systems:,}; {remedy}"
        )
    # A small run surely fits, so it skips the cost of formatting these messages.
    if n_systems * max(n_systems, n0) > 10**6:
        _checks.fits_in_memory(20 * (n_systems + 32) * n0, f"n0={n0:,}", "lower n0")
        _checks.fits_in_memory(2.5 * n_systems**2, f"{name} on {n_systems:,} systems", remedy)


def triangle(beta: float, dof: float, c: int) -> tuple[float, float, float]:
    """Return η, and the region's height and rate as the kernels take them."""
    eta = solve_eta(beta, dof, c)
    return eta, eta * dof, 1 / (2 * c)


@public("simsel")
@dataclass(frozen=True)
class KN(Method):
    """Kim and Nelson's (KN) fully sequential procedure, for the one best system.

    After the first stage, it takes one observation at a time of each system that is left. For each
    pair of systems, it follows the sum of their differences. When that sum leaves a triangular
    region, the system that is behind is eliminated. The first stage sets the triangle's length, and
    so puts a limit on the length of the run.

    Parameters
    ----------
    variance : {"auto", "paired", "marginal"}
        How the variance of a difference is estimated. ``"paired"`` is the published rule, which
        estimates it for each pair of systems. ``"marginal"`` adds the two systems' own variances.
        That takes more samples and refuses `crn`, but its time and memory grow only in proportion
        to the number of systems. ``"auto"`` is ``"paired"`` under `crn` or for up to 10,000
        systems, and otherwise ``"marginal"``.
    c : int, default 1
        The shape of the triangle, whose sides have the slope δ/(2c). It may be from 1 to 1,000. The
        default suits most problems. With 2, clearly poor systems are eliminated sooner, and close
        ones later.
    keep : int, default 1
        Stop as soon as at most this many systems are left. The guarantee is then that the best
        system is among them.

    See Also
    --------
    `Race` : The same guarantee, usually for fewer replications.

    `FSk` : For the best few.

    `KNPlus` : For one long run of each system.

    Notes
    -----
    The guarantee is exact for independent normal replications, if the best leads by δ. The paired
    rule needs memory for each pair of systems, and the marginal rule does not. The limits are in
    docs/guide/methods.md.

    References
    ----------
    Kim, S.-H. and Nelson, B. L. (2001). A fully sequential procedure for indifference-zone
    selection in simulation. ACM Transactions on Modeling and Computer Simulation 11, 251-273.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal([0.0, 1.0, 0.5])
    >>> simsel.select_best(model, delta=0.5, maximize=True, method=simsel.KN(), rng=1).best
    1
    """

    variance: Literal["auto", "paired", "marginal"] = "auto"
    c: int = 1
    keep: int = 1

    _name = "kn"

    def __post_init__(self) -> None:
        self._set(
            variance=_checks.choice("variance", self.variance, ("auto", "paired", "marginal")),
            c=_checks.integer("c", self.c, 1, 1000),
            keep=_checks.integer("keep", self.keep, 1),
        )

    def _start(self, problem: Problem, kind: Callable[..., Screening] = Screening) -> Procedure:
        n_systems, n0, method = problem.n_systems, problem.first_stage, self
        if self.variance == "auto":
            paired = problem.crn or n_systems <= AUTO_PAIRED_SYSTEMS
            method = _resolved("paired" if paired else "marginal", self.c, self.keep)
        (eta, height, rate), guarantee = _solved(problem, self.c, self.keep)
        common = (n_systems, problem.delta, problem.maximize, n0)
        kernel: _core.PairedBase | _core.MarginalScreen
        if method.variance == "paired":
            remedy = either(
                'use KN(variance="marginal"), with crn=False', "use --independent --method nsgs"
            )
            check_pairs_fit(problem, 'KN(variance="paired")', MOST_PAIRED_SYSTEMS, remedy)
            kernel = _core.PairedScreen(*common, _core.Shape.TRIANGLE, height, rate, self.keep)
        elif problem.crn:
            raise ValueError(
                'KN(variance="marginal") needs independent systems, so crn=True needs '
                'KN(variance="paired")'
            )
        else:
            _checks.fits_in_memory(8 * min(n_systems, 256) * n0, f"n0={n0:,}", "lower n0")
            _checks.fits_in_memory(250 * n_systems, f"{n_systems:,} systems", "use fewer systems")
            kernel = _core.MarginalScreen(*common, height, rate, self.keep)
        return kind(kernel, method, {"eta": eta}, guarantee, problem)


# These two remember their answers, since many selections in a row are often alike.
_resolved = functools.lru_cache(maxsize=64)(KN)


@functools.lru_cache(maxsize=256)
def _solved(problem: Problem, c: int, keep: int) -> tuple[tuple[float, float, float], Guarantee]:
    """Return KN's `triangle` and its guarantee."""
    return triangle(problem.beta, problem.first_stage - 1, c), problem.guarantee(keep)


@public("simsel")
@dataclass(frozen=True)
class FSk(Method):
    """Yu's fully sequential (FS) procedure for the best k systems, where k is `top`.

    It compares pairs as `KN` does. A system is eliminated once `top` others have beaten it.

    Parameters
    ----------
    c : int, default 1
        The region's sides have slope δ/(2c), as for `KN`.
    preselect : bool, default True
        Whether to stop simulating a system as soon as it is sure to be selected. With False, the
        selected systems are all simulated to the end of the run. That costs more, and estimates
        their means better.

    See Also
    --------
    `Envelope` : The best few for any means, and cheaper among many systems.

    Notes
    -----
    The guarantee is exact for independent normal replications, if each of the best `top` leads
    every other system by δ.

    In one case the result states a probability a little under 1 − α, such as 0.9487 in place of
    0.95. That is when there is no `crn`, at least two systems are selected, and at least two are
    not. The published way of dividing α among the pairs is not proved for that case, so their
    errors are added up instead.

    It needs memory for each pair of systems. The limit on systems is in docs/guide/methods.md.

    References
    ----------
    Yu, H. (2013). New statistical methods for simulation output analysis. PhD thesis, University of
    Iowa.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal([0.0, 2.0, 0.5, 1.0])
    >>> job = {"delta": 0.5, "maximize": True, "top": 2, "rng": 1}
    >>> simsel.select_best(model, method=simsel.FSk(), **job).selected
    (1, 3)
    """

    c: int = 1
    preselect: bool = True

    _name = "fsk"
    _selects_several = True

    def __post_init__(self) -> None:
        self._set(
            c=_checks.integer("c", self.c, 1, 1000),
            preselect=_checks.flag("preselect", self.preselect),
        )

    def _start(self, problem: Problem, kind: Callable[..., Screening] = Screening) -> Procedure:
        remedy = 'use Rinott or NSGS, or KN(variance="marginal") for top=1'
        check_pairs_fit(problem, "FSk", MOST_GRAPH_SYSTEMS, remedy)
        n0 = problem.first_stage
        eta, height, rate = triangle(problem.beta, n0 - 1, self.c)
        common = (problem.n_systems, problem.delta, problem.maximize, n0)
        kernel = _core.Dominance(*common, height, rate, problem.top, self.preselect)
        return kind(kernel, self, {"eta": eta}, problem.over_all_pairs(), problem)
