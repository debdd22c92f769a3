"""The assumptions of a guarantee that rests on both a feasibility check and a selection."""

from collections.abc import Mapping, Sequence

_REPLICATIONS = "replications are independent"
_SYSTEMS = "systems are simulated independently"

# How an assumption begins where it stands alone, and how it begins beside the other part's.
_OF_CHECK = {
    f"{_REPLICATIONS} and ": "the measures with limits are ",
    "the other measures ": "the other measures with limits ",
}
_OF_SELECTION = {
    f"{_REPLICATIONS} and ": "the objective is ",
    "outputs are ": "the objective is ",
    "every output is ": "the objective is always ",
    "every output lies ": "the objective always lies ",
}


def joined(of_check: Sequence[str], of_selection: Sequence[str]) -> tuple[str, ...]:
    """Return the assumptions of both, each once, and each naming the measures that it is about."""
    if of_check and of_selection:
        of_check = [_REPLICATIONS, *(_reworded(text, _OF_CHECK) for text in of_check)]
        of_selection = [_reworded(text, _OF_SELECTION) for text in of_selection]
    distinct = dict.fromkeys([*of_check, *of_selection])
    return tuple(sorted(distinct, key=lambda text: text == _SYSTEMS))


def _reworded(assumption: str, openings: Mapping[str, str]) -> str:
    for alone, beside in openings.items():
        if assumption.startswith(alone):
            return beside + assumption.removeprefix(alone)
    return assumption
