"""Rinott, NSGS and Dudewicz-Dalal: a first stage sets the size of a second, which is the last."""

from dataclasses import dataclass, replace
from typing import Any

from simsel import _core
from simsel._base import _checks
from simsel._base._exports import public
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._diagnostics import _assumptions
from simsel._runs._procedure import Procedure
from simsel.constants._eta import pair_error
from simsel.constants._rinott import solve_dudewicz_dalal, solve_rinott
from simsel.constants._student import t_quantile
from simsel.selection._examined import Examined
from simsel.selection._method import Method, Problem


@dataclass(eq=False)
class TwoStages(Examined):
    """A procedure whose whole cost is known once the first stage is in."""

    def outlook(self) -> None:
        return None

    def review(self, describe: Describe) -> list[Doubt]:
        arrays, n0 = self.kernel.arrays, self.kernel.n0
        doubts = _assumptions.dependence(arrays["first_stage"].reshape(-1, n0), False)
        doubts += self.examine(describe)
        return _assumptions.too_long(arrays["targets"].max() - n0, self.problem.delta) + doubts


def good_selection(problem: Problem) -> Guarantee:
    """Return the guarantee of a procedure that is proved for any means, however close."""
    top, delta = problem.top, problem.delta
    claim = f"the selected system is within {delta:g} of the best, and so is the best itself"
    leads = "that leads"
    if top > 1:
        claim = (
            f"no selected system is {delta:g} or more behind the worst of the best {top}, so they "
            f"are the best {top}"
        )
        leads = "each of those leads every other system"
    return replace(problem.guarantee(), claim=claim, proviso=f" if {leads} by at least {delta:g}")


@dataclass(frozen=True)
class TwoStageMethod(Method):
    """Base of the two-stage methods. All need independent systems, and take any `top`."""

    _selects_several = True
    _allows_crn = False

    def _procedure(
        self, problem: Problem, guarantee: Guarantee, constants: dict[str, float], **rule: Any
    ) -> Procedure:
        n_systems, n0 = problem.n_systems, problem.first_stage
        _checks.fits_in_memory(8 * min(n_systems, 256) * n0, f"n0={n0:,}", "lower n0")
        _checks.fits_in_memory(280 * n_systems, f"{n_systems:,} systems", "use fewer systems")
        kernel = _core.TwoStage(
            n_systems, problem.delta, problem.maximize, problem.top, n0, constants["h"], **rule
        )
        return TwoStages(kernel, self, constants, guarantee, problem)


@public("simsel")
@dataclass(frozen=True)
class Rinott(TwoStageMethod):
    """Rinott's two-stage procedure, whose first stage fixes the whole cost.

    The first stage takes `n0` observations of each system. The second stage brings a system whose
    sample variance is S² up to (hS/δ)² observations in all, where h is Rinott's constant. The best
    `top` sample means are selected.

    It takes more samples than `KN`, but asks for work only twice. After the first stage, a result's
    `needed` is exactly the work that remains.

    See Also
    --------
    `NSGS` : Screens the systems first, so that the poor ones need no second stage.

    `constants.rinott` : The constant h.

    Notes
    -----
    Whatever the means are, the selected system is within δ of the best with probability at least
    1 − α. With `top`, each selected system is within δ of the worst of the true best `top`.

    It assumes normal replications and independent systems, so it refuses `crn`. Its memory grows
    only in proportion to the number of systems.

    References
    ----------
    Rinott, Y. (1978). On two-stage selection procedures and related probability-inequalities.
    Communications in Statistics, Theory and Methods 7, 799-811.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal([0.0, 1.0, 0.5])
    >>> simsel.select_best(model, delta=0.5, maximize=True, method=simsel.Rinott(), rng=1).best
    1
    """

    _name = "rinott"

    def _start(self, problem: Problem) -> Procedure:
        h = solve_rinott(problem.n_systems, problem.first_stage - 1, problem.alpha, problem.top)
        return self._procedure(problem, good_selection(problem), {"h": h})


@public("simsel")
@dataclass(frozen=True)
class NSGS(TwoStageMethod):
    """The procedure of Nelson, Swann, Goldsman and Song (NSGS): a screen, and then `Rinott`.

    The screen and the second stage each get half of `alpha`. A system needs no second stage if the
    first stage shows that it is not among the best `top`, or that it surely is. So the method suits
    many systems whose means are far apart.

    See Also
    --------
    `screen` : The screen alone, on outputs in hand.

    Notes
    -----
    The guarantee is exact for normal replications, if each of the best `top` leads every other
    system by δ. It needs independent systems, so it refuses `crn`. Memory is under 300 bytes a
    system.

    References
    ----------
    Nelson, B. L., Swann, J., Goldsman, D. and Song, W. (2001). Simple procedures for selecting the
    best simulated system when the number of alternatives is large. Operations Research 49, 950-963.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal([0.0, 5.0, 4.5])
    >>> result = simsel.select_best(model, delta=0.25, maximize=True, method=simsel.NSGS(), rng=1)
    >>> result.best, int(result.counts[0])
    (1, 20)
    """

    _name = "nsgs"

    def _start(self, problem: Problem) -> Procedure:
        dof, half = problem.first_stage - 1, problem.alpha / 2
        h = solve_rinott(problem.n_systems, dof, half, problem.top)
        t = t_quantile(pair_error(half, problem.n_pairs, False), dof)
        return self._procedure(problem, problem.guarantee(), {"h": h, "t": t}, quantile=t)


@public("simsel")
@dataclass(frozen=True)
class DudewiczDalal(TwoStageMethod):
    """Dudewicz and Dalal's two-stage procedure, which ranks weighted means.

    It has the guarantee and the limits of `Rinott`, for fewer samples. Each system gets at least
    `n0` + 1 observations.

    Notes
    -----
    At the hardest means it errs with probability exactly `alpha`, so it has no margin of safety.
    Its weights rely on normal outputs, so prefer `Rinott` if yours are skewed or discrete.

    The result's `means` are plain sample means. The method ranks by weighted means, so the system
    that it selects need not have the best of the plain ones.

    References
    ----------
    Dudewicz, E. J. and Dalal, S. R. (1975). Allocation of observations in ranking and selection
    with unequal variances. Sankhyā 37, 28-78.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal([0.0, 1.0, 0.5])
    >>> method = simsel.DudewiczDalal()
    >>> simsel.select_best(model, delta=0.5, maximize=True, method=method, rng=1).best
    1
    """

    _name = "dudewiczdalal"

    def _start(self, problem: Problem) -> Procedure:
        dof = problem.first_stage - 1
        h = solve_dudewicz_dalal(problem.n_systems, dof, problem.alpha, problem.top)
        return self._procedure(problem, good_selection(problem), {"h": h}, weighted=True)
