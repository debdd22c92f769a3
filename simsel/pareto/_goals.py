"""What the caller wants of each measure, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._errors import warn
from simsel.simulators._vectors import Vectors, labelled

_ROUNDING = 1e-9  # as a share of δ: a true difference this near δ is taken to be δ
_NEEDED = object()  # in place of a default, for a keyword that every measure must have
_IF_NAMED = "pass maximize as a dict by those names"


@dataclass(frozen=True)
class Goal:
    """One measure's direction and δ, and what is known of its outputs."""

    label: str | int  # its name, or else its position
    maximize: bool
    delta: float
    bounds: _checks.Bounds | None
    deterministic: bool


@dataclass(frozen=True)
class Goals:
    """A goal for each measure, in the order of an observation."""

    each: tuple[Goal, ...]

    _KEYWORDS: ClassVar = ("maximize", "delta", "bounds", "deterministic")

    @property
    def labels(self) -> tuple[str | int, ...]:
        return tuple(goal.label for goal in self.each)

    @property
    def measures(self) -> Vectors:
        names = self.labels if isinstance(self.labels[0], str) else None
        return Vectors(len(self.each), names, _IF_NAMED)

    @property
    def units(self) -> Floats:
        """What turns a difference in each measure into δs, so that larger is better."""
        return np.array([(1 if goal.maximize else -1) / goal.delta for goal in self.each])

    def settings(self) -> dict[str, Any]:
        """Return the keywords that make these goals again."""
        given = {key: [getattr(goal, key) for goal in self.each] for key in self._KEYWORDS}
        return given | {"maximize": self._by_name(given["maximize"])}

    def _by_name(self, values: list[Any]) -> Any:
        names = self.measures.names
        return values if names is None else dict(zip(names, values, strict=True))

    def is_kept_by(self, true_means: Floats, selected: Integers) -> bool:
        """Return whether a set keeps both promises, given a row of true means for each system."""
        is_matched = np.zeros(len(true_means), bool)
        for own in true_means[selected]:
            leads = (true_means - own) * self.units
            if (leads > 1 + _ROUNDING).all(axis=1).any():
                return False
            is_matched |= (leads <= 1 + _ROUNDING).all(axis=1)
        return bool(is_matched.all())


def read_goals(maximize: Any, delta: Any, bounds: Any, deterministic: Any) -> Goals:
    """Check the caller's keywords. `maximize`, or else `delta`, says which measures there are."""
    labels = _labels(maximize, delta)
    if _is_one_pair(bounds):
        bounds = [bounds] * len(labels)
    columns = zip(
        labels,
        _one_each("maximize", maximize, labels),
        _one_each("delta", delta, labels),
        _one_each("bounds", bounds, labels, default=None),
        _one_each("deterministic", deterministic, labels, default=False),
        strict=True,
    )
    goals = Goals(
        tuple(
            Goal(
                label,
                _checks.flag(f"maximize for measure {label!r}", is_larger_better),
                _checks.real(f"delta for measure {label!r}", margin, 1e-300, 1e300, closed=True),
                None if pair is None else _checks.bounds(f"bounds for measure {label!r}", pair),
                _checks.flag(f"deterministic for measure {label!r}", is_constant),
            )
            for label, is_larger_better, margin, pair, is_constant in columns
        )
    )
    directions = {goal.label: goal.maximize for goal in goals.each}
    if labelled(delta) and labelled(maximize) is None and len(set(directions.values())) > 1:
        warn(
            "maximize is a list, so it is read in the order of delta, which may not be the "
            f"simulator's order: maximize={directions}. Pass it as a dict to say what you mean.",
            UserWarning,
        )
    return goals


def is_several(given: Any) -> bool:
    """Return whether a keyword has an entry for each measure, and not one value for all."""
    is_text = isinstance(given, (str, bytes))
    return isinstance(given, Iterable) and not is_text and getattr(given, "ndim", 1) > 0


def _is_one_pair(bounds: Any) -> bool:
    return labelled(bounds) is None and is_several(bounds) and any(map(np.isscalar, bounds))


def _labels(maximize: Any, delta: Any) -> tuple[str | int, ...]:
    """Return the measures' names if either keyword has them, and else their positions."""
    labels: tuple[str | int, ...]
    if by_name := labelled(maximize) or labelled(delta):
        if not all(isinstance(name, str) for name in by_name):
            raise TypeError(f"measures must be named by text, got {_checks.brief(list(by_name))}")
        labels = tuple(map(str, by_name))
    elif is_several(maximize) or is_several(delta):
        labels = tuple(range(len(maximize if is_several(maximize) else delta)))
    else:
        raise TypeError(
            "maximize or delta must have an entry for each measure, such as "
            f"delta={{'wait': 1.0, 'cost': 50}}; got {_checks.brief(maximize)} and "
            f"{_checks.brief(delta)}"
        )
    if not 2 <= len(labels) <= _core.MOST_MEASURES:
        raise ValueError(
            f"a Pareto set needs from 2 to {_core.MOST_MEASURES:d} measures, got {len(labels):,}"
            + ("; for one, use select_best" if len(labels) == 1 else "")
        )
    return labels


def _one_each(
    keyword: str, given: Any, labels: tuple[str | int, ...], default: Any = _NEEDED
) -> list[Any]:
    """Return a keyword's value for each measure. With a `default`, a mapping may leave some out."""
    if (by_name := labelled(given)) is not None:
        for name in by_name:
            if name not in labels:
                raise ValueError(
                    f"{keyword} has {_checks.brief(name)}, but the measures are "
                    f"{_checks.brief(list(labels))}"
                )
        for label in labels:
            if label not in by_name and default is _NEEDED:
                raise ValueError(f"{keyword} has no entry for the measure {label!r}")
        return [by_name.get(label, default) for label in labels]
    if isinstance(given, (set, frozenset)):
        raise TypeError(f"{keyword} must be a mapping or a sequence, got {_checks.brief(given)}")
    values = list(given) if is_several(given) else [given] * len(labels)
    if len(values) != len(labels):
        raise ValueError(
            f"{keyword} must be one value, or one for each of the {len(labels)} measures, "
            f"got {len(values):,}"
        )
    return values
