"""The result of a selection on a quantile."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simsel._base._checks import Floats, Integers
from simsel._base._exports import public
from simsel._base._report import cell
from simsel._base._table import digits_for
from simsel._runs._remaining import RemainingSystems
from simsel.selection._result import SelectionResult
from simsel.selection._sentences import direction
from simsel.selection.methods._quantile import OnQuantile
from simsel.simulators._types import Name

# The annotations of the inherited fields are looked up in this module, so it needs their names.
# isort: split
from collections.abc import Sequence  # noqa: F401

from simsel._base._errors import SimulationError  # noqa: F401
from simsel._base._guarantee import Kind  # noqa: F401
from simsel._base._report import Options  # noqa: F401
from simsel.selection._method import Problem  # noqa: F401
from simsel.selection.budget._posterior import Posterior  # noqa: F401


@public("simsel")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileResult(SelectionResult[Name]):
    """What a selection on a quantile found. It is a `SelectionResult`, with these further fields.

    Its `selected`, `leader` and `shortfall` go by the quantiles. Its `means` are still the means of
    the outputs, and its `counts` are of replications.

    Attributes
    ----------
    quantile : float
        The share of the outputs that are at most the quantile (p).
    quantiles : ndarray of float
        Each system's sample quantile, kept within its bounds, or NaN before its first stage is
        complete. Where a replication gives an array, all replications count equally.
    low : ndarray of float
        The lower bound on each true quantile. It is infinite until a system has had enough
        replications.
    high : ndarray of float
        The upper bound. Each bound holds with probability at least 1 − α, but they may not all
        hold together.
    pooled_quantiles : ndarray of float or None
        Where the arrays differ in length, about the quantile of each system's observations taken
        together, so that long arrays count for more. Nothing is guaranteed about it.

    Examples
    --------
    >>> import simsel
    >>> def wait(mean, rng):
    ...     return rng.exponential(mean)
    >>> result = simsel.select_best(wait, [5, 10], quantile=0.9, delta=2, maximize=False, rng=1)
    >>> result.best, bool(result.low[0] < 11.5 < result.high[0])
    (5, True)
    """

    quantile: float
    quantiles: Floats
    low: Floats
    high: Floats
    pooled_quantiles: Floats | None
    _lengths: tuple[int, int] | None  # of the shortest and the longest array, if there are any
    _has_gap: bool = False  # whether a gap in the outputs at the quantile holds the run up

    def _what_is_needed(self) -> str:
        if self._has_gap:
            return "the run may never end, since one has a gap in its outputs at the quantile"
        return super()._what_is_needed()

    def _measure(self) -> str:
        objective = self._recipe[1].get("objective")
        of_what = f" of {cell(objective)}" if isinstance(objective, str) else ""
        return f"{self.quantile:.15g} quantile{of_what}"

    def _standing(self) -> list[str]:
        measure, goal = self._measure(), direction(self._maximize)
        if len(self.selected) == 1:
            value = self.quantiles[self.selected_index[0]]
            figure = cell(value, digits=digits_for(self.quantiles[self._shown()]))
            return [f"Its {measure} in the simulation was {figure}, and {goal}."]
        lead = [] if self.done else super()._standing()
        return [*lead, f"The systems were judged by their {measure}, and {goal}."]

    def _rare_events(self) -> list[str]:
        return []  # The bounds allow for events that have not shown.

    def _caution(self) -> list[str]:
        """Say whose quantile it is, where a replication gives an array."""
        if self._lengths is None:
            return []
        shortest, longest = self._lengths
        if shortest == longest:
            return [f"Each replication gave {longest:,} values, and the quantile is of those."]
        return [
            f"Replications gave from {shortest:,} to {longest:,} values, and each replication "
            "counts equally. In the column 'pooled' each value counts equally instead, and the "
            "guarantee is not about that."
        ]

    def _tied(self) -> list[int]:
        return []  # Equal means are no tie.

    def _columns(self) -> Mapping[str, Any]:
        columns = {"system": self._names, "quantile": self.quantiles}
        columns |= {"low": self.low, "high": self.high}
        if self.pooled_quantiles is not None:
            columns["pooled"] = self.pooled_quantiles
        return columns | dict(super()._columns())

    def _order(self) -> Integers:
        is_out = np.ones(len(self.counts), bool)
        is_out[self.survivor_index] = False
        merit = self.quantiles if self._maximize else -self.quantiles
        return np.lexsort((-merit, is_out))


def with_quantiles(
    result: SelectionResult[Name],
    procedure: OnQuantile,
    remaining: RemainingSystems | None,
) -> QuantileResult[Name]:
    """Add to the result of a run what its kernel knows of the quantiles."""

    def by_system(values: Floats) -> Floats:
        return np.array(values if remaining is None else remaining.spread(values, np.nan))

    kernel, arrays = procedure.kernel, procedure.kernel.arrays
    quantiles = by_system(np.where(arrays["centres"] > -np.inf, arrays["estimates"], np.nan))
    seen = arrays["lengths"][arrays["lengths"] > 0]
    lengths = (int(seen.min()), int(seen.max())) if len(seen) else None
    lengths_vary = lengths is not None and lengths[0] < lengths[1]

    def best_first(systems: Integers) -> Integers:
        merit = quantiles[systems] if result._maximize else -quantiles[systems]
        return systems[np.argsort(-merit, stable=True)]

    chosen = best_first(np.sort(result.selected_index))
    selected = tuple(result._names[i] for i in chosen.tolist())
    fields = {entry.name: getattr(result, entry.name) for entry in dataclasses.fields(result)}
    fields |= {"selected_index": chosen, "selected": selected}
    fields["best"] = selected[0] if selected else None
    left = result.survivor_index[~np.isnan(quantiles[result.survivor_index])]
    if len(left) and not result._leaders:
        fields["_leaders"] = tuple(best_first(left)[: procedure.problem.top].tolist())
    return QuantileResult(
        **fields,
        quantile=kernel.quantile,
        quantiles=quantiles,
        low=by_system(arrays["lows"]),
        high=by_system(arrays["highs"]),
        pooled_quantiles=by_system(kernel.pooled_quantiles()) if lengths_vary else None,
        _lengths=lengths,
        _has_gap=procedure.system_with_gap() is not None,
    )
