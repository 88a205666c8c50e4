"""Traits that say when each row was: the many ways in which tables give time."""

from __future__ import annotations

import datetime

import numpy as np

from benchmarks.generator.draft import Draft


def _start(table: Draft) -> np.datetime64:
    return np.datetime64("2010-01-01") + np.timedelta64(table.rng.integers(5000), "D")


def _times(table: Draft, unit: str) -> list[datetime.datetime]:
    """Each row's time, if a step is a minute ("m"), an hour ("h"), a day ("D") or a month ("M")."""
    start = _start(table).astype(f"datetime64[{unit}]")
    return (start + table.steps.astype(f"timedelta64[{unit}]")).astype("datetime64[s]").tolist()


def row_number(table: Draft) -> None:
    table.columns["t"] = table.steps + 1


def dates(table: Draft) -> None:
    table.columns["date"] = np.array(_times(table, table.rng.choice(["m", "h", "D", "M"])))


def dates_with_gaps(table: Draft) -> None:
    """Working days, with a few breaks of up to two months."""
    breaks = np.where(table.rng.random(table.n) < 0.01, table.rng.integers(1, 45, table.n), 0)
    days = table.steps + breaks.cumsum()[table.steps]
    table.columns["date"] = np.busday_offset(_start(table), days, roll="forward")


def irregular_times(table: Draft) -> None:
    """Events come in bursts, and some share their second."""
    seconds = table.rng.lognormal(4, 2, table.n).cumsum().astype("timedelta64[s]")
    table.columns["time"] = _start(table) + seconds[table.steps]


def epoch_times(table: Draft) -> None:
    """Seconds or milliseconds since 1970."""
    seconds = np.array(_times(table, table.rng.choice(["m", "h"])), "datetime64[s]").astype(int)
    table.columns["timestamp"] = seconds * table.rng.choice([1, 1000])


def calendar_columns(table: Draft) -> None:
    """Year and month, often with the day, or with the day and the hour."""
    unit = table.rng.choice(["M", "D", "h"], p=[0.2, 0.3, 0.5])
    times = _times(table, unit)
    for part in ("year", "month", "day", "hour")[: {"M": 2, "D": 3, "h": 4}[unit]]:
        table.columns[part] = np.array([getattr(time, part) for time in times])


def integer_dates(table: Draft) -> None:
    """Days as 20190131, or months as 201901."""
    unit = table.rng.choice(["D", "M"], p=[0.7, 0.3])
    form = "%Y%m%d" if unit == "D" else "%Y%m"
    table.columns["date"] = np.array([int(time.strftime(form)) for time in _times(table, unit)])


CLOCKS = (
    *(row_number, dates, dates_with_gaps, irregular_times),
    *(epoch_times, calendar_columns, integer_dates),
)
