"""Cells to numbers and dates, with the rest of the file as evidence where a cell is ambiguous."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable

from river_tpmoe.tables.cells import Cell, Value
from river_tpmoe.tables.columns import NOTATIONS, Column, Kind, customary
from river_tpmoe.tables.errors import BadInput, BadRow
from river_tpmoe.tables.missing import Missing
from river_tpmoe.tables.notes import quoted, spelt
from river_tpmoe.tables.records import MAX_COLUMNS, Record, Records
from river_tpmoe.tables.variety import Variety


class Interpreter:
    """`given` holds the conventions that the user has named."""

    def __init__(self, records: Records, given: dict[Kind, str | None], missing: Missing) -> None:
        from river_tpmoe.inputs.features import LARGEST  # loads NumPy, which --help can do without

        self._largest = LARGEST
        self.columns: dict[str, Column] = collections.defaultdict(lambda: Column(given))
        self._records = records
        self._missing = missing
        self._has_peeked = False
        self._last_observed = 0

    def observe(self, record: Record) -> None:
        if record.line <= self._last_observed:
            return
        self._last_observed = record.line
        for name, raw in record.cells.items():
            room = name in self.columns or len(self.columns) <= MAX_COLUMNS
            if room and (cell := self._missing.cell(raw)) is not None:
                self.columns[name].observe(cell)

    def kind(self, name: str) -> Kind:
        """Return the kind of a column that has had a value. It is decided once."""
        column = self.columns[name]
        if column.kind is None:
            self._look_ahead(column.has_votes)
            column.kind = column.likeliest_kind()
        return column.kind

    def is_text(self, name: str) -> bool:
        """Whether a column, which need not have had a value yet, is known to hold text."""
        column = self.columns[name]
        if self._records.lines.seekable or not self._has_peeked:
            self._look_ahead(column.has_values)
        self._has_peeked = True  # a pipe's waiting lines would be read again for each empty cell
        return column.has_values() and self.kind(name) is Kind.TEXT

    def variety(self, name: str) -> Variety:
        """Return the evidence on a column of text, with all that can be had without waiting."""
        self._look_ahead(self.columns[name].variety.is_settled)
        return self.columns[name].variety

    def value(self, line: int, name: str, cell: Cell) -> Value:
        column, kind = self.columns[name], self.kind(name)
        notation = NOTATIONS[kind]
        readings = notation.read(cell)
        if not readings:
            raise BadRow(line, f"{quoted(cell)} is not a {kind.value}", name, str(cell))

        def settled() -> bool:
            return len(set(column.narrow(kind, readings).values())) <= 1

        self._look_ahead(settled)
        if not settled():
            choices = column.narrow(kind, readings)
            column.possible[kind] = {self._choose(line, name, str(cell), choices)}
        if not (valid := column.narrow(kind, readings)):
            usual = " or ".join(notation.conventions[key] for key in sorted(column.possible[kind]))
            raise BadRow(
                line,
                f"{quoted(cell)} is not a {kind.value} with {usual}, as this column is read "
                f"(see {notation.flag})",
                name,
            )
        value = next(iter(valid.values()))
        too_large = isinstance(value, float) and abs(value) > self._largest
        if too_large and not self._missing.has_number(value):
            is_infinite = value in (math.inf, -math.inf)
            size = "not a finite number" if is_infinite else f"beyond {self._largest:g}"
            raise BadRow(line, f"{quoted(cell)} is {size}", name)
        column.value_type = column.value_type or type(value)
        if type(value) is not column.value_type:
            raise BadRow(line, f"{quoted(cell)} mixes dates with times that have no date", name)
        return value

    def _look_ahead(self, enough: Callable[[], bool]) -> None:
        if not enough():
            for record in self._records.ahead():
                self.observe(record)
                if enough():
                    return

    def _choose(self, line: int, name: str, cell: str, choices: dict[str, Value]) -> str:
        """Pick a convention for a column that does not show its own, or stop."""
        kind = self.kind(name)
        notation = NOTATIONS[kind]
        shown = {
            next(iter(other.possible[kind]))
            for other in self.columns.values()
            if len(other.possible[kind]) == 1 and (other.kind or other.likeliest_kind()) is kind
        }
        if len(shown) == 1 and shown <= set(choices):
            return shown.pop()

        def way(key: str) -> str:
            typed = key if key.isalpha() else repr(key)
            return f"{notation.flag} {typed} for {spelt(choices[key])}"

        ambiguous = f"line {line}, column {quoted(name)}: {quoted(cell)} is ambiguous"
        usual = customary(kind, cell, set(choices), self._records.delimiter)
        if usual is None or usual not in choices:
            rows = "the file" if self._records.lines.seekable else "the rows so far"
            ways = " or ".join(map(way, choices))
            raise BadInput(f"{ambiguous}, and nothing in {rows} settles it. Pass {ways}.")
        ways = " or ".join(way(key) for key in choices if key != usual)
        self._records.lines.notes.warn(
            f"{ambiguous}. Read as {spelt(choices[usual])}, with {notation.conventions[usual]}; "
            f"pass {ways}."
        )
        return usual
