"""The calendar expert's place among the others, and the daily means that it keeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.experts.interface import NO_OPINION, Expert, Opinion
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.query import Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import DAY

_MOST_DAYS = 1200


class Calendar(Expert):
    """At a rate of several rows a day the history holds no year, so this keeps each day's mean.

    `days` has three rows: the day since 1970, the sum of its rows' weights, and their mean target.
    It is brought up to date when the stream is measured, and so costs a row nothing.
    """

    name = "calendar"

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        super().__init__(inputs)
        self.days, step, timing = np.zeros((3, 0)), 0, inputs.timing
        is_fine = timing["dated"] and 0.0 < timing["tick"] <= 0.5 * DAY
        self._is_used = bool(is_fine and inputs.options.period and not inputs.has_series)
        if not self._is_used:
            return
        if saved is not None:
            days, (step, clock) = read(saved, "days", "f", 3, -1), read(saved, "until", "i", 2)
            require((days[1] > 0.0) & (np.diff(days[0], prepend=-np.inf) > 0.0), "daily means")
            self.days, step = (days, step) if clock == timing["clock"] else (self.days, 0)
        first, end = np.searchsorted(inputs.rows[:, at.STEP], [step, inputs.measured.step])
        if first < end:
            self._add(inputs.rows[max(first, inputs.data.status[0]["consecutive"]) : end])

    def _add(self, rows: Floats) -> None:
        days = np.floor((rows[:, at.TIME] + rows[:, at.OFFSET]) / DAY)
        weights = np.minimum(rows[:, at.WEIGHT] / self.inputs.units["weight"], 1.0)
        new = [days, np.maximum(weights * rows[:, at.OUTLIER_WEIGHT], 1e-200), rows[:, at.TARGET]]
        days, weights, means = np.hstack([self.days, new])
        days, places = np.unique(days, return_inverse=True)
        totals = np.bincount(places, weights)
        means = np.bincount(places, weights / totals[places] * means)
        self.days = np.array([days, totals, means])[:, -_MOST_DAYS:]

    def predict(self, query: Query) -> Opinion:
        """It has no opinion on the next row: the experts that learn at each row do better there."""
        return NO_OPINION

    def save(self) -> dict[str, Any]:
        until = np.array([self.inputs.measured.step, self.inputs.timing["clock"]])
        return {"days": self.days, "until": until} if self._is_used else {}
