"""What each column holds, and how its text is read, with the rest of the file as evidence."""

from __future__ import annotations

import collections
import datetime as dt
import enum
from collections.abc import Callable, Mapping
from typing import Any, cast

from river_tpmoe.files import cells, regularity
from river_tpmoe.files.body import Body
from river_tpmoe.files.cells import Unsaved, Value, as_text
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.codes import CODES, Spread
from river_tpmoe.files.errors import BadInput, BadRow
from river_tpmoe.files.formats.source import MAX_COLUMNS, Record
from river_tpmoe.files.notes import quoted, spelt, warn
from river_tpmoe.files.variety import Variety

_VOTES = 20  # cells that decide a column's kind
_DATES_KEPT = 2000  # distinct ones, that show how regular each reading is
_DOUBTFUL_YEARS = range(2030, 2069)  # if they were written with two digits
_WORDING = {".": "a decimal point", ",": "a decimal comma"}
_WORDING |= {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"}


class Kind(enum.Enum):
    NUMBER = "number"
    DATE = "date"
    TEXT = "text"


_READ = {Kind.NUMBER: cells.number_readings, Kind.DATE: cells.date_readings}
_FLAGS = {Kind.NUMBER: "--decimal", Kind.DATE: "--date-order"}


class Column:
    """The evidence on one column. `possible` holds the conventions that no cell has ruled out."""

    def __init__(self, possible: Mapping[Kind, set[str]]) -> None:
        self.kind: Kind | None = None
        self.possible = dict(possible)
        self.saved: str | None = None  # the convention in which a state has read it
        self.value_type: type | None = None  # of the first value
        self.votes: collections.Counter[Kind] = collections.Counter()
        self.variety, self.spread = Variety(), Spread()
        self.codes: dict[float, bool] = {}  # for those that were reported, if they are missing
        self.dates: dict[Any, dict[str, Any]] = {}  # readings by cell, while the order is open
        self.years: set[int] = set()

    def observe(self, cell: Any) -> None:
        """Take note of a cell that is not missing."""
        kind = self.kind or (self.likeliest_kind() if self.has_votes() else None)
        if kind in (None, Kind.TEXT):
            self.variety.add(as_text(cell))
        found = Kind.NUMBER if isinstance(cell, Unsaved) else Kind.TEXT
        for option, read in _READ.items():
            if kind in (None, option) and (readings := self.narrow(option, read(cell))):
                found, value = option, next(iter(readings.values()))
                if isinstance(value, float):
                    self.spread.add(value)
                elif isinstance(value, dt.datetime):
                    self.years.add(value.year)
                    if len(self.possible[option]) > 1 and len(self.dates) < _DATES_KEPT:
                        self.dates[cell] = readings
                break
        if not self.has_votes():
            self.votes[found] += 1

    def has_votes(self) -> bool:
        return self.votes.total() >= _VOTES

    def likeliest_kind(self) -> Kind:
        """Return the kind of most cells: a typo must not turn numbers into a text column."""
        return self.kind or max(Kind, key=lambda kind: self.votes[kind])

    def narrow(self, kind: Kind, readings: dict[str, Value]) -> dict[str, Value]:
        """Rule out what a cell is not valid in, unless that is everything: then it is a bad one."""
        valid = {key: value for key, value in readings.items() if key in self.possible[kind]}
        self.possible[kind] = set(valid) or self.possible[kind]
        return valid or readings

    def reading(self) -> tuple[str | None, list[float]]:
        """Return its convention, if that is settled, and the codes that count as missing."""
        one, *others = self.possible.get(self.likeliest_kind(), [None])
        return self.saved if others else one, [code for code in [*self.codes] if self.codes[code]]

    def times(self, order: str) -> list[dt.datetime]:
        usable = (r for r in self.dates.values() if self.possible[Kind.DATE] <= r.keys())
        return [cells.in_utc(readings[order]) for readings in usable]


class Columns(dict[str, Column]):
    """The columns by name."""

    def __init__(self, body: Body, choices: Choices) -> None:
        from river_tpmoe.inputs.features import LARGEST  # loads NumPy, which --help can do without

        self._largest = LARGEST
        self._body, self._source, self._missing = body, body.source, choices.missing
        self._ahead, self._last_line = body.ahead(), 0
        self._given = {
            Kind.NUMBER: {choices.decimal} if choices.decimal else set(cells.DECIMAL_MARKS),
            Kind.DATE: {choices.date_order} if choices.date_order else set(cells.DATE_ORDERS),
        }
        for name in choices.targets:
            self[name].kind = Kind.NUMBER

    def __missing__(self, name: str) -> Column:
        return self.setdefault(name, Column(self._given))

    def arrived(self, record: Record) -> None:
        """Take a pipe's next record. A file's records are all within reach from the start."""
        if record.line > self._last_line:
            self._ahead = self._body.ahead()
            self._observe(record)

    def _observe(self, record: Record) -> None:
        self._last_line = record.line
        for name, raw in record.cells.items():
            room = name in self or len(self) <= MAX_COLUMNS
            if room and (cell := self._missing.present(raw)) is not None:
                self[name].observe(cell)

    def look_ahead(self, enough: Callable[[], object]) -> None:
        """Gather evidence until there is enough. All questions share one pass over a file."""
        while not enough() and (record := next(self._ahead, None)):
            if record.line > self._last_line:
                self._observe(record)

    def has_values(self, name: str) -> bool:
        self.look_ahead(lambda: self[name].votes)
        return bool(self[name].votes)

    def kind(self, name: str) -> Kind:
        """Return the kind of a column that has values. It is decided once."""
        column = self[name]
        if column.kind is None:
            self.look_ahead(column.has_votes)
            column.kind = column.likeliest_kind()
        return column.kind

    def is_category(self, name: str) -> bool:
        self.look_ahead(self[name].variety.is_settled)
        return self[name].variety.is_category()

    def level(self, line: int, name: str, row: Mapping[str, Any]) -> str | None:
        return self._missing.level(row.get(name))

    def text(self, raw: Any) -> str:
        """Return a cell as text, which is empty if the cell is missing."""
        return as_text(self._missing.present(raw))

    def value(self, line: int, name: str, row: Mapping[str, Any]) -> Value | None:
        """Return a row's value in a column of numbers or dates, or None if it is missing."""
        column = self[name]
        cell: Any = row.get(name)
        if type(cell) is column.value_type is dt.datetime:
            return cell
        if type(cell) in (float, int) and column.kind is Kind.NUMBER and abs(cell) <= self._largest:
            value: Value = float(cell)
        elif (cell := self._missing.present(cell)) is None:
            return None
        else:
            value = self._read(line, name, cell)
        is_code = value in self._missing.numbers or (value in CODES and self._is_code(name, value))
        return None if is_code else value

    def _read(self, line: int, name: str, cell: Any) -> Value:
        column, kind = self[name], self.kind(name)
        if isinstance(cell, Unsaved):
            advice = "A spreadsheet program gives it one, when it recalculates and saves"
            raise BadRow(line, f"the workbook has no value for this formula. {advice}", name)
        if not (readings := column.narrow(kind, _READ[kind](cell))):
            text = as_text(cell)
            raise BadRow(line, f"{quoted(text)} is not a {kind.value}", name, text)

        def choices() -> dict[str, Value]:
            return {key: value for key, value in readings.items() if key in column.possible[kind]}

        if len(set(readings.values())) > 1:
            self.look_ahead(lambda: len(set(choices().values())) <= 1)
            if len(set(choices().values())) > 1:
                column.possible[kind] = {self._choose(line, name, cell, choices())}
        if (value := next(iter(choices().values()), None)) is None:
            usual = " or ".join(_WORDING[key] for key in sorted(column.possible[kind]))
            how = f"with {usual}, as this column is read (see {_FLAGS[kind]})"
            raise BadRow(line, f"{quoted(cell)} is not a {kind.value} {how}", name)
        too_large = isinstance(value, float) and abs(value) > self._largest
        if too_large and value not in self._missing.numbers:
            size = "not a finite number" if "inf" in str(value) else f"beyond {self._largest:g}"
            raise BadRow(line, f"{quoted(cell)} is {size}", name)
        column.value_type = column.value_type or type(value)
        if type(value) is not column.value_type:
            raise BadRow(line, f"{quoted(cell)} mixes dates with times that have no date", name)
        year = value.year if isinstance(value, dt.datetime) else 0
        if year in _DOUBTFUL_YEARS and str(year) not in as_text(cell):
            self.look_ahead(lambda: False)
            if column.years >= set(range(year, 2069)) | {1969}:  # they pass from 68 to 69
                return cast(dt.datetime, value).replace(year=year - 100)
        return value

    def _is_code(self, name: str, value: Any) -> bool:
        """Whether a number that is spelt like a code for a missing value is one."""
        column, spread = self[name], self[name].spread
        if "" in self._missing.texts:
            return False
        if value not in column.codes:
            self.look_ahead(lambda: spread.covers(value))
            if spread.looks_like_code(value):
                column.codes[value] = spread.is_beyond_doubt(value)
                so = f"but is read as a number. If it is one, pass --na {spelt(value)}"
                if column.codes[value]:
                    so = "and counts as missing. If it is a true value, pass --na ''"
                found = f"{spelt(value)} in {quoted(name)}"
                warn(f"{found} looks like a code for a missing value, {so}.")
        return column.codes.get(value, False)

    def _choose(self, line: int, name: str, cell: str, choices: dict[str, Value]) -> str:
        """Pick a convention for a column in which several are valid, or stop."""
        column, kind = self[name], self.kind(name)
        if column.saved in choices:
            return column.saved
        if kind is Kind.DATE:
            best = regularity.most_regular({order: column.times(order) for order in choices})
            choices = {order: value for order, value in choices.items() if order in best}
            if len({tuple(column.times(order)) for order in choices}) == 1:
                return next(iter(choices))
        others = (c.possible[kind] for c in self.values() if c.likeliest_kind() is kind)
        shown = {key for possible in others if len(possible) == 1 for key in possible}
        if len(shown) == 1 and shown <= set(choices):
            return shown.pop()

        def way(key: str) -> str:
            return f"{_FLAGS[kind]} {key if key.isalpha() else repr(key)} for {spelt(choices[key])}"

        ambiguous = f"line {line}, column {quoted(name)}: {quoted(cell)} is ambiguous"
        if (usual := self._customary(column, cell, set(choices))) not in choices:
            rows = "the file" if self._source.is_file else "the rows so far"
            ways = " or ".join(map(way, choices))
            raise BadInput(f"{ambiguous}, and nothing in {rows} settles it. Pass {ways}.")
        ways = " or ".join(way(key) for key in choices if key != usual)
        warn(f"{ambiguous}. Read as {spelt(choices[usual])}, with {_WORDING[usual]}; pass {ways}.")
        return usual

    def _customary(self, column: Column, cell: str, open_: set[str]) -> str:
        """Return the convention that is so usual for `cell` that a warning will do, if any is."""
        if column.kind is Kind.NUMBER:
            if self._source.delimiter == ";":
                return "," if "," in cell else ""
            return "." if "." in cell or self._source.delimiter == "," else ""
        odd = {order for order in open_ if regularity.is_on_an_odd_day(column.times(order))}
        year_last = open_ - {"ymd"}
        if "ymd" in open_ - odd and year_last <= odd:
            return ""
        return year_last.pop() if len(year_last) == 1 else "dmy" * ("." in cell[:3])
