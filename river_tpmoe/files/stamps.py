"""Moments that no single cell spells out: a date beside its time of day, or a date in digits."""

from __future__ import annotations

import collections
import datetime as dt
import itertools
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from river_tpmoe.files import cells
from river_tpmoe.files.columns import Columns
from river_tpmoe.files.day_times import Style
from river_tpmoe.files.errors import BadRow
from river_tpmoe.files.names import words_of
from river_tpmoe.files.notes import quoted, warn

_HOUR_WORDS = {"hour", "hr", "hh", "hhmm", "hhmmss", "stunde", "uhrzeit", "heure", "hora", "ora"}
_TIME_WORDS = _HOUR_WORDS | {"time", "tod", "clock", "zeit", "tijd", "tid", "время", "时间", "時刻"}
_QUALIFIERS = {"of", "the", "day", "local", "utc", "gmt", "mm", "ss"}
_QUALIFIERS |= {"ending", "beginning", "start"}
_DATE_WORDS = {"date", "day", "dt", "ds", "datum", "fecha", "time", "timestamp", "datetime"}
_MONTH_WORDS = {"month", "period", "yearmonth", "yyyymm"}
_WEEK_WORDS = {"week", "wk", "yearweek", "yyyyww", "kw"}
_MONTH_DIGITS = len("yyyymm")
_DIGITS = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(\d\d)?")
_PADDED = re.compile(r"0\d{3}(\d\d)?|0\d[.,]\d\d")  # no quantity is written so
_MOSTLY = 0.9
_FEWEST_STEPS = 3
_EXAMPLES = 1500  # more than a day's minutes


class Stamp(NamedTuple):
    """How a column becomes a moment."""

    in_digits: bool = False  # as 20240131, which would otherwise be a number
    time_column: str | None = None
    style: Style = Style.CLOCK
    in_weeks: bool = False  # whether those digits are a year and a week, as 202451


class Moments:
    """`examples` has each column's last cells with their values, to write later ones like them."""

    def __init__(self, columns: Columns) -> None:
        self.stamps: dict[str, Stamp] = {}
        self.examples: dict[str, collections.deque[tuple[Any, Any]]] = collections.defaultdict(
            lambda: collections.deque(maxlen=_EXAMPLES)
        )
        self._columns, self._warned = columns, set[str]()

    def read(self, line: int, name: str, row: Mapping[str, Any]) -> cells.Value | None:
        """Return a row's value in a column of dates. Half of a moment is missing."""
        if (stamp := self.stamps.get(name)) and stamp.in_digits:
            value = self._part(
                line, name, row, from_week if stamp.in_weeks else from_digits, "a date"
            )
        elif value := self._columns.value(line, name, row):
            self._remember(name, row[name], value)
        if not (stamp and stamp.time_column and isinstance(value, dt.datetime)):
            return value
        read = stamp.style.read
        if not (time := self._part(line, stamp.time_column, row, read, "a time of day")):
            return None
        try:
            moment = value + dt.timedelta(seconds=time.seconds)
            cells.in_utc(moment := moment.replace(tzinfo=time.zone or value.tzinfo))
        except OverflowError:
            raise BadRow(line, f"{quoted(row[name])} is at the end of the calendar", name) from None
        return moment

    def _part(self, line: int, name: str, row: Mapping[str, Any], read: Any, what: str) -> Any:
        """Text is a bad row. A value, such as hour 25 when the clocks go back, is only no time."""
        if (value := read(text := self._columns.text(row.get(name)))) is not None:
            self._remember(name, text, value)
        elif text:
            problem = BadRow(line, f"{quoted(text)} is not {what}", name, text)
            if not cells.is_value(text):
                raise problem
            if name not in self._warned:
                self._warned.add(name)
                warn(f"{problem}. Such rows are used without a time.")
        return value

    def _remember(self, name: str, cell: Any, value: Any) -> None:
        if not (examples := self.examples[name]) or examples[-1][0] != cell:
            examples.append((cell, value))


