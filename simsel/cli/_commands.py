"""What each command does with its options."""

import contextlib
import importlib.util
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

import simsel
from simsel._base._checks import Floats, brief, integer
from simsel._base._sections import Sections
from simsel.cli._model import load_command, load_model, pool_for, read_system_list
from simsel.cli._output import Outcome, recorded_outcome
from simsel.cli._reading import FOR_FILES, reading_of, refuse_unused, wanted_of
from simsel.output.warmup._rules import FEWEST_BATCHES
from simsel.reading._options import bad, listed, note
from simsel.reading._read import RecordedFile, recorded
from simsel.reading._series import read_series
from simsel.reading._systems import read_systems
from simsel.reading._words import folded
from simsel.selection._catalogue import METHODS
from simsel.selection._selection import Position
from simsel.selection.methods._steady import SteadyMethod
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._systems import Systems

_MOST_IN_A_RACE = 50
_FOR_A_MODEL = ("systems", "seed", "workers", "checkpoint", "trust_simulator", "max_seconds")


def _keywords(options: Namespace) -> dict[str, Any]:
    keywords = {"alpha": options.alpha, "n0": options.n0, "crn": not options.independent}
    keywords |= {"bounds": options.bounds, "deterministic": options.deterministic}
    return keywords | ({"method": options.method} if options.method else {})


def select(options: Namespace) -> Outcome:
    keywords = _keywords(options)
    keywords |= {"delta": options.delta, "maximize": options.maximize, "top": options.top}
    keywords |= {"relative": options.relative, "quantile": options.quantile}
    check_source(options)
    return _select_from(options, keywords) if options.files else _select_by_model(options, keywords)


def check_source(options: Namespace) -> None:
    """Refuse anything but one source of outputs, and flags that are for another."""
    if [bool(options.files), bool(options.model), options.program is not None].count(True) != 1:
        raise ValueError(
            "give either files of replications, --model or --command "
            f"(see simsel {options.command} --help)"
        )
    if options.timeout is not None and options.program is None:
        raise ValueError("--timeout is for use with --command")
    if options.files:
        refuse_unused(options, _FOR_A_MODEL, "--model or --command")
    else:
        refuse_unused(options, FOR_FILES, "files")


def position_of(
    text: str | None, names: Iterable[Any], flag: str = "--standard"
) -> Position | None:
    """Find the system that a flag names, as a report prints it or in another letter case."""
    if text is None:
        return None
    shown = [str(name) for name in names]
    if text in shown:
        return Position(shown.index(text))
    alike = [i for i, name in enumerate(shown) if name.casefold() == text.casefold()]
    if len(alike) != 1:
        raise ValueError(f"{flag} must be one of {listed(shown)}, got {brief(text)}")
    return Position(alike[0])


def _select_from(options: Namespace, keywords: dict[str, Any]) -> Outcome:
    is_steady = issubclass(METHODS.get(options.method, object), SteadyMethod)
    wanted = wanted_of(options, options.column, long_run=is_steady, several=True)
    found = read_systems(options.files, wanted, reading_of(options))
    outputs, data = found.outputs, recorded(found)
    # Nothing is drawn at random, and a fixed seed keeps the JSON the same from run to run.
    result = simsel.select_best(
        data, rng=0, standard=position_of(options.standard, outputs), **keywords
    )

    def draw(plot: Any, ax: Any) -> None:
        if len(outputs) > _MOST_IN_A_RACE or options.quantile:
            plot.survivors(result, ax=ax)
        else:
            plot.race(result, data, ax=ax)

    return recorded_outcome(result, found.account, options.n0, draw)


def _select_by_model(options: Namespace, keywords: dict[str, Any]) -> Outcome:
    if len(options.column) > 1:
        raise ValueError("--column names the one measure to optimize, so give it once")
    if options.column:
        name = options.column[0]
        is_position = name.isdecimal() and int(name) > 0
        keywords["objective"] = int(name) - 1 if is_position else name
    result = run_model(options, simsel.select_best, keywords)
    return Outcome(result, result.done, lambda plot, ax: plot.survivors(result, ax=ax))


