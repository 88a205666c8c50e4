"""From River's dicts to rows of floats."""

from __future__ import annotations

import array
import datetime
import decimal
import functools
import hashlib
import itertools
import math
import numbers
import zlib
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from river_tpmoe.inputs.history import Moment
from river_tpmoe.inputs.keys import Key, key_of
from river_tpmoe.inputs.text import PLACEHOLDERS, reads_as
from river_tpmoe.runtime.arrays import Floats

#: The most distinct features that one model takes.
MAX_FEATURES = 1000
#: The largest size of a feature or target; differences and forecasts of these stay finite.
LARGEST = 1e290

_EPOCH = datetime.datetime(1970, 1, 1)
_NUMBERS = (int, float, numbers.Real, decimal.Decimal, np.bool_)  # the first are quick to check
_SECOND = np.timedelta64(1, "s")


def _to_float(value: Any) -> float:
    """A number as itself, a date as a `Moment`, and a missing value as NaN."""
    if type(value) is datetime.datetime and value.tzinfo is None:  # the usual, so it comes first
        return Moment((value - _EPOCH).total_seconds())
    if isinstance(value, np.datetime64):
        return Moment((value - np.datetime64(0, "s")) / _SECOND)
    if isinstance(value, np.timedelta64):
        return float(value / _SECOND)
    if isinstance(value, decimal.Decimal) and value.is_nan():
        return math.nan
    if isinstance(value, _NUMBERS):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return math.nan
    if isinstance(value, datetime.datetime):
        # A naive time is read as UTC, so that results do not depend on the machine's zone.
        if (offset := value.utcoffset()) is None:
            return Moment((value.replace(tzinfo=None) - _EPOCH).total_seconds())
        return Moment(value.timestamp(), offset.total_seconds())
    if isinstance(value, datetime.date):
        return Moment((value - _EPOCH.date()).total_seconds())
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    raise TypeError


def _wrong_type(name: Hashable, value: Any, advice: str) -> TypeError:
    return TypeError(f"feature {name!r} is {value!r:.60}, a {type(value).__name__}: {advice}")


def read_feature(name: Hashable, value: Any) -> float:
    """A feature that is no category as a float, or an error that names it."""
    try:
        number = value if type(value) is float else _to_float(value)
    except TypeError:
        advice = "use a number, a bool, a date, a datetime, a timedelta or text"
        if isinstance(value, str):
            advice = (
                "it has been a number or a date until now. Convert it, or pass None if it is "
                "missing; only a category, or river.preprocessing.OneHotEncoder, takes text"
            )
        raise _wrong_type(name, value, advice) from None
    if abs(number) > LARGEST:
        raise ValueError(
            f"feature {name!r} is {number}: it must be finite and within {LARGEST:g}, "
            "or None or NaN if it is missing"
        )
    # One NaN object makes equal rows compare equal.
    return number if number == number else math.nan


def _read_level(name: Hashable, value: Any) -> float:
    """A category's value as its key. Blank text is missing."""
    if isinstance(value, str):
        return key_of(value) if value.strip() else math.nan
    if read_feature(name, value) is math.nan:
        return math.nan
    raise _wrong_type(name, value, "it has been text until now, so it is a category: pass text")


def _read_new(name: Hashable, value: Any) -> float:
    """The first value of a feature, which decides whether it is a category."""
    if not isinstance(value, str):
        return read_feature(name, value)
    if value.strip().lower() in PLACEHOLDERS:
        return math.nan
    if kind := reads_as(value):
        advice = (
            f"it reads as {kind}, so convert it. If it is a category, give its levels a prefix "
            "or use river.preprocessing.OneHotEncoder"
        )
        raise _wrong_type(name, value, advice)
    return _read_level(name, value)


def read_weight(w: Any) -> float:
    """A row's weight as a float, or an error that names it."""
    if type(w) is not float:
        if not isinstance(w, _NUMBERS):
            raise TypeError(f"the weight w must be a number, got {w!r:.60}, a {type(w).__name__}")
        w = _to_float(w)
    if not 0.0 <= w < math.inf:
        raise ValueError(f"the weight w must be finite and 0 or more, got {w}")
    return w


