"""What the runs that select systems share: their result, and what counts as correct."""

from dataclasses import replace
from typing import Any

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._guarantee import Guarantee
from simsel._base._report import library_class
from simsel._runs._procedure import UNFINISHED, Standing
from simsel._runs._run import Credit, Run
from simsel.selection._method import Problem
from simsel.selection._result import SelectionResult
from simsel.simulators._types import Name


def objective_setting(objective: Any) -> dict[str, Any]:
    """Return the checked keyword, which a run's settings have only if it was given."""
    if objective is None:
        return {}
    is_name = isinstance(objective, str)
    if not (is_name or hasattr(objective, "__index__")) or np.ndim(objective):
        raise TypeError(
            "objective must be the name or the position of one measure, got "
            f"{_checks.brief(objective)}; to trade several off, return their weighted sum"
        )
    return {"objective": str(objective) if is_name else _checks.integer("objective", objective)}


class Selecting(Run[SelectionResult[Name]]):
    """The base of the runs that select systems. Their settings have `maximize` and `top`."""

    __slots__ = ("_problem",)

    _problem: Problem | None  # None for a budget

    def _result(self) -> SelectionResult[Name]:
        state = self._state
        procedure, names = state.procedure, state.draws.systems.names
        kernel, maximize = procedure.kernel, state.settings["maximize"]
        fields, answer = self._result_fields(self._proved())
        measures, skipped = self._measures(fields["means"]), kernel.arrays["skipped"].copy()
        problem = self._problem
        if (remaining := state.remaining) is not None:
            problem = problem and replace(problem, n_systems=kernel.n_systems)
            remaining.widen_result(fields)
            skipped = remaining.spread(skipped, 0)
        chosen, means = fields["survivor_index"][: None if fields["done"] else 0], fields["means"]
        if len(chosen) > 1:
            chosen = chosen[np.argsort(-means[chosen] if maximize else means[chosen], stable=True)]
        selected = tuple([names[i] for i in chosen.tolist()])
        standing = Standing((), answer.shortfall) if answer else procedure.standing()
        leaders = standing.leaders if fields["n_samples"] else self._early_leader()
        fields |= {
            "best": selected[0] if selected else None,
            "selected": selected,
            "selected_index": chosen,
            "n_drawn": state.engine.batch.n_drawn,
            "seed": state.draws.seed,
            "shortfall": standing.shortfall,
            "shortfall_guarantee": None,
            "measures": measures,
        }
        fields |= {
            "_names": names,
            "_maximize": maximize,
            "_problem": problem,
            "_skipped": skipped,
            "_recipe": (library_class(self), state.settings),
            "_estimates_needed": procedure.estimates_needed,
            "_may_have_gaps": procedure.may_skip_outputs,
            "_may_come_back": standing.may_come_back,
            "_has_names": state.draws.measures.names is not None,
            "_leaders": tuple([int(state.positions(i)) for i in leaders]) if leaders else (),
            "_posterior": None,
        }
        return SelectionResult._of(fields)

    @property
    def leader(self) -> Name | None:
        """The best so far, as in the result."""
        return self.result().leader

    @property
    def leader_index(self) -> int | None:
        """The position of the `leader`."""
        return self.result().leader_index

    @property
    def shortfall(self) -> float | None:
        """The most that the `leader` can be behind the best, as in the result."""
        if self._state.earlier is not None or self._state.doubts.unpaid:
            return self.result().shortfall
        return self._procedure.standing().shortfall

    def _measures(self, of_objective: Floats) -> dict[Any, Floats] | None:
        if (totals := self._state.engine.measures) is None:
            return None
        means = totals.means(self._procedure.kernel, self._engine.batch)
        means[totals.objective] = of_objective
        means = means if self._remaining is None else self._remaining.spread(means, np.nan)
        means.setflags(write=False)
        return dict(zip(self._draws.measures.names or range(len(means)), means, strict=True))

    def _early_leader(self) -> tuple[int, ...]:
        """Return the best, if any, by the outputs of a first request that is not yet complete."""
        arrived = self._engine.batch.state()
        index, _, _, counts = arrived["rows"][arrived["rows"][:, 3] > 0].T
        if not len(index):
            return ()
        outputs, totals = arrived["outputs"], self._engine.measures
        outputs = outputs if totals is None else outputs[totals.objective :: totals.width]
        means = np.add.reduceat(outputs, np.cumsum(counts) - counts) / counts
        return (int(index[(means if self._settings["maximize"] else -means).argmax()]),)

    def _proved(self) -> Guarantee:
        """Return the guarantee, or what is left of it before the decision."""
        procedure = self._state.procedure
        kernel, guarantee = procedure.kernel, procedure.stated()
        if kernel.finished or procedure.standing().shortfall is not None:
            return guarantee
        if self._problem is None or len(kernel.survivors()) == kernel.n_systems:
            return UNFINISHED
        best = f"the best {self._problem.top}" if self._problem.top > 1 else "the best"
        return replace(guarantee, claim=f"the systems that are left hold {best}")

    def _correctness(self, true_means: Floats) -> Credit:
        if true_means.ndim == 2 and isinstance(self._settings.get("objective"), int):
            true_means = true_means[:, min(self._settings["objective"], true_means.shape[1] - 1)]
        if true_means.ndim != 1:
            raise ValueError(f"true_means must be one number a system, got {true_means.shape}")
        merit, top = (
            true_means if self._settings["maximize"] else -true_means,
            self._settings["top"],
        )
        # Without a margin, a system that must be selected earns 2, and one that ties for the last
        # place earns 1.
        last = np.sort(merit)[-top]
        if margin := self._procedure.margin(last):
            # A system that is δ behind, apart from rounding, does not count as good.
            is_good = last - merit < margin * (1 - 1e-9)
            standard = self._problem.standard if self._problem else None
            if standard is not None and merit[standard] == last:
                is_good = np.arange(len(merit)) == standard
            return is_good.astype(np.int8), top
        credit = (merit >= last).astype(np.int8) + (merit > last)
        return credit, top + int((merit > last).sum())
