"""What a column holds, and which convention it is written in."""

from __future__ import annotations

import collections
import enum
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from river_tpmoe.tables import cells
from river_tpmoe.tables.cells import Cell, Value
from river_tpmoe.tables.variety import Variety

_VOTES = 20  # cells that decide a column's kind


class Kind(enum.Enum):
    NUMBER = "number"
    DATE = "date"
    TEXT = "text"


class Notation(NamedTuple):
    read: Callable[[Cell], dict[str, Value]]
    flag: str
    conventions: dict[str, str]  # each value of the flag, and how a message puts it


NOTATIONS = {
    Kind.NUMBER: Notation(
        cells.number_readings, "--decimal", {".": "a decimal point", ",": "a decimal comma"}
    ),
    Kind.DATE: Notation(
        cells.date_readings,
        "--date-order",
        {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"},
    ),
}


class Column:
    """The evidence on one column. `possible` holds the conventions that no cell has ruled out."""

    def __init__(self, given: dict[Kind, str | None]) -> None:
        self.kind: Kind | None = None
        self.value_type: type | None = None  # of the first value
        self.possible = {
            kind: {choice} if (choice := given[kind]) else set(notation.conventions)
            for kind, notation in NOTATIONS.items()
        }
        self.variety = Variety()
        self._votes: collections.Counter[Kind] = collections.Counter()

    def observe(self, cell: Cell) -> None:
        """Take note of a cell that is not missing."""
        kind = self.kind or (self.likeliest_kind() if self.has_votes() else None)
        if kind in (None, Kind.TEXT):
            self.variety.add(str(cell))
        if kind is Kind.TEXT or (kind and len(self.possible[kind]) == 1):
            return
        for option in [kind] if kind else NOTATIONS:
            if readings := NOTATIONS[option].read(cell):
                # A cell that contradicts the earlier ones is a bad row, not evidence.
                self.possible[option] = (
                    self.possible[option] & set(readings) or self.possible[option]
                )
                break
        else:
            option = Kind.TEXT
        if kind is None:
            self._votes[option] += 1

    def has_votes(self) -> bool:
        return self._votes.total() >= _VOTES

    def has_values(self) -> bool:
        return bool(self._votes)

    def likeliest_kind(self) -> Kind:
        """Return the kind of most cells: a typo must not turn numbers into a text column."""
        return max(Kind, key=lambda kind: self._votes[kind])

    def narrow(self, kind: Kind, readings: dict[str, Value]) -> dict[str, Value]:
        return {key: value for key, value in readings.items() if key in self.possible[kind]}


def as_cell(raw: Any) -> Cell | None:
    """Return a CSV cell or a JSON value as the parsers take it, or None if it is missing."""
    if raw is None:
        return None
    cell: Cell
    if isinstance(raw, str):
        cell = cells.clean(raw) if raw.strip(",;") else ""  # as two programs in turn leave them
    else:
        cell = json.dumps(raw) if isinstance(raw, bool | list | dict) else raw
    return None if cells.is_missing(cell) else cell


def customary(kind: Kind, cell: str, open_: set[str], delimiter: str | None) -> str | None:
    """Return the convention that is so usual for `cell` that a warning will do, if there is one."""
    if kind is Kind.DATE:
        year_last = open_ - {"ymd"}
        if len(year_last) == 1:
            return year_last.pop()
        return "dmy" if "." in cell[:3] else None
    if delimiter == ";":
        return "," if "," in cell else None
    return "." if "." in cell or delimiter == "," else None
