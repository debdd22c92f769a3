"""Gets back the outputs behind a result, which keeps only their means."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simsel import _core
from simsel._base import _checks
from simsel._base._checks import Floats, Integers
from simsel._base._errors import GuaranteeWarning
from simsel._runs._options import checked_options
from simsel._runs._state import RunState
from simsel.selection._quantile_result import QuantileResult
from simsel.selection._result import SelectionResult
from simsel.selection.methods._tournament import Tournament
from simsel.simulators._forms import as_form
from simsel.simulators._outputs import draw
from simsel.simulators._source import Draws, Failure, Form, Measures, Source
from simsel.simulators._systems import Systems
from simsel.simulators._vectors import Vectors, position_of

_ADVICE = (
    "Pass the simulator that made the result, with its systems= if they were a mapping and its "
    "block= if it had one; it must draw only from the rng that it is given. Or keep the outputs, "
    "and pass them as simsel.Recorded. A Vectorized run on an executor, and a Batched or "
    "Vectorized run to which systems were added, can be drawn only from a Memory."
)


def outputs_behind(
    result: SelectionResult,
    data: Any,
    systems: Any,
    block: int | None,
    index: Integers,
    measure: int | None = None,
) -> list[Floats]:
    """Return the observations that a run used of some systems, checked against its means.

    `measure` is the position of the measure to return. By default it is the objective.
    """
    if isinstance(result, QuantileResult) and result._lengths is not None:
        raise ValueError(
            "this plot needs one number from each replication, but these gave arrays; use "
            "simsel.plot.survivors, or the picture of result.to_html"
        )
    form, systems = as_form(data), _systems(result, systems)
    measures, column = _measures(result)
    block = None if block is None else _checks.integer("block", block, 1)
    if isinstance(result.method, Tournament) and result._skipped.any():
        raise ValueError(
            "with crn=True a tournament passes over outputs between its rounds, and the result "
            "does not say which; use simsel.plot.survivors"
        )
    skipped, ends = result._skipped, result._skipped + result.counts
    _checks.fits_in_memory(32.0 * ends[index].sum(), "this plot", "use simsel.plot.survivors")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GuaranteeWarning)  # the run itself has given them
        if form._call != "replication" or (result._may_have_gaps and skipped.any()):
            rows = _replayed(result, form, systems, block, index)
            if result._may_have_gaps:
                skipped, ends = np.zeros_like(skipped), result.counts
        else:
            draws = Draws(systems, result.seed, result._recipe[1].get("crn", False), measures)
            rows = _draw(form, draws, index, ends[index])
    rows = [row.reshape(-1, measures.width) for row in rows]
    rows = [row[skipped[i] : ends[i]] for i, row in zip(index, rows, strict=True)]
    _check(rows, column, result.means, result.counts, index, systems)
    if measure is None or measure == column or result.measures is None:
        return [row[:, column] for row in rows]
    _check(rows, measure, list(result.measures.values())[measure], result.counts, index, systems)
    return [row[:, measure] for row in rows]


def _replayed(
    result: SelectionResult, form: Form, systems: Systems, block: int | None, index: Integers
) -> list[Floats]:
    """Make the run again, since which outputs it used can depend on how it asked for them."""
    kind, settings = result._recipe
    run = kind._new(systems, settings)
    if result.dropped:
        run._drop(dict.fromkeys(result.dropped), shares_by_call=True)
    recording = _Recording(form, run._state if result._may_have_gaps else None)
    options = checked_options(block, result.n_drawn, None, False, None, "raise", False)
    run._drive(recording, replace(options, falls_back=False), None, None, None)
    recording.forget_unused()
    return [np.concatenate([[], *recording.parts.get(i, ())]) for i in index.tolist()]


def _measures(result: SelectionResult) -> tuple[Measures, int]:
    """Return what the run's observations held, and where its objective stood."""
    if result.measures is None:
        return Measures(), 0
    names = tuple(result.measures)
    has_names = result._has_names or isinstance(names[0], str)
    measures = Vectors(len(names), names if has_names else None)
    return measures, position_of(result._recipe[1]["objective"], measures)


