"""A simulator that keeps its outputs, for a search that meets the same systems again."""

from __future__ import annotations

import functools
import gc
import os
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from simsel._base import _checks, _old_pickles
from simsel._base._checks import Floats, Integers
from simsel._base._exports import public
from simsel.simulators._days import Days
from simsel.simulators._forms import as_form, place_of
from simsel.simulators._outputs import LARGEST_OUTPUT, draw, with_measures
from simsel.simulators._source import Draws, Failure, Form, Measures, Source, Unknown
from simsel.simulators._types import AnySimulator
from simsel.simulators._vectors import measures_in
from simsel.simulators.memory._keys import key_of
from simsel.simulators.memory._source import MemorySource
from simsel.simulators.memory._store import Key, OutputStore, columns_of


@public("simsel")
class Memory(Form):
    """A simulator that keeps its outputs by system, so that a search pays once for each.

    Every call reads a system's outputs from its first on, and only what is lacking is simulated.
    Each system has streams of its own, whatever its position in a list.

    Parameters
    ----------
    simulator : callable or simulator form
        Any but a `Recorded`, a `Streaming` or another `Memory`. The systems of a
        `scipy.LowLevelCallable` must be integers.
    path : str or path-like, optional
        An SQLite file in which to keep each output as it comes. If it exists, the Memory starts
        with all that it holds. Several processes may take turns on one file.

    See Also
    --------
    `Envelope` : With ``open=True``, the method whose guarantee survives the reuse.

    Notes
    -----
    Outputs that guided a search void a later call's guarantee, and the result says so, unless its
    method is ``Envelope(open=True)``. The other valid way to end a search is a selection on the
    simulator itself, with a seed that the search did not use.

    The first call fixes the seed, `crn` and the measures. A later call's `rng` has no effect, and
    another `crn` is refused. A later call may name any of the measures that are kept, but no
    others. A result's `n_drawn`, and `max_samples`, count kept outputs as well as new ones.

    Systems are known by value, so ``(20, 40)`` and ``[20.0, 40.0]`` are one system. A Memory cannot
    see a change in the simulator, so make a new one after any. It serves one run at a time, takes 8
    bytes for each number, and can be pickled if its simulator can.

    Examples
    --------
    >>> import simsel
    >>> memory = simsel.Memory(lambda x, rng: (x - 3) ** 2 + rng.normal())
    >>> simsel.select_best(memory, [0, 1, 2], delta=1.0, maximize=False, rng=1).best
    2
    >>> simsel.select_best(memory, [3, 2, 1], delta=1.0, maximize=False).best
    3
    >>> memory.n_saved
    40
    """

    _keeps_outputs = _reuses_outputs = True
    _user: _User | None = None  # It is set while the Memory serves a run.

    def __init__(
        self, simulator: AnySimulator[Any], path: str | os.PathLike[str] | None = None
    ) -> None:
        self._form = form = as_form(simulator)
        if form._keeps_outputs:
            raise TypeError(f"a {type(form).__name__} keeps its outputs already; use it as it is")
        if form._is_live:
            raise TypeError(
                f"a {type(form).__name__} simulator would have to replay each run to go on with "
                "it, so a Memory would save nothing; use it as it is"
            )
        self._store = OutputStore()
        if path is not None:
            from simsel.simulators.memory._filed_store import FiledStore

            self._store = FiledStore(_checks.path("path", path))

    @property
    def n_simulated(self) -> int:
        """Replications made so far."""
        return self._store.n_simulated

    @property
    def n_saved(self) -> int:
        """Replications that calls asked for and that an earlier call had already paid for."""
        return self._store.n_saved

    @property
    def seed(self) -> int | None:
        """The seed of its streams, or None before the first call."""
        return self._store.terms.seed if self._store.terms else None

    @property
    def systems(self) -> list[Any]:
        """Every system that it has met, in order."""
        store = self._store
        if len(store.systems) < len(store.slots):
            raise ValueError("this Memory is from a release that did not keep its systems")
        if len(store.systems) < len(store.outputs):
            raise ValueError(
                "this Memory's file has systems of your own classes, which it does not store, and "
                "no call has passed them again yet"
            )
        return [store.systems[key] for key in sorted(store.slots, key=store.slots.__getitem__)]

    def outputs(self, system: Any) -> Floats:
        """Return a copy of one system's outputs so far.

        Parameters
        ----------
        system : object
            The system itself, and not its name in a mapping.

        Returns
        -------
        ndarray of float
            The outputs in order, in rows if there are several measures. Empty for a system that it
            has not met.

        Examples
        --------
        >>> import simsel
        >>> memory = simsel.Memory(lambda mean, rng: rng.normal(mean))
        >>> result = simsel.select_best(memory, [0.0, 9.0], delta=3.0, maximize=True, rng=1)
        >>> memory.outputs(9.0).shape
        (20,)
        """
        return self._store.copy_of((key_of(system), 0), system)

    def sample(self, system: Any, n: int, *, rng: Any = None) -> Floats:
        """Return one system's first `n` outputs, and simulate only those that are lacking.

        Parameters
        ----------
        system : object
            The system itself, and not its name in a mapping.
        n : int
            How many outputs to return.
        rng : int or numpy.random.Generator, optional
            The seed, if this is the Memory's first call. In a later call it has no effect.

        Returns
        -------
        ndarray of float
            The outputs in order, in rows if there are several measures.

        Raises
        ------
        SimulationError
            If the simulator fails. The outputs that came before the failure are kept.

        Notes
        -----
        It uses the seed and the `crn` of the Memory's first call. If this is that call, the
        Memory does not use common random numbers.

        Examples
        --------
        >>> import simsel
        >>> memory = simsel.Memory(lambda mean, rng: rng.normal(mean))
        >>> memory.sample(9.0, 5).shape
        (5,)
        >>> memory.sample(9.0, 8).shape, memory.n_simulated
        ((8,), 8)
        """
        n, terms = _checks.integer("n", n, 1, 2**39), self._store.terms
        _checks.fits_in_memory(32 * n, f"{n:,} outputs", "lower n")
        systems, index = place_of(self, system)
        if terms is not None and self._store.is_used:
            draws = Draws(systems, terms.seed, terms.crn, terms.measures)
        else:
            draws = Draws(systems, _checks.seed_of(rng), False, Measures())

        def work() -> Floats:
            with closing(self._open(draws, LARGEST_OUTPUT)) as source:
                return draw(source, draws.measures, index, 0, n)

        try:
            if self._store.is_used:
                rows = work()
            else:
                unknown = Unknown(choose=functools.partial(measures_in, named=()))
                rows = with_measures(self, draws, unknown, work, assumed=Measures())
        except Failure as failure:
            raise failure.as_error(draws) from failure.__cause__
        return rows if draws.measures.count else rows[:, 0]

    def __repr__(self) -> str:
        return (
            f"<Memory: {len(self._store.outputs):,} systems, {self.n_simulated:,} replications "
            f"simulated and {self.n_saved:,} saved>"
        )

    def __getstate__(self) -> dict[str, Any]:
        if (user := self._user) is not None and user.thread != threading.get_ident():
            raise RuntimeError("this Memory is in use by another thread, so it cannot be copied")
        return {name: value for name, value in vars(self).items() if name != "_user"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_old_pickles.memory_fields(state, OutputStore))

    def __copy__(self) -> Memory:
        return self  # Two objects on one store could serve two runs at once.

    def _seed(self) -> int | None:
        return self.seed if self._store.is_used else None

    def _systems(self) -> Any:
        own = self._form._systems()
        return (self.systems or None) if own is None else own

    @property
    def _shows_measures(self) -> bool:  # type: ignore[override]
        return self._form._shows_measures

    def _example_output(self, draws: Draws) -> tuple[Any, int] | None:
        if self._store.saves_each_call and not self.n_simulated:
            with self._serving():  # Another Memory may have written to the file meanwhile.
                pass
        if (terms := self._store.terms) is None or not self.n_simulated:
            return self._form._example_output(draws)
        if isinstance(days := terms.measures, Days):
            return [[0.0] if days.measure is None else {days.measure: [0.0]}], 1
        if terms.measures.names:
            return [dict.fromkeys(terms.measures.names, 0.0)], 1
        return np.zeros((0, terms.measures.width) if terms.measures.count else 0), 1

    def _kept(self, draws: Draws, index: Integers) -> list[Floats]:
        keys = _keys(systems := self._form._by_value(draws)[1].objects)
        kept, terms = [self._store.copy_of(keys[i], systems[i]) for i in index], self._store.terms
        columns = terms and columns_of(draws.measures, terms.measures)
        return [outputs[:, columns] for outputs in kept] if columns else kept

    @contextmanager
    def _serving(self) -> Iterator[None]:
        """Keep other runs out, and have the file open if there is one."""
        user = _User(threading.get_ident())
        if self._user is not None:
            gc.collect()  # A run that Ctrl-C kept from closing lets go when it is collected.
        try:
            try:
                if vars(self).setdefault("_user", user) is not user:  # This one step is atomic.
                    raise RuntimeError("this Memory is in use: it serves one run at a time")
                with self._store.opened():
                    yield
            finally:
                if self._user is user:
                    del self._user
        finally:
            if self._user is user:  # Ctrl-C came just before the claim was withdrawn.
                del self._user

    def _on_workers(self, send: Callable[[Form], Form]) -> Form:
        return self if self._form._is_quick else _OnWorkers(self, send)

    def _open(
        self, draws: Draws, limit: float, send: Callable[[Form], Form] | None = None
    ) -> Source:
        form, systems = self._form._by_value(draws)
        keys = _keys(systems.objects)
        with ExitStack() as stack:
            stack.enter_context(self._serving())
            slots = self._store.register(keys, systems.objects, draws)
            source = MemorySource(self._store, form, send, systems, slots, draws, limit)
            source.held = stack.pop_all()
        if self._form._is_quick:
            source.block = 0
        return source


@dataclass(eq=False)
class _User:
    """One run's claim on a Memory."""

    thread: int


@dataclass(frozen=True)
class _OnWorkers(Form):
    """A Memory whose simulator runs on workers."""

    memory: Memory
    send: Callable[[Form], Form]

    def _open(self, draws: Draws, limit: float) -> Source:
        return self.memory._open(draws, limit, self.send)


def _keys(systems: Sequence[Any]) -> list[Key]:
    """Number the copies of a system that is listed again: each needs outputs of its own."""
    seen: Counter[Hashable] = Counter()
    keys = []
    for key in map(key_of, systems):
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys
