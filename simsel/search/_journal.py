"""The checkpoint of a search: a file of every output, from which the search is made again."""

import json
import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simsel._base import _checks
from simsel._base._checks import Floats
from simsel._base._errors import SimulationError, warn
from simsel._saving import _archive
from simsel._saving._values import UNREADABLE, Encoder, decode
from simsel.search._space import Point, Points
from simsel.simulators._source import Measures
from simsel.simulators._vectors import Vectors

_JOB = "search"
_LEAST_SECONDS = 1.0  # The time between saves is at least this,
_WORK_PER_SAVE = 20  # and at least this many times what the last save took.
_OF_ERRORS = ("index", "replication", "seed")


class Block(NamedTuple):
    """Names `size` replications of a point, from number `first` on."""

    point: Point
    first: int
    size: int


class Journal:
    """Reads the file if there is one, and keeps it up to date."""

    def __init__(self, path: Path, points: Points, settings: Mapping[str, Any]) -> None:
        self.path, self.points = path, points
        self.settings = {name: Encoder().encode(value) for name, value in settings.items()}
        self.seed: int | None = None
        self.measures: Measures | None = None
        # A row of outputs is NaN if it has not arrived. The sampler fills these arrays in place.
        self.outputs: dict[Block, Floats] = {}
        self.failures: dict[Block, SimulationError] = {}
        # Whatever else a search needs, in JSON's types: as it was read, and as it is to be saved.
        self.notes: Any = None
        self.make_notes: Callable[[], Any] = lambda: None
        self._saved_at = -math.inf
        self._is_behind = False  # Whether an Evaluator has given out values that the file lacks.
        self._version, self._process = _version_of(path), os.getpid()
        self._due = time.monotonic() + _LEAST_SECONDS
        if path.exists():
            self._read()
        else:
            _archive.check_writable(path)

    def adopt_seed(self, rng: Any) -> int:
        """Return the search's seed, which is the file's unless the caller gave one."""
        if self.seed is None:
            self.seed = _checks.seed_of(rng)
        elif rng is not None and (given := _checks.seed_of(rng)) != self.seed:
            raise self._of_another_search("rng", self.seed, given)
        return self.seed

    def _of_another_search(self, name: str, theirs: Any, ours: Any) -> ValueError:
        return ValueError(
            f"{self.path} was saved with {name}={_checks.brief(theirs)}, but this search has "
            f"{name}={_checks.brief(ours)}; use the same settings to resume, or another file to "
            "start afresh"
        )

    def _read(self) -> None:
        header, members = _archive.read(self.path)
        if header.get("job") != _JOB or not isinstance(saved := header.get("settings"), dict):
            raise ValueError(f"{self.path} is not the checkpoint of a search; use another file")
        for name in self.settings | saved:
            if saved.get(name) != self.settings.get(name):
                ours, theirs = _readable(self.settings.get(name)), _readable(saved.get(name))
                raise self._of_another_search(name, theirs, ours)
        try:
            self.seed = _checks.integer("its seed", header["seed"])
            if header["measures"] is not None:
                count, names = decode(header["measures"])
                self.measures = Measures() if count is None else Vectors(count, names)
            self._read_blocks(json.loads(members["blocks.json"]), members["outputs.npy"])
        except UNREADABLE as error:
            raise _archive.damaged(self.path, error) from error

    def _read_blocks(self, content: dict[str, Any], values: Floats) -> None:
        width, end = self.measures.width if self.measures else 1, 0
        values = np.array(values, float).reshape(-1, width)
        if np.isinf(values).any():
            raise ValueError("it holds an infinite output")
        for block in map(self._block_from, content["blocks"]):
            self.outputs[block] = values[end : end + block.size]
            end += block.size
        for saved, message, fields in content["failures"]:
            block = self._block_from(saved)
            error = self.failures[block] = SimulationError(str(message))
            vars(error).update(zip(_OF_ERRORS, fields, strict=True))
            error.system = self.points.system(block.point)
        if end != len(values):
            raise ValueError("it has not as many outputs as it lists")
        self.notes = content["notes"]

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def note_change(self, began: float) -> None:
        """Save, now or later, the notes of some work that began at a time on the monotonic clock.

        The first change is saved at once, which marks the file as this journal's. So is one whose
        work had a save in the middle, since that save had its outputs but not its notes.
        """
        self._is_behind = True
        if self.is_due or self._saved_at == -math.inf or self._saved_at >= began:
            self.save()

    def close(self) -> None:
        """Save any change that the file lacks, unless it has been replaced or deleted since.

        A forked process has only an old copy of the journal, so it saves nothing.
        """
        is_ours = self._process == os.getpid() and self._version == _version_of(self.path)
        if self._is_behind and is_ours:
            self.save()

    def save(self) -> None:
        """Write the file if possible. A full disk must not cost the search that is in memory."""
        start, measures = time.monotonic(), self.measures
        header: dict[str, Any] = {"job": _JOB, "settings": self.settings, "seed": self.seed}
        header["measures"] = measures and Encoder().encode([measures.count, measures.names])
        content = {
            "blocks": list(map(self._block_as_json, self.outputs)),
            "failures": [
                [self._block_as_json(block), str(error), [getattr(error, n) for n in _OF_ERRORS]]
                for block, error in self.failures.items()
            ],
            "notes": self.make_notes(),
        }
        members = {
            "blocks.json": json.dumps(content).encode(),
            "outputs.npy": np.concatenate([np.empty(0), *map(np.ravel, self.outputs.values())]),
        }
        try:
            _archive.write(self.path, header, members)
        except OSError as error:
            message = f"the checkpoint {self.path} could not be brought up to date: {error}"
            warn(message, RuntimeWarning)
        else:
            self._is_behind, self._version = False, _version_of(self.path)
        end = self._saved_at = time.monotonic()
        self._due = end + max(_LEAST_SECONDS, _WORK_PER_SAVE * (end - start))

    def _block_as_json(self, block: Block) -> list[Any]:
        return [self.points.to_json(block.point), block.first, block.size]

    def _block_from(self, saved: list[Any]) -> Block:
        point, first, size = saved
        numbers = _checks.integer("a replication", first), _checks.integer("a count", size, 1)
        return Block(self.points.from_json(point), *numbers)


def _version_of(path: Path) -> tuple[int, int, int] | None:
    """Return numbers that change whenever a file is replaced, or None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _readable(encoded: Any) -> Any:
    """Return a setting for a message. One that holds the caller's own objects stays encoded."""
    try:
        return decode(encoded, is_system=True)
    except UNREADABLE:
        return encoded
