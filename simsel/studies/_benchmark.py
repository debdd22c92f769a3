"""`benchmark`: every method on every problem at every budget, with a row for each run."""

from __future__ import annotations

import functools
import inspect
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from simsel import models
from simsel._base import _checks
from simsel._base._checks import Integers
from simsel._base._exports import public
from simsel.simulators._types import Executor
from simsel.studies import _repeating
from simsel.studies._experiment import Experiment, seeds_of

_OF_CASE = ("problem", "n_systems", "delta", "method", "budget")
_OF_RUN = ("run", "seed", "done", "selected", "is_best", "is_good", "gap")
_OF_COST = ("samples", "switches", "seconds", "guarantee_kind")
# These keywords say what a right answer is, so all methods must share them.
_OF_PROBLEM = (
    "model",
    "systems",
    "true_means",
    "maximize",
    "objective",
    "top",
    "delta",
    "relative",
)


@public("simsel")
def benchmark(
    problems: Mapping[Any, Any] | Iterable[str],
    methods: Mapping[Any, Any] | Iterable[Any],
    *,
    macroreps: int,
    budgets: Iterable[int | None] | None = None,
    rng: Any = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **job: Any,
) -> Any:
    """Run every method on every problem many times, and return a row for each run.

    Run number r has the same seed in every case, so the methods meet the same random numbers. It
    needs the `frames` extra.

    Parameters
    ----------
    problems : mapping or sequence of str
        Names that `models.problem` knows, or a mapping from your own label to a problem. A problem
        is such a name, one of `simsel.models`, or a dict of the keywords of `study`. So any
        simulator can be one, as ``{"model": f, "systems": 10, "true_means": means}``.
    methods : mapping or sequence
        Methods as ``method=`` takes them, or a mapping from your own label to a method. There, a
        method may also be a dict of keywords, such as ``{"method": "kn", "n0": 10}``, or a function
        that is given the budget and returns a method.
    macroreps : int
        How many runs to make of each problem, method and budget.
    budgets : sequence of int, optional
        Replications for each run, as `budget` is for `study`. The methods of `select_within_budget`
        spend all of it. Any other is stopped there, and is then judged by its leader. None among
        them stands for no limit.
    rng : int or numpy.random.Generator, optional
        A seed, from which each run gets the one that it would have in `study`.
    threads : int, optional
        How many runs to make at once. By default one. More threads help only with compiled models
        and built-in methods.
    executor : concurrent.futures.Executor or distributed.Client, optional
        In place of `threads`. Each run goes whole to one worker. Only `seconds` depends on where
        the runs are made.
    progress : bool, default False
        Show how many runs are done. It needs the `progress` extra.
    **job : dict
        Keywords of `study`, such as `delta`, `maximize`, `alpha` and `crn`, for the problems and
        methods that do not give their own.

    Returns
    -------
    pandas.DataFrame
        A row for each problem, method, budget and run, in that order. It has these columns:

        - `problem`, `n_systems`, `delta`, `method` and `budget` say which case it is.
        - `run` and `seed`: to see a run again, pass its seed as `rng`, with the same problem and
          method. If the method is a rule for a fixed budget, or ``"auto"`` with a budget, call
          `select_within_budget` with that `budget`. Otherwise call `select_best`, with any budget
          as `max_samples`.
        - `done` is False if a limit stopped the run.
        - `selected` is the system, or with `top` or `keep`, a tuple of systems.
        - `is_best`, `is_good` and `gap` are what `study` averages as `p_best`, `p_good` and `gap`.
        - `samples`, `switches` and `guarantee_kind` are from the run's result. No run gives a
          `GuaranteeWarning`, so look here for ``"doubtful"``.
        - `seconds` is the wall time, without that of solving the method's constants.

    Raises
    ------
    SimulationError, RuleError
        A run failed. The error's note names the case, and its attribute `runs` has the rows that
        were finished. So does a `KeyboardInterrupt`.

    See Also
    --------
    `benchmark_summary` : The means and standard errors of these rows.

    `plot.benchmark` : Error against samples.

    `study` : One method on one problem, which is quicker for small compiled problems.

    Examples
    --------
    >>> import simsel
    >>> runs = simsel.benchmark(["slippage", "inventory"], ["kn", "duel"], macroreps=20, rng=1)
    >>> len(runs), runs["selected"].iloc[-1]
    (80, (20, 80))
    """
    pandas = _checks.optional("pandas", "frames")
    macroreps = _checks.integer("macroreps", macroreps, 1)
    progress = _checks.flag("progress", progress)
    cases = _cases(_problems(problems), _labelled("methods", methods), _budgets(budgets), job)
    n_runs = macroreps * len(cases)
    _checks.fits_in_memory(1000 * n_runs, f"a table of {n_runs:,} runs", "lower macroreps")
    simulators = [case.experiment.simulator for case in cases]
    threads, workers = _repeating.checked_places(threads, executor, simulators)
    seed = _checks.seed_of(rng)
    runner = functools.partial(BenchmarkRunner, cases, seeds_of(seed, macroreps))
    outcomes: dict[int, tuple[Any, ...]] = {}
    with ExitStack() as stack:
        if progress:
            tqdm = _checks.optional("tqdm.auto", "progress").tqdm
            bar = stack.enter_context(tqdm(total=n_runs, unit="run"))

        def record(numbers: range, rows: list[tuple[Any, ...]]) -> None:
            outcomes.update(zip(numbers, rows, strict=True))
            if progress:
                bar.update(len(numbers))

        try:
            if workers is None:
                _repeating.on_threads(threads or 1, runner, range(n_runs), 1, record)
            else:
                _repeating.on_workers(workers, runner, range(n_runs), runner().seed_of, record)
        except BaseException as error:
            vars(error)["runs"] = _table(pandas, cases, outcomes)
            error.add_note(f"The exception's attribute `runs` has {len(outcomes):,} finished runs.")
            raise
    return _table(pandas, cases, outcomes)


