"""The third step, for several systems: from the roles in their tables to their outputs."""

from collections import Counter
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simsel._base._checks import Floats, brief
from simsel._base._spelling import in_python
from simsel.reading import _leftovers, _runs, _subset, _wide, _words
from simsel.reading import _patterns as patterns
from simsel.reading._account import Account
from simsel.reading._across import Across, entries_across
from simsel.reading._advice import read_or_advise
from simsel.reading._files import Files, file_name
from simsel.reading._options import (
    BadFile,
    Offer,
    Reading,
    Wanted,
    bad,
    flags,
    listed,
    note,
    note_skipped,
)
from simsel.reading._pairing import INDEPENDENT, Entries, Shape, keeping_others, keys_of, outputs_of
from simsel.reading._roles import Roles
from simsel.reading._tables._table import Role, Table


class Found(NamedTuple):
    """Each system's outputs, with a row of measures for each observation."""

    outputs: dict[str, Floats]
    account: Account


def read_systems(paths: Sequence[str], wanted: Wanted, reading: Reading) -> Found:
    """Return the systems in one file, or those that have a file each."""
    files, names = Files(paths), names_of(paths)

    def read(wanted: Wanted, reading: Reading) -> Found:
        return systems_in(files.tables(reading), names, wanted, reading)

    return read_or_advise(read, wanted, reading)


def names_of(paths: Sequence[str]) -> list[str]:
    """Name the systems after their files, as briefly as tells them apart."""
    for path, count in Counter(Path(path).resolve() for path in paths).items():
        if count > 1:
            raise bad(path.name, "the file is given twice")
    for part in map(attrgetter, ("stem", "name", "parent.name")):
        names: list[str] = [part(Path(file_name(path.removesuffix(".gz")))) for path in paths]
        if len(set(names)) == len(names) and all(names):
            return names
    return list(paths)


# Outputs may be so large that their differences overflow.
@np.errstate(all="ignore")
def systems_in(tables: list[Table], names: list[str], wanted: Wanted, reading: Reading) -> Found:
    lone = len(tables) > 1
    if lone and wanted.by:
        raise ValueError(f"{flags('by')} is for one file; several files are a system each")
    if lone and wanted.one_measure and len(wanted.names) > 1:
        raise ValueError(f"{flags('column')} must name one measure where each system has a file")
    layouts = [
        _layout(_subset.filtered(table, wanted), name, wanted, reading, lone)
        for table, name in zip(tables, names, strict=True)
    ]
    every = [layout for layout in layouts if isinstance(layout, Roles)]
    _leftovers.check_units(
        column
        for layout in layouts
        for column in (
            layout.left_out if isinstance(layout, Across) else _leftovers.left_out(layout)
        )
    )
    _leftovers.pair_by_names(every)
    entries, accounts, long_runs = [], [], []
    for layout in layouts:
        if isinstance(layout, Across):
            entries.append(layout.entries)
            accounts.append(layout.account)
            continue
        accounts.append(account_of(layout))
        if layout.is_one_run_each or (wanted.long_run and not layout.replication and wanted.warmup):
            long_runs.append(layout)
        else:
            entries.append(_entries(layout, accounts[-1]))
    account = merged(accounts, tables, wanted)
    if long_runs:
        outputs = _long_runs(long_runs, account, len(entries))
    else:
        outputs, failed = outputs_of(entries, wanted)
        account.failed = [{"system": name, "replication": key} for name, key in failed]
        if wanted.long_run and all(table.keys is None for table in entries):
            # No column numbers any replications, so a system's rows are the values of one run.
            account.unit = "values"
    _check_skipped_rows(every, outputs, wanted.paired and lone)
    account.systems, account.counts = list(outputs), list(map(len, outputs.values()))
    account.paired = wanted.paired
    if wanted.several and len(outputs) < 2:
        raise bad(tables[0].file, f"found only one system, {listed(account.systems)}")
    return Found(outputs, account)


def _layout(
    table: Table, name: str, wanted: Wanted, reading: Reading, lone: bool
) -> Across | Roles:
    """Return a table's outputs if its columns are replications, and otherwise its roles."""
    if across := entries_across(table, wanted, name, lone):
        return across
    table = _subset.with_measures(table, wanted.names)
    try:
        roles = _leftovers.roles_of(table, wanted, name, lone)
        if roles.is_wide:
            _check_wide(roles, reading)
    except BadFile as error:
        # Any option that made a table of summaries read would take them for replications.
        if error.offers and not lone and _wide.holds_summaries(table):
            raise _wide.summaries_refused(table) from None
        raise
    _note_failures(roles)
    return roles