def run_model(options: Namespace, job: Callable[..., Any], keywords: dict[str, Any]) -> Any:
    """Return the result of a job on the simulator of --model or --command."""
    is_command, systems = options.program is not None, None
    if options.systems:
        systems = read_system_list(options.systems, reading_of(options), by_name=is_command)
    elif is_command:
        raise ValueError("--command needs --systems, a file of the values for its placeholders")
    workers = 1 if options.workers is None else integer("workers", options.workers, 1)
    progress = sys.stderr.isatty()
    if progress and not importlib.util.find_spec("tqdm"):
        flag = "--command" if is_command else "--model"
        note(flag, "a progress bar needs tqdm, from simsel's 'cli' extra")
        progress = False
    with contextlib.ExitStack() as stack:
        # What the model prints must not spoil the result on standard output.
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        if is_command:
            model: Any = load_command(options.program, options.timeout)
        else:
            model = load_model(options.model)
        if getattr(options, "standard", None) is not None:
            names = Systems(systems_of(as_form(model), systems)).names
            keywords["standard"] = position_of(options.standard, names)
        if workers > 1:
            pool = keywords["executor"] = pool_for(workers, is_command)
            stack.callback(pool.shutdown, cancel_futures=True)
        return job(
            model,
            systems,
            rng=options.seed,
            max_seconds=options.max_seconds,
            progress=progress,
            checkpoint=options.checkpoint,
            check_simulator=not options.trust_simulator,
            **keywords,
        )


def steady(options: Namespace) -> Outcome:
    wanted = wanted_of(options, [options.column] if options.column else [])
    runs, times, account = read_series(options.files, wanted, reading_of(options))
    method: Any = options.method or "auto"
    fewest = 5 * FEWEST_BATCHES if method.startswith("mser") else 2
    if (shortest := min(account.counts)) < fewest:
        cause = (
            f"method {method!r} needs at least {fewest} values of a run, and there are {shortest}"
        )
        raise bad(account.source(), cause)
    # The reader has deleted a warm-up that was given.
    finds_warmup = options.warmup is None and options.warmup_time is None
    result = simsel.steady_state_mean(
        runs if len(runs) > 1 else runs[0],
        times=times if times is None or len(runs) > 1 else times[0],
        alpha=options.alpha,
        method=method,
        warmup="auto" if finds_warmup else 0,
        period=options.period,
    )
    answer, *lines = (line.replace("as period=", "as --period") for line in result._summary())
    if finds_warmup and not result.truncation:
        lines.insert(1, "No warm-up was found.")
    verdict = "run is" if len(runs) == 1 else "runs are"
    last = f"The {verdict} long enough for this interval." if result.sufficient else ""

    def draw(plot: Any, ax: Any) -> None:
        shown = result.runs[0] if result.runs else result
        plot.series(runs[0], shown, times=times[0] if times else None, ax=ax)

    return Outcome(
        result, result.sufficient, draw, account, Sections(answer, lines), last_line=last
    )


def feasible(options: Namespace) -> Outcome:
    sides = [(name, limit, False) for name, limit in options.at_most]
    sides += [(name, limit, True) for name, limit in options.at_least]
    if not sides:
        raise ValueError("give a limit, as --at-most NAME=LIMIT or --at-least NAME=LIMIT")
    names = [name for name, _, _ in sides]
    if any(names) and not all(names):
        raise ValueError("name the measure of every limit, as in --at-most cost=100")
    if len({(folded(name), lower) for name, _, lower in sides}) < len(sides):
        raise ValueError("a measure can have only one --at-most and one --at-least")
    measures = list({folded(name): name for name in names}.values())
    wanted = wanted_of(options, list(filter(None, measures)), one_measure=False)
    tolerances = _tolerances(options.tolerance, names)
    found = read_systems(options.files, wanted, reading_of(options))
    columns = [list(map(folded, measures)).index(folded(name)) for name in names]
    labels = [
        (name or "value")
        + (f" {'>=' if lower else '<='} {limit:g}" if len(measures) < len(names) else "")
        for name, limit, lower in sides
    ]
    data: dict[str, Floats] = {name: values[:, columns] for name, values in found.outputs.items()}
    rules: dict[str, Any] = {
        "limits": {label: limit for label, (_, limit, _) in zip(labels, sides, strict=True)},
        "tolerances": tolerances,
        "lower": [lower for _, _, lower in sides],
    }
    result = simsel.find_feasible(
        RecordedFile(data, found.account), rng=0, **rules, **_keywords(options)
    )

    def draw(plot: Any, ax: Any) -> None:
        plot.feasibility(result, ax=ax, **rules)

    return recorded_outcome(result, found.account, options.n0, draw)


def _tolerances(given: list[tuple[str, float]], names: list[str]) -> list[float]:
    by_name = {folded(name): width for name, width in given}
    if len(by_name) < len(given):
        raise ValueError("--tolerance is given twice for one measure, or twice without a name")
    for name, _ in given:
        if name and folded(name) not in map(folded, names):
            raise ValueError(f"--tolerance names {brief(name)}, which has no limit")
    for name in names:
        if folded(name) not in by_name and "" not in by_name:
            raise ValueError(f"{brief(name)} has a limit but no --tolerance")
    return [by_name.get(folded(name), by_name.get("", 0.0)) for name in names]


COMMANDS = {"select": select, "steady": steady, "feasible": feasible}
