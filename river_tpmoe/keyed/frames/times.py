"""A frame's time column: its values as dates or numbers, and later ones in the same form."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from river_tpmoe.inputs.features import read_feature
from river_tpmoe.keyed.times import EPOCH, Time
from river_tpmoe.time import dates

_DIGITS = "%Y%m%d%H%M"


class TimeForm(NamedTuple):
    """How the column holds its times. It is plain data."""

    kind: str  # "datetime", "date", "whole", "real", or "digits" for dates such as 20240131
    unit: str = "us"
    zone: str | float | None = None  # its name, or else its seconds from UTC
    n_parts: int = 0  # of a date in digits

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
        found = describe(isinstance(time, dt.datetime), getattr(time, "tzinfo", None) is not None)
        if found != (wanted := describe(self.is_dated, self.zone is not None)):
            raise TypeError(f"{value!r:.60} is {found}, where each earlier time is {wanted}")
        return (
            time.astimezone(self.tzinfo) if isinstance(time, dt.datetime) and time.tzinfo else time
        )

    def write(self, time: Time) -> Any:
        """Undo `read`. Text becomes a date."""
        if not isinstance(time, dt.datetime):
            return int(time) if self.kind == "whole" and time.is_integer() else time
        if self.kind == "digits":
            return int(time.strftime(_DIGITS[: 2 * self.n_parts]))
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


def find_form(values: list[Any], dtype: Any, known: TimeForm | None) -> TimeForm:
    """The form of a column. After one that is `known`, it stays dates or numbers, in that zone."""
    first = next((value for value in values if value is not None), 0)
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
    elif dtype.is_integer():
        n_parts = 0 if known else dates.count_parts(np.array(values, float))
        form = TimeForm("digits", n_parts=n_parts) if n_parts else TimeForm("whole")
    else:
        form = TimeForm("real")
    if known and (form.is_dated, form.zone) != (known.is_dated, known.zone):
        return known
    return known if known and form.kind == "date" else form
