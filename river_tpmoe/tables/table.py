"""Records to the features and the target of each row."""

from __future__ import annotations

import datetime as dt
import json
import unicodedata
import zoneinfo
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from river_tpmoe.inputs.text import reads_as
from river_tpmoe.tables import cells, names
from river_tpmoe.tables.cells import Cell, Value
from river_tpmoe.tables.codes import CodeCheck
from river_tpmoe.tables.columns import Kind
from river_tpmoe.tables.delimited import DelimitedRecords
from river_tpmoe.tables.errors import BadChoice, BadRow
from river_tpmoe.tables.json_lines import JsonRecords, is_json_lines
from river_tpmoe.tables.lines import Lines
from river_tpmoe.tables.missing import Missing
from river_tpmoe.tables.moments import Moments
from river_tpmoe.tables.notes import listed, quoted
from river_tpmoe.tables.order import OrderCheck
from river_tpmoe.tables.records import Record, Records
from river_tpmoe.tables.selection import Role, Selection, Usage
from river_tpmoe.tables.stamps import Stamp, find_stamps
from river_tpmoe.tables.totals import Totals
from river_tpmoe.tables.values import Interpreter

_STAMP_LINES = 2000  # that show how dates and times are written
_CODE_ROWS = 500  # rows between checks for missing-value codes, since a pipe may never end

Group = tuple[str, ...]


class Row(NamedTuple):
    line: int
    cells: dict[str, Any]
    x: dict[str, Value | str]
    y: float | None
    group: Group = ()
    numbers: Mapping[str, float | None] = {}  # by column, the cells that were read as numbers


