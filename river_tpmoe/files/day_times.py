"""The ways in which a column spells the time of day."""

from __future__ import annotations

import collections
import datetime as dt
import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_NOON = 12
_MOST_OFFSETS = 2  # summer and winter time; more endings than that are the ends of spans
_FITTING = 0.9  # the share of cells that a style must read: the rest are typos

_CLOCK = re.compile(
    r"(?:t|(?:1899-12-3[01]|19[07]0-01-01)[ t])?"  # a spreadsheet's stand-in for no date
    r"(?P<hour>\d\d?)(?:(?:[:.]| ?h ?)(?P<minute>[0-5]\d)"
    r"(?:[:.m](?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|[hms]|hrs?|uhr)?"
    r" ?(?P<zone>z|utc|gmt|[a-z]{1,3}t)? ?(?P<offset>[-+][01]\d(?::?[0-5]\d)?)?"
)
_SPAN = re.compile(r" ?(?:[-–]|to) ?")
_DECIMAL = re.compile(r"\d+(?:[.,]\d+)?")
_DOTTED = re.compile(r"(\d\d?)[.,]([0-5]\d)")


class Style(enum.StrEnum):
    CLOCK = "clock"  # 13:30, 1:30 PM, 13.30.00, 13h30
    SPAN = "span"  # 13:30-13:45, which counts as its start
    DOTTED = "hh.mm"
    HOURS = "hours"  # 13, 13.5
    FRACTION = "fraction"  # of a day, as in a spreadsheet
    HHMM = "hhmm"
    HHMMSS = "hhmmss"

    @staticmethod
    def of(texts: Sequence[str]) -> Style | None:
        """Return the style in which these cells are times of day, if there is one."""
        if not any(style.read(text) for text in texts[:3] for style in Style):
            return None  # a glance spares most columns the full reading
        counts, styles = collections.Counter(texts), [Style.CLOCK, Style.SPAN]
        if 2 * len(numbers := list(filter(_DECIMAL.fullmatch, counts))) > len(counts):
            styles = [_numeric_style(numbers)]
        elif len({tuple(_SPAN.split(text)[1:]) for text in counts}) > _MOST_OFFSETS:
            styles.reverse()
        n_read = {style: sum(n for t, n in counts.items() if style.read(t)) for style in styles}
        return next((style for style in styles if n_read[style] >= _FITTING * len(texts)), None)

    def read(self, text: str) -> DayTime | None:
        """Return the time of day, or None if `text` is none in this style.

        >>> Style.CLOCK.read("1:30 p.m.").seconds, Style.HHMM.read("930").seconds
        (48600.0, 34200.0)
        """
        text = " ".join(text.casefold().split())
        if self in (Style.HOURS, Style.FRACTION):
            if not _DECIMAL.fullmatch(text):
                return None
            seconds = float(text.replace(",", ".")) * (_HOUR if self is Style.HOURS else _DAY)
            return DayTime(round(seconds)) if seconds <= _DAY else None
        if self in (Style.HHMM, Style.HHMMSS):
            if not text.isdecimal() or len(text) > len(self):
                return None
            text = ":".join(re.findall("..", text.zfill(len(self))))
        elif self is Style.SPAN:
            text = _SPAN.split(text)[0]
        elif self is Style.DOTTED:
            text = text.replace(",", ".")
        return _read_clock(text)


class DayTime(NamedTuple):
    seconds: float  # since midnight, up to a whole day
    zone: dt.tzinfo | None = None


def _numeric_style(numbers: list[str]) -> Style:
    if all(map(str.isdecimal, numbers)):
        digits = max(map(len, numbers))
        if digits <= len("hh"):
            return Style.HOURS
        return Style.HHMM if digits <= len("hhmm") else Style.HHMMSS
    dotted = [match[2] for text in numbers if (match := _DOTTED.fullmatch(text))]
    if len(dotted) == len(numbers) and set(dotted) != {"00", "50"}:  # 13.50 after 13.00 is 13:30
        return Style.DOTTED
    largest = max(float(text.replace(",", ".")) for text in numbers)
    return Style.FRACTION if largest <= 1 else Style.HOURS


def _read_clock(text: str) -> DayTime | None:
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % _NOON + _NOON * (clock["half"] == "p")
    seconds = float((clock["second"] or "0").replace(",", "."))
    seconds += hour * _HOUR + int(clock["minute"] or 0) * _MINUTE
    zone = dt.UTC if clock["zone"] in ("z", "utc", "gmt") else None
    offset = clock["offset"] and dt.time.fromisoformat(f"00:00{clock['offset']}").tzinfo
    return DayTime(seconds, offset or zone) if seconds <= _DAY else None
