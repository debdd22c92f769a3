"""The caller's systems: what a simulator is handed, and what a result names."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from simsel._base import _checks
from simsel._base._checks import Integers
from simsel._base._errors import warn
from simsel._base._loaded import is_instance
from simsel.simulators.memory._keys import key_of

# A set's order, and with it each system's streams, can change from one process to the next.
_NOT_SEQUENCES = (str, bytes, set, frozenset, np.ndarray)
_N_WATCHED = 256
_UNWATCHED = nullcontext()


def _differ(before: Any, after: Any) -> bool:
    is_plain = all(isinstance(value, (int, float, str)) for value in (before, after))
    return before is not after and (not is_plain or before != after)


def is_frame(value: Any) -> bool:
    """Whether `value` is a pandas data frame, without importing pandas."""
    return is_instance(value, "pandas", "DataFrame")


class Systems:
    """A snapshot of a count, sequence or mapping, so the caller may change theirs afterwards."""

    objects: Sequence[Any]
    names: Sequence[Any]
    encoded: bytes | None = None  # as a saved file has them
    unread: tuple[str, ...] = ()  # classes of their parts that `encoded` does not cover
    has_warned = False  # of those
    was_looked_at = False  # for objects that a simulator could change

    def __init__(self, systems: Any) -> None:
        if isinstance(systems, Systems):
            self.objects, self.names, self.encoded = systems.objects, systems.names, systems.encoded
            self.unread, self.has_warned = systems.unread, systems.has_warned
            return
        names = None
        if isinstance(systems, range):
            self.objects = systems
        elif isinstance(systems, (int, np.integer)):
            self.objects = range(_checks.integer("systems", systems, 1, 2**31 - 1))
        elif isinstance(systems, Mapping):
            self.objects, names = list(systems.values()), list(systems)
        elif isinstance(systems, np.ndarray) and systems.ndim:
            snapshot = np.array(systems)
            snapshot.setflags(write=False)
            self.objects = cast("Sequence[Any]", snapshot)
        elif is_frame(systems):
            self.objects = systems.to_dict("records")
        elif isinstance(systems, Iterable) and not isinstance(systems, _NOT_SEQUENCES):
            self.objects = list(systems)
        else:
            raise TypeError(
                "systems must be a count, a sequence or a mapping from name to system, "
                f"got {_checks.brief(systems)}"
            )
        self.names = self.objects if names is None else names
        if not len(self.objects):
            raise ValueError("systems must hold at least one system, got none")

    def __len__(self) -> int:
        return len(self.objects)

    @property
    def is_count(self) -> bool:
        """Whether the systems are just their positions."""
        return isinstance(self.objects, range) and self.objects == range(len(self.objects))

    def joined_by(self, more: Any) -> "Systems":
        """Return these systems and some more, which are given in the same way."""
        new, is_named = Systems(more), self.names is not self.objects
        if isinstance(more, (int, np.integer)):
            if not self.is_count:
                raise TypeError(
                    f"systems must be a sequence or a mapping, as at the start, got {more}"
                )
            return Systems(len(self) + len(new))
        if is_named != (new.names is not new.objects):
            kind = "a mapping from name to system" if is_named else "a sequence"
            raise TypeError(f"systems must be {kind}, as at the start, got {_checks.brief(more)}")
        if not is_named:
            return Systems([*self.objects, *new.objects])
        named = dict(zip(self.names, self.objects, strict=True))
        for name in named.keys() & set(new.names):
            raise ValueError(f"the run has a system named {_checks.brief(name)} already")
        return Systems(named | dict(zip(new.names, new.objects, strict=True)))

    def watched(self) -> AbstractContextManager[None]:
        """Warn if any of the first systems that are dicts is changed meanwhile."""
        return self._watched_dicts() if type(self.objects[0]) is dict else _UNWATCHED

    @contextmanager
    def _watched_dicts(self) -> Iterator[None]:
        first = self.objects[:_N_WATCHED]
        copies = {i: system.copy() for i, system in enumerate(first) if type(system) is dict}
        yield
        for i, before in copies.items():
            after = self.objects[i]
            if before.keys() != after.keys() or any(_differ(before[k], after[k]) for k in before):
                warn(
                    f"the simulator changed {self.describe(i)}, which began as "
                    f"{_checks.brief(before)}. Each replication then meets another system, and "
                    "workers give other results; change a copy instead",
                    UserWarning,
                )
                return

    def position(self, name: str, wanted: Any) -> int:
        """Find one of the systems, by its name or else by its value. `name` is the argument's."""
        if isinstance(self.names, range) and type(wanted) is int and wanted in self.names:
            return self.names.index(wanted)  # A search through a billion would take minutes.
        key = key_of(wanted)
        for known in self.names, self.objects:
            for position, system in enumerate(known):
                if system is wanted or key_of(system) == key:
                    return position
        raise ValueError(
            f"{name} must be one of the systems, {_checks.brief(self.names)}, "
            f"got {_checks.brief(wanted)}"
        )

    def describe(self, index: int) -> str:
        """Name one system for a message."""
        name = _checks.brief(self.names[index])
        return f"system {name}" + ("" if self.is_count else f" (position {index})")

    def take(self, index: Integers) -> NDArray[Any]:
        """Return some of the objects as a new array."""
        return index.copy() if self.is_count else self._array[index]

    @functools.cached_property
    def _array(self) -> NDArray[Any]:
        objects = self.objects
        try:
            array = np.asarray(objects)
            # NumPy would turn the numbers in a mixed tuple into text.
            if array.dtype.kind not in "SU" or all(isinstance(item, str) for item in objects):
                return array
        except ValueError:  # of unequal lengths
            pass
        return np.fromiter(objects, object, len(objects))
