"""What all results and options objects share: frozen, comparable, and easy to take elsewhere."""

from __future__ import annotations

import dataclasses
import decimal
import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from simsel._base import _checks, _html, _old_pickles, _page
from simsel._base._checks import Integers, optional
from simsel._base._labels import Labels, labels_for, names_for, parameters_of
from simsel._base._labels import cell as cell
from simsel._base._plain_words import in_plain_words
from simsel._base._sections import Sections, as_text
from simsel._base._table import WINNING, Table, has_status, n_rows, table_of

ROWS_SHOWN = 10


@dataclasses.dataclass(frozen=True)
class Options:
    """A method and its settings. `_name` is the lower-case name that stands for its defaults."""

    _name: ClassVar[str]
    _reads_long_runs: ClassVar[bool] = False  # in place of independent replications

    def _set(self, **checked: Any) -> None:
        """Replace fields by their checked values, from `__post_init__`."""
        self.__dict__.update(checked)

    def _own_fields(self) -> dict[str, Any]:
        """Return the fields that simsel's class has. A user's subclass may have others."""
        fields = dataclasses.fields(library_class(self))
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    def _with(self, **changes: Any) -> Self:
        """Return an object of simsel's own class, with some fields changed."""
        changed: Self = library_class(self)(**self._own_fields() | changes)
        return changed

    def _in_words(self) -> str:
        """Return what a report calls the method. Its settings would mean little to the reader."""
        return f"the {type(self).__name__} method"


def library_class(value: object) -> Any:
    """Return the class of one of simsel's objects, or the one that a user's subclass extends."""
    kind: Any = type(value)
    return _library_base(kind)


@functools.lru_cache(maxsize=64)
def _library_base(kind: type) -> type:
    return next(k for k in kind.__mro__ if k.__module__.partition(".")[0] == "simsel")


