"""The bank of smoothers as an expert."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.experts.interface import Expert
from river_tpmoe.experts.smoothers import bank as filters
from river_tpmoe.experts.smoothers import fitting, state
from river_tpmoe.experts.smoothers.state import Bank
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.inputs.state import Data
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.inputs.table import write_smoothed
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import entry
from river_tpmoe.time.timing import MOST_SERIES, Rows, cycles_of

# Room for series that come before the next measurement: these, and a quarter more.
_SPARE_SERIES, _SPARE_PART = 4, 4
_MOST_SAVED_BYTES = 64_000  # a larger bank is derived from the history on loading, which is slower
_BACKTEST_FITS = 3
_OF_EACH_SERIES = ("series", "profiles", "covariances", "smoothers", "adaptations")


@entry
def _predict(bank: Bank, data: Data) -> tuple[float, float]:
    row, query, own = data.rows[data.status[0].size], data.query[0], bank.query[0]
    filters.predict(bank, row[at.SERIES], row[at.TICK], query.ahead, query.weight)
    if not own.known:
        return math.nan, math.nan
    write_smoothed(data.table, data.rows, own.mean)
    if not own.usual:  # one row says nothing of the scale
        return own.mean, math.nan
    if query.staleness:
        growth = min(own.usual * math.sqrt(0.5 * math.pi) / own.scale, 1.0)
        query.drift = own.scale * math.sqrt(1.0 - growth**2)
    return own.mean, own.scale


@entry
def _learn(bank: Bank, data: Data) -> None:
    row = data.rows[data.status[0].size]
    if bank.status[0].step == data.status[0].step:
        filters.learn_query(bank, row[at.TARGET], row[at.OUTLIER_WEIGHT])
        bank.status[0].step += 1


@entry
def _backtest(bank: Bank, rows: Rows, trials: Trials, found: Floats) -> None:
    """`bank` has learnt the rows up to the first origin."""
    learnt = trials.origins[0]
    for i, origin in enumerate(trials.origins):
        while learnt < origin:
            learnt += 1
            filters.learn_row(bank, rows, learnt)
        filters.predict(bank, 0.0, rows.ticks[trials.rows[i]], 1.0, 1.0)
        found[i] = bank.query[0].mean if bank.query[0].known else math.nan


def _derive(inputs: Inputs) -> Bank:
    """Fit them to the rows before the measurement, and show them the rest."""
    (series, since), timing = inputs.series(), inputs.timing
    spare = _SPARE_SERIES + len(series) // _SPARE_PART if inputs.has_series else 1
    unit = float(inputs.units["unit"]) or 1.0
    bank = fitting.fit(series, cycles_of(timing), bool(timing["clock"] >= 0), unit, spare)
    filters.learn(bank, since)
    bank.status["step"] = inputs.step
    return bank


def _restore(inputs: Inputs, saved: Arrays) -> Bank:
    status = read_table(saved, "status", state.STATUS, 1)
    size, capacity = status[0]["size"], int(read(saved, "capacity", "i"))
    require(
        status[0]["step"] == inputs.step and 0 <= size < capacity <= 2 * MOST_SERIES, "smoothers"
    )
    bank = state.allocate(cycles_of(inputs.timing), capacity)
    bank.status[:] = status
    for name in _OF_EACH_SERIES:
        part = getattr(bank, name)[:size]
        if part.dtype.names:
            part[:] = read_table(saved, name, part.dtype, part.size, True).reshape(part.shape)
        else:
            part[:] = read(saved, name, "f", *part.shape, gaps=True)
    origins = bank.series["next_origin"]
    require((origins >= 0) & (origins <= state.ORIGINS), "smoothers")
    return bank


class Smoothers(Expert):
    """Each series' level, slope and seasons. Its prediction is also an input of the long memory."""

    name = "smoothers"
    forecast_prior = 0.5

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        super().__init__(inputs)
        self.bank = _derive(inputs) if saved is None else _restore(inputs, saved)

    def predict(self) -> tuple[float, float]:
        return _predict(self.bank, self.inputs.data)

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

    def learn(self, share: float) -> None:
        _learn(self.bank, self.inputs.data)

    def refit(self, inputs: Inputs) -> Self:
        return type(self)(inputs)

    def save(self) -> dict[str, Any]:
        bank = self.bank
        parts = {name: getattr(bank, name)[: bank.status[0]["size"]] for name in _OF_EACH_SERIES}
        if sum(part.nbytes for part in parts.values()) > _MOST_SAVED_BYTES:
            return {}
        arrays = {"status": as_table(bank.status), "capacity": np.array(len(bank.series))}
        return arrays | {
            name: as_table(part.ravel()) if part.dtype.names else part
            for name, part in parts.items()
        }
