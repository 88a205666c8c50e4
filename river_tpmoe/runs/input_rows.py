"""An input's rows as the series of a panel."""

from __future__ import annotations

import collections
import itertools
from typing import Any

import numpy as np

from river_tpmoe.files.table import Group, Row
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.table import Panel
from river_tpmoe.panel.times import Time

_MOST_WAITING = 50_000  # rows that are not yet packed


class InputRows:
    """Rows of one input never replace each other. Without a `clock`, times count them from 1."""

    def __init__(self, clock: str | None) -> None:
        self.clock, self.n_undated = clock, 0
        self._counts = collections.defaultdict[Group, Any](lambda: itertools.count(1))
        # Each series has two parts: with a target, and without.
        self._packed, self._n_waiting = Panel(), 0
        self._waiting = collections.defaultdict[Group, list[Any]](list)

    def add(self, key: Group, row: Row, time: Time | None) -> None:
        if self.clock and time is None:
            self.n_undated += row.y is not None
            return
        x = {name: value for name, value in row.x.items() if name != self.clock}
        time = time if self.clock else next(self._counts[key])
        self._waiting[(*key, "empty" * (row.y is None))].append((time, x, row.y or 0.0))
        self._n_waiting += 1
        if self._n_waiting >= _MOST_WAITING:
            self._packed = self._packed.updated((part, self._part(part)) for part in self._waiting)
            self._waiting.clear()
            self._n_waiting = 0

    def _part(self, part: Group) -> Series:
        packed = self._packed.get(part) or Series()
        return packed.then(Series.of(self._waiting.get(part, ()), packed)).sorted()

    def series(self, key: Group) -> Series:
        """Those that have a target. The others are its `blanks`."""
        return self._part((*key, ""))._replace(blanks=self._part((*key, "empty")).times)

    def planned(self, key: Group) -> Series:
        """Those that have none."""
        rows = self._part((*key, "empty"))
        return rows._replace(targets=np.full(rows.size, np.nan))
