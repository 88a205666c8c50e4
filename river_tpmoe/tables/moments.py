"""Read the moments of a table, and write later ones in the same way."""

from __future__ import annotations

import collections
import datetime as dt
import re
from collections.abc import Mapping

from river_tpmoe.tables import cells, day_times
from river_tpmoe.tables.cells import Cell, Value, in_utc
from river_tpmoe.tables.columns import Kind
from river_tpmoe.tables.day_times import DayTime, Style
from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.notes import Notes, quoted, spelt
from river_tpmoe.tables.spelling import Spelling
from river_tpmoe.tables.stamps import Stamp, from_digits
from river_tpmoe.tables.values import Interpreter

_ANY_DAY = dt.datetime(2000, 1, 1)
_DAY = dt.timedelta(days=1)
_EXAMPLES = 200  # changes of a column's cell from which its spelling is learnt
_MOST_DECIMALS = 10


class Moments:
    """The values of the columns that may tell the time, which are all but text."""

    def __init__(self, values: Interpreter, notes: Notes) -> None:
        self.stamps: dict[str, Stamp] = {}
        self._values = values
        self._notes = notes
        self._warned: set[str] = set()
        self._examples: dict[str, collections.deque[tuple[str, dt.datetime]]] = {}
        self._spellings: dict[str, Spelling] = {}
        self._padded: dict[str, str] = {}  # a cell of each time column, with a leading 0 if any has
        self._ends_at_24: set[str] = set()

    def read(self, line: int, name: str, found: Mapping[str, Cell]) -> Value | None:
        """Return the value of a column that is in `found`. Half of a moment is missing."""
        stamp, text = self.stamps.get(name, Stamp()), str(found[name])
        value = (
            from_digits(text) if stamp.in_digits else self._values.value(line, name, found[name])
        )
        if value is None:
            self._misread(line, name, text, "a date")
        if not isinstance(value, dt.datetime):
            return value
        self._remember(name, text, value)
        if stamp.time_column is None:
            return value
        if stamp.time_column not in found:
            return None
        time = self._read_time(line, stamp.time_column, str(found[stamp.time_column]), stamp.style)
        if time is None:
            return None
        try:
            moment = value + dt.timedelta(seconds=time.seconds)
            moment = moment.replace(tzinfo=time.zone or value.tzinfo)
            in_utc(moment)
        except OverflowError:
            raise BadRow(line, f"{quoted(text)} is at the end of the calendar", name) from None
        return moment

    def _read_time(self, line: int, name: str, text: str, style: Style) -> DayTime | None:
        if (time := day_times.read(text, style)) is None:
            self._misread(line, name, text, "a time of day")
            return None
        if time.seconds == _DAY.total_seconds():
            self._ends_at_24.add(name)
        else:
            self._remember(name, text, _ANY_DAY + dt.timedelta(seconds=time.seconds))
        if name not in self._padded or re.match(r"0\d", text):
            self._padded[name] = text
        return time

    def _misread(self, line: int, name: str, text: str, what: str) -> None:
        """Text is a bad row. A value, such as hour 25 when the clocks go back, is only no time."""
        problem = BadRow(line, f"{quoted(text)} is not {what}", name, text)
        if not cells.is_value(text):
            raise problem
        if name not in self._warned:
            self._warned.add(name)
            self._notes.warn(f"{problem}. Such rows are used without a time.")

    def _remember(self, name: str, text: str, moment: dt.datetime) -> None:
        examples = self._examples.setdefault(name, collections.deque(maxlen=_EXAMPLES))
        if not examples or examples[-1][0] != text:
            examples.append((text, moment))
            self._spellings.pop(name, None)

    def write(self, name: str, value: float | dt.datetime) -> dict[str, str]:
        """Return the cells that would be read as this value of the column."""
        if not isinstance(value, dt.datetime):
            text = spelt(round(value, _MOST_DECIMALS))
            has_commas = self._values.columns[name].possible[Kind.NUMBER] == {","}
            return {name: text.replace(".", ",") if has_commas else text}
        stamp = self.stamps.get(name, Stamp())
        if stamp.time_column is None:
            return {name: self._write_date(name, value)}
        day = dt.datetime.combine(value.date(), dt.time())
        time = value.replace(tzinfo=None) - day
        if not time and stamp.time_column in self._ends_at_24:
            day, time = day - _DAY, _DAY
        return {
            name: self._write_date(name, day),
            stamp.time_column: self._write_time(stamp.time_column, time, stamp.style),
        }

    def _spelling(self, name: str) -> Spelling:
        if name not in self._spellings:
            self._spellings[name] = spelling = Spelling()
            for example in self._examples.get(name, ()):
                spelling.learn(*example)
        return self._spellings[name]

    def _write_date(self, name: str, moment: dt.datetime) -> str:
        possible = self._values.columns[name].possible[Kind.DATE]
        for order in (order for order in cells.DATE_ORDERS if order in possible):
            text = self._spelling(name).write(moment, order)
            if (from_digits(text) or cells.date_readings(text).get(order)) == moment:
                return text
        return spelt(moment)

    def _write_time(self, name: str, time: dt.timedelta, style: Style) -> str:
        seconds = time.total_seconds()
        if style not in (Style.CLOCK, Style.SPAN):
            return day_times.as_number(seconds, style, self._padded.get(name, ""))
        if time == _DAY:
            return "24:00"
        text = self._spelling(name).write(_ANY_DAY + time, None)
        if style is Style.CLOCK and (read := day_times.read(text, style)) and read[0] == seconds:
            return text
        return f"{_ANY_DAY + time:%H:%M:%S}".removesuffix(":00")
