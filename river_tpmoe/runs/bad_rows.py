"""Bad rows: the run stops at the first or, with `--skip-bad-rows`, reports each."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator
from typing import Any

from river_tpmoe.files.errors import BadInput, BadRow
from river_tpmoe.files.notes import warn
from river_tpmoe.files.table import Row

_LONGEST_CODE = 30  # characters of a cell that may be a word for "missing"


class BadRows:
    """Lets the good rows through, and counts those that it has skipped."""

    def __init__(self, *, skips: bool) -> None:
        self.n_skipped = 0
        self._skips = skips

    def good(self, rows: Iterable[Row | BadRow]) -> Iterator[Row]:
        for row in rows:
            if isinstance(row, BadRow):
                self.reject(row)
            else:
                yield row

    def within(self, bounds: Any, rows: Iterator[Row], target: str) -> Iterator[Row]:
        from river_tpmoe.distribution.bounds import read_bounds

        low, high = read_bounds(bounds)
        for row in rows:
            if row.y is None or low <= row.y <= high:
                yield row
            else:
                problem = f"{row.y:.15g} is outside the model's bounds={bounds}"
                self.reject(BadRow(row.line, problem, target, f"{row.y:.15g}"))

    def reject(self, problem: BadRow) -> None:
        if not self._skips:
            cell, advice = problem.unread, ""
            if cell and len(cell) <= _LONGEST_CODE and cell.isprintable():
                advice = f" If that stands for a missing value, pass --na {shlex.quote(cell)}."
            raise BadInput(f"{problem}. Fix the row, or pass --skip-bad-rows.{advice}")
        self.n_skipped += 1
        warn(f"skipped {problem}.")
