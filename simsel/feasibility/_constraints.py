"""The caller's limits and tolerances, checked, and where their measures stand in an observation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._spelling import option
from simsel.simulators._vectors import Vectors, labelled

AGGREGATE = "aggregate"
_ROUNDING = 1e-9  # in tolerances: a true mean this near the edge of a region is on it

_IF_NAMED = "limits must be a mapping too"


@dataclass(frozen=True, eq=False)
class Constraints:
    """One entry for each constraint, in the caller's order."""

    names: tuple[Any, ...] | None
    limits: Floats
    tolerances: Floats
    lower: NDArray[np.bool_]
    bounds: tuple[_checks.Bounds | None, ...] = ()  # empty if there are none

    def __len__(self) -> int:
        return len(self.limits)

    @property
    def labels(self) -> tuple[Any, ...]:
        """What results call the constraints: their names, or else their positions."""
        return self.names or tuple(range(len(self)))

    @property
    def units(self) -> Floats:
        """What turns a distance from a limit into tolerances, positive on the wrong side."""
        return np.where(self.lower, -1.0, 1.0) / self.tolerances

    def settings(self) -> dict[str, Any]:
        """Return the keywords that make these constraints again, in JSON's types."""
        given = {key: getattr(self, key).tolist() for key in ("limits", "tolerances", "lower")}
        if self.bounds:
            given["bounds"] = list(self.bounds)
        if self.names is None:
            return given
        return {key: dict(zip(self.names, values, strict=True)) for key, values in given.items()}

    def regions(self, true_means: Floats) -> NDArray[np.int8]:
        """Return 1 for each desirable system, 0 for an acceptable and -1 for an unacceptable."""
        worst = ((true_means - self.limits) * self.units).max(axis=1)
        return np.select([worst <= _ROUNDING - 1, worst < 1 - _ROUNDING], [1, 0], -1).astype(
            np.int8
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """What one observation holds: the constraints' measures, at `columns`, and maybe one more."""

    constraints: Constraints
    measures: Vectors
    columns: list[int]

    def spread(self, values: Floats) -> Floats:
        """Return a value for each constraint as one for each measure, 0 where there is none."""
        wide = np.zeros(self.measures.width)
        wide[self.columns] = values
        return wide

    def bounds(self) -> Floats | None:
        """Return a row of low and high for each measure, if any has bounds."""
        if not self.constraints.bounds:
            return None
        rows = np.tile([-np.inf, np.inf], (self.measures.width, 1))
        for column, pair in zip(self.columns, self.constraints.bounds, strict=True):
            rows[column] = pair or rows[column]
        return rows

    def table(self, true_means: Floats) -> Floats:
        """Return true means as a row for each system, or refuse them."""
        table, width = true_means.reshape(len(true_means), -1), self.measures.width
        if table.shape[1] != width:
            raise ValueError(
                f"the true means must have a row of {width:,} measures for each system, "
                f"got shape {true_means.shape}"
            )
        return table


def constraints_only(constraints: Constraints) -> Layout:
    """Return the layout of observations that hold one measure for each constraint."""
    count = len(constraints)
    return Layout(constraints, Vectors(count, constraints.names, _IF_NAMED), list(range(count)))


def with_objective(constraints: Constraints, objective: Any) -> tuple[Layout, int]:
    """Return the layout of observations that hold an objective too, and its position."""
    count, names = len(constraints), constraints.names
    if names is None:
        if isinstance(objective, str):
            raise TypeError(f"objective is the name {objective!r}, so limits must be a mapping")
        position = _checks.integer("objective", objective, 0, count)
    elif not isinstance(objective, str) and all(isinstance(name, str) for name in names):
        raise TypeError(
            "limits names its measures, so objective must be the name of one too, "
            f"got {_checks.brief(objective)}"
        )
    elif (objective := _checked_names([objective])[0]) in names:
        return constraints_only(constraints), names.index(objective)
    else:
        position, names = 0, (objective, *names)
    columns = [column for column in range(count + 1) if column != position]
    return Layout(constraints, Vectors(count + 1, names, _IF_NAMED), columns), position


def read_constraints(limits: Any, tolerances: Any, lower: Any, bounds: Any = None) -> Constraints:
    """Check the caller's keywords, and take copies."""
    by_name, names = labelled(limits), None
    if by_name is not None:
        names, limits = _checked_names(list(by_name)), list(by_name.values())
    values = np.array(_checks.finite("limits", limits), ndmin=1)
    if values.ndim != 1 or not len(values):
        raise ValueError(
            f"limits must hold one number for each constraint, got {_checks.brief(limits)}"
        )
    labels = names or range(len(values))
    widths = _checks.floats("tolerances", _in_order("tolerances", tolerances, names))
    widths = _one_each("tolerances", widths, len(values))
    for k in np.flatnonzero(~((widths >= 1e-300) & (widths <= 1e300))):
        allowed = "from 1e-300 to 1e300" if 0 < widths[k] < np.inf else "positive and finite"
        raise ValueError(
            f"{option('tolerances')} must be {allowed}, got {widths[k]:g} for constraint "
            f"{labels[k]!r}"
        )
    for k in np.flatnonzero(np.abs(values) > 1e300):
        raise ValueError(f"limits must be within ±1e300, got {values[k]:g} for {labels[k]!r}")
    lower = _read_lower(lower, names, len(values))
    return Constraints(names, values, widths, lower, _read_bounds(bounds, names, len(values)))


def _checked_names(given: list[Any]) -> tuple[Any, ...]:
    """Return the keys of `limits` as plain strings and integers."""
    if not all(isinstance(name, (str, int, np.integer)) for name in given):
        raise TypeError(f"the names in limits must be text or integers, got {_checks.brief(given)}")
    if AGGREGATE in given:
        raise ValueError(f"limits cannot name a measure {AGGREGATE!r}: results use that word")
    names = tuple(str(name) if isinstance(name, str) else int(name) for name in given)
    positions = tuple(range(len(names)))
    if set(names) == set(positions) and names != positions:
        # An output without names is read in the order of the limits, and not by these keys.
        raise ValueError(f"the keys of limits look like positions, so put them in order: {names}")
    return names


def _read_bounds(
    bounds: Any, names: tuple[Any, ...] | None, count: int
) -> tuple[_checks.Bounds | None, ...]:
    if names and (by_name := labelled(bounds)) is not None:
        bounds = dict.fromkeys(names) | dict(by_name)
    bounds = _in_order("bounds", bounds, names)
    if bounds is None:
        return ()
    if not isinstance(bounds, Iterable) or any(map(np.isscalar, bounds := list(bounds))):
        bounds = [bounds] * count
    if len(bounds) != count:
        raise ValueError(
            f"bounds must be one pair (low, high), or a pair or None for each of the {count:,} "
            f"limits, got {len(bounds):,} entries"
        )
    pairs = tuple(None if pair is None else _checks.bounds("bounds", pair) for pair in bounds)
    return pairs if any(pairs) else ()


def _in_order(argument: str, given: Any, names: tuple[Any, ...] | None) -> Any:
    """Return an argument that has an entry for each constraint in the order of the limits."""
    by_name = labelled(given)
    if by_name is None:
        return given
    if names is None:
        if isinstance(given, Mapping):
            raise TypeError(f"{argument} names its constraints, so limits must be a mapping too")
        return list(by_name.values())
    _refuse_unknown(argument, by_name, names)
    for name in names:
        if name not in by_name:
            raise ValueError(f"{argument} has no entry for {name!r}, which limits has")
    return [by_name[name] for name in names]


def _refuse_unknown(argument: str, given: Iterable[Any], names: tuple[Any, ...] | None) -> None:
    known = set(names or ())
    for name in given:
        if name not in known:
            has = f"only {_checks.brief(list(names))}" if names else "no names"
            raise ValueError(f"{argument} has {_checks.brief(name)}, but limits has {has}")


def _one_each(argument: str, values: NDArray[Any], count: int) -> NDArray[Any]:
    if values.shape not in ((), (count,)):
        given = f"{len(values):,}" if values.ndim == 1 else f"shape {values.shape}"
        raise ValueError(
            f"{argument} must be one value, or one for each of the {count:,} limits, got {given}"
        )
    return np.full(count, values)


def _read_lower(lower: Any, names: tuple[Any, ...] | None, count: int) -> NDArray[np.bool_]:
    by_name = labelled(lower)
    if names and by_name is not None:
        lower = dict.fromkeys(names, False) | dict(by_name)
    lower = _in_order("lower", [lower] if isinstance(lower, str) else lower, names)
    if not isinstance(lower, Iterable) or getattr(lower, "ndim", 1) == 0:
        return np.full(count, _checks.flag("lower", lower))
    items = list(lower)
    if all(isinstance(item, str) for item in items):
        _refuse_unknown("lower", items, names)
        return np.isin(names, items) if names and items else np.zeros(count, bool)
    # Integers are refused: [0, 1] could be two flags or two positions.
    are_flags = all(isinstance(item, (bool, np.bool_)) for item in items)
    if not are_flags or isinstance(lower, (set, frozenset)):
        raise TypeError(
            "lower must be True or False, one of those for each constraint, or the names of the "
            f"constraints that are lower limits, got {_checks.brief(lower)}. For names that are "
            "integers, pass a mapping from name to True or False"
        )
    return _one_each("lower", np.asarray(items), count)
