"""The commands give the library's own results, with the right exit status and plain messages."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simsel
from simsel._saving._locks import locked
from simsel.cli import main
from tests import edits
from tests.files import Ran as AnyRan
from tests.problems import constant_outputs

ROOT = Path(__file__).parents[2]
NAMES = ["slow", "fast", "fair"]
COSTS = np.random.default_rng(1).normal([[12], [9], [10]], [[1], [2], [1.5]], (3, 200)).round(4)
SERVED = np.random.default_rng(2).normal([[0.95], [0.8], [0.93]], 0.02, (3, 200)).round(4)
SELECT = "select --delta 0.5 --minimize "
MODEL = """
import os

def cost(policy, rng):
    if rng.random() < 0.02 and os.path.exists("power-cut"):
        raise OSError("no\\npower")
    return abs(policy["stock"] - 20) * policy["price"] + rng.normal()

def chatty(system, rng):
    print("hello")
    return system + rng.normal()
"""


class Ran(AnyRan):
    @property
    def json(self):
        """The result, without the account of how its file was read."""
        return {name: value for name, value in super().json.items() if name != "read"}

    def row(self, name):
        return next(line.split() for line in self.out.splitlines() if line.startswith(f"  {name} "))


def write(path, header, rows):
    Path(path).write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]) + "\n")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("wide.csv", ["rep", *NAMES], [[j + 1, *COSTS[:, j]] for j in range(200)])
    runs = {
        n: [[j + 1, COSTS[i, j], SERVED[i, j]] for j in range(200)] for i, n in enumerate(NAMES)
    }
    header = ["rep", "cost", "served"]
    write("long.csv", ["system", *header], [[n, *row] for n in NAMES for row in runs[n]])
    for name in NAMES:
        write(f"{name}.csv", header, runs[name])
    write(
        "policies.csv",
        ["name", "stock", "price"],
        [["low", 18, 1], ["mid", 20, 1.5], ["high", 21, 1]],
    )
    Path("shop_model.py").write_text(MODEL)

    def call(command, *more):
        status = main([*command.split(), *map(str, more)])
        return Ran(status, *capsys.readouterr())

    yield call
    sys.modules.pop("shop_model", None)


def expected(costs=COSTS, **keywords):
    data = simsel.Recorded(dict(zip(NAMES, costs, strict=True)))
    keywords = {"delta": 0.5, "maximize": False, "crn": True, "rng": 0} | keywords
    return simsel.select_best(data, **keywords)


@pytest.mark.parametrize(
    "files", ["wide.csv", "long.csv --column cost", "slow.csv fast.csv --column COST fair.csv"]
)
def test_each_layout_gives_the_library_result(run, files):
    ran = run(SELECT + "--json " + files)
    assert (ran.status, ran.err, ran.json) == (0, "", expected().to_dict())
    assert run(SELECT + files).out.startswith("Best of 3 systems: fast\n")


def test_flags_reach_the_library(run):
    ran = run("select wide.csv --json --delta 1 --maximize --top 2 --alpha .1 --n0 9 --independent")
    assert ran.json == expected(delta=1, maximize=True, top=2, alpha=0.1, n0=9, crn=False).to_dict()
    ran = run(SELECT + "wide.csv --json --method NSGS --independent")
    assert ran.json == expected(method="nsgs", crn=False).to_dict()
    assert "of 2 systems: fair" in run(SELECT + "wide.csv --column slow --column fair").out


@pytest.mark.parametrize("n_rows", [4, 8])
def test_the_envelope_s_first_stage_comes_after_a_pilot_if_rows_are_paired(run, n_rows):
    write("few.csv", NAMES, COSTS.T[:n_rows])
    ran = run(SELECT + "few.csv --method envelope")
    assert [int(ran.row(name)[-1]) for name in NAMES] == [10 - n_rows] * 3
    assert "first stage is not complete" in ran.out
    assert "uses 5 of each system to choose" in " ".join(ran.out.split())
    for flag in ("--independent", "--quantile 0.5"):
        out = run(SELECT + f"few.csv --method envelope {flag}").out
        assert ("first stage is not complete" in out, "paired replications" in out) == (
            n_rows < 5,
            False,
        )


def test_a_system_with_rows_to_spare_is_not_said_to_have_too_few(run):
    """Each needs one more output for its first stage, and only one of them lacks it."""
    rows = [[COSTS[i, j] if j < 4 or i != 1 else "" for i in range(3)] for j in range(200)]
    write("some.csv", NAMES, rows)
    ran = run(SELECT + "some.csv --n0 5")
    assert [ran.row(name)[-1] for name in NAMES] == ["0", "1", "0"]
    assert "More data needed: 1 of 3" in ran.out


@pytest.mark.parametrize("name", ["ocba", "EVI", "kg", "greedy"])
def test_a_rule_for_a_budget_points_to_its_function(run, name):
    with pytest.raises(ValueError, match="fixed budget of replications: call select_within_budget"):
        expected(method=name)
    assert "select_within_budget from Python" in run(SELECT + f"wide.csv --method {name}").err


def test_more_is_counted_from_the_end_of_each_column_and_is_enough(run):
    def ask(lengths):
        rows = [[COSTS[i, j] if j < lengths[i] else "" for i in range(3)] for j in range(200)]
        write("some.csv", NAMES, rows)
        return run("select some.csv --delta 0.8 --minimize")

    ran = ask([5, 25, 8])
    assert ran.status == 3
    assert "first stage is not complete" in ran.out
    assert [ran.row(name)[-1] for name in NAMES] == ["15", "0", "12"]
    lengths = np.array([30, 26, 20])
    ran, result = ask(lengths), expected(COSTS[:, :20], delta=0.8)
    more = np.array([int(ran.row(name)[-1]) for name in NAMES])
    assert (ran.status, ran.row("slow")[3], more[0]) == (3, "eliminated", 0)
    assert (lengths + more)[1:].tolist() == (result.counts + result.needed)[1:].tolist()
    assert ask(lengths + more).status == 0


def test_every_system_is_listed(run):
    np.save("many.npy", np.random.default_rng(3).normal(size=(20, 15)))
    assert run("select many.npy --delta 0.1 --maximize").out.count("  column ") == 15


def test_a_doubtful_guarantee_is_one_line(run):
    write("shared.csv", NAMES, (COSTS + 9 * SERVED[0] * 100).T)
    ran = run(SELECT + "shared.csv --independent")
    (line,) = ran.err.splitlines()
    assert line.startswith("simsel: warning: the systems' outputs are correlated")
    assert line.endswith("leave out --independent.")


def test_standard_input(run, monkeypatch):
    data = ("Title\n" + Path("wide.csv").read_text()).encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    ran = run(SELECT + "- --json")
    assert ran.json == expected().to_dict()
    assert ran.err == "simsel: note: standard input: skipped row 1 (above the table)\n"


MODEL_RUN = SELECT + "--model shop_model:cost --systems policies.csv "
LIMITS = "--at-most cost=11 --at-least served=0.9 --tolerance 0.5 --tolerance served=0.01 "


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: command"),
        ("select wide.csv --delta 1", "--maximize --minimize is required"),
        ("select wide.csv --delta 0,5 --minimize", "'0,5' is not a number"),
        ("select wide.csv --delta -1 --minimize", "--delta must be"),
        (SELECT, "either files"),
        (SELECT + "wide.csv --top 4", "--top must be"),
        (SELECT + "wide.csv --method best", "--method must be one of"),
        (SELECT + "wide.csv --method mss", "--independent"),
        (SELECT + "wide.csv --seed 0", "--seed is for use with --model"),
        (SELECT + "absent.csv", "absent.csv: cannot be read"),
        (SELECT + ".", "cannot be read"),
        (SELECT + "fast.csv ./fast.csv --column cost", "given twice"),
        (SELECT + "fast.csv --column cost", "only one system"),
        (SELECT + "long.csv", "--column"),
        (SELECT + "--model shop_model", "module:function"),
        (SELECT + "--model no_model:f", "No module named 'no_model'"),
        (SELECT + "--model shop_model:profit", "has no 'profit'"),
        (SELECT + "--model shop_model:cost", "--systems is needed"),
        (SELECT + "--model shop_model:chatty --systems wide.csv --by x", "--by is for"),
        (MODEL_RUN + "--workers 0", "--workers must be"),
        ("steady wide.csv", "--column"),
        ("steady wide.csv --column fast --alpha 0.95", "--alpha"),
        ("feasible long.csv --tolerance 1", "give a limit"),
        ("feasible long.csv --at-most price=1 --tolerance 1", "no column 'price'"),
        ("feasible long.csv --at-most cost=1 --tolerance served=1", "has no limit"),
        ("feasible long.csv --at-most cost=1 --at-most cost=2 --tolerance 1", "only one"),
        ("feasible long.csv --at-most cost=1 --tolerance 0", "--tolerance must be"),
    ],
)
def test_bad_input_gets_one_line(run, command, message):
    ran = run(command)
    (line,) = ran.err.splitlines()
    assert (ran.status, ran.out) == (2, "")
    assert line.startswith("simsel: error: ")
    assert message in line


def test_users_text_is_not_rewritten_or_obeyed(run):
    Path("odd.csv").write_text("Title\nalpha=1,\x1b[2Jb\n1.5,2.5\n,3\n4,5\n")
    assert run(SELECT + "odd.csv").err.startswith("simsel: error: odd.csv, row 4, column 'alpha=1'")
    Path("odd.csv").write_text("alpha=1,\x1b[2Jb\n1.5,2.5\n4,5\n")
    assert "\x1b" not in run(SELECT + "odd.csv").out


@pytest.mark.parametrize(
    ("module", "extra", "command"),
    [("openpyxl", "cli", "book.xlsx"), ("matplotlib.figure", "plot", "wide.csv --plot race.png")],
)
def test_a_missing_extra_is_named(run, monkeypatch, module, extra, command):
    Path("book.xlsx").write_bytes(b"PK\3\4")
    monkeypatch.setitem(sys.modules, module, None)
    ran = run(SELECT + command)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert f"{extra!r} extra" in ran.err


@constant_outputs
def test_model(run):
    ran = run(MODEL_RUN + "--seed 7 --json --deterministic")
    policies = {
        name: {"stock": stock, "price": price}
        for name, stock, price in [("low", 18, 1.0), ("mid", 20, 1.5), ("high", 21, 1.0)]
    }
    cost = sys.modules["shop_model"].cost
    result = simsel.select_best(
        cost, policies, delta=0.5, maximize=False, crn=True, deterministic=True, rng=7
    )
    assert (ran.status, ran.err, ran.json) == (0, "", result.to_dict())
    Path("policies.json").write_text(json.dumps(policies), encoding="utf-8-sig")
    flags = "--systems policies.json --seed 7 --json --deterministic"
    assert run(SELECT + "--model shop_model.py:cost " + flags) == ran


@pytest.mark.parametrize(
    ("text", "best"),
    [("3\n1\n2\n", 1), ("size\n3\n1,5\n", 1.5), ("[3, -1]", -1), ("name;x\na;2\nb;1\n", "b")],
)
def test_lists_of_systems_and_a_model_that_prints(run, text, best):
    Path("systems.txt").write_text(text)
    ran = run(SELECT + "--model shop_model:chatty --systems systems.txt --json")
    assert repr(ran.json["best"]) == repr(best)
    assert "hello" in ran.err


def test_a_spoilt_list_of_systems(run):
    for text, message in [
        ("s,S\n1,2\n3,n/a\n4,5\n", "row 3, column 'S'"),
        ("fifo\nlifo\n", "--header"),
    ]:
        Path("policies.csv").write_text(text)
        assert message in run(MODEL_RUN).err


def test_workers_change_nothing(run):
    alone, together = (
        run(MODEL_RUN + "--seed 7 --json --independent --workers", n) for n in (1, 2)
    )
    assert (together.status, together.err) == (0, "")
    assert together.json | {"n_drawn": 0} == alone.json | {"n_drawn": 0}


def test_a_checkpoint_resumes_after_a_failure(run):
    whole = run(MODEL_RUN + "--seed 7 --json --n0 200")
    Path("power-cut").touch()
    failed = run(MODEL_RUN + "--seed 7 --json --n0 200 --checkpoint run.simsel")
    assert (failed.status, failed.err.count("\n")) == (2, 1)
    assert "OSError: no power" in failed.err
    Path("power-cut").unlink()
    assert run(MODEL_RUN + "--json --n0 200 --checkpoint run.simsel").json == whole.json


def test_a_checkpoint_checks_the_model_and_has_one_writer(run):
    command = MODEL_RUN + "--seed 7 --json --checkpoint run.simsel"
    with locked(Path("run.simsel").resolve(), run):
        assert "in use by another run" in run(command).err
    first = run(command).json
    members = edits.members_of("run.simsel")
    other = edits.bytes_of(edits.array_of(members["first/outputs.npy"]) + 1)
    edits.write("run.simsel", members | {"first/outputs.npy": other})
    assert "pass --trust-simulator" in run(command).err
    assert run(command, "--trust-simulator").json == first


def test_progress_on_a_terminal(run, monkeypatch):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "systems left" in run(MODEL_RUN).err


def test_steady_names_a_cycle_and_takes_it_out(run):
    x = 5 * np.sin(np.arange(1344) * 2 * np.pi / 168) + np.random.default_rng(1).normal(size=1344)
    np.savetxt("hours.csv", x, header="calls", comments="")
    assert "as --period" in run("steady hours.csv").out
    expected = simsel.steady_state_mean(x, period=168)
    assert run("steady hours.csv --period 168 --json").json["high"] == pytest.approx(expected.high)


def test_steady(run):
    x = simsel.models.MM1(0.8, backlog=500).sample(100_000, rng=1)
    np.save("run.npy", x)
    ran = run("steady run.npy --json --method mser5 --alpha 0.1")
    assert ran.json == simsel.steady_state_mean(x, method="mser5", alpha=0.1).to_dict()
    ran = run("steady run.npy")
    assert (ran.status, ran.out.splitlines()[-1]) == (
        0,
        "The run is long enough for this interval.",
    )
    write("short.csv", ["customer", "wait"], enumerate(x[:1000]))
    ran = run("steady short.csv")
    assert ran.status == 3
    assert "Not sufficient" in ran.out


def test_feasible(run):
    data = simsel.Recorded(dict(zip(NAMES, np.stack([COSTS, SERVED], axis=2), strict=True)))
    limits = {"limits": {"cost": 11, "served": 0.9}, "tolerances": [0.5, 0.01], "lower": ["served"]}
    result = simsel.find_feasible(data, **limits, crn=True, rng=0)
    assert result.feasible == ("fair",)
    for files in ("long.csv", "slow.csv fast.csv fair.csv"):
        ran = run(f"feasible {files} --json " + LIMITS)
        assert (ran.status, ran.err, ran.json) == (0, "", result.to_dict())
    assert run("feasible fair.csv " + LIMITS).out.startswith("Feasible: 1 of 1 systems: fair")
    assert run("feasible wide.csv --json --at-most 11 --tolerance .5").json["feasible"] == NAMES[1:]
    band = run("feasible long.csv --json --at-most cost=11 --at-least cost=9.5 --tolerance .4")
    assert band.json["ruled_out_by"] == ["cost <= 11", "cost >= 9.5", None]
    assert run("feasible wide.csv --at-most 10 --tolerance 0.01").status == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "text"),
    [
        (SELECT + "wide.csv", "fair"),
        ("select wide.csv --delta 0.01 --minimize", "fair"),
        (MODEL_RUN, "left"),
        ("steady fast.csv --column cost", "observation"),
        ("feasible long.csv " + LIMITS, "served"),
    ],
)
def test_plots(run, command, text):
    pytest.importorskip("matplotlib")
    assert run(command, "--plot", "picture.svg").status in (0, 3)
    assert text in Path("picture.svg").read_text()
    ran = run(command, "--plot", "picture.doc")
    assert (ran.status, ran.out) == (2, "")


@pytest.mark.slow
def test_as_a_program():
    command = [sys.executable, "-m", "simsel", *SELECT.split(), "-"]
    ran = subprocess.run(command, input=b"a,b\n1.5,2\n2.5,3\n", capture_output=True, cwd=ROOT)
    assert (ran.returncode, ran.stderr) == (3, b"")


def test_help(run):
    ran = run("select --help")
    assert ran.status == 0
    assert "--checkpoint" in ran.out


def test_arena_exports(run, real_data):
    files = sorted(real_data.glob("arena-scenario*.csv"))
    ran = run("select --delta 1 --minimize --n0 10 --json --column", "Entity 1.TotalTime", *files)
    assert (ran.status, ran.err) == (0, "")
    assert (ran.json["best"], ran.json["counts"]) == ("arena-scenario4", [10, 12, 17, 17])


def test_gcmc_run(run, real_data):
    pytest.importorskip("pandas")
    result = run("steady --method mser5 --json", real_data / "gcmc-uptake.csv").json
    assert (result["n_samples"], result["truncation"]) == (48_613, 13_365)


def test_the_envelope_s_flags_on_files(run):
    costs = np.random.default_rng(1).normal([10, 9.9, 14], 1, (300, 3))
    np.savetxt("many.csv", costs, "%.4f", ",", header="Today,new,slow", comments="")
    np.savetxt("few.csv", costs[:20], "%.4f", ",", header="Today,new,slow", comments="")
    flags = " --minimize --independent --relative 0.08 --standard today"
    ran = run("select many.csv --json" + flags)
    assert (ran.status, ran.json["best"], ran.json["method"]["name"]) == (0, "Today", "envelope")
    ran = run("select few.csv" + flags)
    assert (ran.status, "Today leads, and is at most" in ran.out) == (3, True)
    for more, words in [
        (" --standard old", "--standard must be one of"),
        (" --max-seconds 1", "--max-seconds is for use with --model"),
        (" --delta 1", "not allowed with"),
        (" --relative 7", "--relative must"),
    ]:
        ran = run("select few.csv" + flags + more)
        assert (ran.status, words in ran.err) == (2, True)


def test_a_model_that_runs_out_of_time(run):
    ran = run(MODEL_RUN + "--standard mid --max-seconds 0 --json")
    assert (ran.status, ran.json["done"], ran.json["method"]["name"]) == (3, False, "envelope")


def test_a_model_s_measure_is_named_by_column(run):
    Path("two_measures.py").write_text(
        "def f(x, rng): return {'up': rng.normal(x), 'down': rng.normal(-x)}"
    )
    Path("xs.json").write_text("[0, 5]")
    for column, best in ("up", 0), ("down", 5), ("2", 5):
        ran = run(SELECT + f"--model two_measures:f --systems xs.json --json --column {column}")
        assert (ran.json["best"], list(ran.json["measures"])) == (best, ["up", "down"])
