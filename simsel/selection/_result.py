"""The result of a selection."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, cast

import numpy as np

from simsel._base._checks import Floats, Integers
from simsel._base._errors import SimulationError
from simsel._base._exports import public
from simsel._base._guarantee import Kind
from simsel._base._plain_words import in_plain_words
from simsel._base._report import ROWS_SHOWN, Options, Report, cell, listing
from simsel._base._sections import Sections
from simsel._base._table import digits_for
from simsel._core import N_NEAR
from simsel.selection._method import Problem
from simsel.selection._sentences import behind as behind
from simsel.selection._sentences import (
    could_need,
    direction,
    drop_lines,
    rare_events,
    why_a_loser_looks_better,
)
from simsel.selection.budget._posterior import Posterior
from simsel.simulators._types import Name

# `to_dict` has these only where they apply.
_OF_SOME_METHODS = (
    "total_cost",
    "shortfall_guarantee",
    "posterior_probability",
    "expected_opportunity_cost",
)


def best_by_mean(systems: Integers, means: Floats, maximize: bool) -> int | None:
    """Return the one of some systems that has the best mean, or None if there are none."""
    merit = means[systems] if maximize else -means[systems]
    return int(systems[merit.argmax()]) if len(systems) else None


@public("simsel")
@dataclass(frozen=True, eq=False, repr=False)
class SelectionResult(Report, Generic[Name]):
    """What a selection found.

    Its arrays are read-only. They have the systems in the order in which you gave them, and values
    in the outputs' own units and sign.

    Like every result, it cannot be changed, can be pickled, and prints as a report. When two
    results are compared with ``==``, their `n_drawn` is ignored.

    Attributes
    ----------
    done : bool
        Whether the run has an answer. If a limit forced the answer out before the guards had
        checked it, this is True and the guarantee is doubtful.
    best : object
        The first of `selected`. None unless `done`.
    selected : tuple
        The selected systems (names, for a mapping), best sample mean first. That order is not
        guaranteed. Empty unless `done`.
    selected_index : ndarray of int
        Their positions.
    leader : object
        The best so far, finished or not. None before the first output.
    leader_index : int or None
        Its position.
    shortfall : float or None
        The most that the leader's true mean can be behind the best, with probability 1 − `alpha`.
        With `top`, it is the most that any of the leaders can be behind the worst of the true best
        `top`.

        `Envelope` and a fixed budget give it at any time, though it is infinite until every system
        has confidence bounds. Under `Duel` it is δ once the run is done, and is infinite before
        that or with `relative`. Other methods give None.
    shortfall_guarantee : str or None
        Under a fixed budget, a sentence that says what is proved about `shortfall`. It has the same
        form as `guarantee`.
    posterior_probability : float or None
        Under a fixed budget, the Bayesian probability that the leader is within `delta` of the
        best, for a flat prior. With `top`, it compares the worst of the leaders with the best of
        the other systems. It is NaN until every system has two outputs, and some system's outputs
        have varied.
    expected_opportunity_cost : float or None
        Under a fixed budget, the Bayesian mean of how far the leader is behind the best, for the
        same prior.
    survivor_index : ndarray of int
        The positions of the systems that have not been eliminated, in ascending order. Under
        `Duel`, these are the leader and the rivals that have not yet been shown to be less than δ
        ahead of it.
    needed : ndarray of int
        For each system, the most further observations that it could need. Under `Duel`, `Race` and
        `Envelope`, this is only an estimate. Until the first stage is complete, it is the number
        that the system still lacks for that stage, with any replications that `Envelope` spends on
        choosing its reference.
    means : ndarray of float
        The mean of each system's observations. These are biased, because the outputs decided when
        each system stopped. To estimate the winner's mean, use fresh replications, as `compare`
        does.
    counts : ndarray of int
        The observations used of each system.
    measures : dict or None
        With an `objective`, a mapping from each measure's name or position to an array of the
        systems' means. They are means over the same replications as the objective's. They may
        include a few more only under `Tournament` with `block` above 1, and under
        ``warmup="auto"``.
    dropped : dict
        The systems that were dropped. It maps each one's position to its `SimulationError`, or to
        None if you dropped it yourself.
    n_samples : int
        The observations used, ``counts.sum()``.
    n_drawn : int
        The number of observations that the simulator gave, including any that were drawn in advance
        and not used.
    n_switches : int
        The number of changes from one system to another, counting the first visit to each. They are
        counted in the order of sampling that the method's definition gives. The simulator may see
        more changes, since it is usually called for the systems in turn.
    total_cost : float or None
        Under `MST`, ``n_samples + switch_cost * n_switches``.
    guarantee : str
        What was proved, and under which assumptions.
    guarantee_kind : str
        The word that `guarantee` begins with:

        - ``"exact"``: proved under those assumptions, for any δ and `n0`;
        - ``"conditional"``: proved only if a bound that you stated is true;
        - ``"asymptotic"``: proved in a limit, as when δ shrinks;
        - ``"doubtful"``: the outputs contradict an assumption;
        - ``"none"``: nothing is proved.
    method : options object
        The method that was used, with its defaults filled in.
    constants : dict
        Its critical constants, by name.
    seed : int
        Pass it as `rng` to repeat the run.

    See Also
    --------
    `plot.race`, `plot.risk` : Draw the result.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.Inventory()
    >>> result = simsel.select_best(model, delta=1.0, maximize=False, rng=1)
    >>> result.done, result.best, result.selected_index.tolist(), result.guarantee_kind
    (True, (20, 80), [1], 'exact')
    """

    done: bool
    best: Name | None
    selected: tuple[Name, ...]
    selected_index: Integers
    survivor_index: Integers
    needed: Integers
    means: Floats
    counts: Integers
    n_samples: int
    n_drawn: int
    n_switches: int
    guarantee: str
    guarantee_kind: Kind
    method: Options
    constants: dict[str, float]
    seed: int
    _names: Sequence[Any]
    _maximize: bool
    # What a plot needs to go over the run again.
    _problem: Problem | None  # None for a budget
    _skipped: Integers
    _recipe: tuple[Any, Mapping[str, Any]]  # the run's class and its keywords
    _estimates_needed: bool = False
    shortfall: float | None = None
    measures: dict[Any, Floats] | None = None
    dropped: dict[int, SimulationError | None] = field(default_factory=dict)
    _leaders: tuple[int, ...] = ()  # where the method names them, best first
    shortfall_guarantee: str | None = None
    _posterior: Posterior | None = None
    _may_have_gaps: bool = False  # whether a system may have skipped replications between others
    _has_names: bool = False  # whether the keys of `measures` are names, and not positions
    _may_come_back: bool = False  # whether the systems that are not left were only resting

    @property
    def posterior_probability(self) -> float | None:
        """The Bayesian probability that the `leader` is within `delta` of the best."""
        return None if self._posterior is None else self._posterior.probability

    @property
    def expected_opportunity_cost(self) -> float | None:
        """The Bayesian mean of how far the `leader` is behind the best."""
        return None if self._posterior is None else self._posterior.cost

    @property
    def leader_index(self) -> int | None:
        """The position of the `leader`."""
        if self.done or self._leaders:
            return int(self.selected_index[0]) if self.done else self._leaders[0]
        left = self.survivor_index[self.counts[self.survivor_index] > 0]
        return best_by_mean(left, self.means, self._maximize)

    @property
    def leader(self) -> Name | None:
        """The best so far, finished or not."""
        index = self.leader_index
        return None if index is None else cast("Name", self._names[index])

    @property
    def total_cost(self) -> float | None:
        """``n_samples + switch_cost * n_switches`` under `MST`, and None under other methods."""
        price: float | None = getattr(self.method, "switch_cost", None)
        return None if price is None else self.n_samples + price * self.n_switches

    def _public(self) -> dict[str, Any]:
        public = super()._public() | {"leader": self.leader, "leader_index": self.leader_index}
        del public["shortfall_guarantee"]
        optional = {name: getattr(self, name) for name in _OF_SOME_METHODS}
        return public | {name: value for name, value in optional.items() if value is not None}

    def _bayesian(self) -> list[str]:
        """Say what the posterior of a fixed budget shows."""
        posterior = self._posterior
        if posterior is None or np.isnan(posterior.probability):
            return []
        is_one = len(posterior.chosen) == 1
        within = f"within {posterior.delta:g} of" if posterior.delta else "as good as"
        claim = (
            f"the leader is {within} the best"
            if is_one
            else f"each leader is {within} all the rest"
        )
        return [
            f"Bayesian, for a flat prior and independent normal outputs: {claim} with probability "
            f"{min(posterior.probability, 0.999):.3f}{' or more' * (posterior.probability > 0.999)}"
            f", and the expected opportunity cost is {posterior.cost:.3g}.",
        ]

    def _lead(self) -> str:
        """Say who leads an unfinished run, and by how much that may fall short."""
        leader = listing(self._names, [self.leader_index])
        if not self.n_samples:
            return f"{leader} leads so far, on the first outputs, which the method has yet to use."
        if self._may_come_back:
            rivals = self.survivor_index[self.survivor_index != self.leader_index]
            names = listing(self._names, rivals)
            return f"{leader} leads so far. Not yet cleared against it: {names}."
        if self.shortfall is None or self.shortfall == np.inf:
            return f"{leader} leads so far."
        names, top = listing(self._names, self._leaders), len(self._leaders)
        verbs = "leads, and is" if top == 1 else "lead, and each is"
        return f"{names} {verbs} {behind(self.shortfall, top)}."

    def _what_is_needed(self) -> str:
        return f"one {could_need(self.needed, self._estimates_needed)}"

    def _summary(self) -> list[str]:
        n_systems, n_selected = len(self.counts), len(self.selected)
        selected = listing(self._names, self.selected_index)
        if not self.done:
            headline = (
                f"Not finished: {len(self.survivor_index):,} of {n_systems:,} systems are left, "
                f"and {self._what_is_needed()}"
            )
        elif n_selected == 1:
            headline = f"Best of {n_systems:,} systems: {selected}"
        else:
            headline = f"Selected {n_selected:,} of {n_systems:,} systems: {selected}"
        if tied := self._tied():
            by_bounds = self.shortfall is not None and self._posterior is None
            rule = "" if by_bounds else ", which goes to the earlier system"
            headline += f" (an exact tie with {listing(self._names, tied)}{rule})"
        cost = f"{self.n_samples:,} observations by {self.method}, seed {self.seed}"
        if self.total_cost is not None:
            cost += f"; with {self.n_switches:,} switches, a total cost of {self.total_cost:,.10g}"
        findings = [*self._standing(), *drop_lines(self._names, self.dropped)]
        return [headline, *findings, self.guarantee, cost, *self._bayesian()]

    def _standing(self) -> list[str]:
        """Say what the winner's mean was, or who leads an unfinished run."""
        if not self.done:
            return [] if self.leader_index is None else [self._lead()]
        mean, goal = self.means[self.selected_index[0]], direction(self._maximize)
        if len(self.selected) > 1 or np.isnan(mean):
            return [f"The systems were judged by their {self._measure()}, and {goal}."]
        figure = cell(mean, digits=digits_for(self.means[self._shown()]))
        return [f"Its {self._measure()} in the simulation was {figure}, and {goal}."]

    def _measure(self) -> str:
        objective = self._recipe[1].get("objective")
        return f"mean {cell(objective)}" if isinstance(objective, str) else "mean"

    def _sections(self) -> Sections:
        sections = super()._sections()
        if self.shortfall_guarantee is not None and self.shortfall != np.inf:
            # A fixed budget promises nothing beforehand, but its outputs do bound the shortfall.
            certainty, assumptions = in_plain_words(self.shortfall_guarantee)
            certainty.append("The budget was fixed, so no margin was promised beforehand.")
            sections = replace(sections, certainty=certainty, assumptions=assumptions)
        return replace(
            sections,
            assumptions=[*sections.assumptions, *self._rare_events()],
            table_notes=self._caution(),
        )

    def _rare_events(self) -> list[str]:
        """Say how rare an event the leader and its nearest rivals could have missed."""
        if not self.n_samples or self.method._reads_long_runs or len(self.counts) == 1:
            return []
        if self._problem is not None and self._problem.bounds:
            return ["Within the bounds, the guarantee allows for events too rare to have shown."]
        order = np.argsort(-self.means if self._maximize else self.means, stable=True)
        counts = self.counts[order[: N_NEAR + max(len(self.selected), 1)]]
        alpha = self._problem.alpha if self._problem else 0.05
        is_zero_one = "every output is 0 or 1" in (self.shortfall_guarantee or self.guarantee)
        return [rare_events(int(counts[counts > 0].min()), alpha, is_zero_one)]

    def _caution(self) -> list[str]:
        """Explain a table in which a system that lost has a better mean than one that won."""
        if (leader := self.leader_index) is None:
            return []
        winners = self.selected_index.tolist() if self.done else self._leaders or [leader]
        return why_a_loser_looks_better(
            self._names,
            self.means if self._maximize else -self.means,
            self.counts,
            winners=winners,
            losers=np.delete(np.arange(len(self.counts)), [*winners, *self.dropped]),
            crn=bool(self._problem and self._problem.crn),
            standard=self._problem.standard if self._problem else None,
        )

    def _tied(self) -> list[int]:
        """Return the systems that lost, with the count and the mean of the last one selected."""
        if not self.done:
            return []
        last = self.selected_index[-1]
        is_tied = (self.means == self.means[last]) & (self.counts == self.counts[last])
        is_tied[self.selected_index] = False
        return [int(i) for i in np.flatnonzero(is_tied)[: ROWS_SHOWN + 1]]

    def _columns(self) -> Mapping[str, Any]:
        is_resting = self._may_come_back and not self.done
        status = np.full(len(self.counts), "cleared" if is_resting else "eliminated", object)
        status[self.survivor_index] = "left"
        status[self.selected_index] = "selected"
        status[list(self.dropped)] = "dropped"
        columns = {"mean": self.means, "count": self.counts, "status": status}
        columns |= {} if self.done else {"needed": self.needed}
        columns |= {f"mean {name}": means for name, means in (self.measures or {}).items()}
        return {"system": self._names} | columns

    def _order(self) -> Integers:
        eliminated = np.ones(len(self.counts), bool)
        eliminated[self.survivor_index] = False
        follows = np.ones(len(self.counts), bool)
        follows[list(self._leaders)] = False
        return np.lexsort((-self.means if self._maximize else self.means, follows, eliminated))

    def _shown(self) -> list[int]:
        return [int(i) for i in self._order()[:ROWS_SHOWN]]
