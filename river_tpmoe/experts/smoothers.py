"""The smoothers as an expert. `inputs.smoothers` runs them."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.interface import Expert, Opinion
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.inputs.query import Query
from river_tpmoe.inputs.smoothers import bank as filters
from river_tpmoe.inputs.smoothers import fitting
from river_tpmoe.inputs.smoothers.state import Bank
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import entry
from river_tpmoe.time.timing import Rows, cycles_of

_BACKTEST_FITS = 3


@entry
def _backtest(bank: Bank, rows: Rows, trials: Trials, found: Floats) -> None:
    """`bank` has learnt the rows up to the first origin."""
    learnt = trials.origins[0]
    for i, origin in enumerate(trials.origins):
        while learnt < origin:
            learnt += 1
            filters.learn_one_of(bank, rows, learnt)
        filters.predict(bank, 0.0, rows.ticks[trials.rows[i]], 1.0, 1.0)
        found[i] = bank.query[0].mean if bank.query[0].known else math.nan


class Smoothers(Expert):
    """Each series' level, slope and seasons."""

    name = "smoothers"
    forecast_prior = 0.5

    def predict(self, query: Query) -> Opinion:
        facts = query.facts[0]
        return facts["smoothed"], facts["smoothed_scale"]

    def backtest(self, past: Past, trials: Trials) -> Floats:
        """The seasons' profiles are fitted anew for each third of the trials."""
        rows, found = past.as_series(), np.empty(len(trials.rows))
        cycles, unit = cycles_of(self.inputs.timing), float(self.inputs.units["unit"]) or 1.0
        edges = np.linspace(0, len(found), 1 + (_BACKTEST_FITS if len(cycles) else 1)).astype(int)
        for part in map(slice, edges, edges[1:]):
            known = trials.origins[part][0] + 1
            first = max(known - self.inputs.options.season_rows, 0)
            bank = fitting.fit([rows.take(slice(first, known))], cycles, True, unit, 0)
            _backtest(bank, rows, Trials(trials.origins[part], trials.rows[part]), found[part])
        return found