def account_of(roles: Roles) -> Account:
    layout = "a column each" if roles.is_wide else "long form" if roles.factors else "a file each"
    return Account(
        roles.table.format,
        layout,
        [column.name for column in roles.factors],
        [] if roles.is_wide else [column.name for column in roles.measures],
        roles.replication.name if roles.replication else None,
        roles.step.name if roles.step else None,
        {column.name: why for column, why in roles.ignored.items()},
    )


def merged(accounts: list[Account], tables: list[Table], wanted: Wanted) -> Account:
    """Return one account of all the files."""
    account = accounts[0]
    headings = [name for own in accounts for name in own.measures if not name.startswith("column ")]
    if not wanted.names and len(set(map(_words.folded, headings))) > 1:
        note("the files", f"took columns of different names: {listed(headings)}")
    account.where = {c.name: v for c, v in _subset.conditions(tables[0], wanted).items()}
    ignored = (item for own in accounts for item in own.ignored.items())
    account.ignored = {name: why for name, why in ignored if name not in account.where}
    account.files, account.per_run = [table.file for table in tables], wanted.per_run
    account.warmup, account.warmup_time = wanted.warmup, wanted.warmup_time
    if len({own.time_average for own in accounts}) > 1:
        raise bad("the files", f"only some look like time averages; pass {flags('time')} for all")
    return account


def _check_wide(roles: Roles, reading: Reading) -> None:
    table, wanted = roles.table, roles.wanted
    _wide.check_names(table, roles.measures)
    if not (wanted.by or wanted.names):
        is_numbered = bool(roles.replication or roles.step or wanted.ignore)
        _wide.check_orientation(table, roles.measures, is_numbered)
        _wide.check_one_measure(table, roles.measures)
    if not table.headed and reading.header is None:
        _wide.check_first_row(table, roles.measures)


