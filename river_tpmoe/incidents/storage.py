"""A monitor as a checkpoint's arrays."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.incidents.clock import WIDEST, Clock, Form
from river_tpmoe.incidents.history import PREDICTED
from river_tpmoe.incidents.monitor import Monitor
from river_tpmoe.incidents.pager import Episode, Pager
from river_tpmoe.incidents.signals import N_SIGNALS
from river_tpmoe.incidents.spans import Reason, Span

#: The names of the arrays start with this.
PREFIX = "watch."
_REASONS = get_args(Reason)


def to_arrays(monitor: Monitor) -> dict[str, np.ndarray]:
    clock, pager, span = monitor.clock, monitor.pager, monitor.span
    floats = {
        "clock": [clock.is_dated, clock.tick, *clock.periods, monitor.offset],
        "rows": monitor.rows,
        "losses": monitor.losses,
        "departures": monitor.departures,
        "maxima": np.vstack([pager.maxima, pager.block]),
        "bars": pager.bars,
        "spent": pager.is_spent,
        "episode": pager.episode or [],
        "span": [_REASONS.index(span.reason), *span.start, *span.end, *span[3:]] if span else [],
    }
    counts = [pager.n_rows, monitor.n_unfitted, monitor.form, *clock.source]
    arrays = {PREFIX + name: np.array(values, float) for name, values in floats.items()}
    return arrays | {PREFIX + "counts": np.array(counts, np.int64)}


def from_arrays(arrays: Arrays) -> Monitor:
    """Arrays that `to_arrays` cannot have given raise `ValueError` or `KeyError`."""

    def floats(name: str, *shape: int, gaps: bool = False) -> Any:
        return read(arrays, PREFIX + name, "f", *shape, gaps=gaps)

    n_rows, n_unfitted, form, *source = read(arrays, PREFIX + "counts", "i", -1).tolist()
    is_dated, tick, *periods, offset = floats("clock", 7).tolist()
    rows, maxima = floats("rows", 4, -1, gaps=True), floats("maxima", -1, N_SIGNALS, gaps=True)
    bars = floats("bars", N_SIGNALS, gaps=True)
    require(0 <= n_unfitted <= rows.shape[1] <= n_rows and len(maxima), "counts of the monitor")
    is_whole = not source or (len(source) == len(Clock().source) and abs(source[-1]) == 1)
    require(is_whole and tick > 0 and min(periods) >= 0, "clock of the monitor")
    require(np.isfinite(rows[: None if source else PREDICTED]), "rows of the monitor")
    require((bars > 0).all() and not np.isinf(maxima).any(), "signals of the monitor")
    episode = span = None
    if values := floats("span", -1).tolist():
        reason, start, start_offset, end, end_offset, first, last, observed, expected = values
        require(0 <= reason < len(_REASONS) and 0 <= first <= last < n_rows, "incident")
        times = (start, start_offset), (end, end_offset)
        span = Span(_REASONS[int(reason)], *times, int(first), int(last), observed, expected)
    if values := floats("episode", -1).tolist():
        reach, worst, target, since_alarm, calm = values
        episode = Episode(int(reach), worst, target, int(since_alarm), int(calm))
    return Monitor(
        Clock(tuple(source), bool(is_dated), tick, tuple(periods)),
        rows,
        n_unfitted,
        floats("losses", len(Monitor().losses)),
        floats("departures", 4, WIDEST),
        Pager(n_rows, maxima[:-1], maxima[-1], bars, floats("spent", N_SIGNALS) > 0, episode),
        span,
        Form(form),
        offset,
    ).fitted()
