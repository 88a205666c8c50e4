"""The user's own spellings of "missing"."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from river_tpmoe.tables import cells
from river_tpmoe.tables.cells import Cell
from river_tpmoe.tables.columns import as_cell


class Missing:
    """What `--na` names. Text matches in any letter case, and a number in any spelling."""

    def __init__(self, spellings: Iterable[str] = ()) -> None:
        self.spellings: list[str] = []
        self._texts: set[str] = set()
        self._numbers: set[object] = set()
        self.add(spellings)

    def add(self, spellings: Iterable[str]) -> None:
        for spelling in map(cells.clean, spellings):
            self.spellings.append(spelling)
            self._texts.add(spelling.casefold())
            self._numbers.update(list(cells.number_readings(spelling).values())[:1])

    def has_text(self, cell: Cell) -> bool:
        return bool(self._texts) and str(cell).casefold() in self._texts

    def has_number(self, value: object) -> bool:
        return value in self._numbers

    def cell(self, raw: Any) -> Cell | None:
        """Return what `as_cell` does, or None for one of these spellings."""
        cell = as_cell(raw)
        return None if cell is None or self.has_text(cell) else cell
