"""Rows of totals, which a report puts among its data."""

from __future__ import annotations

import math
import re

from river_tpmoe.tables.cells import Cell
from river_tpmoe.tables.columns import Kind
from river_tpmoe.tables.notes import Notes, quoted
from river_tpmoe.tables.values import Interpreter

_LABEL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)
_FEWEST_ROWS = 2  # that a total can sum
_ROUNDING = 1e-3


class Totals:
    """Knows a row of totals by its first cell and, if need be, by the sum of the targets."""

    def __init__(self, values: Interpreter, notes: Notes) -> None:
        self._values = values
        self._notes = notes
        self._n_rows = 0
        self._sum = 0.0
        self._has_warned = False

    def add(self, y: float | None) -> None:
        """Count a row of data."""
        self._n_rows += 1
        self._sum += y or 0.0

    def is_total(self, line: int, found: dict[str, Cell], y: float | None) -> bool:
        name, label = next(iter(found.items()), ("", ""))
        if self._n_rows < _FEWEST_ROWS or not _LABEL.fullmatch(str(label)):
            return False
        if self._values.kind(name) is not Kind.TEXT:
            return True
        # Among text, "Total" may be a category like any other. Check whether it is the sum.
        if y and math.isclose(y, self._sum, rel_tol=_ROUNDING):
            return True
        if not self._has_warned:
            self._has_warned = True
            self._notes.warn(
                f"line {line} is labelled {quoted(label)} and is used like any other row."
            )
        return False
