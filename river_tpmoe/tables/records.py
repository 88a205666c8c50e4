"""What the readers of CSV and of JSON Lines have in common."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from river_tpmoe.tables.errors import BadInput, BadRow
from river_tpmoe.tables.lines import Lines

MAX_COLUMNS = 10_000
SAMPLE_LINES = 200


class Record(NamedTuple):
    line: int
    cells: dict[str, Any]  # by column name, as written: text, or any JSON value


class Records(abc.ABC):
    """The records of an input, with a view of those to come."""

    names: list[str]
    delimiter: str | None = None
    row_names: str | None = None  # the column that holds them

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self._second_pass: Iterator[Record | BadRow] | None = None

    @abc.abstractmethod
    def _parse(self, lines: Lines, *, preview: bool) -> Iterator[Record | BadRow]:
        """Yield what `lines` hold. A bad row is yielded, not raised, so that reading goes on.

        A `preview` leaves the reader as it was, since the same lines will be read again.
        """

    def __iter__(self) -> Iterator[Record | BadRow]:
        return self._parse(self.lines, preview=False)

    def peek(self, n_lines: int) -> list[Record]:
        """Return the records of up to so many coming lines, without taking them or waiting."""
        found = []
        with contextlib.suppress(BadInput):
            for record in self._parse(Lines.of(self.lines.sample(n_lines)), preview=True):
                if isinstance(record, Record):
                    found.append(record)
        return found

    def ahead(self) -> Iterator[Record]:
        """Yield the records that can be had without waiting, and take none of them.

        A file is passed over once, each call going on where the last one stopped. For a pipe
        each call gives what has arrived.
        """
        if self._second_pass is None or not self.lines.seekable:
            lines = self.lines.reread() if self.lines.seekable else Lines.of(self.lines.pending)
            self._second_pass = self._parse(lines, preview=True)
        with contextlib.suppress(BadInput):  # the first pass reports it, when it gets there
            for record in self._second_pass:
                if isinstance(record, Record):
                    yield record


def check_width(line: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise BadInput(f"line {line} has too many columns: {width:,}, over {MAX_COLUMNS:,}")
