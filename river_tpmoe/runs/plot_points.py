"""The points of one series to draw: a bounded number, however many rows it has."""

from __future__ import annotations

import collections
import datetime as dt
import math
from typing import Any, NamedTuple

from river_tpmoe.files.cells import in_utc
from river_tpmoe.panel.predictor import Result

MAX_POINTS = 10_000
_KEPT_WHOLE = 1000  # of the latest rows, for the close-up of a forecast; likewise of incidents


class Point(NamedTuple):
    row: int
    time: Any
    y: float | None
    mean: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    alarm: bool = False
    incident: tuple[str, float] = "", math.nan  # on an unusual row: the reason, and the expected


class PlotPoints:
    """Keeps every row up to `MAX_POINTS`, then every second, then every fourth, and so on."""

    def __init__(self) -> None:
        self.stride = 1
        self._n_rows = 0
        self._spaced: list[Point] = []
        self._latest: collections.deque[Point] = collections.deque(maxlen=_KEPT_WHOLE)
        self._alarms: collections.deque[Point] = collections.deque(maxlen=_KEPT_WHOLE)
        self._unusual: collections.deque[Point] = collections.deque(maxlen=_KEPT_WHOLE)

    def add(self, time: Any, y: float | None, result: Result | None) -> None:
        point = Point(self._n_rows + 1, time, y, alarm=bool(result and result.alarm))
        if result and result.has_unit:
            point = point._replace(mean=result.mean, lower=result.lower, upper=result.upper)
        elif result and y is None:
            point = point._replace(mean=result.mean)
        if result and result.incident and not math.isnan(result.expected):
            point = point._replace(incident=(result.incident.reason, result.expected))
            self._unusual.append(point)
        self._latest.append(point)
        if point.alarm:
            self._alarms.append(point)
        if self._n_rows % self.stride == 0:
            self._spaced.append(point)
            if len(self._spaced) > MAX_POINTS:
                del self._spaced[1::2]
                self.stride *= 2
        self._n_rows += 1

    def points(self) -> list[Point]:
        """Return them in the rows' order, with all dates on the wall clock of the last one."""
        kept = *self._spaced, *self._alarms, *self._unusual, *self._latest
        by_row = {point.row: point for point in kept}
        points = [by_row[row] for row in sorted(by_row)]
        dates = [point.time for point in points if isinstance(point.time, dt.datetime)]
        if not dates:
            return points
        offset = dates[-1].utcoffset() or dt.timedelta()
        return [p._replace(time=p.time and in_utc(p.time) + offset) for p in points]
