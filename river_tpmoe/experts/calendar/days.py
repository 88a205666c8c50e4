"""The daily means that are kept for the calendar expert."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import DAY

_MOST_DAYS = 1200


class Days:
    """At a rate of several rows a day the history holds no year, so this keeps each day's mean.

    `means` has three rows: the day since 1970, the sum of its rows' weights, and their mean target.
    It is brought up to date when the stream is measured, and so costs a row nothing.
    """

    name, version = "calendar", 1

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        self.inputs = inputs
        self.means, step, timing = np.zeros((3, 0)), 0, inputs.timing
        is_fine = timing["dated"] and 0.0 < timing["tick"] <= 0.5 * DAY
        self._is_used = bool(
            is_fine and inputs.options.period and not inputs.has_series and inputs.options.memory
        )
        if not self._is_used:
            return
        if saved is not None:
            days, (step, clock) = read(saved, "days", "f", 3, -1), read(saved, "until", "i", 2)
            require((days[1] > 0.0) & (np.diff(days[0], prepend=-np.inf) > 0.0), "daily means")
            self.means, step = (days, step) if clock == timing["clock"] else (self.means, 0)
        first, end = np.searchsorted(inputs.rows[:, at.STEP], [step, inputs.measured.step])
        if first < end:
            self._add(inputs.rows[max(first, inputs.data.status[0]["consecutive"]) : end])

    def add_earlier(self, rows: Floats, means: Floats) -> None:
        """Add those of `rows` that lie before the history, and the `means` of earlier days."""
        if self._is_used:
            first = np.floor((rows[0, at.TIME] + rows[0, at.OFFSET]) / DAY)
            self.means = np.hstack([means[:, means[0] < first], self.means])
            status = self.inputs.data.status[0]
            self._add(rows[: len(rows) - status["size"] + status["consecutive"]])

    def _add(self, rows: Floats) -> None:
        days = np.floor((rows[:, at.TIME] + rows[:, at.OFFSET]) / DAY)
        weights = np.minimum(rows[:, at.WEIGHT] / self.inputs.units["weight"], 1.0)
        new = [days, np.maximum(weights * rows[:, at.OUTLIER_WEIGHT], 1e-200), rows[:, at.TARGET]]
        days, weights, means = np.hstack([self.means, new])
        days, places = np.unique(days, return_inverse=True)
        totals = np.bincount(places, weights)
        means = np.bincount(places, weights / totals[places] * means)
        self.means = np.array([days, totals, means])[:, -_MOST_DAYS:]

    def save(self) -> dict[str, Any]:
        """The means, and the step and the clock that they hold for."""
        until = np.array([self.inputs.measured.step, self.inputs.timing["clock"]])
        return {"days": self.means, "until": until} if self._is_used else {}