def read_target(y: Any) -> float:
    """The target as a float, or an error that names it."""
    if type(y) is not float:
        number = isinstance(y, _NUMBERS)
        if y is not None and (not number or isinstance(y, np.timedelta64)):
            raise TypeError(f"the target y must be a number, got {y!r:.60}, a {type(y).__name__}")
    value = y if type(y) is float else _to_float(y)
    if not abs(value) <= LARGEST:
        shown = None if y is None else value
        raise ValueError(f"the target y must be finite and within {LARGEST:g}, got {shown}")
    return value


def read_row(
    x: Mapping[Any, Any], columns: Mapping[Hashable, int], categories: Container[int]
) -> tuple[list[float], dict[Hashable, float]]:
    """The values of the known features by column, and those of the features that are new.

    `categories` has the columns that are categories. A new one's value is a `Key`.
    """
    try:
        items = x.items()
    except AttributeError:
        raise TypeError(f"x must be a dict of features, got a {type(x).__name__}") from None
    row = [math.nan] * len(columns)
    new = {}
    for name, value in items:
        column = columns.get(name)
        if column is not None and column in categories:
            row[column] = _read_level(name, value)
        elif column is not None:
            is_plain = type(value) is float and -LARGEST <= value <= LARGEST
            row[column] = value if is_plain else read_feature(name, value)
        elif (number := _read_new(name, value)) is not math.nan:
            new[name] = number
            if len(new) + len(columns) > MAX_FEATURES:
                raise too_many_features(name)
    return row, new


def add_columns(
    new: Mapping[Hashable, float], columns: Mapping[Hashable, int], categories: tuple[int, ...]
) -> tuple[dict[Hashable, int], tuple[int, ...]]:
    """The columns and the categories once the `new` features have joined them."""
    names = in_fixed_order(new)
    wider = {name: column for column, name in enumerate([*columns, *names])}
    return wider, categories + tuple(wider[name] for name in names if isinstance(new[name], Key))


def read_table(
    xs: Iterable[Mapping[Any, Any]], names: Sequence[Hashable] = (), levels: Container[Any] = ()
) -> tuple[dict[Hashable, int], Floats, tuple[int, ...], tuple[int, ...]]:
    """The columns, the rows, and which columns are categories and which new ones are dates.

    `names` are features that are known already, and `levels` has the categories among those.
    """
    columns = {name: column for column, name in enumerate(names)}
    categories = tuple(column for name, column in columns.items() if name in levels)
    rows, dates = [], list[int]()
    for x in xs:
        row, new = read_row(x, columns, categories)
        if new:
            columns, categories = add_columns(new, columns, categories)
            dates += [columns[name] for name, value in new.items() if isinstance(value, Moment)]
            row += [new[name] for name in list(columns)[len(row) :]]
        rows.append(row)
    table = np.full((len(rows), len(columns)), np.nan)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return columns, table, categories, tuple(sorted(dates))


def row_key(values: Iterable[tuple[Hashable, float]]) -> int:
    """A number for a row's features and values, whatever their order and whatever the process."""
    pairs = sorted((_code(name), value + 0.0) for name, value in values if value == value)
    digest = hashlib.blake2b(array.array("d", itertools.chain(*pairs)), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@functools.lru_cache(MAX_FEATURES)
def _code(name: Hashable) -> int:
    return zlib.crc32(str(name).encode(errors="backslashreplace"))


def too_many_features(name: Hashable) -> ValueError:
    """The error for the feature that passes the limit."""
    return ValueError(
        f"feature {name!r} would make more than {MAX_FEATURES} distinct features, which is the "
        "limit: select some, or hash them with river.preprocessing.FeatureHasher(n_features=...)"
    )


def in_fixed_order(names: Mapping[Hashable, Any]) -> list[Hashable]:
    """Keys of any types, in an order that does not depend on the dict's."""
    return sorted(names, key=lambda name: (type(name).__name__, repr(name).casefold(), repr(name)))
