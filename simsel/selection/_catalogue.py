"""The selection methods by name, and the choice among them where the caller leaves it to simsel."""

import dataclasses
import functools
from typing import Any, Literal, TypeAlias, get_args

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._spelling import either, option
from simsel._runs._procedure import Procedure
from simsel.selection import methods
from simsel.selection._default import DefaultScreening, EarlierDefault
from simsel.selection._method import Method, Problem
from simsel.selection.budget._rules import RuleName
from simsel.selection.methods._quantile import start_on_quantile
from simsel.selection.methods._sequential import Screening

MethodName: TypeAlias = Literal[methods._Name, "auto"]
# A method as a run's settings keep it. None is the default, which may hand over.
Setting: TypeAlias = Method | Literal["auto"] | None

_KINDS = {kind._name: kind for name, kind in vars(methods).items() if not name.startswith("_")}
METHODS: dict[str, type[Method]] = {name: _KINDS[name] for name in get_args(methods._Name)}
# From so many independent systems on, the envelope takes fewer replications than the duel.
MANY_INDEPENDENT = 40


def is_auto(method: Any) -> bool:
    return isinstance(method, str) and method.lower() == "auto"


def is_default(method: Any) -> bool:
    """Return whether the caller left the choice of a method to simsel."""
    return method is None or is_auto(method)


def _fewest_samples(problem: Problem) -> str:
    """Return the method that "auto" stands for. See docs/background/selection-measured.md."""
    if not problem.guarded:
        return _earlier_choice(problem)
    if problem.top > 1 or {"quantile", "standard", "delta=0"} & set(problem.special):
        return "envelope"
    if problem.relative and problem.deterministic:
        return "envelope"  # No bet can tell two constants at 0 apart by a share of their mean.
    return "duel" if problem.crn or problem.n_systems < MANY_INDEPENDENT else "envelope"


def _earlier_choice(problem: Problem) -> str:
    """Return the method that "auto" stood for in the releases before the guards."""
    if set(problem.special) - {"bounds"}:
        return "envelope"
    if not problem.crn and problem.n_systems >= (300 if problem.top == 1 else 30):
        return "envelope"
    if problem.top == 1:
        return "race"
    return "envelope" if problem.bounds or problem.n_systems > 20_000 else "fsk"


def as_setting(method: Any, problem: Problem) -> Setting:
    """Return the caller's `method` as a run's settings keep it."""
    if method is None and not problem.special:
        return None if problem.top == 1 or problem.guarded else _with_defaults("fsk")
    if method is None and problem.relative:  # Only the envelope gives a shortfall under `relative`.
        return _with_defaults("envelope")
    if is_default(method):
        return "auto"
    if isinstance(method, str):
        if method.lower() in get_args(RuleName):
            call = either("select_within_budget", "simsel.select_within_budget from Python")
            raise ValueError(
                f"{option('method')} {method!r} spends a fixed budget of replications: call {call}"
            )
        return _with_defaults(_checks.choice("method", method.lower(), [*METHODS, "auto"]))
    if not isinstance(method, Method):
        raise TypeError(
            "method must be an options object such as simsel.KN(), or a name such as 'kn', "
            f"or simsel.Rule(function) for a rule of your own, got {_checks.brief(method)}"
        )
    return method


def resolve(setting: Setting, problem: Problem) -> Method:
    """Return the method with which a run begins."""
    if setting is None:
        return _with_defaults("kn" if problem.top == 1 else "fsk")
    return _with_defaults(_fewest_samples(problem)) if isinstance(setting, str) else setting


@functools.cache
def _with_defaults(name: str) -> Method:
    kind = METHODS[name]
    for field in dataclasses.fields(kind):
        if field.default is dataclasses.MISSING:
            advice = either(
                f"pass {kind.__name__}(...)", f"call simsel.{kind.__name__} from Python"
            )
            raise ValueError(f"method {name!r} needs {field.name}: {advice}")
    return kind()


def start(setting: Setting, problem: Problem, is_second_phase: bool = False) -> Procedure:
    """Return the procedure for a run's method, or refuse a problem that it cannot honour."""
    method = resolve(setting, problem)
    method._check(problem)
    if problem.quantile is not None:
        assert isinstance(method, methods.Envelope)
        return start_on_quantile(method, problem)
    if setting is not None:
        return method._start(problem)
    assert isinstance(method, (methods.KN, methods.FSk))
    if not problem.guarded:
        return method._start(problem, Screening if problem.deterministic else EarlierDefault)

    def start_next(hints: Floats | None) -> Procedure:
        # An `n0` that was chosen for KN's variances must not weaken the guards.
        next_problem = dataclasses.replace(problem, n0=None)
        return resolve("auto", next_problem)._start_after(next_problem, hints)

    kind = functools.partial(
        DefaultScreening, start_next=start_next, is_second_phase=is_second_phase
    )
    return method._start(problem, kind)