def _systems(result: SelectionResult, given: Any) -> Systems:
    systems = Systems(result._names if given is None else given)
    if len(systems) != len(result.counts):
        raise ValueError(
            f"systems has {len(systems):,} entries, but the result has {len(result.counts):,}"
        )
    return systems


def _draw(form: Form, draws: Draws, index: Integers, counts: Integers) -> list[Floats]:
    if (kept := form._kept(draws, index)) is not None:
        return kept
    source = form._open(draws, 1e300)
    try:
        if source.available is not None:
            counts = np.minimum(counts, source.available[index])
        order = np.argsort(index)
        outputs = draw(source, draws.measures, index[order], 0, counts[order], 1e300)
        by_system = np.split(outputs, np.cumsum(counts[order])[:-1])
        return [by_system[k] for k in np.argsort(order)]
    except Failure as failure:
        raise ValueError(
            f"data does not replay this result: at replication {failure.replication} of "
            f"{draws.systems.describe(failure.index)} it {failure.reason}. {_ADVICE}"
        ) from failure.__cause__
    finally:
        source.close()


def _check(
    rows: list[Floats],
    column: int,
    means: Floats,
    counts: Integers,
    index: Integers,
    systems: Systems,
) -> None:
    """Refuse observations in which one measure does not have the result's means."""
    spread = float(np.nanmax(means) - np.nanmin(means))
    for i, observations in zip(index.tolist(), rows, strict=True):
        row, count, mean = observations[:, column], counts[i], means[i]
        # A kernel sums distances from another system's output, so even a constant is rounded.
        rounding = 1e-13 * abs(mean) + 1e-9 * min(abs(mean), spread)
        if len(row) < count:
            found = f"{len(row):,} of the {count:,} observations that were used"
        elif not abs(row.mean() - mean) <= rounding + 1e-7 * np.ptp(row):
            found = f"a mean of {row.mean():.10g}, where the result has {mean:.10g}"
        else:
            continue
        raise ValueError(
            f"data does not replay this result: for {systems.describe(i)} it gives {found}. "
            f"{_ADVICE}"
        )


class _Recording(Form, Source):
    """Another simulator, whose outputs are kept as they pass. Given a run, only those it uses."""

    def __init__(self, form: Form, run: RunState | None) -> None:
        self.form, self.run = form, run
        self.parts: dict[int, list[Floats]] = {}
        self.counts_before: dict[int, int] = {}  # of the systems in the latest batch

    def _open(self, draws: Draws, limit: float) -> Source:
        self.source, self.width = self.form._open(draws, limit), draws.measures.width
        self.shares_by_call, self.skips_freely = (
            self.source.shares_by_call,
            self.source.skips_freely,
        )
        self.available, self.block = self.source.available, self.source.block
        return self

    def _example_output(self, draws: Draws) -> tuple[Any, int] | None:
        return self.form._example_output(draws)

    def close(self) -> None:
        self.source.close()

    def counts(self) -> Integers:
        assert self.run is not None
        counts, remaining = self.run.procedure.kernel.arrays["counts"], self.run.remaining
        return np.asarray(counts if remaining is None else remaining.spread(counts, 0))

    def forget_unused(self) -> None:
        """Cut the latest batch's outputs down to those that the run has used."""
        if self.counts_before:
            counts = self.counts()
            for i, before in self.counts_before.items():
                self.parts[i][-1] = self.parts[i][-1][: (counts[i] - before) * self.width]
        self.counts_before = {}

    def fill(self, batch: _core.Batch, timeout: float) -> None:
        self.forget_unused()
        self.source.fill_all(batch)
        state = batch.state()
        index, _, counts, _ = state["rows"].T
        parts = np.split(state["outputs"], np.cumsum(counts)[:-1] * batch.width)
        for i, part in zip(index.tolist(), parts, strict=True):
            self.parts.setdefault(i, []).append(part)
        if self.run is not None:
            self.counts_before = dict(zip(index.tolist(), self.counts()[index], strict=True))
