"""Write future times in the way that the input wrote its own."""

from __future__ import annotations

import datetime as dt
import re

from river_tpmoe.files import cells
from river_tpmoe.files.columns import Kind
from river_tpmoe.files.day_times import Style
from river_tpmoe.files.notes import spelt
from river_tpmoe.files.output.spelling import Spelling
from river_tpmoe.files.stamps import Stamp, from_digits
from river_tpmoe.files.table import Table

_ANY_DAY = dt.datetime(2000, 1, 1)
_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_EXAMPLES = 200  # from which a spelling is learnt
_MOST_DECIMALS = 10


class TimeWriter:
    """For one feature of a table whose rows have been read."""

    def __init__(self, table: Table, feature: str) -> None:
        self._name = name = table.column_of(feature)
        self._possible = table.columns[name].possible
        self._has_commas = bool(table.source.lines) and self._possible[Kind.NUMBER] == {","}
        _, self._time_column, self._style, self._in_weeks = table.moments.stamps.get(name, Stamp())
        self._date, self._time = Spelling(), Spelling()
        for cell, moment in list(table.moments.examples[name])[-_EXAMPLES:]:
            if isinstance(moment, dt.datetime):
                self._date.learn(cells.clean(cells.as_text(cell)), moment)
        times = list(table.moments.examples[self._time_column or ""])
        self._ends_at_24 = any(time.seconds == _DAY for _, time in times)
        self._padded = next((text for text, _ in times if re.match(r"0\d", text)), "")
        self._padded = self._padded or next((text for text, _ in times if "," in text), "")
        for text, time in times[-_EXAMPLES:]:
            if time.seconds < _DAY:
                self._time.learn(text, _ANY_DAY + dt.timedelta(seconds=time.seconds))

    def cells_for(self, value: float | dt.datetime) -> dict[str, str]:
        """Return the cells that would be read as this value."""
        if not isinstance(value, dt.datetime):
            text = spelt(round(value, _MOST_DECIMALS))
            return {self._name: text.replace(".", ",") if self._has_commas else text}
        if self._in_weeks:
            return {self._name: f"{value:%G%V}"}
        if self._time_column is None:
            return {self._name: self._as_date(value)}
        day = dt.datetime.combine(value.date(), dt.time())
        seconds = (value.replace(tzinfo=None) - day).total_seconds()
        if not seconds and self._ends_at_24:
            day, seconds = day - dt.timedelta(days=1), _DAY
        return {self._name: self._as_date(day), self._time_column: self._as_time(seconds)}

    def _as_date(self, moment: dt.datetime) -> str:
        for order in (order for order in cells.DATE_ORDERS if order in self._possible[Kind.DATE]):
            text = self._date.write(moment, order)
            if (from_digits(text) or cells.date_readings(text).get(order)) == moment:
                return text
        return spelt(moment)

    def _as_time(self, seconds: float) -> str:
        if self._style not in (Style.CLOCK, Style.SPAN):
            return _as_number(seconds, self._style, self._padded)
        if seconds == _DAY:
            return "24:00"
        text = self._time.write(moment := _ANY_DAY + dt.timedelta(seconds=seconds), None)
        read = Style.CLOCK.read(text)
        is_right = self._style is Style.CLOCK and read and read.seconds == seconds
        return text if is_right else f"{moment:%H:%M:%S}".removesuffix(":00")


def _as_number(seconds: float, style: Style, example: str) -> str:
    """Return a time of day in a numeric style, with the padding and the mark of `example`."""
    minutes, second = divmod(round(seconds), _MINUTE)
    hour, minute = divmod(minutes, _MINUTE)
    text = {
        Style.DOTTED: f"{hour}.{minute:02}",
        Style.HOURS: f"{seconds / _HOUR:.8g}",
        Style.FRACTION: f"{seconds / _DAY:.8f}",
        Style.HHMM: f"{hour}{minute:02}",
        Style.HHMMSS: f"{hour}{minute:02}{second:02}",
    }[style]
    if style is not Style.FRACTION and re.match(r"0\d", example):
        text = text.zfill(len(example))
    elif style in (Style.HHMM, Style.HHMMSS):
        text = str(int(text))
    return text.replace(".", ",") if "," in example else text
