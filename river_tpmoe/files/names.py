"""Match the names that a user types to the columns of a file."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

from river_tpmoe.files.cells import clean, fold
from river_tpmoe.files.errors import BadChoice
from river_tpmoe.files.notes import listed, note, quoted

_MOST_COMMAS = 3  # in one name


def whole_matches(wanted: str, names: Sequence[str]) -> list[str]:
    exact, folded = clean(wanted), fold(wanted)
    return [n for n in names if n == exact] or [n for n in names if fold(n) == folded]


def partial_matches(wanted: str, names: Sequence[str]) -> list[str]:
    """Return the names that hold `wanted` as whole words: `y` is no part of `Day`."""
    words = _words(wanted)
    return [name for name in names if words.strip() and words in _words(name)]


def spelling_in(names: Sequence[str], name: str) -> str:
    return next(iter(whole_matches(name, names)), name)


def resolve(wanted: str, names: Sequence[str], option: str) -> str:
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
            f"The columns are {listed(names)}."
        )
    if not whole:
        note(f"{option} {quoted(wanted)} is taken to mean the column {quoted(found[0])}.")
    return found[0]


def resolve_all(wanted: Sequence[str], names: Sequence[str], option: str) -> list[str]:
    """Return the columns for an option's value that was split at each comma, even within a name."""
    found, start = [], 0
    while start < len(wanted):
        ends = range(start + 2, start + 2 + _MOST_COMMAS)
        end = next((e for e in ends if whole_matches(",".join(wanted[start:e]), names)), start + 1)
        if (name := ",".join(wanted[start:end])).strip():
            found.append(resolve(name, names, option))
        start = end
    return list(dict.fromkeys(found))


def distinct(cells: Sequence[str], target: str) -> list[str]:
    """Return a name for each header cell, numbering the empty and the repeated ones."""
    if len(whole_matches(target, cells)) > 1:
        raise BadChoice(f"the input has several columns named {quoted(target)}")
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        name = clean(cell) or f"column {position}"
        while name in names:
            name = f"{name} (column {position})"
        names[name] = None
    return list(names)


def words_of(name: str) -> list[str]:
    """Return a name's words in lower case, those of `orderDate` too."""
    return _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split()


def _words(name: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", name.casefold())) + " "


def free_name(name: str, taken: Sequence[str], prefix: str) -> str:
    """Return a name for a new column, with `prefix` before it as often as need be."""
    return free_name(prefix + name, taken, prefix) if name in taken else name