def from_digits(text: str) -> dt.datetime | None:
    """Read 202401, 20240131, or that with the hour, the minute and the second."""
    if not (digits := _DIGITS.fullmatch(text)):
        return None
    year, month, day, hour, minute, second = digits.groups()
    try:
        time = dt.time(int(hour or 0), int(minute or 0), int(second or 0))
        return dt.datetime.combine(dt.date(int(year), int(month), int(day or 1)), time)
    except ValueError:
        return None


def from_week(text: str) -> dt.datetime | None:
    """Read 202451 as the Monday of that ISO week."""
    try:
        is_week = len(text) == _MONTH_DIGITS and _DIGITS.fullmatch(text)
        return dt.datetime.fromisocalendar(int(text[:4]), int(text[4:]), 1) if is_week else None
    except ValueError:
        return None


def find_stamps(sample: Mapping[str, list[str]], named: Collection[str]) -> dict[str, Stamp]:
    """`sample` has each column's first cells. The user has said that the `named` tell the time."""
    columns, texts = list(sample), {name: list(filter(None, own)) for name, own in sample.items()}
    stamps = {n: s for n in columns if texts[n] and (s := _in_digits(n, texts[n], n in named))}
    weeks = {name for name, stamp in stamps.items() if stamp.in_weeks}
    days = [n for n in columns if n not in weeks and _holds_days(texts[n], n in stamps)]
    others = [name for name in columns if name not in days and name not in stamps]
    styles = {name: style for name in days and others if (style := Style.of(texts[name]))}
    for day in sorted(days, key=lambda name: name not in named):
        place = columns.index(day) + 0.5  # the time usually follows its date
        for name in sorted(styles, key=lambda n: (n not in named, abs(columns.index(n) - place))):
            if name in named or _tells_the_time(sample, day, name, styles[name]):
                stamps[day] = Stamp(day in stamps, name, styles.pop(name))
                break
    return stamps


def _in_digits(name: str, texts: list[str], is_named: bool) -> Stamp | None:
    """Digits that could be months or weeks are months, unless the column's name says weeks."""
    words = words_of(name)
    hints = _MONTH_WORDS if len(texts[0]) == _MONTH_DIGITS else _DATE_WORDS
    is_hinted = is_named or not hints.isdisjoint(words)
    are_dates = is_hinted and all(len(own) == len(texts[0]) and from_digits(own) for own in texts)
    says_weeks = not _WEEK_WORDS.isdisjoint(words)
    if (says_weeks or (is_hinted and not are_dates)) and all(map(from_week, texts)):
        return Stamp(in_digits=True, in_weeks=True)
    return Stamp(in_digits=True) if are_dates else None


def _holds_days(texts: list[str], in_digits: bool) -> bool:
    """Whether a column has dates, and no time of day of its own."""

    def moment(text: str) -> dt.datetime | None:
        value = from_digits(text) if in_digits else [*cells.date_readings(text).values(), None][0]
        return value if isinstance(value, dt.datetime) else None

    if not any(map(moment, texts[:_FEWEST_STEPS])):
        return False
    found = [value for value in map(moment, texts) if value]
    return len(found) >= _MOSTLY * len(texts) and all(m.time() == dt.time() for m in found)


def _tells_the_time(sample: Mapping[str, list[str]], day: str, name: str, style: Style) -> bool:
    """Tell a time of day from a duration or a count: by its name, or by rising within each date."""
    words = set(words_of(name)) - set(words_of(day)) - _QUALIFIERS
    is_plain = bool(words) and words <= _TIME_WORDS
    is_number = style not in (Style.CLOCK, Style.SPAN)
    is_padded = any(map(_PADDED.fullmatch, sample[name]))
    if is_plain and (not is_number or is_padded or words & _HOUR_WORDS):
        return True
    if is_number and not is_plain:
        return False
    pairs = zip(sample[day], map(style.read, sample[name]), strict=True)
    times = [(date, time.seconds) for date, time in pairs if date and time]
    rises = [b > a for (one, a), (other, b) in itertools.pairwise(times) if one == other and a != b]
    one_way = max(sum(rises), len(rises) - sum(rises))
    return len(rises) >= _FEWEST_STEPS and one_way >= _MOSTLY * len(rises)
