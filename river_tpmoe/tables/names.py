"""Match the names that a user types to the columns of a file."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

from river_tpmoe.tables.cells import clean, fold
from river_tpmoe.tables.errors import BadChoice
from river_tpmoe.tables.notes import Notes, listed, quoted


def whole_matches(wanted: str, names: Sequence[str]) -> list[str]:
    exact = [name for name in names if name == clean(wanted)]
    folded = fold(wanted)
    return exact or [name for name in names if fold(name) == folded]


def partial_matches(wanted: str, names: Sequence[str]) -> list[str]:
    """Return the names that hold `wanted` as whole words: `y` is no part of `Day`."""
    words = _words(wanted)
    return [name for name in names if words.strip() and words in _words(name)]


def resolve(wanted: str, names: Sequence[str], option: str, notes: Notes) -> str:
    """Return the one column that `wanted`, the value of `option`, stands for."""
    whole = whole_matches(wanted, names)
    found = whole or partial_matches(wanted, names)
    if len(found) > 1:
        raise BadChoice(f"{option} {quoted(wanted)} fits several columns: {listed(found)}")
    if not found:
        folded = {fold(name): name for name in names}
        close = difflib.get_close_matches(fold(wanted), folded, n=1)
        advice = f" Did you mean {quoted(folded[close[0]])}?" if close else ""
        raise BadChoice(
            f"{option}: there is no column {quoted(wanted)}.{advice} "
            f"The columns are {listed(list(names))}."
        )
    if not whole:
        notes.note(f"{option} {quoted(wanted)} is taken to mean the column {quoted(found[0])}.")
    return found[0]


def distinct(cells: Sequence[str]) -> list[str]:
    """Return a name for each header cell, numbering the empty and the repeated ones."""
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        name = clean(cell) or f"column {position}"
        while name in names:
            name = f"{name} (column {position})"
        names[name] = None
    return list(names)


def _words(name: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", name.casefold())) + " "
