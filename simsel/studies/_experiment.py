"""One job on one problem whose answer is known, ready to be run on many seeds."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._runs._options import checked_options
from simsel._runs._run import Run
from simsel.feasibility import Feasibility, FeasibleSelection
from simsel.pareto._goals import is_several
from simsel.pareto._selection import ParetoSelection
from simsel.selection._default import DefaultScreening
from simsel.selection._selecting import Selecting
from simsel.selection._selection import Selection
from simsel.selection.budget._rules import RuleName
from simsel.selection.budget._run import BudgetedSelection
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._source import Form
from simsel.simulators._systems import Systems
from simsel.studies._scores import Scorer


def seeds_of(seed: int, macroreps: int) -> Integers:
    """Return a seed for each run, so that where a run is made changes no figure."""
    return np.random.default_rng(seed).integers(2**63, size=macroreps)


@dataclass(frozen=True)
class Experiment:
    """A job that is to be repeated. A run is correct when its selected systems earn `required`."""

    start: Callable[..., Run[Any]]  # takes the seed as rng=, and returns a new run
    simulator: Form
    systems: Systems
    options: dict[str, Any]  # the keywords of `Run.run`
    credit: NDArray[np.int8]
    required: int
    scorer: Scorer | None  # None for a job with limits, or a Pareto set
    judge: Callable[[Integers], bool] | None  # If a job has one, it takes the place of `credit`.

    @classmethod
    def of(
        cls,
        model: Any,
        systems: Any = None,
        true_means: Any = None,
        budget: int | None = None,
        block: int | None = None,
        max_samples: int | None = None,
        max_seconds: float | None = None,
        on_error: str = "raise",
        **job: Any,
    ) -> Self:
        """Check the keywords of `study` that describe a run. Nothing is simulated."""
        simulator = as_form(model)
        if simulator._reuses_outputs:
            raise TypeError("a Memory would give every run the same outputs; pass its simulator")
        checked_options(block, max_samples, max_seconds, False, None, on_error, True)
        kind = _kind_of(job, budget)
        if kind is BudgetedSelection:
            job["budget"] = budget
        elif budget is not None:
            budget = _checks.integer("budget", budget, 1)
            max_samples = budget if max_samples is None else min(budget, max_samples)
        run = kind(systems_of(simulator, systems), **job, rng=0)
        given = run._draws.systems
        if true_means is None and "quantile" in run._settings:
            raise TypeError("true_means is needed with quantile, and must hold the true quantiles")
        means = _true_means(true_means, simulator, given)
        correctness = run._correctness(means)
        judge = correctness if callable(correctness) else None
        credit, required = (np.empty(0, np.int8), 0) if callable(correctness) else correctness
        scorer = Scorer.of(means, run._settings) if isinstance(run, Selecting) else None
        limits = {"max_samples": max_samples, "max_seconds": max_seconds}
        options = {"block": block, "on_error": on_error, **limits}
        start = functools.partial(kind, given, **job)
        return cls(start, simulator, given, options, credit, required, scorer, judge)

    def is_correct(self, selected: Integers) -> bool:
        if self.judge is not None:
            return self.judge(selected)
        return bool(self.credit[selected].sum() >= self.required)

    def finish(self, run: Run[Any], is_quiet: bool = True) -> Any:
        """Drive a new run to its end or its limit, and return its result."""
        run._state.doubts.is_quiet = is_quiet
        kernel = run._procedure.kernel
        if not isinstance(kernel, _core.Gathering):
            return run.run(self.simulator, **self.options)
        # A rule's outputs are kept only so that its run can go on later. Here it never does.
        kernel.keeps_history = False
        try:
            return run.run(self.simulator, **self.options)
        except BaseException as error:
            if getattr(error, "run", None) is run:
                vars(error)["run"] = None
            raise

    def repeater(self) -> _core.Repeater | None:
        """Return one thread's compiled loop over runs, if this job can do without Python."""
        run = self.start(rng=0)
        model = self.simulator._model(self.systems)
        needs_python = (
            run._procedure.phased
            or run._state.lacks_measures
            or self.judge is not None
            or self.options["max_seconds"] is not None
            or run._settings.keys() & {"stop_probability", "stop_cost"}
        )
        if needs_python or model is None:
            return None
        block, budget = self.options["block"] or 0, self.options["max_samples"]
        run._engine.configure(model._sampler(), block, budget)
        procedure = run._procedure
        examiner = procedure.examiner if isinstance(procedure, DefaultScreening) else None
        return _core.Repeater(run._engine, self.credit, self.required, run._draws.crn, examiner)


def _kind_of(job: dict[str, Any], budget: int | None) -> Callable[..., Run[Any]]:
    """Return the class of run that takes these keywords."""
    if job.keys() & {"limits", "tolerances"}:
        selects = job.keys() & {"objective", "delta", "maximize", "selection"}
        return FeasibleSelection if selects else Feasibility
    if is_several(job.get("maximize")) or is_several(job.get("delta")):
        return ParetoSelection
    method = job.get("method", "auto")
    name = method.lower() if isinstance(method, str) else None
    if name not in get_args(RuleName):
        return Selection
    if budget is None and name != "auto":
        raise ValueError(f"method {method!r} spends a fixed budget, so it needs one")
    return Selection if budget is None else BudgetedSelection


def _true_means(given: Any, simulator: Form, systems: Systems) -> Floats:
    if given is None:
        if (model := simulator._model(systems)) is None:
            raise TypeError("true_means is needed for a simulator that is not in simsel.models")
        given = model.means
    means = _checks.finite("true_means", given)
    if means.shape[:1] != (len(systems),):
        raise ValueError(
            f"true_means must have an entry for each of the {len(systems):,} systems, "
            f"got shape {means.shape}"
        )
    return means
