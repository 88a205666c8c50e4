"""An incident as the user gets it, with times of the type that the rows have."""

from __future__ import annotations

import datetime as dt
import math
from typing import Any, NamedTuple

from river_tpmoe.incidents.clock import Form
from river_tpmoe.incidents.monitor import Monitor
from river_tpmoe.incidents.silence import overdue_since
from river_tpmoe.incidents.spans import Reason
from river_tpmoe.inputs.features import read_feature

_EPOCH = dt.datetime(1970, 1, 1)
_SECONDS = [(end - _EPOCH).total_seconds() // 1 for end in (dt.datetime.min, dt.datetime.max)]


class Incident(NamedTuple):
    """`observed` and `expected` are those of its latest row. A silence has nothing observed."""

    start: Any
    end: Any  # the time of the first ordinary row after it; None while it lasts
    reason: Reason
    observed: float | None
    expected: float


def _given_back(time: float, offset: float, monitor: Monitor) -> Any:
    if not (monitor.clock.is_dated and _SECONDS[0] <= time + offset <= _SECONDS[1]):
        return int(time) if time.is_integer() else time
    wall = _EPOCH + dt.timedelta(seconds=time + offset)
    if monitor.form is Form.AWARE or offset:
        return wall.replace(tzinfo=dt.timezone(dt.timedelta(seconds=offset)))
    return wall.date() if monitor.form is Form.DATE else wall


def latest(monitor: Monitor) -> Incident | None:
    if not (span := monitor.span):
        return None
    end = None if monitor.pager.episode else _given_back(*span.end, monitor)
    start = _given_back(*span.start, monitor)
    return Incident(start, end, span.reason, span.observed, span.expected)


def _read_now(now: Any, monitor: Monitor) -> float:
    """A naive time is never taken for one with a zone, which would be hours out."""
    form = Form.of(now)
    if not monitor.clock.is_dated:
        wanted, fits = "a number", form is Form.NUMBER
    elif monitor.form is Form.AWARE:
        wanted, fits = "a datetime with a time zone", form is Form.AWARE
    else:
        wanted = "a date, or a datetime without a time zone"
        fits = form in (Form.DATE, Form.NAIVE) or (form is Form.AWARE and not monitor.form)
    time = read_feature("now", now) if fits and not isinstance(now, str) else math.nan
    if math.isnan(time):
        raise TypeError(f"now must be {wanted}, as the rows' times are, got {now!r:.60}")
    return time


def silent(monitor: Monitor, now: Any) -> Incident | None:
    """The silence at a time of the user's, if there is one."""
    clock = monitor.clock
    if clock.counts_rows:
        return None
    time = _read_now(now, monitor)
    offset = monitor.offset  # `now` may be in any zone, and the rows' days follow their own
    place = clock.place(time, offset)
    if (due := overdue_since(monitor.rows, clock, place)) is None:
        return None
    start = _given_back(clock.time(due, offset), offset, monitor)
    return Incident(start, None, "silent", None, monitor.expected(place))
