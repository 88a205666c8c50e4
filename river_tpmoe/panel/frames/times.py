"""A frame's time column: its values as dates or numbers, and later ones in the same form."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from river_tpmoe.inputs.features import read_feature
from river_tpmoe.panel.frames.types import type_of
from river_tpmoe.panel.times import EPOCH, Axis, Time, in_order
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time import dates

_DIGITS = "%Y%m%d%H%M"
_YEARS = range(1900, 2200)


class TimeForm(NamedTuple):
    """How the column holds its times. It is plain data."""

    kind: str  # "datetime", "date", "whole", "real", "digits" as in 20240131, "weeks" as 202451
    unit: str = "us"
    zone: str | float | None = None  # its name, or else its seconds from UTC
    n_parts: int = 0  # of a date in digits
    type: Any = None  # see `types`

    @property
    def tzinfo(self) -> dt.tzinfo | None:
        if isinstance(self.zone, str):
            return zoneinfo.ZoneInfo(self.zone)
        return None if self.zone is None else dt.timezone(dt.timedelta(seconds=self.zone))

    @property
    def is_dated(self) -> bool:
        return self.kind not in ("whole", "real")

    def read(self, value: Any) -> Time:
        """A cell as a date in this form's zone, or as a number."""
        time = _parsed(value)
        if self.kind == "digits" and isinstance(time, float):
            if np.isnan(seconds := dates.from_digits(np.array([time]), self.n_parts)[0]):
                raise ValueError(f"{value} is no date, where the other times are dates in digits")
            return EPOCH + dt.timedelta(seconds=seconds)
        if self.kind == "weeks" and isinstance(time, float):
            if not (monday := _monday(time)):
                raise ValueError(f"{value} is no year and week, as the other times are")
            return monday
        found = describe(isinstance(time, dt.datetime), getattr(time, "tzinfo", None) is not None)
        if found != (wanted := describe(self.is_dated, self.zone is not None)):
            raise TypeError(f"{value!r:.60} is {found}, where each earlier time is {wanted}")
        return (
            time.astimezone(self.tzinfo) if isinstance(time, dt.datetime) and time.tzinfo else time
        )

    def stamp(self, value: Any) -> tuple[float, float]:
        """A cell as a series holds it: a number or seconds in UTC, and the offset from that."""
        time = self.read(value)
        offset = time.utcoffset() if isinstance(time, dt.datetime) else None
        return in_order(time), offset.total_seconds() if offset else 0.0

    def cells(self, times: Floats) -> list[Any]:
        """Undo `stamp`, for times that have no offset."""
        axis = self.axis(None)
        return [self.write(axis.time(time, 0.0)) for time in times.tolist()]

    def axis(self, name: Hashable) -> Axis:
        return Axis(name, self.is_dated, self.tzinfo)

    @property
    def is_integer(self) -> bool:
        return self.kind in ("whole", "digits", "weeks")

    def write(self, time: Time) -> Any:
        """Undo `read`. Text becomes a date."""
        if not isinstance(time, dt.datetime):
            return int(time) if self.kind == "whole" and time.is_integer() else time
        if self.kind == "digits":
            return int(time.strftime(_DIGITS[: 2 * self.n_parts]))
        if self.kind == "weeks":
            return 100 * time.isocalendar().year + time.isocalendar().week
        return time.date() if self.kind == "date" else time


def describe(is_dated: bool, has_zone: bool) -> str:
    return f"a date with{'' if has_zone else 'out'} a time zone" if is_dated else "a number"


def _parsed(value: Any) -> Time:
    if value is None:
        raise ValueError("the time is missing")
    if isinstance(value, str):
        text = value.strip()
        try:
            if not re.match(r"\d{4}-", text):
                raise ValueError
            return dt.datetime.fromisoformat(text + "-01" * (len(text) == len("2024-01")))
        except ValueError:
            advice = "convert the column to dates or numbers"
            raise ValueError(f"{value!r:.60} is no date like 2024-01-31: {advice}") from None
    value = value.to_timestamp() if hasattr(value, "to_timestamp") else value  # pandas' Period
    if isinstance(value, dt.datetime):
        return dt.datetime.combine(value.date(), value.timetz())
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time())
    if isinstance(value, dt.timedelta | dt.time):
        raise TypeError(f"{value!r:.60} has no date: the time must be a date or a number")
    return read_feature("time", value)


def _monday(number: float) -> dt.datetime | None:
    """That of an ISO year and week, such as 202451."""
    year, week = divmod(int(number), 100)
    try:
        is_week = year in _YEARS and number.is_integer()
        return dt.datetime.fromisocalendar(year, week, 1) if is_week else None
    except ValueError:
        return None


def _of_integers(values: Floats) -> TimeForm:
    distinct = np.unique(values[~np.isnan(values)])
    if n_parts := dates.count_parts(distinct):
        return TimeForm("digits", n_parts=n_parts)
    return TimeForm("weeks" if all(map(_monday, distinct.tolist())) else "whole")


def find_form(
    values: list[Any], column: Any, known: TimeForm | None, earlier: Callable[[], Floats]
) -> TimeForm:
    """The form of a column. After one that is `known`, it stays dates or numbers, in that zone.

    Integers are judged together with the `earlier` ones: 202413 shows that 202412 was a week.
    """
    first, dtype = next((value for value in values if value is not None), None), column.dtype
    try:
        time = _parsed(first)
    except (TypeError, ValueError):  # `read` reports it, with its row
        return known or TimeForm("datetime")
    if isinstance(time, dt.datetime):
        name = getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None)
        offset = time.utcoffset()
        form = TimeForm(
            "date" if type(first) is dt.date else "datetime",
            dtype.time_unit if dtype == nw.Datetime else "us",
            None if offset is None else name or offset.total_seconds(),
        )
    elif dtype.is_integer() and not (known and not known.is_integer):
        before = known.cells(earlier()) if known else []
        form = _of_integers(np.array(values + before, float))
        if not known or form.is_dated and (before or form.kind == known.kind):
            return form._replace(type=type_of(column))
    else:
        form = TimeForm("real")
    if known and (form.is_dated, form.zone) != (known.is_dated, known.zone):
        return known
    is_typed = dtype.is_numeric() or dtype in (nw.Datetime, nw.Date)
    form = form._replace(type=type_of(column) if is_typed else None)
    return known if known and form.kind == "date" != known.kind else form
