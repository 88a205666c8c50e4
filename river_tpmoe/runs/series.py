"""What a run remembers of one series, besides its model."""

from __future__ import annotations

import array
import bisect
import datetime as dt
import itertools
import math
from typing import Any

from river_tpmoe.files.table import Row
from river_tpmoe.panel.predictor import FutureRows
from river_tpmoe.panel.times import Time, in_order, reading

# Up to two times count as typos if they lie 8 of the longest nearby steps beyond the other rows.
_MOST_STRAYS, _STRAY_STEPS, _STEPS_AROUND = 2, 8, 6
_MOST_TIMES, _MOST_BLANKS = 16, 4096


class Times:
    """The latest distinct times of some rows, which may come in any order."""

    def __init__(self) -> None:
        self.readings = array.array("d")
        self.latest: Time | None = None

    def add(self, time: Time) -> None:
        place = bisect.bisect_left(self.readings, value := reading(time))
        if place == len(self.readings) or self.readings[place] != value:
            self.readings.insert(place, value)
        is_latest = self.latest is None or in_order(time) >= in_order(self.latest)
        if self._are_strays_after(place):
            del self.readings[place + 1 :]
            is_latest = True
        self.latest = time if is_latest else self.latest
        del self.readings[:-_MOST_TIMES]

    def _are_strays_after(self, place: int) -> bool:
        """Whether the rows have gone on from before the last times, as after a mistyped year."""
        if place < _STEPS_AROUND or not 0 < len(self.readings) - place - 1 <= _MOST_STRAYS:
            return False
        around = self.readings[place - _STEPS_AROUND : place + 2]
        *steps, leap = (later - earlier for earlier, later in itertools.pairwise(around))
        return leap > _STRAY_STEPS * max(steps)


class SeriesInfo:
    """`cells` are those that name the series, as the input wrote them."""

    def __init__(self, cells: list[Any]) -> None:
        self.cells = cells
        self.last_value: float | None = None
        self.n_learnt = 0  # also from earlier inputs
        self.n_in_input = 0
        self.future = FutureRows()
        self.first_planned: list[dict[str, Any]] = []  # of those rows, the ones that totals cover
        self.steady: dict[str, Any] | None = None  # features that have had one value in every row
        self.times = Times()  # of the rows that have a target
        self.blanks = array.array("d")  # the times of the others, in this input
        self.last_time = -math.inf  # of the last learnt row that had one, as `in_order` gives it

    def add(self, row: Row, clock: str | None, *, is_new: bool) -> None:
        """A row that is not new is one that the state has learnt, and counted."""
        if isinstance(time := row.x.get(clock or ""), Time):
            if row.y is None:
                self.blanks.append(in_order(time))
                del self.blanks[:-_MOST_BLANKS]
            else:
                self.times.add(time)
                self.last_time = in_order(time)
        if self.steady is None or (row.y is not None and not self.n_learnt):
            self.steady = {name: v for name, v in row.x.items() if isinstance(v, float | str)}
        if row.y is None:
            self.future = self.future.then([row.x])
            return
        self.steady = {name: v for name, v in self.steady.items() if row.x.get(name) == v}
        self.last_value, self.future, self.n_in_input = row.y, FutureRows(), self.n_in_input + 1
        self.first_planned.clear()
        self.n_learnt = max(self.n_learnt + is_new, self.n_in_input)

    def to_plain(self) -> dict[str, Any]:
        """Return what follows from the learnt rows. The others are read again, or not at all."""
        latest = self.times.latest
        return {
            "cells": self.cells,
            "last_value": self.last_value,
            "n_learnt": self.n_learnt,
            "steady": self.steady,
            "readings": self.times.readings.tolist(),
            "latest": latest.isoformat() if isinstance(latest, dt.datetime) else latest,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> SeriesInfo:
        info, latest = cls(list(plain["cells"])), plain["latest"]
        info.last_value, info.n_learnt = float(plain["last_value"]), int(plain["n_learnt"])
        info.steady = dict(plain["steady"])
        info.times.readings.extend(plain["readings"])
        if latest is not None:
            read = dt.datetime.fromisoformat if isinstance(latest, str) else float
            info.times.latest = read(latest)
        return info
