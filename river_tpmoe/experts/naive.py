"""Naive forecasts. With these in the stack, the model is never much worse than the best of them."""

from __future__ import annotations

import functools
import math

import numpy as np

from river_tpmoe.experts.interface import NO_OPINION, Expert, Forecaster, Opinion
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.lags import WHOLE_STREAM
from river_tpmoe.inputs.past import Past
from river_tpmoe.inputs.query import Query
from river_tpmoe.runtime.arrays import Floats, Ints, Records
from river_tpmoe.runtime.jit import entry, inner


class LastValue(Expert):
    """The last target to arrive. It rests on no guess about the clock or the series."""

    name = "last value"

    def _of(self, slot: int, query: Query) -> Opinion:
        own, lead = self.inputs.data.summaries[slot], float(query.facts[0]["lead"])
        return own["newest"], own["size"] * max(abs(lead), 1.0) ** 0.5

    def predict(self, query: Query) -> Opinion:
        return self._of(WHOLE_STREAM, query)

    def forecast_prior(self, is_intermittent: bool) -> float | None:
        return None if is_intermittent else 0.0

    def forecaster(self, past: Past) -> Forecaster:
        return lambda rows, trials: rows.targets[trials.origins]


class OwnLastValue(LastValue):
    """Among several series, the last target of the row's own."""

    name = "last of its series"

    def predict(self, query: Query) -> Opinion:
        if self.inputs.has_series and (facts := query.facts[0])["known"]:
            return self._of(facts["slot"], query)
        return NO_OPINION

    def forecast_prior(self, is_intermittent: bool) -> float | None:
        return None


class RunningMean(Expert):
    """The mean of the history's targets. It rests on no guess either."""

    name = "running mean"

    def predict(self, query: Query) -> Opinion:
        whole = self.inputs.data.summaries[WHOLE_STREAM]
        return whole["mean"], whole["deviation"]

    def forecast_prior(self, is_intermittent: bool) -> float | None:
        """Rare sales show little besides their mean. The other experts would often say 0."""
        return 0.7 if is_intermittent else None

    def forecaster(self, past: Past) -> Forecaster:
        n = len(past.targets)
        return lambda rows, trials: (
            np.cumsum(rows.targets / n)[trials.origins] / ((trials.origins + 1) / n)
        )


@inner
def _in_phase(rows: Floats, first: int, end: int, tick: float, key: float, period: float) -> float:
    """The latest target of a series that lies a whole number of periods before `tick`."""
    for i in range(end - 1, first - 1, -1):
        turns = (tick - rows[i, at.TICK]) / period
        in_phase = turns > 0.5 and abs(turns - math.floor(turns + 0.5)) * period <= 0.5
        if in_phase and rows[i, at.SERIES] == key:
            return rows[i, at.TARGET]
    return math.nan


@entry
def _with_error(rows: Floats, statuses: Records, row: Floats, period: float) -> Opinion:
    """The prediction for a row, and the error of that for its series' latest row."""
    first, end, key = statuses[0].consecutive, statuses[0].size, row[at.SERIES]
    latest = end - 1
    while latest > first and rows[latest, at.SERIES] != key:
        latest -= 1
    error = rows[latest, at.TARGET] - _in_phase(
        rows, first, latest, rows[latest, at.TICK], key, period
    )
    return _in_phase(rows, first, end, row[at.TICK], key, period), 0.0 if math.isnan(
        error
    ) else error


@entry
def _from_origins(rows: Floats, origins: Ints, ticks: Floats, period: float) -> None:
    for i, origin in enumerate(origins):
        ticks[i] = _in_phase(rows, 0, origin + 1, ticks[i], 0.0, period)


def last_season(
    ticks: Floats, targets: Floats, origins: Ints, asked: Floats, period: float
) -> Floats:
    """The seasonal naive forecast of one series at some ticks, each from the row `origins`."""
    rows, found = np.zeros((len(ticks), at.TICK + 1)), np.array(asked, float)
    rows[:, at.TICK], rows[:, at.TARGET] = ticks, targets
    _from_origins(rows, np.array(origins, np.int64), found, float(period))
    return found


class LastSeason(Expert):
    """The series' target at the same phase of the latest season, which is the longer of two."""

    name = "last season"

    @functools.cached_property
    def _period(self) -> float:
        return float(self.inputs.timing["periods"].max())

    def predict(self, query: Query) -> Opinion:
        inputs = self.inputs
        if not (period := self._period):
            return NO_OPINION
        location, error = _with_error(inputs.data.rows, inputs.data.status, query.row, period)
        return location, math.hypot(inputs.data.summaries[query.facts[0]["slot"]]["size"], error)

    def forecast_prior(self, is_intermittent: bool) -> float | None:
        return 0.0 if self._period and not is_intermittent else None

    def forecaster(self, past: Past) -> Forecaster:
        return lambda rows, trials: last_season(
            rows.ticks, rows.targets, trials.origins, rows.ticks[trials.rows], self._period
        )
