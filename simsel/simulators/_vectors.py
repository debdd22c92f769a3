"""Reads observations of several measures, however a simulator lays them out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._loaded import is_instance
from simsel.simulators._source import Measures
from simsel.simulators._systems import is_frame

_PLAIN_NUMBERS = frozenset((float, int, bool, np.float64))


def labelled(value: Any) -> Mapping[Any, Any] | None:
    """Return a value's parts by name if it names them, so that they are never read by position."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, (np.ndarray, np.void)):
        names = value.dtype.names
        return {name: value[name] for name in names} if names else None
    if isinstance(value, tuple):
        return dict(zip(value._fields, value, strict=True)) if hasattr(value, "_fields") else None
    if is_frame(value) or _is_series(value):
        labels = value.keys()
        if any(isinstance(label, str) for label in labels):
            if not labels.is_unique:
                raise ValueError(f"names must differ, got {_checks.brief(list(labels))}")
            return dict(value.items())
    return None


def holds_names(items: Any) -> bool:
    """Whether nested lists have observations that name their measures, going by the first."""
    while isinstance(items, (list, tuple)) and len(items) and labelled(items) is None:
        items = items[0]
    return labelled(items) is not None


def _is_series(value: Any) -> bool:
    return is_instance(value, "pandas", "Series")


@dataclass(frozen=True)
class Vectors(Measures):
    """Several measures, which may also come as series, records, named tuples or lists of those."""

    # What to tell a caller whose output names its measures, if these have no names.
    advice: str = field(
        default="every output must have the form of the first", compare=False, repr=False
    )

    def convert(self, output: Any, shape: tuple[int, ...] = ()) -> Floats:
        # This is a fast path for the usual case.
        if type(output) is dict and self.names and not shape:
            values = [output.get(name) for name in self.names]
            if _PLAIN_NUMBERS.issuperset(map(type, values)):
                return np.array(values, np.float64)
        return super().convert(self._arranged(output, shape), shape)

    def _arranged(self, output: Any, shape: tuple[int, ...]) -> Any:
        """Return the output with its measures along the last axis."""
        # Here a series holds one measure's observations, whatever its index is.
        if shape and _is_series(output):
            return output
        parts = labelled(output)
        if parts is None:
            if shape and isinstance(output, (list, tuple)) and holds_names(output):
                return [self._arranged(item, shape[1:]) for item in output]
            return output.to_numpy() if is_frame(output) else output
        if self.names is None and not isinstance(output, Mapping):
            return np.stack([_checks.floats("the output", part) for part in parts.values()], -1)
        columns = self.pick(parts)
        for name, column in zip(self.names or (), columns, strict=True):
            if column.shape != shape:
                wanted = f"shape {shape}" if shape else "one number"
                raise ValueError(
                    f"the measure {name!r} has shape {column.shape}, where {wanted} is needed"
                )
        return np.stack(columns, axis=-1)

    def pick(self, output: Any) -> list[Floats]:
        if self.names is None:
            raise TypeError(f"the output names its measures, so {self.advice}")
        for name in self.names:
            if name not in output:
                given = _checks.brief(list(output))
                raise ValueError(f"the measure {name!r} is missing; the output has {given}")
        return [_checks.floats(f"the measure {name!r}", output[name]) for name in self.names]


def measures_in(output: Any, n_axes: int, named: Collection[Any] | None = None) -> Measures:
    """Return what an output's observations hold. They are laid out along its first `n_axes`.

    A bare number has no `count`. Entries that are not numbers, such as a label, are no measures.
    A job that needs only some measures passes those that the caller `named`. If these are all
    found among the keys that are strings, other keys are left out, and so may come and go.
    """
    parts = None if n_axes and _is_series(output) else labelled(output)
    if parts is not None:
        shapes = {key: _shape_of_numbers(parts[key]) for key in parts}
        names = [key for key, shape in shapes.items() if shape is not None and len(shape) == n_axes]
        if not names:
            raise ValueError("the output has no measures, since none of its entries is a number")
        strings = [name for name in names if isinstance(name, str)]
        if strings and named is not None and not (set(names) - set(strings)) & set(named):
            names = strings
        return Vectors(len(names), tuple(names))
    if n_axes and isinstance(output, (list, tuple)) and output:
        return measures_in(output[0], n_axes - 1, named)
    if output is None:
        raise TypeError("the output is None")
    shape = _checks.floats("the output", output).shape
    if len(shape) > n_axes and not shape[-1]:
        raise ValueError("the output has no measures, since it is empty")
    return Vectors(shape[-1]) if len(shape) > n_axes else Measures()


def _shape_of_numbers(entry: Any) -> tuple[int, ...] | None:
    """Return the shape of a mapping's entry, or None if it is no number and no array of numbers."""
    try:
        return None if entry is None else _checks.floats("the entry", entry).shape
    except (TypeError, ValueError, OverflowError):
        return None


def measures_with(objective: int | str, output: Any, n_axes: int) -> Measures:
    """Return the measures of an output that must have this objective among them."""
    measures = measures_in(output, n_axes, [objective])
    measures = measures if measures.count else Vectors(1)
    position_of(objective, measures)
    return measures


def shows_several(item: Any) -> bool:
    """Return whether what a stream has yielded plainly has several measures."""
    return isinstance(item, tuple) or holds_names(item) or np.ndim(item) > 1


def shape_of(item: Any) -> tuple[int, ...]:
    """Return () for one observation of several measures, and (n,) for a block of n."""
    if (parts := labelled(item)) is not None:
        shapes = [shape for shape in map(_shape_of_numbers, parts.values()) if shape is not None]
        return min(shapes)[:1] if shapes else ()
    if holds_names(item) or (isinstance(item, list) and not item):
        return (len(item),)
    return (len(item),) if np.ndim(item) > 1 else ()


def values_in(item: Any, measures: Measures) -> Floats:
    """Return a copy of what a stream has yielded, since a model may fill the same array again."""
    if measures.count is None:
        shape = () if isinstance(item, Mapping) else np.shape(item)[:1]
        return measures.convert(item, shape).copy()
    try:
        return measures.convert(item).copy()  # This is the usual case, and `shape_of` is slow.
    except (TypeError, ValueError):
        shape = shape_of(item)
    return np.empty(0) if shape == (0,) else measures.convert(item, shape).copy()


class ObjectiveMissing(ValueError):
    """An output has measures, but the objective is not among them."""


def position_of(objective: int | str, measures: Measures) -> int:
    """Return where the objective stands among the measures."""
    if measures.names is not None and objective in measures.names:
        return measures.names.index(objective)
    if isinstance(objective, int) and objective < (measures.count or 0):
        return objective
    if measures.names is None:
        found = f"{measures.width} numbers without names"
    else:
        found = f"the measures {_checks.brief(list(measures.names))}"
    raise ObjectiveMissing(f"objective is {objective!r}, but the output has {found}")
