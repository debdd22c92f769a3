"""The envelope: selection within δ of the best for any means, by bounds that hold at all times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._exports import public
from simsel._base._guarantee import Describe, Doubt, Guarantee
from simsel._runs._procedure import Procedure, Provisional, Standing
from simsel.constants._boundary import boundary_table
from simsel.selection._examined import Guarded
from simsel.selection._method import SHORT_N0, Method, Problem
from simsel.selection._result import behind
from simsel.simulators._source import Source

_N_PILOT = 5
_LARGEST_ERROR = 0.5  # A bound with a larger error would have to lie on the wrong side of the mean.

# Most upper bounds are needed after a few outputs, and the leader's lower bound after many.
_SCALES = (2.0**1, 2.0**-2, 2.0**-5, 2.0**-8, 2.0**-11, 2.0**-14, 2.0**-17)
UPPER_MIXTURE = tuple(zip(_SCALES, (0.2, 0.42, 0.3, 0.05, 0.015, 0.01, 0.005), strict=True))
LOWER_MIXTURE = tuple(zip(_SCALES, (0.025, 0.3, 0.48, 0.15, 0.025, 0.013, 0.007), strict=True))


@public("simsel")
@dataclass(frozen=True)
class Envelope(Method):
    """Selects a system that is within δ of the best, whatever the means, and can stop at any time.

    It keeps an upper and a lower confidence bound on each system's mean, and simulates the systems
    whose bounds overlap too much for a decision. At any time, a result's `shortfall` is the most
    that its `leader` can be behind the best. The envelope takes `top`, `crn`, `relative`,
    `quantile`, `standard`, `bounds` and ``delta=0``.

    Parameters
    ----------
    open : bool, default False
        Whether systems may join during the run, through `Selection.add`. You may use the outputs so
        far to choose which systems to add, and the guarantee still holds over all the systems that
        were tried. It also holds if the simulator is a `Memory`, whose stored outputs are then all
        used. An open envelope takes more replications, and refuses `crn`.

    See Also
    --------
    `Duel` : Makes the same promise for one winner, and is cheaper among few systems or under `crn`.

    Notes
    -----
    The bounds hold at all sample sizes at once, so you may watch the `shortfall` and stop when you
    like. With `top`, the promise is that each selected system is within δ of the worst of the true
    best `top`.

    The proof needs independent replications. They must be normal, unless there are `bounds` or all
    outputs are 0 or 1. Without `bounds`, the guards check the answer before it is final: see
    docs/guide/guarantees.md.

    Under `crn`, the envelope bounds each system's difference from one reference system, since those
    differences vary less than the outputs do. It spends five further replications of each system on
    choosing the reference. With `relative` it needs the means themselves, so it uses no reference.

    `n0` is 5 by default, and a result's `needed` is an estimate. Memory is under 300 bytes a
    system.

    The rule is simsel's own. Its bounds use the ideas of the papers below, but were not checked
    against them.

    References
    ----------
    Lai, T. L. (1976). On confidence sequences. Annals of Statistics 4, 265-280.

    Wang, H. and Ramdas, A. (2025). Anytime-valid t-tests and confidence sequences for Gaussian
    means with unknown variance. Sequential Analysis 44, 56-110.

    Waudby-Smith, I. and Ramdas, A. (2024). Estimating means of bounded random variables by betting.
    Journal of the Royal Statistical Society, Series B 86, 1-27.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Normal([10.0, 10.1, 9.0, 7.0])
    >>> method = simsel.Envelope()
    >>> result = simsel.select_best(model, relative=0.05, maximize=True, method=method, rng=1)
    >>> result.best in (0, 1), result.shortfall < 0.53
    (True, True)
    """

    open: bool = False

    _name = "envelope"
    _selects_several = True
    _takes = frozenset({"bounds", "delta=0", "quantile", "relative", "standard"})

    def __post_init__(self) -> None:
        self._set(open=_checks.flag("open", self.open))

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        if self.open and problem.crn:
            raise ValueError(
                "Envelope(open=True) needs crn=False: common random numbers would carry a search's "
                "luck to the systems that join"
            )

    def _start(self, problem: Problem) -> "Enveloping":
        n_systems = problem.n_systems
        _checks.fits_in_memory(300 * n_systems, f"{n_systems:,} systems", "use fewer systems")
        n_pilot = pilot_size(problem)
        kernel = _core.Enveloping(
            *(n_systems, problem.delta, problem.maximize, problem.n0 or SHORT_N0),
            n_pilot=n_pilot,
            bounds=problem.bounds,
            deterministic=problem.deterministic,
            top=problem.top,
            relative=problem.relative or 0.0,
            guards=problem.guards(),
            standard=-1 if problem.standard is None else problem.standard,
        )
        outputs = f"outputs are {'jointly ' if n_pilot else ''}normal"
        assumptions = ("replications are independent", outputs)
        guarantee = Guarantee("exact", _claim(problem), problem.alpha, assumptions)
        procedure = Enveloping(kernel, self, {}, guarantee, problem)
        procedure.place(np.arange(n_systems))
        return procedure


def pilot_size(problem: Problem) -> int:
    """Return how many replications of each system choose the reference, before the first stage."""
    # Differences show neither a quantile, nor how large the best mean is.
    can_use_differences = problem.quantile is None and not problem.relative
    return _N_PILOT if problem.crn and problem.n_pairs and can_use_differences else 0


def _claim(problem: Problem) -> str:
    close = problem.closeness
    if problem.top > 1:
        return f"each selected system is {close} the worst of the best {problem.top}, for any means"
    stays = ", and is the standard if no other is better" if problem.standard is not None else ""
    return f"the selected system is {close} the best{stays}, for any means"


def errors_by_level(problem: Problem, is_open: bool, n_levels: int) -> Floats:
    """Return the chance of failing that an upper and a lower bound are allowed, at each level.

    If no system can join, only the best systems' upper bounds count, and the others' lower bounds.
    In an open run all count: level m has 2^m systems, and the levels' shares of α sum to 1.
    """
    if is_open:
        m = np.arange(n_levels)[:, None].repeat(2, axis=1)
        return np.asarray(problem.alpha / 2 * 8 / ((m + 8) * (m + 9) * 2.0**m))
    n_best, n_others = problem.top, max(problem.n_systems - problem.top, 1)
    # The more rivals there are, the more is saved by a generous error for each one's upper bound.
    share = 1 / (1 + (n_best / n_others) ** (1 / 3))
    errors = [[problem.alpha * share / n_best, problem.alpha * (1 - share) / n_others]]
    return np.minimum(errors, _LARGEST_ERROR)


def boundary_tables(errors: Floats) -> Floats:
    """Return the boundaries of the upper and the lower bound, for each level's two errors."""
    tables = [
        [boundary_table(upper, UPPER_MIXTURE), boundary_table(lower, LOWER_MIXTURE)]
        for upper, lower in errors.tolist()
    ]
    return np.array(tables)


