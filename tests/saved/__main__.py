import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import simsel
from simsel.sampling._workers import Workers
from simsel.saving._archive import VERSION
from simsel.selection._budgeted_run import BudgetedSelection
from simsel.selection._catalogue import METHODS
from tests.saved import SYSTEMS, finish, one, outcome
from tests.simulators import name_of

GOAL, LIMITS = {"delta": 0.2, "maximize": True}, {"limits": {"risk": 0.8}, "tolerances": 0.15}
select = partial(simsel.Selection, **GOAL)
STARTS = {name: partial(select, method=name) for name in METHODS} | {
    "marginal": partial(select, method=simsel.KN("marginal")),
    "fsk": partial(select, top=2),
    "p1": partial(select, method=simsel.P1(scale=0.5)),
    "mst": partial(select, method=simsel.MST(10)),
    "tournament": partial(select, method=simsel.Tournament(2)),
    "updating": partial(select, method=simsel.KNPlusPlus(batch_size=1)),
    "batched": select,
    "budgeted": partial(BudgetedSelection, budget=400, maximize=True),
    "best-feasible": partial(simsel.FeasibleSelection, objective="gain", **GOAL, **LIMITS),
    **{name: partial(simsel.Feasibility, method=name, **LIMITS) for name in ("fb", "fa", "fa+")},
}


def save_compressed(run, path):
    run.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def stocked():
    """Return a run that was stopped while it drew ahead, as on a Dask cluster."""

    def fails(mean, rng):
        return 1 / 0 if name_of(rng) == (1, 50) else one(mean, rng)

    Workers.has_slow_barriers = True
    with ThreadPoolExecutor(1) as pool, pytest.raises(simsel.SimulationError) as caught:
        select(SYSTEMS, rng=1).run(fails, executor=pool)
    return caught.value.run


folder, outcomes = Path(__file__).with_name(f"v{VERSION}"), {}
folder.mkdir()
for name, start in STARTS.items():
    whole = finish(name, start(SYSTEMS, rng=1), block=1)
    outcomes[name] = outcome(whole)
    for moment, budget in ("early", 23), ("late", whole.n_drawn - 11):
        run = start(SYSTEMS, rng=1)
        finish(name, run, block=1, max_samples=budget)
        run.ask()
        save_compressed(run, folder / f"{name}.{moment}.simsel")
outcomes["stocked"] = outcomes["kn"]
save_compressed(stocked(), folder / "stocked.simsel")
lines = [f" {json.dumps(name)}: {json.dumps(found)}" for name, found in outcomes.items()]
(folder / "outcomes.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
