"""The library's exception and warning."""

import sys
import warnings
from typing import Any

from simsel._base._exports import public

# A warning is never blamed on these. The others' decorators stand between simsel's own calls.
_NOT_THE_CALLER = frozenset(("simsel", "numpy", "contextlib", "functools"))


@public("simsel")
class SimulationError(RuntimeError):
    """A simulator raised, or returned something that is not a finite observation.

    What the simulator raised is its ``__cause__``. An attribute that does not apply is None.

    Attributes
    ----------
    system : object
        The system that failed, or its name for a mapping.
    index : int
        Its position.
    replication : int
        The replication that failed, counted from 0.
    seed : int
        The run's seed. ``simsel.stream(seed, index, replication, crn)`` is the generator that a
        plain callable had.
    run : object
        The run, such as a `Selection`, with everything simulated so far.
        ``error.run.run(simulator)`` goes on, and makes the failed replication again on the same
        stream.

    Examples
    --------
    >>> import simsel
    >>> def cost(order, rng):
    ...     return rng.normal(100 / order)
    >>> try:
    ...     simsel.select_best(cost, [5, 0, 10], delta=1.0, maximize=False, rng=1)
    ... except simsel.SimulationError as error:
    ...     run = error.run
    ...     print(error.system, error.replication, type(error.__cause__).__name__)
    0 0 ZeroDivisionError
    >>> run.drop(0)
    >>> run.run(cost).best
    10
    """

    system: Any = None
    index: int | None = None
    replication: int | None = None
    seed: int | None = None
    run: Any = None


@public("simsel")
class RuleError(RuntimeError):
    """A `Rule` raised, or it yielded or returned something that makes no sense.

    It is also raised when a resumed rule does not ask for what it had asked for before. What the
    rule itself raised is its ``__cause__``.

    Attributes
    ----------
    run : Selection or None
        The run, with everything simulated so far. To go on under a mended rule, save it and then
        `load` it with that rule. It is None if the error came from starting or resuming a run.

    Examples
    --------
    >>> import simsel
    >>> def undecided(problem):
    ...     yield [0, 1], 10
    ...     return [0, 1]
    >>> model, method = simsel.models.Normal([0.0, 1.0]), simsel.Rule(undecided)
    >>> try:
    ...     simsel.select_best(model, delta=1, maximize=True, method=method)
    ... except simsel.RuleError as error:
    ...     print(error)
    ...     print(error.run.result().n_samples)
    after request 1, Rule(undecided) returned [0, 1]: it must select top=1 of the systems, not 2
    20
    """

    run: Any = None


@public("simsel")
class GuaranteeWarning(UserWarning):
    """An assumption behind the result visibly fails, or the run would not end in practice.

    Its message says what was seen and what to do. Where an assumption fails, the result's
    `guarantee_kind` is ``"doubtful"``, and the decision itself is not changed.

    Notes
    -----
    A run looks for outputs that never vary or repeat exactly, and for correlation between systems
    or between successive outputs. A method without guards also looks for outputs that are nearly
    always one value, or are strongly skewed. Silence does
    not prove the assumptions: a rare event that has not happened leaves no trace.

    Examples
    --------
    >>> import warnings
    >>> import simsel
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = simsel.select_best(lambda x, rng: x, [2.5, 4.5], delta=1.0, maximize=True)
    >>> caught[0].category is simsel.GuaranteeWarning, result.guarantee_kind
    (True, 'doubtful')
    """


def warn(message: str, category: type[Warning] = GuaranteeWarning) -> None:
    """Issue a warning that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
