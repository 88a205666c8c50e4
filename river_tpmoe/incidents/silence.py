"""Whether rows are overdue, in a feed that may be irregular, or closed at night or at weekends."""

from __future__ import annotations

import numpy as np

from river_tpmoe.incidents import history
from river_tpmoe.incidents.clock import Clock
from river_tpmoe.incidents.history import PLACE, WHOLE
from river_tpmoe.incidents.usual import TURNS
from river_tpmoe.runtime.arrays import Floats, median
from river_tpmoe.time.axis import present

_LONG_GAP = 0.9  # the quantile of the gaps between rows
_MISSED = 3.0  # such gaps make a silence


def overdue_since(rows: Floats, clock: Clock, now: float) -> float | None:
    """The place at which the next row was due, if the feed has been silent for too long by `now`.

    Only time at which the feed was open on most of the earlier days, and weeks, counts.
    """
    gaps = np.diff(np.unique(rows[PLACE, -WHOLE:]))
    if not len(gaps):
        return None
    long_gap, latest = float(np.quantile(gaps, _LONG_GAP, method="lower")), rows[PLACE, -WHOLE:]
    # Rows may come out of order, and one from the future is mistyped.
    last = float(latest[latest <= max(now, present(latest))].max())
    ordered, is_closed = history.in_order(rows, long_gap)
    places = ordered[PLACE]
    steps = np.where(is_closed, clock.tick, np.diff(places))
    open_time = np.concatenate([[0.0], steps.cumsum()])

    def open_by(then: Floats) -> Floats:
        before = np.searchsorted(places, then, "right") - 1
        return open_time[before] + np.minimum(then - places[before], np.append(steps, 0)[before])

    silent = now - last
    for period in filter(None, clock.periods):
        lags = period * TURNS
        lags = lags[last - lags >= places[0]]
        if len(lags):
            silent = min(silent, float(median(open_by(now - lags) - open_by(last - lags))))
    return last + clock.tick if silent >= _MISSED * long_gap else None
