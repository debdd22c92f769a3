"""Tells which form of simulator the caller gave."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simsel._base import _checks
from simsel._base._errors import warn
from simsel._base._guarantee import Doubt
from simsel._base._loaded import is_instance
from simsel._base._spelling import option, pass_crn
from simsel.models._base import Model
from simsel.simulators._callables import Plain
from simsel.simulators._grid import looks_like_levels
from simsel.simulators._low_level import LowLevel
from simsel.simulators._recorded import Recorded
from simsel.simulators._source import Draws, Form, SamplerSource, Source, check_count
from simsel.simulators._systems import Systems, is_frame


def is_low_level(simulator: Any) -> bool:
    """Return whether this is a `scipy.LowLevelCallable`, which is also a tuple."""
    return is_instance(simulator, "scipy", "LowLevelCallable")


def as_form(simulator: Any) -> Form:
    """Return any simulator that the caller may give as one of the forms."""
    if isinstance(simulator, Form):
        return simulator
    if isinstance(simulator, Model):
        return Compiled(simulator)
    if is_low_level(simulator):
        return LowLevel(simulator)
    if callable(simulator):
        return Plain(simulator)
    is_data = isinstance(simulator, (np.ndarray, list, Mapping)) or is_frame(simulator)
    raise TypeError(
        "simulator must be a function f(system, rng), a model, or one of simsel's simulator forms, "
        f"got {_checks.brief(simulator)}"
        + ("; for outputs in hand, use simsel.Recorded(data)" if is_data else "")
    )


def as_recorded(data: Any) -> Recorded:
    """Return outputs in hand as a form."""
    return data if isinstance(data, Recorded) else Recorded(data)


def systems_of(simulator: Form, systems: Any) -> Any:
    """Return the caller's `systems`, or else those that the simulator knows."""
    if systems is None:
        if (own := simulator._systems()) is not None:
            return own
        raise TypeError(
            f"{option('systems')} is needed for this simulator: a count, a sequence or a "
            "mapping, got None"
        )
    if isinstance(systems, Mapping) and not simulator._is_quick and looks_like_levels(systems):
        warn(
            f"systems maps {_checks.brief(list(systems))} to lists, so each list is taken as one "
            "system. For every combination of their values, pass simsel.grid(**systems); and if "
            "each list is a system, write it as a tuple",
            UserWarning,
        )
    return systems


def place_of(form: Form, system: Any) -> tuple[Systems, int]:
    """Return the systems to open a form with, and the position of the one to simulate."""
    alone = Systems([system])
    if (own := form._systems()) is None:
        return alone, 0
    known = Systems(own)
    if system is None:
        if len(known) > 1:
            raise TypeError(
                f"the simulator has {len(known):,} systems, so pass one of them as system=: "
                f"{_checks.brief(known.names)}"
            )
        return known, 0
    if form._reuses_outputs and not known.is_count:  # it takes any system, and knows it by value
        return alone, 0
    if form._model(alone) is not form._model(Systems(1)):
        return alone, 0  # a model that simulates whichever system it is given
    for index, name in enumerate(known.names):
        if (is_same := name == system) is True or is_same is np.True_:
            return known, index
    raise ValueError(
        f"system must be one of the simulator's, {_checks.brief(known.names)}, "
        f"got {_checks.brief(system)}"
    )


@dataclass(frozen=True)
class Compiled(Form):
    """One of `simsel.models`."""

    model: Model

    @property
    def _is_quick(self) -> bool:
        return self.model._is_quick

    def _systems(self) -> Any:
        return self.model.systems

    def _model(self, systems: Systems) -> Model:
        return self.model if systems.is_count else self.model._for_systems(systems.objects)

    def _example_output(self, draws: Draws) -> tuple[Any, int]:
        width = self.model._sampler().width
        return np.zeros((0, width) if width > 1 else 0), 1

    def _by_value(self, draws: Draws) -> tuple[Form, Systems]:
        model = self._model(draws.systems)
        check_count(model._count(), draws, "the model")
        if callable(model):
            return Plain(model), Systems(model.systems)
        if model is not self.model:
            raise TypeError(
                f"in a Memory or a search, {type(model).__name__} takes only its own systems"
            )
        return self, Systems(len(draws.systems))  # the caller's are labels for these

    def _open(self, draws: Draws, limit: float) -> Source:
        model = self._model(draws.systems)
        check_count(model._count(), draws, "the model")
        source = SamplerSource(model._sampler(), draws)
        if model._repeats_outputs:
            source.explains = frozenset({"repeats"})
        if model._dependent and not draws.crn:
            finding = (
                "the model's systems are correlated, but the guarantee assumes independent systems"
            )
            source.doubts = [Doubt("correlated", finding, f"To allow for that, {pass_crn()}.")]
        return source
