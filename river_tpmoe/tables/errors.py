"""Why a table cannot be read. Each message is one line, fit to show to the user."""

from __future__ import annotations

from river_tpmoe.tables.notes import quoted


class TableError(Exception):
    """The base of all that the readers raise."""


class BadChoice(TableError):
    """The target or a feature that was asked for does not fit the input's columns."""


class Unavailable(TableError):
    """A file, the disk or an optional package is not available."""


class BadInput(TableError):
    """The input is malformed or ambiguous."""


class BadRow(BadInput):
    """One row is wrong, and the next may be fine. `unread` is a cell that holds no value at all."""

    def __init__(
        self, line: int, problem: str, column: str | None = None, unread: str | None = None
    ) -> None:
        self.unread = unread
        where = f"line {line}" if column is None else f"line {line}, column {quoted(column)}"
        super().__init__(f"{where}: {problem}")
