"""Feed the smoothers from the history. They are derived from it, so they need not be stored."""

from __future__ import annotations

from river_tpmoe.jit import entry
from river_tpmoe.model import Floats, Record, Records
from river_tpmoe.series import fitting, smoothers
from river_tpmoe.series.state import Smoothers
from river_tpmoe.stream import timing
from river_tpmoe.stream.frame import span_of
from river_tpmoe.stream.history import OFFSET, SERIES, TIME, latest_rows
from river_tpmoe.stream.rows import tick_of

# Room for series that come before the next measurement: these, and a quarter more.
_SPARE_SERIES, _SPARE_PART = 4, 4


def derive(history: Floats, measures: Record, step: int) -> Smoothers:
    """Fit them to the rows before the measurement, and show them the rest up to `step`."""
    measured, size = int(measures["step"]), len(history)
    series = timing.series_of(measures, history[latest_rows(measured, span_of(measures), size)])
    spare = _SPARE_SERIES + len(series) // _SPARE_PART if timing.series_columns(measures) else 1
    bank = _fit(series, measures, spare)
    smoothers.learn(
        bank, *timing.as_rows(measures, history[latest_rows(step, step - measured, size)])
    )
    bank.status["step"] = step
    return bank


@entry
def predict(bank: Smoothers, frame: Records, row: Floats, ahead: float, weight: float) -> None:
    """Fill in the smoothers' query for a row of the history."""
    smoothers.predict(bank, row[SERIES], tick_of(frame[0], row[TIME], row[OFFSET]), ahead, weight)


def blank(measures: Record, n_series: int) -> Smoothers:
    """Smoothers that have learnt nothing, not even the seasons' profiles."""
    return _fit([], measures, min(n_series, fitting.MOST_SERIES))


def _fit(series: list[fitting.Rows], measures: Record, spare: int) -> Smoothers:
    cycles, unit = timing.cycles_of(measures), float(measures["unit"]) or 1.0
    return fitting.fit(series, cycles, bool(measures["clock"] >= 0), unit, spare)
