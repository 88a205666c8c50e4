"""Records to the features and the target of each row."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from river_tpmoe.tables import names
from river_tpmoe.tables.cells import Cell, Value, in_utc
from river_tpmoe.tables.columns import Kind, as_cell
from river_tpmoe.tables.delimited import DelimitedRecords
from river_tpmoe.tables.errors import BadChoice, BadInput, BadRow
from river_tpmoe.tables.json_lines import JsonRecords, is_json_lines
from river_tpmoe.tables.lines import Lines
from river_tpmoe.tables.notes import Notes, listed, quoted
from river_tpmoe.tables.records import Record, Records
from river_tpmoe.tables.values import Interpreter

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: dict[str, Any]
    x: dict[str, Value]
    y: float | None


class Table:
    """The rows of an input. Without `features`, every number or date but the target is one."""

    def __init__(
        self,
        lines: Lines,
        target: str,
        features: Sequence[str] | None = None,
        *,
        decimal: str | None = None,
        date_order: str | None = None,
    ) -> None:
        reader = JsonRecords if is_json_lines(lines) else DelimitedRecords
        self._records: Records = reader(lines, target)
        self._notes = lines.notes
        self.target = names.resolve(target, self.names, "--target", self._notes)
        self._chosen = None if features is None else self._resolve_features(features)
        self._values = Interpreter(self._records, {Kind.NUMBER: decimal, Kind.DATE: date_order})
        self._values.columns[self.target].kind = Kind.NUMBER
        self._announced = {self.target}
        self._clocks: dict[str, _Clock] = {}
        self._target_sum = 0.0
        self._n_rows = self._n_features = 0
        self._warned_of_totals = False

    @property
    def names(self) -> list[str]:
        return self._records.names

    def __iter__(self) -> Iterator[Row | BadRow]:
        for record in self._records:
            if isinstance(record, BadRow):
                yield record
                continue
            try:
                row = self._row(record)
            except BadRow as problem:
                yield problem
            else:
                if row is not None:
                    yield row
        unused = [name for name in self._chosen or self.names if name not in self._announced]
        if unused and self._n_rows:
            self._notes.note(f"Left out, having no values: {listed(unused)}.")

    def _resolve_features(self, wanted: Sequence[str]) -> list[str]:
        # A name with a comma in it was split with the rest: join it up again.
        chosen, start = [], 0
        while start < len(wanted):
            joined = {end: ",".join(wanted[start:end]) for end in range(start + 2, start + 5)}
            end = next(
                (end for end, name in joined.items() if names.whole_matches(name, self.names)),
                start + 1,
            )
            if (name := ",".join(wanted[start:end])).strip():
                chosen.append(names.resolve(name, self.names, "--features", self._notes))
            start = end
        if self.target in chosen:
            raise BadChoice(f"--features: {quoted(self.target)} is the target")
        return list(dict.fromkeys(chosen))

    def _row(self, record: Record) -> Row | None:
        self._values.observe(record)
        found = {
            name: cell for name, raw in record.cells.items() if (cell := as_cell(raw)) is not None
        }
        y = None
        if self.target in found:
            y = self._values.value(record.line, self.target, found[self.target])
        assert y is None or isinstance(y, float)
        if self._is_total(record.line, found, y):
            self._notes.note(f"Skipped line {record.line}, a row of totals.")
            return None
        wanted = found if self._chosen is None else [n for n in self._chosen if n in found]
        new = [name for name in wanted if name not in self._announced]
        if new or not self._n_rows:
            self._announce(record.line, new)
        x = {
            name: self._values.value(record.line, name, found[name])
            for name in wanted
            if name != self.target and self._values.kind(name) is not Kind.TEXT
        }
        for name, value in x.items():
            if isinstance(value, dt.datetime):
                self._clocks.setdefault(name, _Clock(name, self._notes)).tick(record.line, value)
        self._target_sum += y or 0.0
        self._n_rows += 1
        return Row(record.line, record.cells, x, y)

    def _announce(self, line: int, new: list[str]) -> None:
        """Say what becomes of the columns that have their first value on this line."""
        from river_tpmoe.features import MAX_FEATURES  # loads NumPy, which --help can do without

        text = [name for name in new if self._values.kind(name) is Kind.TEXT]
        if text and self._chosen is not None:
            raise BadChoice(f"--features takes numbers and dates, but {listed(text)} holds text")
        features = [name for name in new if name not in text]
        self._n_features += len(features)
        if self._n_features > MAX_FEATURES:
            raise BadInput(
                f"line {line} has too many columns of numbers: the model takes {MAX_FEATURES:,} "
                "features at most. Choose some with --features"
            )
        if len(self._announced) == 1 and not self._n_rows:
            self._notes.note(
                f"Target: {quoted(self.target)}. Features: {listed(features) or 'none'}."
            )
        elif features:
            self._notes.note(f"Features that start on line {line}: {listed(features)}.")
        if text:
            self._notes.note(f"Left out, as text: {listed(text, limit=len(text))}.")
        self._announced.update(new)

    def _is_total(self, line: int, found: dict[str, Cell], y: float | None) -> bool:
        name, label = next(iter(found.items()), ("", ""))
        if self._n_rows < 2 or not _TOTAL.fullmatch(str(label)):
            return False
        if self._values.kind(name) is not Kind.TEXT:
            return True
        # Among text, "Total" may be a category like any other. The arithmetic tells.
        if y and math.isclose(y, self._target_sum, rel_tol=1e-3):
            return True
        if not self._warned_of_totals:
            self._warned_of_totals = True
            self._notes.warn(
                f"line {line} is labelled {quoted(label)} and is used like any other row."
            )
        return False


class _Clock:
    """Warns, once, when the dates of a column go back."""

    def __init__(self, name: str, notes: Notes) -> None:
        self._name = name
        self._notes = notes
        self._last: dt.datetime | None = None
        self._has_advanced = self._has_warned = False

    def tick(self, line: int, now: dt.datetime) -> None:
        last, self._last = self._last, now
        if last is None or self._has_warned:
            return
        self._has_advanced |= in_utc(now) > in_utc(last)
        if in_utc(now) < in_utc(last):
            self._has_warned = True
            how = "step backwards" if self._has_advanced else "run backwards"
            dates = " follows ".join(
                str(moment).removesuffix(" 00:00:00") for moment in (now, last)
            )
            self._notes.warn(
                f"the dates in {quoted(self._name)} {how}: on line {line}, {dates}. Rows are "
                "learnt in the order given, so to forecast the future put the oldest first."
            )
