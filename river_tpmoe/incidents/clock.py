"""The regressor's clock, and the lengths of the windows that follow it."""

from __future__ import annotations

import datetime as dt
import enum
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Record
from river_tpmoe.time.cycles import DAY
from river_tpmoe.time.timing import clock_of

#: The fewest and the most rows that count as a day, so that any rate has windows of use.
_SHORTEST_DAY, _LONGEST_DAY = 7, 1365
_UNDATED_DAY = 96
#: The most rows that a signal covers.
WIDEST = 64


class Form(enum.IntEnum):
    """The type in which times are given, and given back."""

    UNKNOWN, NUMBER, DATE, NAIVE, AWARE = range(5)

    @classmethod
    def of(cls, time: Any) -> Form:
        if isinstance(time, dt.datetime):
            return cls.NAIVE if time.tzinfo is None else cls.AWARE
        if isinstance(time, np.datetime64):
            return cls.NAIVE
        return cls.DATE if isinstance(time, dt.date) else cls.NUMBER


class Clock(NamedTuple):
    """A *place* is a time that rises with the rows, in the zone that daily seasons follow."""

    source: tuple[int, ...] = (-1, 0, 0, 0, 1)  # places are comparable while this stays the same
    is_dated: bool = False
    tick: float = 1.0
    periods: tuple[float, ...] = (0.0,) * 4  # the day, the week and the regressor's two, or 0

    @classmethod
    def of(cls, timing: Record) -> Clock:
        tick, is_dated = float(timing["tick"]), bool(timing["dated"])
        known = [DAY * days * (is_dated and 2 * abs(tick) <= DAY * days) for days in (1, 7)]
        found = (timing["periods"] * abs(tick) * (1 - timing["monthly"])).tolist()
        source = *clock_of(timing), int(is_dated and not timing["utc"]), 1 if tick > 0 else -1
        return cls(source, is_dated, abs(tick), (*known, *(p * (p not in known) for p in found)))

    @property
    def counts_rows(self) -> bool:
        return self.source[0] < 0

    def place(self, time: float, offset: float) -> float:
        """That of a time whose zone is `offset` seconds from UTC."""
        *_, is_local, direction = self.source
        return direction * (time + is_local * offset)

    def time(self, place: float, offset: float) -> float:
        """Undo `place`."""
        *_, is_local, direction = self.source
        return direction * place - is_local * offset

    @property
    def season(self) -> float:
        """The period over which the noise varies, or 0."""
        return next(filter(None, self.periods), 0.0)

    @property
    def day(self) -> int:
        """In rows."""
        rows = DAY / self.tick if self.is_dated else max(self.season / self.tick, _UNDATED_DAY)
        return round(min(max(rows, _SHORTEST_DAY), _LONGEST_DAY))

    @property
    def widths(self) -> tuple[int, ...]:
        """The rows that signals average over, from one to a day's."""
        widest = min(self.day, WIDEST)
        return 1, round(widest ** (1 / 3)), round(widest ** (2 / 3)), widest

    @property
    def quiet(self) -> int:
        """The ordinary rows that end an incident: four hours, within limits."""
        return min(max(self.day // 6, 2), 48)
