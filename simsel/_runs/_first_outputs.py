"""A run's first outputs, which show on resuming whether the simulator is still the same."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simsel import _core
from simsel._base._checks import Floats, Integers
from simsel._base._guarantee import Doubt
from simsel._base._spelling import either
from simsel._runs._invariants import require
from simsel.simulators._outputs import draw
from simsel.simulators._source import Draws, Failure, Form

# Of a request with more values than this, only the first and the last row are kept.
_LARGEST_KEPT = 2**17
_LARGEST_CALL = 10_000  # A call for more observations than this is not worth repeating.


def _remedy() -> str:
    trust = either("check_simulator=False", "--trust-simulator")
    return (
        "Use the run's own simulator, or start afresh. If it is the same, and does not draw only "
        f"from its rng, pass {trust}."
    )


@dataclass
class FirstOutputs:
    """Outputs of calls that can be made again just as they were."""

    index: Integers  # the systems, by their places in the run
    count: Integers  # how many of the first observations of each
    outputs: Floats
    on_workers: bool  # whether a call for many systems was cut into tasks, with other streams

    @classmethod
    def of(
        cls, batch: _core.Batch, call: str, is_remote: bool, positions: Any
    ) -> "FirstOutputs | None":
        """Take the outputs from a run's first request, or return None if too few have arrived."""
        only_ends = batch.size * batch.width > _LARGEST_KEPT
        index, count, outputs = batch.first_observations(call != "replication", only_ends)
        if not len(index) or (call == "systems" and len(index) < batch.n_rows):
            return None
        return cls(positions(index), count, outputs, is_remote and call == "systems")

    def to_repeat(self, form: Form, left: Integers, width: int) -> "FirstOutputs":
        """Return the outputs to simulate again, which should take few calls.

        They are those of the first system that is `left`, and of one other.
        """
        if form._call == "systems":
            return self
        last = len(self.index) - 1
        own = min(int(np.searchsorted(self.index, left[0])), last) if len(left) else 0
        rows, starts = sorted({own, 0 if own == last else last}), np.cumsum(self.count) - self.count
        # A long run may begin alike under any model, as a queue that starts empty does.
        is_one = form._call == "replication" and not (form._is_live or form._is_quick)
        count = np.ones(len(rows), np.int64) if is_one else self.count[rows]
        parts = [
            self.outputs[j * width : (j + n) * width]
            for j, n in zip(starts[rows], count, strict=True)
        ]
        return replace(self, index=self.index[rows], count=count, outputs=np.concatenate(parts))

    def doubts_about(self, form: Form, draws: Draws, call: str, is_remote: bool) -> list[Doubt]:
        """Simulate the outputs again, and return a doubt if they differ. It may raise `Failure`."""
        if call == "systems" and is_remote != self.on_workers:
            return []
        if call != "replication" and self.count.sum() > _LARGEST_CALL:
            return []
        with closing(form._open(replace(draws, carried={}), 1e300)) as source:
            if source.available is not None and (source.available[self.index] < self.count).any():
                return []  # The run itself will say what is lacking.
            outputs = draw(source, draws.measures, self.index, 0, self.count, math.inf).ravel()
        differs = ~np.isclose(outputs, self.outputs, rtol=1e-9, atol=0)
        if not differs.any():
            return []
        at = int(differs.argmax())
        system = np.repeat(self.index, self.count)[at // draws.measures.width]
        finding = (
            f"this is not the simulator that the saved run had: for "
            f"{draws.systems.describe(system)} it now gives {outputs[at]:.10g}, where it gave "
            f"{self.outputs[at]:.10g}"
        )
        return [Doubt("simulator", finding, _remedy())]

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def restored(cls, state: Mapping[str, Any], draws: Draws) -> "FirstOutputs":
        index, count = (state[name].astype(np.int64, casting="no") for name in ("index", "count"))
        outputs = state["outputs"].astype(np.float64, casting="no")
        require(
            index.shape == count.shape == (len(index),)
            and 0 <= index[0] <= index[-1] < len(draws.systems)
            and (np.diff(index) > 0).all()
            and 1 <= count.min() <= count.max() <= len(outputs)
            and outputs.shape == (count.sum() * draws.measures.width,)
            and np.isfinite(outputs).all(),
            "the first outputs",
        )
        return cls(index, count, outputs, bool(state["on_workers"]))


def failed(failure: Failure) -> Doubt:
    """Return the doubt about a simulator that could not repeat the first outputs."""
    finding = f"on a replication that the saved run had, the simulator {failure.reason}"
    return Doubt("simulator", finding, _remedy())