class Table:
    """The rows of an input.

    The columns `by` name each row's group, and are no features. `time` names the clock's column,
    or its date and its time of day. `missing` has further spellings of a missing value.
    `other_targets` are read like the target, into each row's `numbers`.
    """

    def __init__(
        self,
        lines: Lines,
        target: str,
        features: Sequence[str] | None = None,
        *,
        other_targets: Sequence[str] = (),
        by: Sequence[str] = (),
        time: str | None = None,
        missing: Sequence[str] = (),
        decimal: str | None = None,
        date_order: str | None = None,
    ) -> None:
        self.lines, self._missing, self._notes = lines, Missing(missing), lines.notes
        self._records: Records = (
            JsonRecords(lines, target)
            if is_json_lines(lines)
            else DelimitedRecords(lines, target, self._missing)
        )
        self._targets = list(
            dict.fromkeys(
                names.resolve(name, self._records.names, "--target", self._notes)
                for name in (target, *other_targets)
            )
        )
        self.target = self._targets[0]
        chosen = None if features is None else self._resolve("--features", features)
        self.by = self._by = self._resolve("--by", by)
        self._timed = self._resolve("--time", (time or "").split(","))
        if both := [name for name in self._timed if name in self.by]:
            raise BadChoice(f"--time: {listed(both)} is also in --by")
        conventions = {Kind.NUMBER: decimal, Kind.DATE: date_order}
        self._values = Interpreter(self._records, conventions, self._missing)
        for name in self._targets:
            self._values.columns[name].kind = Kind.NUMBER
        clock = next(iter(self._timed), None)
        self._selection = Selection(self._records, self._values, self._targets, chosen, clock)
        self._selection.reserved.update(self.by)
        self._moments = Moments(self._values, self._notes)
        self._order, self._codes = OrderCheck(self._notes), CodeCheck(self._notes)
        self._totals = Totals(self._values, self._notes)
        self.warns_of_order = True
        self._n_rows = 0
        self._has_stamps = False

    @property
    def names(self) -> list[str]:
        return self._records.names

    @property
    def clock(self) -> str | None:
        """The feature that `time` names. It is known once a row has been read."""
        return self._selection.clock and self._selection.feature_name(self._selection.clock)

    @property
    def usage(self) -> Usage:
        return self._selection.usage(self._moments.stamps, self._missing.spellings)

    def resume(self, saved: Usage) -> None:
        """Read the rows as an earlier input was read. Call it before the first row."""
        self._selection.resume(saved)
        if not self._missing.spellings:
            self._missing.add(saved.missing)

    def unused_categories(self) -> list[str]:
        """Return the columns that look like categories so far, and are no features."""
        return [
            name
            for name, column in self._values.columns.items()
            if column.has_values() and column.likeliest_kind() is Kind.TEXT
            if column.variety.is_category() and name not in self._selection.reserved
            if self._selection.roles.get(name) is not Role.CATEGORY
        ]

    def column_of(self, feature: str) -> str:
        """Return this input's spelling of a name."""
        return next(iter(names.whole_matches(feature, self.names)), feature)

    def zone_of(self, feature: str | None) -> dt.tzinfo | None:
        """Return the time zone that the file names for a column, as Parquet can."""
        kind = self.lines.column_types.get(self.column_of(feature or ""))
        try:
            return zoneinfo.ZoneInfo(getattr(kind, "tz", None) or "")
        except (zoneinfo.ZoneInfoNotFoundError, ValueError):  # none, or a fixed offset
            return None

    def cells_for(self, feature: str, value: float | dt.datetime) -> dict[str, str]:
        """Return a date or a number as the feature's columns would have it."""
        return self._moments.write(self.column_of(feature), value)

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
        self._codes.report()
        if self._n_rows and (unused := self._selection.awaited()):
            self._notes.note(f"Left out, having no values: {listed(unused)}.")

    def _resolve(self, option: str, wanted: Sequence[str]) -> list[str]:
        found = names.resolve_all(wanted, self._records.names, option, self._notes)
        if both := [name for name in found if name in self._targets]:
            raise BadChoice(f"{option}: {quoted(both[0])} is the target")
        return found

    def _found(self, record: Record) -> dict[str, Cell]:
        cell = self._missing.cell
        return {name: got for name, raw in record.cells.items() if (got := cell(raw)) is not None}

    def _row(self, record: Record) -> Row | None:
        if not self._has_stamps:
            self._find_stamps(record)
        self._values.observe(record)
        line, found = record.line, self._found(record)
        ys = {name: self._target(line, name, found) for name in self._targets}
        if self._totals.is_total(line, found, ys[self._targets[0]]):
            self._notes.note(f"Skipped line {line}, a row of totals.")
            return None
        ys = {name: None if self._missing.has_number(y) else y for name, y in ys.items()}
        y = ys[self._targets[0]]
        read = self._features(record, found)
        group = tuple(as_label(record.cells.get(name)) for name in self._by)
        numbers = {name: value for name, value in read.items() if isinstance(value, float)}
        for name, value in {**ys, **read}.items():
            if isinstance(value, float):
                self._codes.add(name, value)
            elif isinstance(value, dt.datetime) and self.warns_of_order:
                self._order.tick(line, name, group, value)
        self._totals.add(y)
        self._n_rows += 1
        if self._n_rows % _CODE_ROWS == 0:
            self._codes.report()
        x = {self._selection.feature_name(name): value for name, value in read.items()}
        numbers |= self._stamps_as_numbers(found)
        return Row(line, record.cells, x, y, group, {**numbers, **ys})

    def _target(self, line: int, name: str, found: dict[str, Cell]) -> float | None:
        y = self._values.value(line, name, found[name]) if name in found else None
        assert y is None or isinstance(y, float)
        return y

    def _features(self, record: Record, found: dict[str, Cell]) -> dict[str, Value | str]:
        selection = self._selection
        present = [
            name
            for name, raw in record.cells.items()
            if name in found or (self._may_be_level(raw) and selection.takes_text(name))
        ]
        read: dict[str, Value | str] = {}
        for name in selection.features(record.line, present, self._moments.stamps):
            if selection.roles[name] is Role.CATEGORY:
                read[name] = as_level(record.cells[name])
                continue
            value = self._moments.read(record.line, name, found)
            if value is not None and not self._missing.has_number(value):
                read[name] = value
        return read

    def _may_be_level(self, raw: Any) -> bool:
        return bool(label := as_label(raw)) and not self._missing.has_text(label)

    def _stamps_as_numbers(self, found: dict[str, Cell]) -> dict[str, float]:
        """A date in digits or an hour is still a number to whoever copies the row."""
        return {
            name: float(str(found[name]))
            for date, stamp in self._moments.stamps.items()
            for name in (date, stamp.time_column)
            if name in found and str(found[name]).isdecimal()
        }

    def _find_stamps(self, first: Record) -> None:
        self._has_stamps, selection = True, self._selection
        stamps = self._saved_stamps(selection.saved) if selection.saved else self._new_stamps(first)
        self._moments.stamps = stamps
        for date, stamp in stamps.items():
            if stamp.time_column is not None:
                selection.reserved.add(stamp.time_column)
                selection.clock = date if stamp.time_column in self._timed else selection.clock
                self._notes.note(f"Joined {quoted(date)} and {quoted(stamp.time_column)}.")
        if len([name for name in self._timed if name not in selection.reserved]) > 1:
            raise BadChoice(
                f"--time takes one column, or a date and its time of day, not {listed(self._timed)}"
            )

    def _saved_stamps(self, saved: Usage) -> dict[str, Stamp]:
        stamps = {}
        for date, stamp in saved.stamps.items():
            time = stamp.time_column and self.column_of(stamp.time_column)
            stamps[self.column_of(date)] = stamp._replace(
                time_column=time if time in self.names else None
            )
        return stamps

    def _new_stamps(self, first: Record) -> dict[str, Stamp]:
        sample = [
            {name: str(cell) for name, cell in self._found(record).items()}
            for record in [first, *self._records.peek(_STAMP_LINES)]
        ]
        selection = self._selection
        columns = [name for name in self._records.names if name not in selection.reserved]
        return {
            date: stamp
            for date, stamp in find_stamps(sample, columns, self._timed).items()
            if date in self._timed
            or stamp.time_column in self._timed
            or all(map(selection.is_wanted, [date, stamp.time_column or date]))
        }


def as_level(raw: Any) -> str:
    """Return a cell as the model takes a level. It would refuse one that reads as a number."""
    label = as_label(raw)
    return f"'{label}" if reads_as(label) else label


def as_label(raw: Any) -> str:
    """Return a cell as the name of a group or a level. Only a blank one has none."""
    if raw is None or isinstance(raw, str):
        return unicodedata.normalize("NFC", cells.clean(raw or ""))
    return json.dumps(raw, ensure_ascii=False).removesuffix(".0")