def _entries(roles: Roles, account: Account) -> Entries:
    """Return an entry for each run, which has one row unless the caller said how to sum it up."""
    table, wanted, columns = roles.table, roles.wanted, roles.measures
    if wanted.per_run and roles.replication:
        runs = _runs.runs_of(roles, roles.runs)
        account.time_average = runs[0].times is not None
        runs = sorted((_runs.after_warmup(roles, run) for run in runs), key=lambda r: r.rows[0])
        pairs = np.array([[_runs.one_output(roles, run, c) for c in columns] for run in runs])
        values, cells = pairs[..., 0], pairs[..., 1].astype(np.int64)
        _note_unequal_runs(roles, runs)
    else:
        _check_a_row_a_run(roles)
        values = np.array([column.values for column in columns]).T
        cells = np.broadcast_to(np.arange(len(table))[:, None], values.shape)
    rows, n = cells[:, 0], len(values)
    systems = roles.systems.codes[rows]
    keys = keys_of(roles.replication, roles.has_run_names)[rows] if roles.replication else None
    numbering = None if roles.has_run_names else roles.replication
    if keys is not None and numbering and numbering.role is Role.RUN:
        # Runs in parallel finish in any order, so their numbers give the order of replications.
        order = np.argsort(keys, stable=True)
        if keys.dtype.kind == "i" and not wanted.where and (np.diff(keys[order]) > 1).any():
            note(table.file, "some run numbers are absent; runs that failed may bias the means")
        keys = np.empty(n, np.int64)
        keys[order] = patterns.places_in(systems[order]) + 1
        account.ignored[numbering.name], account.replication_column = "orders the runs", None
    if not roles.is_wide:
        return Entries(
            roles.systems.names,
            systems,
            keys,
            values,
            lambda i, j: (columns[j], int(cells[i, j])),
            Shape.SUMMED_UP if wanted.per_run else Shape.A_ROW_EACH,
            lambda lost: keeping_others(roles.factors, roles.systems.names, lost),
            account.replication_column or "",
        )
    return Entries(
        [column.name for column in columns],
        np.repeat(np.arange(len(columns)), n),
        None if keys is None else np.tile(keys, len(columns)),
        values.T.reshape(-1, 1),
        lambda i, j: (columns[i // n], int(cells[i % n, i // n])),
        Shape.SUMMED_UP if wanted.per_run else Shape.SIDE_BY_SIDE,
        lambda lost: {"ignore": [column.option for column in columns if column.name in lost]},
        account.replication_column or "",
    )


def _check_a_row_a_run(roles: Roles) -> None:
    wanted, file = roles.wanted, roles.table.file
    if roles.step and roles.repeats:
        offers = [Offer({"per_run": "mean"}, f"if its mean is wanted, after any {flags('warmup')}")]
        if _runs.clock_of(roles):
            offers.append(Offer({"per_run": "last"}, "if its last value is wanted"))
        raise bad(file, f"a run has a row for each {brief(roles.step.name)}", offers=offers)
    if wanted.per_run:
        raise bad(file, f"no column numbers the runs; name one with {flags('replication')}")
    if wanted.time or wanted.warmup or wanted.warmup_time is not None:
        raise bad(file, f"a warm-up or a time average is for a run's steps; see {flags('per_run')}")


def _note_failures(roles: Roles) -> None:
    for column in (c for c in roles.of(Role.REMARK) if _words.folded(c.heading) == "status"):
        if failures := list(filter(_words.is_missing, column.levels.names)):
            cause = (
                f"rows whose status is {listed(failures)} count like any other; choose rows with "
            )
            note(roles.table.file, cause + flags("where"))


def _note_unequal_runs(roles: Roles, runs: list[_runs.RunRows]) -> None:
    if (clock := _runs.clock_of(roles)) and _words.is_step(clock.heading):
        ends = clock.values[[run.rows[-1] for run in runs]]
        if (low := ends.min()) < (high := ends.max()):
            note(roles.table.file, f"the runs end at different steps, {low:g} to {high:g}")


def _long_runs(every: list[Roles], account: Account, n_others: int) -> dict[str, Floats]:
    """Return one long run of each system."""
    table, wanted, step = every[0].table, every[0].wanted, every[0].step
    if step and (not wanted.long_run or wanted.per_run or n_others):
        if in_python():
            steady = Offer({"long_run": True}, "if it is for a steady-state method like KNPlusPlus")
        else:
            steady = Offer({"method": "knplusplus"}, "if you want to select by steady-state means")
        raise bad(
            table.file,
            f"this is one run of a system, with a row for each {brief(step.name)}, and such rows "
            "are not independent replications",
            remedy="make more runs",
            offers=[steady, Offer({"replication": step.option}, "only if each row is a whole run")],
        )
    if n_others:
        raise bad(table.file, "this is one long run, but another file holds replications")
    runs: dict[str, tuple[Floats, Floats | None]] = {}
    for roles in every:
        own = [_runs.after_warmup(roles, run) for run in _runs.runs_of(roles, roles.systems.codes)]
        for name, whole in zip(roles.systems.names, own, strict=True):
            for columns in [[c] for c in roles.measures] if roles.is_wide else [roles.measures]:
                run = min((_runs.unbroken(c, whole) for c in columns), key=lambda r: len(r.rows))
                values = np.column_stack([run.values(column) for column in columns])
                runs[columns[0].name if roles.is_wide else name] = values, run.times
    timed = [(values, times) for values, times in runs.values() if times is not None]
    account.unit, account.time_average, account.replication_column = "values", bool(timed), None
    if not timed:
        return {name: values for name, (values, _) in runs.items()}
    if len(timed) < len(runs) or any(times[0] == times[-1] for _, times in timed):
        raise bad(table.file, f"not every run is a time average; pass {flags('time')} for all")
    return dict(zip(runs, _runs.on_common_slices(timed), strict=True))


def _check_skipped_rows(every: list[Roles], outputs: dict[str, Floats], may_shift: bool) -> None:
    """Refuse a blank row that may be a gap in one system, which would shift those below it."""
    is_even = len({len(values) for values in outputs.values()}) == 1
    for roles in every:
        table = roles.table
        if not table.skipped or roles.replication:
            continue
        if may_shift and (len(table.columns) == 1 or not is_even):
            raise bad(
                table.file,
                "the row holds no value, and may be a gap that breaks the pairing",
                table.skipped[0],
                str(roles.measures[0]),
                remedy="fill it in or delete it",
                offers=[INDEPENDENT],
            )
        note_skipped(table.file, table.skipped, "no values")
