"""Sentences that the reports of several kinds of run share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simsel._base._checks import Floats, Integers
from simsel._base._errors import SimulationError
from simsel._base._labels import cell, names_for
from simsel._base._report import listing, rounded_up


def could_need(needed: Integers, is_estimate: bool) -> str:
    """Say how many more observations a system of an unfinished run may take."""
    if is_estimate:
        return f"may need about {needed.max():,} more observations (an estimate, not a bound)"
    return f"could need {needed.max():,} more observations"


def drop_lines(names: Sequence[Any], dropped: Mapping[int, SimulationError | None]) -> list[str]:
    """Return a report's line on the systems that were dropped, if there are any."""
    if not dropped:
        return []
    cause = next((f". First, {cell(error, 300)}" for error in dropped.values() if error), "")
    return [f"Dropped {len(dropped):,}: {listing(names, list(dropped))}{cause}"]


def rare_events(n_outputs: int, alpha: float, is_zero_one: bool = False) -> str:
    """Say which events so many outputs miss altogether with a probability above `alpha`.

    A guarantee for outputs of 0 and 1 allows for either to be rare, but not for a third value.
    """
    chance = f"{-100 * math.expm1(math.log(alpha) / n_outputs):.2g}%"
    missed = (
        f"An output other than 0 or 1 could have been missed if its chance is under {chance}"
        if is_zero_one
        else f"An event with a chance under {chance} in a replication could have been missed"
    )
    return f"{missed}, since some of the leading systems have only {n_outputs:,} outputs."


def behind(shortfall: float, top: int) -> str:
    """Put a shortfall in words."""
    best = "the best" if top == 1 else f"the worst of the best {top}"
    return f"at most {rounded_up(shortfall)} behind {best}"


def direction(maximize: bool) -> str:
    """Say which way is better."""
    return f"{'larger' if maximize else 'smaller'} is better"


def why_a_loser_looks_better(
    names: Sequence[Any],
    merit: Floats,
    counts: Integers,
    *,
    winners: Any,
    losers: Any,
    crn: bool,
    standard: int | None = None,
) -> list[str]:
    """Explain a table in which one of the `losers` has a better mean than one of the `winners`.

    Both are positions. `merit` is each system's mean, turned so that larger is better.
    """
    winners, losers = np.asarray(winners, int), np.asarray(losers, int)
    if not len(winners):
        return []
    winner = winners[merit[winners].argmin()]
    ahead = losers[merit[losers] > merit[winner]]
    if not len(ahead):
        return []
    loser = ahead[merit[ahead].argmax()]
    loser_name, winner_name = names_for(names, [loser, winner])
    found = f"System {loser_name} shows a better mean than the preferred one, {winner_name}."
    if len(ahead) > 1:
        found += f" In all, {len(ahead):,} systems do so."
    sizes = f"{counts[loser]:,} and {counts[winner]:,}"
    if counts[loser] != counts[winner] and crn:
        reason = (
            f"The two means cover different replications ({sizes} of them), so they are not "
            "comparable: with common random numbers, a run of lucky or unlucky replications "
            "moves the mean of every system that was simulated on it."
        )
    elif counts[loser] != counts[winner]:
        reason = (
            f"The two means are of different numbers of observations ({sizes}), so they are not "
            "comparable: a system's mean stays where it was when its simulation stopped."
        )
    elif winner == standard:
        reason = "The standard is kept unless another system is shown to be better."
    else:
        reason = "The method goes by what the outputs prove, and not by the sample means alone."
    return [f"{found} {reason}"]
