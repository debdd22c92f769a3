"""Decisions from stochastic simulation, with a stated probability of being right."""

import importlib as _importlib
import re as _re
from typing import Any as _Any

__version__ = "0.1.0"


def _check_build(name: str) -> None:
    """Refuse an extension that is not built, or lacks a class or function that its stub has."""
    try:
        extension = _importlib.import_module(f"simsel.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"simsel.{name}":
            raise
        raise ImportError(
            f"simsel was imported from its unbuilt source in {__path__[0]}. Start Python in "
            "another folder to use an installed simsel, or build this one with: pip install -e ."
        ) from None
    with open(f"{__path__[0]}/{name}.pyi", encoding="utf-8") as stub:
        declared = _re.findall(r"\n( *)(?:class|def) ([A-Za-z]\w*)", stub.read())
    owner = None  # the class to which the indented lines belong
    for indent, member in declared:
        if not hasattr(owner if indent else extension, member):
            raise ImportError(
                f"{extension.__file__} was built from other sources, since it lacks {member!r}. "
                "Rebuild it with: pip install -e ."
            )
        if not indent:
            owner = getattr(extension, member)


_check_build("_core")
_check_build("_series")

from simsel._base import _exports, _old_paths, _page  # noqa: E402


def _pictures(result: _Any, picture: object) -> list[_page.Picture]:
    """Draw for `to_html`. The plots import most of simsel, so they are loaded on first use."""
    from simsel.plot._for_page import pictures

    return pictures(result, picture)


_old_paths.install()
_page.draw_with(_pictures)

__getattr__, __dir__ = _exports.from_stub(__name__)
