"""Argument checks. Each error names the argument, what was given and what is allowed."""

import importlib
import math
import numbers
import os
import reprlib
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simsel._base._errors import warn
from simsel._base._machine import memory_limit
from simsel._base._spelling import flags, option

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Bounds: TypeAlias = tuple[float, float]

_BOOLEANS = (bool, np.bool_)
_REALS = (float, int, numbers.Real, Decimal)
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def brief(value: object) -> str:
    """Return a repr that is short enough for a message."""
    return _BRIEF.repr(value.item() if isinstance(value, np.generic) else value)


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int from `low` to `high`, both allowed."""
    is_integer = type(value) is int or (
        isinstance(value, (int, np.integer)) and not isinstance(value, bool)
    )
    if is_integer and low <= value and (high is None or value <= high):
        return int(value)
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    error = ValueError if is_integer else TypeError
    raise error(f"{option(name)} must be an integer {allowed}, got {brief(value)}")


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float between `low` and `high`, or equal to one if `closed`."""
    is_real = isinstance(value, _REALS) and not isinstance(value, _BOOLEANS)
    if is_real:
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if low < number < high or (closed and math.isfinite(number) and number in (low, high)):
            return number
    above, below = ("of at least", "at most") if closed else ("above", "below")
    limits = [f" {word} {x:g}" for word, x in ((above, low), (below, high)) if math.isfinite(x)]
    error = ValueError if is_real else TypeError
    raise error(f"{option(name)} must be a finite number{' and'.join(limits)}, got {brief(value)}")


def alpha(value: Any) -> float:
    """Return the probability of an error, and warn of one that looks like a confidence level."""
    if (chance := real("alpha", value, 0, 1)) >= 0.8:
        warn(
            f"{flags(alpha=chance)} is the probability of being wrong; to be right with that "
            f"probability, pass {flags(alpha=round(1 - chance, 9))}",
            UserWarning,
        )
    return chance


def bounds(name: str, value: Any) -> Bounds:
    """Return the lowest and the highest value that an output can have."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (low, high), got {brief(value)}") from None
    low, high = (real(f"each of {name}", end, -1e140, 1e140) for end in (low, high))
    if low >= high:
        raise ValueError(f"{name} must be (low, high) with low below high, got {brief(value)}")
    return low, high


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Other truthy things are refused: "min" would mean True."""
    if not isinstance(value, _BOOLEANS):
        raise TypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> Any:
    """Return `value`, which must be one of the `allowed` words."""
    if isinstance(value, str) and value in allowed:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(
        f"{option(name)} must be one of {', '.join(map(repr, allowed))}, got {brief(value)}"
    )


def path(name: str, value: Any) -> Path:
    """Return the caller's path, absolute so that a simulator may change the working folder."""
    if not isinstance(value, (str, os.PathLike)):
        raise TypeError(f"{name} must be the path of a file, got {brief(value)}")
    return Path(os.path.expanduser(value)).resolve()


def floats(name: str, values: Any) -> Floats:
    """Return real numbers of any shape as float64, without a copy where none is needed.

    Masked and missing values become NaN. The result may be strided, read-only, or the caller's
    own memory, so it must never be written to.
    """
    if type(values) is np.ndarray and values.dtype == np.float64 and values.flags.aligned:
        return values
    try:
        if isinstance(values, (list, tuple)) and any(map(np.ma.isMaskedArray, values)):
            values = np.ma.stack(values)
        array = np.asanyarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of one length, got {_ragged(values)}") from error
    if array.dtype.kind == "O":
        items = [_as_float(name, item) for item in array.ravel().tolist()]
        return np.array(items, np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {brief(values)}")
    if isinstance(array, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
    return np.require(array, np.float64, ["ALIGNED", "ENSUREARRAY"])


def _ragged(rows: Any) -> str:
    """Describe rows that do not make an array, by their lengths if those differ."""
    try:
        lengths = [len(row) for row in rows]
    except TypeError:
        return brief(rows)
    return f"lengths {brief(lengths)}" if len(set(lengths)) > 1 else brief(rows)


def _as_float(name: str, item: Any) -> float:
    if isinstance(item, _REALS + _BOOLEANS):
        return float(item)
    if item is None or type(item).__name__ == "NAType":
        return math.nan
    raise TypeError(f"{name} must hold real numbers, got {brief(item)} among them")


def finite(name: str, values: Any) -> Floats:
    """Like `floats`, but refuse NaN and infinity, naming the position of the first."""
    array = floats(name, values)
    good = np.isfinite(array)
    if not good.all():
        where = np.unravel_index(np.argmin(good), array.shape)
        place = f" at position {', '.join(map(str, where))}" if where else ""
        raise ValueError(f"{name} must be finite, got {array[where]}{place}")
    return array


def seed_of(rng: Any) -> int:
    """Return the integer that names a run's streams. An integer `rng` is its own seed."""
    if rng is None:
        return int.from_bytes(os.urandom(8)) >> 1
    if isinstance(rng, (int, np.integer)):
        return integer("rng", rng)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative integer, a numpy.random.Generator or anything "
            f"else that numpy.random.default_rng takes, got {brief(rng)}"
        ) from error
    return int(generator.integers(2**63))


def fits_in_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request that needs more than three quarters of the memory that may be used."""
    if n_bytes < 2**24:
        return
    limit, whose = memory_limit()
    if n_bytes > 0.75 * limit:
        raise ValueError(
            f"{what} needs {n_bytes / 1e9:,.2f} GB of memory, and {whose} {limit / 1e9:,.2f} GB; "
            f"{remedy}"
        )


def optional(module: str, extra: str) -> Any:
    """Import a module that one of the extras provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from simsel's {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of simsel'
        ) from error
