"""The smoothers as an expert. `inputs.smoothers` runs them."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.interface import Expert, Forecaster, Opinion
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.inputs.query import Query
from river_tpmoe.inputs.smoothers import bank as filters
from river_tpmoe.inputs.smoothers import fitting
from river_tpmoe.inputs.smoothers.state import Bank
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import entry
from river_tpmoe.time.timing import Rows, cycles_of


@entry
def _backtest(bank: Bank, rows: Rows, learnt: int, trials: Trials, found: Floats) -> None:
    """`bank` has learnt the rows up to the place `learnt`."""
    for i, origin in enumerate(trials.origins):
        while learnt < origin:
            learnt += 1
            filters.learn_one_of(bank, rows, learnt, 0.0)
        filters.predict(bank, 0.0, rows.ticks[trials.rows[i]], 1.0, 1.0)
        found[i] = bank.query[0].mean if bank.query[0].known else math.nan


class Smoothers(Expert):
    """Each series' level, slope and seasons."""

    name = "smoothers"

    def predict(self, query: Query) -> Opinion:
        facts = query.facts[0]
        return facts["smoothed"], facts["smoothed_scale"]

    def forecast_prior(self, is_intermittent: bool) -> float | None:
        return None if is_intermittent else 0.5

    def forecaster(self, past: Past) -> Forecaster:
        inputs, n = self.inputs, len(past.ticks)
        latest = past.take(slice(-inputs.options.season_rows, None)).as_series()
        unit = float(np.abs(latest.targets).max()) or 1.0  # for a series that has not varied
        fitted = fitting.fit([latest], cycles_of(inputs.timing), True, unit, 0)

        def forecast(rows: Past, trials: Trials) -> Floats:
            bank, found = Bank(*map(np.copy, fitted)), np.empty(len(trials.rows))
            _backtest(bank, rows.as_series(), n - 1, Trials(*map(np.array, trials)), found)
            return found

        return forecast
