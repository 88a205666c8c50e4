"""Find the header among the first rows of a CSV file or a sheet, below any titles.

We know more than `csv.Sniffer` does: the header names the target, and numbers stand below that
name. The row that best fits that description is the header, and also tells the delimiter or sheet.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from river_tpmoe.files import cells, names
from river_tpmoe.files.choices import Choices

ROWS_CHECKED = 10  # below a candidate
_CONVINCING = 3  # rows that fit a candidate, after which no later row can be the header
_SPLIT_NUMBER = re.compile(r"[-+]?\d+,\d+(\.\d+)?")  # by a decimal or a thousands comma


class GridRow(NamedTuple):
    line: int
    cells: list[Any]  # none if a quote opens here and is not closed
    opens_with_quote: bool = False


class Header:
    """A row as the header of those below it. `place` is its delimiter, or the name of its sheet."""

    def __init__(self, row: GridRow, below: list[GridRow], place: str, choices: Choices) -> None:
        self.line, self.place, self.below = row.line, place, [other.cells for other in below]
        whole = names.whole_matches(target := choices.targets[0], [*filter(None, row.cells)])
        found = whole or names.partial_matches(target, row.cells)
        self.match = 2 if whole else len(found[:1])  # 1 if a cell only holds the target's name
        self.has_row_names = bool(found) and _has_row_names(row, below[:ROWS_CHECKED], place)
        self.written, checked = [""] * self.has_row_names + row.cells, self.below[:ROWS_CHECKED]
        # Separators at the end of each line make no column, unless something stands in it.
        self.cells = self.written[: max(map(filled_width, [self.written, *checked]))]
        self.column = self.cells.index(found[0]) if found else None
        self.fits = [self._fits(other, choices) for other in checked]
        # A row of units says nothing. But under a row of group names stands the real header.
        if self.fits[:1] == [False] and 1 < len(self.cells) <= len(first := checked[0]):
            is_units = not any(map(cells.is_value, first)) and not names.whole_matches(
                target, first
            )
            self.fits = self.fits[is_units:]

    def _fits(self, row: list[str], choices: Choices) -> bool:
        if not filled_width(row) <= len(self.cells) <= len(row):
            return False
        if self.column is None:
            return any(map(cells.is_value, row))
        cell = choices.missing.present(row[self.column])
        return cell is None or bool(cells.number_readings(cell))

    def has_numbers(self) -> bool:
        """Whether any stand below the target's name."""
        place = slice(0) if self.column is None else slice(self.column, self.column + 1)
        return any(cells.number_readings(cell) for row in self.below for cell in row[place])

    def merit(self) -> tuple[float, ...]:
        share = sum(self.fits) / len(self.fits) if self.fits else 0.0
        named = sum(map(bool, self.cells))
        # A title that mentions the target is one cell wide, and nothing below fits it.
        credible = self.match == 2 or (self.match == 1 and (share > 0 or named > 1))
        return credible, share, self.match, named, -self.line


def candidates(sample: Iterable[GridRow], place: str, choices: Choices) -> Iterator[Header]:
    """Yield each row that could be the header."""
    rows = [row._replace(cells=list(map(_shown, row.cells))) for row in sample]
    rows = [row for row in rows if any(cell.strip(",;") for cell in row.cells)]
    for index, row in enumerate(rows):
        if names.whole_matches(choices.targets[0], row.cells) or not any(
            map(cells.is_value, row.cells)
        ):
            below = [other for other in rows[index + 1 :] if other.cells != row.cells]
            yield (header := Header(row, below, place, choices))
            if header.match and header.fits[:_CONVINCING] == [True] * _CONVINCING:
                return


def _shown(cell: Any) -> str:
    return "0" if isinstance(cell, cells.Unsaved) else cells.clean(cells.as_text(cell))


def _has_row_names(header: GridRow, below: list[GridRow], delimiter: str) -> bool:
    """Tell whether each row starts with a name that the header has no cell for, as in R's files."""
    width, firsts = len(header.cells) + 1, [row.cells[0] for row in below]
    if not below or not all(header.cells) or any(len(row.cells) != width for row in below):
        return False
    if len(set(firsts)) < len(below) or not all(firsts) or not any(row.cells[-1] for row in below):
        return False
    if header.opens_with_quote and all(row.opens_with_quote for row in below):
        return True
    # Without quotes, the extra cell may as well be the last one, or half of a number.
    pairs = (",".join(pair) for row in below for pair in itertools.pairwise(row.cells))
    if len(below) < _CONVINCING or (delimiter == "," and any(map(_SPLIT_NUMBER.fullmatch, pairs))):
        return False
    is_counted = firsts == [str(number) for number in range(1, len(below) + 1)]
    return is_counted or not any(map(cells.is_value, firsts))


def filled_width(row: Sequence[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1]), 0)