@dataclass(frozen=True)
class Case:
    """One problem, method and budget."""

    problem: Any
    method: Any
    budget: int | None
    experiment: Experiment

    def outcome(self, seed: int) -> tuple[Any, ...]:
        """Make one run, and return its row from `seed` on, with positions as `selected`."""
        experiment, scorer = self.experiment, self.experiment.scorer
        assert scorer is not None
        with _naming(self.problem, self.method, self.budget, seed):
            run = experiment.start(rng=seed)
            began = time.perf_counter()
            result = experiment.finish(run)
            seconds = time.perf_counter() - began
        choice = scorer.choice_of(result)
        is_best, is_good, gap = scorer.score(scorer.row_of(choice)[None])[0].tolist()
        cost = result.n_samples, result.n_switches, seconds, result.guarantee_kind
        return seed, result.done, choice.tolist(), bool(is_best), bool(is_good), gap, *cost

    def row(self, run: int, outcome: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a whole row of the table."""
        systems, scorer = self.experiment.systems, self.experiment.scorer
        assert scorer is not None
        seed, done, positions, *rest = outcome
        selected: Any = tuple(systems.names[i] for i in positions)
        if scorer.n_selected == 1:
            selected = selected[0] if selected else None
        case = self.problem, len(systems), scorer.delta, self.method, self.budget
        return *case, run, seed, done, selected, *rest


@dataclass(frozen=True)
class BenchmarkRunner:
    """The runs are numbered so that the cases take turns. A busy spell then slows all alike."""

    cases: Sequence[Case]
    seeds: Integers

    def seed_of(self, number: int) -> int:
        return int(self.seeds[number // len(self.cases)])

    def make(self, numbers: range, stop: threading.Event) -> list[tuple[Any, ...]]:
        cases = self.cases
        return [
            cases[n % len(cases)].outcome(self.seed_of(n)) for n in numbers if not stop.is_set()
        ]


def _table(pandas: Any, cases: Sequence[Case], outcomes: Mapping[int, tuple[Any, ...]]) -> Any:
    n_cases = len(cases)
    numbers = sorted(outcomes, key=lambda number: (number % n_cases, number))
    rows = [cases[n % n_cases].row(n // n_cases, outcomes[n]) for n in numbers]
    # As objects first, since pandas would turn integer systems into floats if any were missing.
    table = pandas.DataFrame(rows, columns=[*_OF_CASE, *_OF_RUN, *_OF_COST], dtype=object)
    typed = table.infer_objects().astype({"budget": "Int64"})
    return typed.assign(selected=table["selected"]) if table["selected"].isna().any() else typed


@contextmanager
def _naming(
    problem: Any, method: Any, budget: int | None, seed: int | None = None
) -> Iterator[None]:
    """Add a note that says which case an error came from."""
    try:
        yield
    except Exception as error:
        parts = {"problem": problem, "method": method, "budget": budget, "seed": seed}
        words = (f"{name} {_checks.brief(v)}" for name, v in parts.items() if v is not None)
        error.add_note(f"In the benchmark, this came from {', '.join(words)}.")
        raise


def _labelled(name: str, given: Any) -> dict[Any, Any]:
    """Return the problems or the methods by label. The items of a sequence label themselves."""
    if isinstance(given, Mapping):
        labelled = dict(given)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        items = list(given)
        labelled = {"default" if item is None else str(item): item for item in items}
        if len(labelled) < len(items):
            raise ValueError(
                f"two of the {name} have one name; pass a mapping with a label for each"
            )
    else:
        raise TypeError(
            f"{name} must be a list, or a mapping with a label for each, got {_checks.brief(given)}"
        )
    if not labelled:
        raise ValueError(f"{name} must hold at least one, got none")
    return labelled


def _problems(given: Any) -> dict[Any, dict[str, Any]]:
    """Return the keywords of each problem, by its label."""
    problems = {}
    for label, problem in _labelled("problems", given).items():
        if isinstance(problem, str):
            problems[label] = models.problem(problem)
        elif not isinstance(given, Mapping):
            raise TypeError(
                "a list of problems must hold names; for any other problem, pass a mapping such as "
                f'{{"my problem": model}}. Got {_checks.brief(problem)}'
            )
        elif not isinstance(problem, Mapping):
            problems[label] = {"model": problem}
        elif "model" in problem:
            problems[label] = dict(problem)
        else:
            raise TypeError(
                f"problem {_checks.brief(label)} is a dict, so it needs the key 'model'"
            )
    return problems


def _budgets(given: Any) -> list[int | None]:
    if given is None:
        return [None]
    if not isinstance(given, Iterable):
        raise TypeError(f"budgets must be a sequence of integers, got {_checks.brief(given)}")
    budgets = [None if b is None else _checks.integer("each of budgets", b, 1) for b in given]
    if not budgets or len(set(budgets)) < len(budgets):
        raise ValueError(f"budgets must be one or more that differ, got {_checks.brief(budgets)}")
    return budgets


def _method_keywords(method: Any, budget: int | None) -> dict[str, Any]:
    if inspect.isgeneratorfunction(method):
        raise TypeError("a generator function is not yet a method; pass simsel.Rule(function)")
    if isinstance(method, type):
        raise TypeError(f"a class is not yet a method; pass {method.__name__}()")
    if callable(method):
        method = method(budget)
    if not isinstance(method, Mapping):
        return {"method": method}
    for keyword in _OF_PROBLEM:
        if keyword in method:
            raise ValueError(
                f"{keyword} says what a right answer is, so it must be the same for all methods; "
                "give it to the problem, or to benchmark itself"
            )
    return dict(method)


def _cases(
    problems: Mapping[Any, dict[str, Any]],
    methods: Mapping[Any, Any],
    budgets: Sequence[int | None],
    job: Mapping[str, Any],
) -> list[Case]:
    """Check every case, so that a bad argument is refused before anything is simulated."""
    cases, unused = [], set(job)
    for problem, of_problem in problems.items():
        for method, given in methods.items():
            for budget in budgets:
                with _naming(problem, method, budget):
                    own = of_problem | _method_keywords(given, budget)
                    keywords = {**job, **own}
                    if "budget" in keywords:
                        raise TypeError("benchmark takes its budgets as a list, budgets=[...]")
                    if keywords.keys() & {"limits", "tolerances"}:
                        raise TypeError("benchmark compares selections; with limits, use study")
                    experiment = Experiment.of(**keywords, budget=budget)
                    if experiment.judge is not None:
                        raise TypeError("benchmark compares selections on one measure; use study")
                cases.append(Case(problem, method, budget, experiment))
                unused -= {name for name in job if name not in own or _agree(own[name], job[name])}
    if unused:
        name = min(unused)
        raise ValueError(
            f"{name}={_checks.brief(job[name])} would not be used, because every problem or method "
            f"gives its own. To change a named problem's, pass models.problem(name) | "
            f'{{"{name}": ...}}'
        )
    return cases


def _agree(first: Any, second: Any) -> bool:
    return first is second or (isinstance(first, (int, float)) and bool(first == second))
