import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simsel

ROOT = Path(__file__).parents[2]


def test_inventory(capsys):
    example = runpy.run_path(ROOT / "examples/inventory.py", run_name="__main__")
    printed = capsys.readouterr().out
    assert "Best of 5 systems: (20, 80)\n" in printed
    assert "With at least 95% confidence" in printed
    compiled = simsel.select_best(
        simsel.models.Inventory(), delta=1, maximize=False, rng=42, block=1
    )
    assert example["result"] == compiled


def test_staffing(capsys):
    example = runpy.run_path(ROOT / "examples/staffing.py", run_name="__main__")
    plans, cost = example["PLANS"], example["hourly_cost"]
    fresh = np.array(
        [[cost(plan, simsel.stream(2, 0, j)) for j in range(20)] for plan in plans.values()]
    )
    best = list(plans)[fresh.mean(axis=1).argmin()]
    assert f"Best of 5 systems: {best}\n" in capsys.readouterr().out
    assert np.corrcoef(fresh)[1, 3] > 0.5  # the plans met the same calls


def test_clinic(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    example = runpy.run_path(ROOT / "examples/clinic.py", run_name="__main__")
    example["pyplot"].close("all")
    assert "Best of 6 systems: nurses=2, doctors=4" in capsys.readouterr().out
    assert example["change"]["cost"].high[0] < 0 < example["change"]["wait"].low[0]
    assert (tmp_path / "clinic.png").stat().st_size


def test_importing_the_unbuilt_source_says_what_to_do(tmp_path):
    shutil.copytree(
        ROOT / "simsel", tmp_path / "simsel", ignore=shutil.ignore_patterns("*.so", "*.pyd")
    )
    # -S keeps an editable install from lending its extension.
    command = [sys.executable, "-S", "-c", "import simsel"]
    assert (
        "pip install -e ."
        in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize(
    ("stub", "added"),
    [("_core.pyi", "def newer() -> None: ...\n"), ("_series.pyi", "class Newer: ...\n")],
)
def test_importing_a_stale_extension_says_to_rebuild(tmp_path, stub, added):
    shutil.copytree(ROOT / "simsel", tmp_path / "simsel", ignore=shutil.ignore_patterns("_kernels"))
    with open(tmp_path / "simsel" / stub, "a") as file:
        file.write(added)
    command = [sys.executable, "-c", "import simsel"]
    assert "Rebuild" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr


def test_a_selection_imports_nothing_heavy():
    heavy = {"scipy", "pandas", "matplotlib", "distributed", "tqdm"}
    code = (
        "import sys, simsel; simsel.select_best(lambda i, rng: i, 2, delta=1, maximize=True); "
        f"sys.exit({heavy} & set(sys.modules) or 0)"
    )
    assert subprocess.call([sys.executable, "-c", code], cwd=ROOT) == 0
