"""The checked keywords of `Run.run`, apart from those that say where to simulate and to save."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simsel._base import _checks
from simsel._runs._observers import Deadline, Elimination


@dataclass(slots=True)
class RunOptions:
    block: int  # 0 leaves it to the simulator's form
    max_samples: int | None
    deadline: Deadline | None
    progress: bool
    callback: Callable[[Elimination], object] | None
    drops: bool  # whether a system that fails is dropped
    checks_simulator: bool  # whether a resumed run checks that its simulator is the same
    falls_back: bool = True  # whether a run that a limit stops gives the earlier rule's answer


def checked_options(
    block: Any,
    max_samples: Any,
    max_seconds: Any,
    progress: Any,
    callback: Any,
    on_error: Any,
    check_simulator: Any,
) -> RunOptions:
    """Check the keywords, and start the clock."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, got {_checks.brief(callback)}")
    if max_seconds is not None:
        max_seconds = _checks.real("max_seconds", max_seconds, 0, closed=True)
    return RunOptions(
        0 if block is None else min(_checks.integer("block", block, 1), 2**40),
        None if max_samples is None else _checks.integer("max_samples", max_samples),
        None if max_seconds is None else Deadline(max_seconds),
        _checks.flag("progress", progress),
        callback,
        _checks.choice("on_error", on_error, ("raise", "drop")) == "drop",
        _checks.flag("check_simulator", check_simulator),
    )
