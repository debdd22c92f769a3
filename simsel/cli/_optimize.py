"""``simsel optimize``: its flags, and what it does with them."""

import argparse
import contextlib
import importlib.util
import math
import re
import sys
from typing import Any

import simsel
from simsel._base._checks import brief, integer
from simsel._base._labels import parameters_of
from simsel._base._sections import as_text
from simsel.cli._commands import _tolerances
from simsel.cli._model import load_command, load_model, pool_for
from simsel.cli._output import Outcome
from simsel.cli._values import count, named_number, number
from simsel.simulators._placeholders import placeholders

SUMMARY = "Search a model's parameters for the best mean, and estimate it."
EXAMPLES = [
    "--model shop:cost --vary stock=1..100 --vary rule=fifo,lifo --budget 1000 --minimize",
    "--command './sim {price} {seed}' --vary price=0.5..2.0 --budget 500 --maximize --delta 1",
]
_WHOLE = r"[-+]?[0-9]+"


class _Searched(Outcome):
    """Its table of all the points that were tried is for --output, and is not printed."""

    def __str__(self) -> str:
        return as_text(self.report(), self.result._table())


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(files=[])
    add = parser.add_argument
    simulator = parser.add_mutually_exclusive_group(required=True).add_argument
    simulator("--model", metavar="MODULE:FUNCTION", help="f(point, rng), for one replication")
    simulator(
        "--command",
        dest="program",
        metavar="'PROGRAM ARG...'",
        help="an executable for one replication, such as './sim --nurses {nurses} --seed {seed}'",
    )
    add(
        "--vary",
        required=True,
        action="append",
        type=_parameter,
        metavar="NAME=VALUES",
        help="repeated, each parameter: whole numbers as 1..100, or in steps as 0..100..5; an "
        "interval as 0.5..2.0; or a list as 1,2,4 or fifo,lifo",
    )
    add("--budget", required=True, type=count, metavar="N", help="the search's replications")
    goal = parser.add_mutually_exclusive_group(required=True).add_argument
    goal("--maximize", action="store_true", help="a larger mean is better")
    goal("--minimize", action="store_true", help="a smaller mean is better")
    add("--delta", type=number, help="end in a selection that is this near the best finalist")
    add(
        "--start",
        action="append",
        default=[],
        type=_point,
        metavar="NAME=VALUE,...",
        help="a point to try first, such as today's plan; it may be repeated",
    )
    add("--allowed", metavar="MODULE:FUNCTION", help="f(point), false where it must not be run")
    add("--column", help="the measure to optimize, where a replication gives several")
    each: dict[str, Any] = {"action": "append", "default": [], "type": named_number}
    add("--at-most", metavar="NAME=LIMIT", help="an upper limit on a measure's mean", **each)
    add("--at-least", metavar="NAME=LIMIT", help="a lower limit on a measure's mean", **each)
    add(
        "--tolerance", metavar="[NAME=]WIDTH", help="how near a limit either answer will do", **each
    )
    add("--alpha", type=number, default=0.05, help="the chance of a wrong answer (0.05)")
    add("--bounds", type=number, nargs=2, metavar=("LOW", "HIGH"), help="the objective's limits")
    add("--independent", action="store_true", help="the points do not share random numbers")
    add("--deterministic", action="store_true", help="outputs that never vary are truly constant")
    add("--drop-failures", action="store_true", help="avoid a point that fails, and go on")
    add("--timeout", type=number, metavar="S", help="a --command that takes longer has failed")
    add("--seed", type=count, metavar="N", help="repeats a search")
    add("--workers", type=count, metavar="N", help="run this many replications at once")
    add("--max-seconds", type=number, metavar="S", help="stop after so long, and report")
    add("--checkpoint", metavar="FILE", help="keep the outputs in this file, and resume from it")
    add("--json", action="store_true", help="print the result as JSON")
    add("--output", metavar="FILE", help="write every point that was tried, as CSV or xlsx")
    add("--plot", metavar="FILE", help="draw the result, as PNG, SVG or PDF")


