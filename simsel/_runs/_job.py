"""What makes a run one of a certain job, such as a selection: how it is made, and made again."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from simsel import _core
from simsel._base._checks import Integers
from simsel._base._report import Options, library_class
from simsel._runs._procedure import Procedure
from simsel._runs._remaining import RemainingSystems
from simsel._runs._state import Drops, Restarts, RunState
from simsel.simulators._source import Draws


class Job:
    """The base of all runs. A subclass checks its arguments, and keeps them as its settings.

    The settings are enough to make the run again. simsel's own attributes are slots, so a run's
    `__dict__` has only those that a user added.
    """

    __slots__ = ("__dict__", "_is_for_one_call", "_state")

    _job: ClassVar[str]  # the job's name in a saved file
    _methods: ClassVar[tuple[type[Options], ...]] = ()  # the classes that its settings may hold
    _starts_guarded = True  # `_new` overrides this while it makes a run that has no guards.

    def __init__(self, draws: Draws, procedure: Procedure, settings: dict[str, Any]) -> None:
        settings = settings | {"rng": draws.seed}
        if self._starts_guarded:
            settings["guarded"] = True
        self._state = RunState(draws, procedure, settings)
        self._is_for_one_call = False  # whether a function made it, and no caller holds it

    @property
    def _procedure(self) -> Procedure:
        return self._state.procedure

    @property
    def _draws(self) -> Draws:
        return self._state.draws

    @property
    def _settings(self) -> dict[str, Any]:
        return self._state.settings

    @property
    def _engine(self) -> _core.Engine:
        return self._state.engine

    @property
    def _remaining(self) -> RemainingSystems | None:
        return self._state.remaining

    @property
    def _is_guarded(self) -> bool:
        """False for a run that a release before the guards began. It goes on as it began."""
        return "guarded" in self._state.settings

    @classmethod
    def _new(cls, systems: Any, settings: Mapping[str, Any]) -> Self:
        """Return a new run with these settings.

        A user's subclass may take other arguments, so its constructor is not called. The run has
        the guards only if the settings say so, which those of earlier releases do not.
        """
        run, settings = cls.__new__(cls), dict(settings)
        run._starts_guarded = bool(settings.pop("guarded", False))
        library_class(run).__init__(run, systems, **settings)
        del run._starts_guarded
        return run

    def _become(self, other: Self) -> None:
        """Take on the progress and the seed of a run of the same job."""
        self._state = other._state

    def _comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return settings in the form in which this run's and a checkpoint's must agree."""
        return dict(settings)

    def _restarts(self) -> Restarts:
        """Return the methods below, which `Restarts` explains, for the driver and the state."""
        return Restarts(
            self._procedure_among,
            self._drop,
            self._has_earlier_rule,
            self._earlier_progress,
            self._under_earlier_rule,
        )

    def _procedure_among(self, members: Integers) -> Procedure:
        if not len(members):
            raise ValueError("too few systems would be left")
        return self._new(len(members), self._settings)._procedure

    def _drop(self, dropped: Drops, shares_by_call: bool) -> None:
        procedure = self._procedure_among(self._state.members_without(dropped))
        self._state.drop(dropped, procedure, shares_by_call)

    def _has_earlier_rule(self) -> bool:
        return False

    def _earlier_progress(self) -> Mapping[str, Any] | None:
        return None

    def _under_earlier_rule(self, progress: Mapping[str, Any]) -> RunState:
        settings = {name: value for name, value in self._settings.items() if name != "guarded"}
        earlier = self._new(self._draws.systems, settings)
        earlier._state.follow(self._state, progress, earlier._restarts())
        return earlier._state