@dataclass(eq=False)
class Enveloping(Guarded):
    kernel: _core.Enveloping
    method: Envelope
    follows_memory: bool = False  # whether the levels go by the order in which a Memory met them

    @property
    def in_step(self) -> bool:
        return False

    def place(self, places: Integers, start: int = 0) -> None:
        """Give the systems from `start` on their errors, by their places in order of joining."""
        levels = self.kernel.arrays["levels"]
        if self.method.open:
            levels[start:] = np.frexp(places + 1)[1] - 1
        errors = errors_by_level(self.problem, self.method.open, int(levels.max()) + 1)
        self.kernel.set_errors(errors, boundary_tables(errors))
        if not self.method.open:
            self.constants = {"upper_error": errors.item(0), "lower_error": errors.item(1)}

    def adapt(self, may_skip: bool, shares_by_call: bool) -> None:
        self.kernel.asks_by_rungs = shares_by_call

    def meet(self, source: Source) -> None:
        super().meet(source)
        kernel = self.kernel
        if not self.method.open or kernel.finished or (history := source.history()) is None:
            return
        places, n_kept = history
        counts, levels = kernel.arrays["counts"], kernel.arrays["levels"]
        # A system's errors must be fixed before any of its outputs is used.
        self.place(np.where(counts > 0, 2 ** levels.astype(np.int64) - 1, places))
        self.follows_memory = np.array_equal(levels, np.frexp(places + 1)[1] - 1)
        kernel.take_at_least(n_kept)

    def started_on(self, problem: Problem) -> Procedure:
        """Return a new procedure of this kind."""
        return self.method._start(problem)

    def joined_by(self, n_new: int) -> Procedure:
        """Return the procedure that goes on with more systems, if the envelope is open."""
        old, n_old = self.kernel, self.problem.n_systems
        new = self.started_on(replace(self.problem, n_systems=n_old + n_new))
        state, fresh = self.state(), new.kernel.state()
        for name, array in old.arrays.items():
            overlap = tuple(map(slice, np.minimum(array.shape, fresh[name].shape)))
            state[name] = fresh[name]
            state[name][overlap] = array[overlap]
        # Only those that are surely worse than another stay out. The rest lost by less than δ.
        status = state["status"][:n_old]
        is_out = (status == _core.Status.ELIMINATED) & (old.arrays["uppers"] < old.cutoff)
        status[~is_out] = _core.Status.CONTENDING
        state["departed"][: is_out.sum()] = np.flatnonzero(is_out)
        unknown = dict.fromkeys(("gap", "first_gap", "ceiling"), np.inf)
        return new.restored(state | unknown | {"finished": False})

    def state(self) -> dict[str, Any]:
        return super().state() | {"follows_memory": self.follows_memory}

    def restored(self, state: Mapping[str, Any]) -> Procedure:
        super().restored(state)
        self.follows_memory = bool(state["follows_memory"])
        self.place(np.empty(0, np.int64), self.problem.n_systems)
        return self

    def provisional(self) -> Provisional | None:
        kernel = self.kernel
        if kernel.first_gap == np.inf:
            return None
        answer, shortfall = (
            np.sort(kernel.arrays["first_answer"]),
            kernel.first_gap / abs(kernel.unit),
        )
        return Provisional(answer, super().stated(), self.method, shortfall)

    def standing(self) -> Standing:
        """Name the leaders once the bounds say how far behind those can be."""
        answer, shortfall = self.kernel.arrays["answer"], self.kernel.shortfall()
        has_leaders = answer[0] >= 0 and shortfall < np.inf
        return Standing(tuple(answer.tolist()) if has_leaders else (), shortfall)

    def stated(self) -> Guarantee:
        guarantee, kernel = super().stated(), self.kernel
        if not kernel.finished:
            if kernel.shortfall() == np.inf:
                return Guarantee("none", "the run stopped before every system had its bounds")
            subject = "the leader is" if self.problem.top == 1 else "each of the leaders is"
            claim = f"{subject} {behind(kernel.shortfall(), self.problem.top)}, for any means"
            guarantee = replace(guarantee, claim=claim)
        if self.problem.bounds or kernel.zero_one or not kernel.has_constant():
            return guarantee
        constant = "is constant" if self.problem.deterministic else "varies no more than the others"
        assumed = f"{'a difference' if kernel.reference >= 0 else 'a system'} that never varied"
        return replace(guarantee, assumptions=(*guarantee.assumptions, f"{assumed} {constant}"))

    def review(self, describe: Describe) -> list[Doubt]:
        return self.if_too_long()

    def compares_differences(self) -> bool:
        return self.kernel.reference >= 0

    def has_left_zero_one(self) -> bool:
        return self.kernel.was_zero_one

    def margin(self, best: float) -> float:
        return self.problem.margin(best)