def _value(text: str) -> Any:
    """Return a whole number, another finite number, or else the text itself."""
    text = text.strip()
    if re.fullmatch(_WHOLE, text):
        return int(text)
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    return text


def _named(text: str, example: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {example}")
    return name, value


def _parameter(text: str) -> tuple[str, Any]:
    name, values = _named(text, "stock=1..100")
    ends = list(map(_value, values.split("..")))
    if len(ends) == 1 or "," in values or isinstance(ends[0], str):
        if "" in (listed := list(map(_value, values.split(",")))):
            raise argparse.ArgumentTypeError(f"{text!r} has an empty value")
        return name, listed
    kinds = set(map(type, ends))
    if kinds == {int} and len(ends) <= 3 and ends[0] <= ends[1] and min(ends[2:], default=1) > 0:
        return name, range(ends[0], ends[1] + 1, *ends[2:])
    if kinds <= {int, float} and len(ends) == 2 and ends[0] < ends[1]:
        return name, tuple(map(float, ends))
    raise argparse.ArgumentTypeError(
        f"{text!r} must go from low to high, as 1..100, 0..100..5 or 0.5..2.0 do"
    )


def _point(text: str) -> dict[str, Any]:
    settings = (_named(part, "stock=40,rule=fifo") for part in text.split(","))
    return {name: _value(value) for name, value in settings}


def _measures(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for the objective, and for the limits on other measures."""
    column, sides = options.column, [*options.at_most, *options.at_least]
    if not sides:
        if options.tolerance:
            raise ValueError("--tolerance is for use with --at-most or --at-least")
        is_position = column is not None and column.isdecimal() and int(column) > 0
        return {"objective": int(column) - 1 if is_position else column}
    names = [name for name, _ in sides]
    if column is None or not all(names):
        raise ValueError("limits need names, as in --column cost --at-most wait=10")
    if len(set(names)) < len(names):
        raise ValueError("a measure can have only one limit")
    return {
        "objective": column,
        "limits": dict(sides),
        "tolerances": _tolerances(options.tolerance, names),
        "lower": [name for name, _ in options.at_least],
    }


def _simulator(options: argparse.Namespace, space: dict[str, Any]) -> Any:
    if options.program is None:
        if options.timeout is not None:
            raise ValueError("--timeout is for use with --command")
        return load_model(options.model)
    command = load_command(options.program, options.timeout)
    if unused := [name for name in space if name not in placeholders(command.argv)]:
        raise ValueError(f"--vary has {brief(unused[0])}, but --command has no {{{unused[0]}}}")
    return command


def optimize(options: argparse.Namespace) -> Outcome:
    space, keywords = dict(options.vary), _measures(options)
    if len(space) < len(options.vary):
        raise ValueError("--vary names a parameter twice")
    workers = 1 if options.workers is None else integer("workers", options.workers, 1)
    with contextlib.ExitStack() as stack:
        # What the model prints must not spoil the result on standard output.
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        simulator = _simulator(options, space)
        if workers > 1:
            pool = keywords["executor"] = pool_for(workers, options.program is not None)
            stack.callback(pool.shutdown, cancel_futures=True)
        result = simsel.optimize(
            simulator,
            space,
            budget=options.budget,
            maximize=options.maximize,
            delta=options.delta,
            allowed=options.allowed and load_model(options.allowed, "--allowed"),
            start=options.start,
            alpha=options.alpha,
            crn=not options.independent,
            bounds=options.bounds,
            deterministic=options.deterministic,
            rng=options.seed,
            max_seconds=options.max_seconds,
            progress=sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None,
            checkpoint=options.checkpoint,
            on_error="drop" if options.drop_failures else "raise",
            **keywords,
        )
    columns = dict(result._columns())
    parameters = parameters_of(columns.pop("system"))
    named = {f"system {name}" if name in columns else name: v for name, v in parameters.items()}

    def draw(plot: Any, ax: Any) -> None:
        ax.figure.set_size_inches(10, 4.2)
        plot.search(result, ax=ax)

    return _Searched(result, result.done, draw, columns=named | columns)
