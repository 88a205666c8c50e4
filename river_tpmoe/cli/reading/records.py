"""What the readers of CSV and of JSON Lines have in common."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from river_tpmoe.cli.errors import DataError
from river_tpmoe.cli.reading.lines import Lines

MAX_COLUMNS = 10_000
SAMPLE_LINES = 200


class Record(NamedTuple):
    line: int
    cells: dict[str, Any]  # by column name, as written: text, or any JSON value


class BadRow(DataError):
    """One row is wrong, and the next may be fine."""

    def __init__(self, line: int, problem: str, column: str | None = None) -> None:
        where = f"line {line}" if column is None else f"line {line}, column {quoted(column)}"
        super().__init__(f"{where}: {problem}")


class Records(abc.ABC):
    """The records of an input, with a view of those to come."""

    names: list[str]
    delimiter: str | None = None

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self._second_pass: Iterator[Record | BadRow] | None = None

    @abc.abstractmethod
    def _parse(self, lines: Lines, *, quiet: bool) -> Iterator[Record | BadRow]:
        """Yield what `lines` hold. A bad row is yielded, not raised, so that reading goes on."""

    def __iter__(self) -> Iterator[Record | BadRow]:
        return self._parse(self.lines, quiet=False)

    def ahead(self) -> Iterator[Record]:
        """Yield the records that can be had without waiting, and take none of them.

        A file is passed over once, each call going on where the last one stopped. For a pipe
        each call gives what has arrived.
        """
        if self._second_pass is None or not self.lines.seekable:
            lines = self.lines.reread() if self.lines.seekable else Lines.of(self.lines.pending)
            self._second_pass = self._parse(lines, quiet=True)
        with contextlib.suppress(DataError):  # the first pass reports it, when it gets there
            for record in self._second_pass:
                if isinstance(record, Record):
                    yield record


def check_width(line: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise DataError(f"line {line} has too many columns: {width:,}, over {MAX_COLUMNS:,}")


def quoted(text: object) -> str:
    """Return a user's text as a message may show it: short, and with no control character."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str], limit: int = 20) -> str:
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(quoted, names[:limit])) + more
