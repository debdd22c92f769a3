"""Every column gets its true role, or the file is refused with advice that leads to it."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsel
from tests.files import SELECT, cli, csv, noisy, outputs, refusal

pytestmark = pytest.mark.usefixtures("scratch")

WAITS = noisy({"fifo, 2": 10, "fifo, 4": 6, "spt, 2": 13, "spt, 4": 3}, 20)
FACTORIAL = [(*name.split(", "), i, x) for name in WAITS for i, x in enumerate(WAITS[name], 1)]
TWO = noisy({"A": 9, "B": 5}, 12)
LONG = [(name, i, x) for name in TWO for i, x in enumerate(TWO[name], 1)]
RNG = np.random.default_rng
STEPS = RNG(2).poisson([[[9]], [[4]]], (2, 10, 8))  # systems, runs, steps


def shuffled(rows):
    return [rows[i] for i in RNG(3).permutation(len(rows))]


def steps_file(header="system,rep,step,queue", step=lambda k: k):
    return csv(header, [("AB"[s], r + 1, step(k), x) for (s, r, k), x in np.ndenumerate(STEPS)])


FACTORIALS = {
    "plain": ("rule,servers,wait", [(r, s, x) for r, s, _, x in FACTORIAL]),
    "numbered": ("rule,servers,rep,wait", FACTORIAL),
    "own seeds": (
        "rule,servers,seed,wait",
        [(r, s, 7919 * k**2 % 104729, x) for k, (r, s, _, x) in enumerate(FACTORIAL)],
    ),
    "in random order": ("rule,servers,wait", [(r, s, x) for r, s, _, x in shuffled(FACTORIAL)]),
    "one factor is a policy": ("policy,servers,wait", [(r, s, x) for r, s, _, x in FACTORIAL]),
}


@pytest.mark.parametrize("flags", ["", "--column wait"])
@pytest.mark.parametrize(("header", "rows"), FACTORIALS.values(), ids=FACTORIALS)
def test_a_second_factor_is_never_pooled(header, rows, flags):
    command = f"{SELECT} {csv(header, rows)} {flags} --json "
    first = cli(command)
    assert first.status == 2
    result = cli(command + first.advice).json
    assert result["best"] == "spt, 4"
    assert sorted(result["read"]["systems"]) == list(WAITS)


def test_a_factor_whose_levels_differ_in_size():
    rows = [(r, s, x) for r, s, i, x in FACTORIAL if s == "2" or i < 8] * 2
    assert "--by rule --by servers" in refusal(
        f"{SELECT} {csv('rule,servers,wait', rows)} --column wait"
    )


@pytest.mark.parametrize("kind", ["patient", "truck"])
def test_entities_are_no_systems(kind):
    rows = [(f"{kind}{k}", r + 1, x) for (r, k), x in np.ndenumerate(STEPS[0])]
    assert "only one system" in refusal(SELECT + csv("name,replication,wait", rows))


def test_a_status_of_failure_gets_a_note():
    rows = [(s, i, "failed" if i == 3 else "ok", x) for s, i, x in LONG]
    assert "status is 'failed'" in cli(SELECT + csv("system,rep,status,wait", rows)).err


def test_dates_are_no_times():
    file = csv("when,queue", [(f"2024-01-{i}", x) for _, i, x in LONG[:12]])
    assert "write times as numbers" in refusal(f"steady {file} --time when")


def test_feasible_sees_both_factors():
    command = f"feasible {csv(*FACTORIALS['plain'])} --at-most wait=11 --tolerance 0.2 --json "
    assert cli(command + cli(command).advice).json["feasible"] == ["fifo, 2", "fifo, 4", "spt, 4"]


def test_where_and_ignore_settle_a_factor():
    file = csv(*FACTORIALS["plain"])
    two = {"fifo": WAITS["fifo, 2"], "spt": WAITS["spt, 2"]}
    assert outputs(simsel.read(file, column="wait", where={"servers": 2.0})) == two
    assert outputs(simsel.read(file, ignore="servers"))["spt"] == WAITS["spt, 2"] + WAITS["spt, 4"]
    command = f"{SELECT} {file} --by rule --by servers --json --where "
    assert cli(command + "servers=2 --where servers=4").json["best"] == "spt, 4"
    assert cli(command + "servers=2 --where servers=4 --where rule=FIFO").json["best"] == "fifo, 4"
    assert "no row has '3', only '2', '4'" in refusal(command + "servers=3")
    assert "COLUMN=VALUE" in refusal(command + "servers")


def test_a_factor_in_random_order_is_no_system():
    rows = shuffled([(s, x) for r, s, _, x in FACTORIAL if r == "spt"])
    file = csv("run,servers,wait", [(k, *row) for k, row in enumerate(rows, 1)])
    command = f"{SELECT} {file} --json "
    assert cli(command + cli(command).advice).json["best"] == "4"


@pytest.mark.parametrize("heading", ["served", "time", "steps", "cycle"])
@pytest.mark.parametrize("mean", [0.2, 1, 5, 900])
def test_another_output_is_no_factor(heading, mean):
    counts = RNG(4).poisson(mean, len(LONG))
    file = csv(
        f"system,wait,{heading}", [(s, x, n) for (s, _, x), n in zip(LONG, counts, strict=True)]
    )
    assert outputs(simsel.read(file, column="wait")) == TWO


@given(
    seed=st.integers(0, 10**6),
    levels=st.lists(
        st.sampled_from([("lo", "hi"), (0, 1), (2, 3, 4), (0.5, 0.75), ("true", "false")]),
        min_size=1,
        max_size=3,
    ),
    order=st.sampled_from(["blocks", "turns", "random"]),
    numbered=st.booleans(),
    named=st.booleans(),
)
def test_any_design_is_read_rightly_or_refused(
    tmp_path_factory, seed, levels, order, numbered, named
):
    systems, factors = list(itertools.product(*levels)), list("uvw"[: len(levels)])
    truth = noisy(dict.fromkeys(systems, 5), 12, seed)
    rows = [(*s, *[i + 1] * numbered, truth[s][i]) for s in systems for i in range(12)]
    places = {
        "blocks": range(len(rows)),
        "turns": np.arange(len(rows)).reshape(-1, 12).T.ravel(),
        "random": RNG(seed).permutation(len(rows)),
    }
    header = ",".join([*factors, *["rep"] * numbered, "wait"])
    file = csv(header, [rows[i] for i in places[order]], tmp_path_factory.mktemp("f") / "f.csv")
    try:
        data = simsel.read(file, column="wait" if named else None)
    except ValueError:
        data = simsel.read(file, by=factors)
    assert sorted(map(sorted, outputs(data).values())) == sorted(map(sorted, truth.values()))


def test_the_report_and_the_json_say_how_the_file_was_read():
    file = csv("system,rep,wait,cost,hours", [(*row, row[2] * 7, 8) for row in LONG])
    command = f"select {file} --column wait --delta 0.5 --minimize "
    assert cli(command).out.splitlines()[-2:] == [
        "Read f.csv: 2 systems, by 'system' ('A', 'B'); the measure 'wait'; 12 replications each, "
        "paired by 'rep'.",
        "Left out: 'hours' (fixed for each system); 'cost' (other numbers).",
    ]
    undecided = cli(command + "--json")
    read = undecided.json["read"]
    assert (undecided.status, read["systems"], read["counts"]) == (3, ["A", "B"], [12, 12])
    assert (read["system_columns"], read["measures"]) == (["system"], ["wait"])
    assert (read["replication_column"], list(read["ignored"])) == ("rep", ["hours", "cost"])


def test_a_replication_column_of_any_name():
    file = csv("system,lot,wait", shuffled([(s, 3 * i + 100, x) for s, i, x in LONG]))
    found = outputs(simsel.read(file, column="wait", replication="lot"))
    assert sorted(zip(found["A"], found["B"], strict=True)) == sorted(
        zip(*TWO.values(), strict=True)
    )


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"per_run": "last"}, STEPS[..., -1]),
        ({"per_run": "mean"}, STEPS.mean(axis=2)),
        ({"per_run": "mean", "warmup": 3}, STEPS[..., 3:].mean(axis=2)),
        ({"per_run": "mean", "warmup_time": 15}, STEPS[..., 2:].mean(axis=2)),
    ],
)
def test_a_row_for_each_step(keywords, expected):
    file = steps_file(step=lambda k: 10 * k)
    assert "--per-run" in refusal(SELECT + file)
    assert np.allclose(list(outputs(simsel.read(file, **keywords)).values()), expected)


def test_a_row_for_each_entity():
    file = steps_file("system,replication,name,wait", lambda k: f"patient{k}")
    assert "--per-run mean" in refusal(SELECT + file)
    found = outputs(simsel.read(file, per_run="mean", warmup=2))
    assert np.allclose(list(found.values()), STEPS[..., 2:].mean(axis=2))
    assert "leaves nothing" in refusal(f"{SELECT} {file} --per-run mean --warmup 8")
    assert "only one system" in refusal(f"{SELECT} {file} --where system=A --ignore system")


def test_each_run_is_averaged_over_its_time():
    file = steps_file("system,rep,time,queue", lambda k: k * k)
    found = outputs(simsel.read(file, per_run="mean", time="time", warmup_time=6))
    spans = np.diff(np.maximum(np.arange(8) ** 2, 6))
    assert np.allclose(list(found.values()), STEPS[..., :-1] @ spans / spans.sum())
    assert "--time time" in refusal(f"{SELECT} {file} --per-run mean")


def test_one_long_run_of_each_system_needs_a_steady_state_method():
    runs = noisy({"A": 9, "B": 5}, 400)
    long = csv("system,step,queue", [(s, k, x) for s in runs for k, x in enumerate(runs[s])])
    wide = csv("time,A,B", zip(np.arange(400) / 2, *runs.values(), strict=True), "wide.csv")
    for name, run in runs.items():
        csv("time,queue", zip(np.arange(400) / 2, run, strict=True), f"{name}.csv")
    keywords = {"delta": 0.5, "maximize": False, "method": "knplusplus", "n0": 100}
    expected = simsel.select_best(simsel.Recorded(runs), **keywords)
    for files in (long, wide, "A.csv B.csv"):
        command = f"select {files} --delta 0.5 --minimize --n0 100 --independent "
        for other in (command, command + "--method race", f"compare {files}"):
            assert "--method knplusplus" in refusal(other)
        result = cli(command + "--method knplusplus --json").json
        assert (result["best"], result["means"]) == ("B", expected.means.tolist())
    with pytest.raises(ValueError, match="long_run=True"):
        simsel.read(long)
    assert outputs(simsel.read(long, long_run=True, warmup=9))["B"] == runs["B"][9:]


def test_long_runs_of_states_are_cut_into_the_same_slices_of_time():
    csv("time,queue", [(0, 2), (1, 6), (4, 1), (6, 9)], "A.csv")
    csv("time,queue", [(0, 1), (0.5, 5), (1, 3), (3, 7), (4, 0)], "B.csv")
    data = simsel.read(["A.csv", "B.csv"], time="time", long_run=True)
    assert outputs(data) == {"A": [4, 6, 1], "B": [3, 5]}


def test_two_series_are_not_averaged():
    series = noisy({"nurse": 2, "doctor": 10}, 200)
    for gap in (0, 1):
        rows = [
            (s, 2 * k + gap * j, series[s][k]) for k in range(200) for j, s in enumerate(series)
        ]
        command = f"steady {csv('resource,time,queue', rows)} --json "
        mean = cli(command + cli(command).advice).json["mean"]
        assert mean == simsel.steady_state_mean(series["nurse"]).mean


def test_a_state_is_averaged_over_time():
    times = RNG(5).exponential(np.tile([9, 1], 500)).cumsum().round(4)
    busy = np.tile([1, 0], 500)
    file = csv("time,busy", zip(times, busy, strict=True))
    mean = simsel.steady_state_mean(busy, times=times).mean
    assert mean == pytest.approx(0.1, abs=0.02)
    for flags in ("", "--time time"):
        assert cli(f"steady {file} --json {flags}").json["mean"] == mean
    assert cli(f"steady {file} --json --ignore time --warmup 0").json["mean"] == pytest.approx(0.5)


def test_waits_at_uneven_times_count_the_same():
    times, waits = RNG(5).exponential(1, 300).cumsum().round(4), RNG(6).poisson(4, 300)
    ran = cli(f"steady {csv('time,wait', zip(times, waits, strict=True))} --json")
    assert ran.json["mean"] == simsel.steady_state_mean(waits).mean
    assert "--time time" in ran.err


def test_steady_takes_several_runs():
    runs = list(noisy({1: 4, 2: 4, 3: 4}, 300).values())
    runs[1] = runs[1][:200]
    rows = [(r, k, x) for r, run in enumerate(runs) for k, x in enumerate(run)]
    by_step = sorted(rows, key=lambda row: row[1])
    files = " ".join(csv("wait", zip(run), f"{r}.csv") for r, run in enumerate(runs))
    expected = simsel.steady_state_mean(runs)
    for given_files in (
        csv("rep,step,wait", rows),
        csv("seed,step,wait", by_step, "turns.csv"),
        csv("batch,step,wait", rows, "batch.csv") + " --replication batch",
        files,
    ):
        result = cli(f"steady {given_files} --json").json
        assert (result["low"], result["high"]) == (expected.low, expected.high)
        assert result["read"]["counts"] == [300, 200, 300]


def test_a_row_for_each_measure():
    rows = [(s, i, m, v) for s, i, x in LONG for m, v in [("Wait", x), ("Use", round(1 / x, 3))]]
    file = csv("Scenario,Replication,Response,Value", rows)
    command = f"{SELECT} {file} --json "
    assert cli(command + cli(command).advice).json["best"] == "B"
    assert cli(command + "--where Response=Use --delta 0.01").json["best"] == "A"
    both = simsel.compare(simsel.read(file, measures=["Wait", "Use"]), control="A")
    assert both["Wait"].means == pytest.approx(np.mean(list(TWO.values()), axis=1))


@pytest.mark.parametrize("cell", ["", "NaN", "failed", None])
def test_a_failed_replication_is_left_out_only_when_asked(cell):
    rows = [*LONG[:2], *([] if cell is None else [("A", 3, cell)]), *LONG[3:]]
    file = csv("system,rep,wait", rows)
    assert "--drop-failed" in refusal(SELECT + file)
    kept = {name: x[:2] + x[3:] for name, x in TWO.items()}
    assert outputs(simsel.read(file, drop_failed=True)) == kept
    race = SELECT + "--method race"
    for command in (SELECT, race, "compare ", "feasible --at-most 7 --tolerance 1 --n0 5 "):
        result = cli(f"{command} {file} --drop-failed --json").json
        assert result["guarantee"].startswith("Doubtful")
        assert "1 failed run was left out" in result["guarantee"]
        assert result["read"]["failed"] == [{"system": "A", "replication": 3}]


def test_independent_systems_lose_only_their_own_failures():
    file = csv("system,rep,wait", [("A", 1, "NaN"), *LONG[1:]])
    data = pickle.loads(pickle.dumps(simsel.read(file, drop_failed=True, independent=True)))
    assert outputs(data) == {"A": TWO["A"][1:], "B": TWO["B"]}
    with pytest.warns(simsel.GuaranteeWarning, match="left out"):
        assert simsel.screen(data, maximize=False).guarantee_kind == "doubtful"


def test_a_mistyped_number_is_no_failure():
    file = csv("system,rep,wait", [*LONG[:2], ("A", 3, "9.1x"), *LONG[3:]])
    assert "'9.1x' is not a number" in refusal(f"{SELECT} {file} --drop-failed")


def test_the_true_cause_is_named():
    rows = [({"A": "Base case", "B": "Fast"}[s], i, x) for s, i, x in LONG]
    rows[0] = ("Base cse", *rows[0][1:])
    assert "'Base cse' has only 1" in refusal(SELECT + csv("system,rep,wait", rows))
    assert "seems to be missing" in refusal(SELECT + csv("rep,wait", [row[1:] for row in LONG]))
    assert "line of its own" in refusal("steady " + csv("", [TWO["A"]]))


def test_truth_values_keep_their_names():
    file = csv("flag,rep,wait", [(str(s == "A").lower(), i, x) for s, i, x in LONG])
    assert cli(f"{SELECT} {file} --json").json["best"] == "false"


def test_a_data_frame_reads_as_its_file():
    frame = pd.DataFrame(FACTORIAL, columns=["rule", "servers", "rep", "wait"]).astype(
        {"servers": int}
    )
    before, by = frame.copy(), ["rule", "servers"]
    typed = frame.astype({"rule": "category", "servers": "Int64", "wait": "Float64"})
    for form in (frame, frame.sample(frac=1, random_state=1), frame.set_index([*by, "rep"]), typed):
        assert outputs(simsel.read(form, by=by)) == WAITS
    assert outputs(simsel.read(Path(csv(*FACTORIALS["numbered"])), by=by)) == WAITS
    assert outputs(simsel.read(pd.DataFrame(TWO))) == TWO
    assert frame.equals(before)
    with pytest.raises(ValueError, match=r"by=\['rule', 'servers'\]"):
        simsel.read(frame)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"source": 3}, "source must be"),
        ({"source": "absent.csv"}, "cannot be read"),
        ({"where": "a=b"}, "where must be"),
        ({"by": 1.5}, "by must name"),
        ({"per_run": "sum"}, "per_run must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"warmup": 1, "warmup_time": 1}, "not both"),
        ({"column": "wait", "measures": "wait"}, "not both"),
        ({"column": "wait", "by": "wait"}, "two options"),
        ({"warmup": 2}, "per_run="),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simsel.read(**{"source": csv("system,rep,wait", LONG)} | keywords)


def test_a_long_run_without_its_times_is_not_called_replications():
    times = RNG(1).exponential(1, (2, 60)).cumsum(axis=1)
    queues = RNG(2).poisson(5, (2, 60))
    rows = [(name, times[i, k], queues[i, k]) for i, name in enumerate("ab") for k in range(60)]
    file = csv("policy,time,queue", rows)
    data = simsel.read(file, long_run=True, ignore="time")
    assert "one run of each, of 60 values" in str(data)
    assert outputs(data) == {"a": queues[0].tolist(), "b": queues[1].tolist()}
    assert "60 replications each" in str(simsel.read(file, ignore="time"))
    assert "12 replications each" in str(simsel.read(csv("system,rep,wait", LONG), long_run=True))
    advice = "--time time if you want to select by steady-state means, and if each 'queue' lasts"
    assert advice in refusal(f"select {csv('policy,time,queue', rows)} --delta 1 --minimize")


def test_a_note_is_attributed_to_the_caller():
    frame = pd.DataFrame(LONG, columns=["system", "rep", "cost"]).drop(index=5)
    with pytest.warns(UserWarning, match="has no replication 6") as caught:
        simsel.read(frame, column="cost", independent=True)
    assert {warning.filename for warning in caught} == {__file__}
