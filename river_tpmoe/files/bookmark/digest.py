"""A digest of an input's first rows, by which to know them again."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from typing import Any

from river_tpmoe.files.cells import as_text
from river_tpmoe.files.notes import spelt
from river_tpmoe.files.table import Row

#: Gives what is digested of a row, or None if the row does not count.
Spell = Callable[[Row], list[Any] | None]


def as_texts(row: Row) -> list[str]:
    """3 and 3.0 are one, and so are a date and its midnight: a grown file may have other types."""
    return [
        cell if isinstance(cell, str) else spelt(as_text(cell)) if cell == cell else ""
        for cell in row.cells.values()
    ]


class Digest:
    """`advice` is for the user, if the rows are recognised but cannot be continued like this."""

    def __init__(
        self, spell: Spell = as_texts, *, has_totals: bool = False, advice: str = ""
    ) -> None:
        self.rows, self.has_totals, self.advice = 0, has_totals, advice
        self._spell, self._hash = spell, hashlib.sha256()

    @property
    def value(self) -> str:
        return self._hash.hexdigest()[:32]

    def add(self, row: Row) -> bool:
        """Return whether the row counts."""
        if (cells := self._spell(row)) is not None:
            self.rows += 1
            self._hash.update(json.dumps(cells).encode())
        return cells is not None