def plain(value: Any) -> Any:
    """Return `value` in JSON's types: NaN and infinity as None, a foreign object as its repr."""
    if isinstance(value, np.ndarray):
        exact = value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all())
        return value.tolist() if exact else plain(value.tolist())
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [plain(item) for item in value]
    if isinstance(value, Report):
        return value.to_dict()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        name = {"name": value._name} if isinstance(value, Options) else {}
        return name | {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return repr(value)


def rounded_up(bound: float) -> str:
    """Return an upper bound in three digits."""
    rounded = decimal.Context(3, decimal.ROUND_CEILING).create_decimal(repr(bound))
    return f"{float(rounded):g}"


def listing(systems: Sequence[Any], index: Any = None) -> str:
    """Name the first few systems, or of those at `index`, for a headline."""
    index = range(len(systems)) if index is None else index
    names = names_for(systems, index[:ROWS_SHOWN]) + ["..."] * (len(index) > ROWS_SHOWN)
    return ("; " if names and ", " in names[0] and "=" in names[0] else ", ").join(names)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Base of every result. Subclass it with ``@dataclass(frozen=True, eq=False, repr=False)``.

    A subclass writes `_summary`, and every form of the report is made from that. One with a row for
    each system also writes `_columns` and `_shown`. Fields whose names start with an underscore
    stay out of `to_dict`.
    """

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        """Return ``cls(**fields)``. It takes over the dict, which must have every field.

        The constructor of a frozen dataclass sets each field by a call of its own, which is slow
        for a result that has dozens.
        """
        report = object.__new__(cls)
        object.__setattr__(report, "__dict__", fields)
        report.__post_init__()
        return report

    def __post_init__(self) -> None:
        callers_own, array = self.__dict__.get("best"), np.ndarray
        for value in self.__dict__.values():
            if type(value) is array and value is not callers_own:
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_old_pickles.result_fields(state))
        Report.__post_init__(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._for_equality() == other._for_equality()

    def _for_equality(self) -> dict[str, Any]:
        """Return what equality looks at. `n_drawn` depends on workers and on interruptions."""
        parts = {
            name: v._for_equality() for name, v in self._public().items() if isinstance(v, Report)
        }
        return self.to_dict() | parts | {"n_drawn": None}

    def _public(self) -> dict[str, Any]:
        names = (field.name for field in dataclasses.fields(self))
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    def _summary(self) -> list[str]:
        """Return the report's sentences: the answer, any other findings, `guarantee`, the method.

        A result that has no `guarantee` gives just its answer and its findings.
        """
        return [f"{name}: {cell(value)}" for name, value in self._public().items()]

    def _sections(self) -> Sections:
        """Sort the `_summary` by role, with the guarantee and the method in plain words."""
        answer, *lines = self._summary()
        guarantee = getattr(self, "guarantee", None)
        if guarantee not in lines:
            return Sections(answer, lines)
        at = lines.index(guarantee)
        details = lines[at + 1 :]
        for value in vars(self).values():
            if isinstance(value, Options):
                details = [line.replace(str(value), value._in_words()) for line in details]
        return Sections(answer, lines[:at], *in_plain_words(guarantee), details=details)

    def _settings_in_words(self) -> list[str]:
        """Return a sentence for each method that was used and has settings."""
        sentences = []
        for method in self._public().values():
            fields = vars(method).items() if isinstance(method, Options) else ()
            settings = [
                f"{name.replace('_', ' ')} {cell(value)}"
                for name, value in fields
                if isinstance(value, (str, int, float)) and not name.startswith("_")
            ]
            if settings:
                sentences.append(f"Settings of {method._in_words()}: {', '.join(settings)}.")
        return sentences

    def _measure(self) -> str:
        """Return what the systems were judged by, such as "mean cost"."""
        return "mean"

    def _columns(self) -> Mapping[str, Any]:
        """Return the table by column. By default it is one row of the scalar fields."""
        scalar = (str, int, float, np.generic, type(None))
        fields = {
            name: str(v) if isinstance(v, Options) else v for name, v in self._public().items()
        }
        estimate_first = sorted(fields, key=lambda name: name not in ("mean", "value"))
        return {name: [fields[name]] for name in estimate_first if isinstance(fields[name], scalar)}

    def _shown(self) -> Sequence[int]:
        """Return the rows that the printed report shows, in order."""
        return ()

    def _order(self) -> Integers:
        """Return all the rows, most important first: those `_shown`, winners, the best means."""
        columns, shown = self._columns(), np.array(self._shown(), np.int64)
        order = np.arange(n_rows(columns))
        if "mean" in columns and isinstance(maximize := getattr(self, "_maximize", None), bool):
            order = np.argsort(np.multiply(columns["mean"], -1 if maximize else 1), stable=True)
        order = order[np.argsort(~has_status(columns, WINNING)[order], stable=True)]
        return np.append(shown, order[~np.isin(order, shown)])

    def _table(self) -> Table:
        """Return the table of the printed report."""
        shown = self._shown()
        return table_of(self._columns(), shown) if len(shown) else Table([])

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in plain JSON types.

        Returns
        -------
        dict
            Arrays become lists, NaN and infinity become None, a dataclass becomes a dict, and any
            other object of your own becomes its `repr`.

        Examples
        --------
        >>> import simsel
        >>> costs = {"old": [5.1, 4.9, 5.0], "new": [3.0, 3.2, 3.1, 2.9]}
        >>> simsel.screen(costs, maximize=False).to_dict()["counts"]
        [3, 4]
        """
        return {name: plain(value) for name, value in self._public().items()}

    def to_frame(self, *, labels: Labels = None) -> Any:
        """Return the result as a table. It needs the `frames` extra.

        Parameters
        ----------
        labels : sequence or callable, optional
            Other names for the systems: one for each, in their order, or a function of a system.

        Returns
        -------
        pandas.DataFrame
            A row for each system, difference or measure, where the result has those, and else one
            row. Systems that are dicts, named tuples or dataclasses get a column for each
            parameter.

        Examples
        --------
        >>> import simsel
        >>> costs = {"old": [5.1, 4.9, 5.0], "new": [3.0, 3.2, 3.1, 2.9]}
        >>> simsel.screen(costs, maximize=False).to_frame()
          system  mean  count      status
        0    old  5.00      3  eliminated
        1    new  3.05      4    selected
        """
        columns = dict(self._columns())
        if "system" in columns:
            parameters = {
                f"system {name}" if name in columns else name: values
                for name, values in parameters_of(columns["system"]).items()
            }
            columns = {"system": None} | parameters | columns
        if labels is not None:
            columns |= self._labelled(labels)
        return optional("pandas", "frames").DataFrame(
            {name: c if _is_vector(c) else list(c) for name, c in columns.items()}
        )

    def to_html(self, path: str | os.PathLike[str], *, picture: Any = True) -> None:
        """Write the report as one web page, which loads nothing from outside itself.

        The page has the answer, how sure it is, a picture, a row for each system, the assumptions,
        and last the method. Of more than 10,000 rows it has the leading ones, and counts the rest.

        Parameters
        ----------
        path : str or path-like
            The file to write. One that exists is replaced.
        picture : bool, matplotlib.axes.Axes or matplotlib.figure.Figure, default True
            True draws the result's own picture, which needs the `plot` extra, and False leaves it
            out. To show another, pass what a function of `simsel.plot` returned, or any figure.

        Raises
        ------
        ImportError
            Matplotlib is not installed, and `picture` is not False.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import simsel
        >>> costs = {"old": [5.1, 4.9, 5.0], "new": [3.0, 3.2, 3.1, 2.9]}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.html")
        ...     simsel.screen(costs, maximize=False).to_html(path)
        ...     "<h1>Kept 1 of 2 systems: new</h1>" in path.read_text(encoding="utf-8")
        True
        """
        _page.write(_checks.path("path", path), self, self._sections(), self._columns(), picture)

    def _labelled(self, labels: Labels) -> dict[str, list[str]]:
        """Return the columns that name systems, with the caller's labels in them."""
        if (systems := self._columns().get("system")) is None:
            raise TypeError(f"labels are for systems, and a {type(self).__name__} has none")
        return {"system": list(labels_for(systems, range(len(systems)), labels).values())}

    def __str__(self) -> str:
        return as_text(self._sections(), self._table())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()[0]}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return _html.for_notebook(self._sections(), self._table())


def _is_vector(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.ndim == 1 and not column.dtype.names
