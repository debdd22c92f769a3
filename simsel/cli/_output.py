"""What the user gets to see: the report on recorded data, messages, and the picture."""

import importlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simsel._base._checks import Integers, optional
from simsel._base._report import Report
from simsel._base._sections import Sections, as_text
from simsel._base._table import table_of
from simsel.reading._account import Account
from simsel.reading._options import bad
from simsel.selection._method import DEFAULT_N0, SHORT_N0
from simsel.selection.methods._envelope import Envelope, pilot_size


@dataclass(frozen=True)
class Outcome:
    """A result, how to draw it given `simsel.plot` and the axes, and how its files were read."""

    result: Report
    decided: bool
    draw: Callable[[Any, Any], object]
    account: Account | None = None
    sections: Sections | None = None  # the sentences, where they are not the result's own
    columns: Mapping[str, Any] | None = None  # the table, where it is not the result's own
    last_line: str = ""

    def report(self) -> Sections:
        """Return the sentences, and what was read."""
        sections = self.sections or self.result._sections()
        read = map(_printable, self.account.lines() if self.account else [])
        return replace(
            sections,
            certainty=list(map(one_line, sections.certainty)),
            details=list(filter(None, [*sections.details, *read, self.last_line])),
        )

    def __str__(self) -> str:
        if self.columns is None:
            return as_text(self.report(), self.result._table())
        return as_text(self.report(), table_of(self.columns, self.result._order()))

    def to_dict(self) -> dict[str, Any]:
        return self.result.to_dict() | ({"read": self.account.to_dict()} if self.account else {})


def one_line(message: object) -> str:
    """Return a message as one line."""
    return _printable(re.sub(r"\s*\n\s*", " ", str(message).strip()))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def recorded_outcome(
    result: Any, account: Account, n0: int | None, draw: Callable[[Any, Any], object]
) -> Outcome:
    """Report on every system, and count what it may need from the end of its recorded outputs."""
    columns = dict(result._columns())
    have = np.array(account.counts)
    columns = {("used" if name == "count" else name): column for name, column in columns.items()}
    columns.pop("needed", None)
    columns["recorded"] = have
    sections = result._sections()
    if result.done:  # Recorded outputs have no seed to report.
        cost = f"{result.n_samples:,} observations used, by {result.method._in_words()}"
        sections = replace(sections, details=[cost])
    else:
        spare = have - result.counts - getattr(result, "_skipped", 0)
        columns["more"] = np.maximum(result.needed - spare, 0) * (result.needed > 0)
        sections = _asking_for_more(sections, result, account, n0, columns["more"])
    return Outcome(result, result.done, draw, account, sections, columns)


def _asking_for_more(
    sections: Sections, result: Any, account: Account, n0: int | None, n_more: Integers
) -> Sections:
    """Return the report of a run whose recorded outputs ran out."""
    remedy = "Make their runs longer" if account.unit == "values" else "Add replications to them"
    answer = (
        f"More data needed: {np.count_nonzero(n_more):,} of {len(account.counts):,} systems "
        f"have too few outputs. {remedy} and ask again."
    )
    is_estimate = getattr(result, "_estimates_needed", False)
    n0 = n0 or (SHORT_N0 if is_estimate else DEFAULT_N0)
    problem = getattr(result, "_problem", None)
    n_pilot = pilot_size(problem) if problem and isinstance(result.method, Envelope) else 0
    if min(account.counts) < n_pilot + n0:
        more = "The first stage is not complete: 'more' is what it lacks, and others may follow."
        if n_pilot:
            more += (
                f" With paired replications, this method uses {n_pilot} of each system to choose "
                f"one to compare the rest with, and then has its first stage of {n0:,}."
            )
    elif is_estimate:
        more = "'more' is an estimate of what each may need, and not a bound."
    else:
        more = "'more' is the most that each may need; a few at a time often settle it sooner."
    return replace(sections, answer=answer, table_notes=[more, *sections.table_notes], details=())


class Picture:
    """The file of ``--plot``. Making one checks it, before any simulation is spent."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)
        kinds = optional("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
        if self.path.suffix[1:].lower() not in kinds:
            raise bad(path, "the file of --plot must end in .png, .svg, .pdf or the like")
        if not self.path.parent.is_dir():
            raise bad(path, "the folder of --plot does not exist")

    def save(self, draw: Callable[[Any, Any], object]) -> None:
        drawn(draw).savefig(self.path, dpi=150)


def drawn(draw: Callable[[Any, Any], object]) -> Any:
    """Return a new figure with an outcome's picture on it."""
    figure = optional("matplotlib.figure", "plot").Figure((8, 5), layout="constrained")
    draw(importlib.import_module("simsel.plot"), figure.add_subplot())
    return figure
