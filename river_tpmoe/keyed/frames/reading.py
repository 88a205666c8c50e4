"""Check a whole data frame, and split it into series."""

from __future__ import annotations

import collections
import difflib
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw

from river_tpmoe.checkpoint import plain
from river_tpmoe.inputs.features import read_target
from river_tpmoe.inputs.text import reads_as
from river_tpmoe.keyed.frames import features
from river_tpmoe.keyed.frames.times import TimeForm, find_form
from river_tpmoe.keyed.holidays import with_holiday
from river_tpmoe.keyed.names import key_name
from river_tpmoe.keyed.times import Time, in_order

Key = tuple[Any, ...]


class Roles(NamedTuple):
    """The columns that are no ordinary features. Without a target, all rows count."""

    by: tuple[Hashable, ...]
    time: Hashable
    target: Hashable | None
    bounds: tuple[float, float]
    holidays: str | None


class Schema(NamedTuple):
    """What the frames so far have been like."""

    backend: str
    key_types: list[str | list[str]]  # the name of each type in narwhals, or an enum's values
    time: TimeForm
    is_category: dict[Hashable, bool]  # for each feature


class Series(NamedTuple):
    """Rows in the order of time. `places` are their positions in the frame."""

    places: list[int]
    times: list[Time]
    xs: list[dict[Hashable, Any]]
    ys: list[float]


def sorted_keys(keys: Any) -> list[Key]:
    """In an order that does not depend on the rows'."""

    def order(label: Any) -> tuple[str, Any]:
        return ("", label) if isinstance(label, int | float) else (type(label).__name__, str(label))

    return sorted(keys, key=lambda key: list(map(order, key)))


def as_frame(frame: Any, name: str, needed: Sequence[Hashable]) -> Any:
    """Wrap a frame that has the `needed` columns, or has them in a pandas index."""
    try:
        wrapped = nw.from_native(frame, eager_only=True)
    except TypeError:
        raise TypeError(
            f"{name} must be a pandas, Polars or Arrow data frame that is not lazy, got a "
            f"{type(frame).__name__}"
        ) from None
    index = getattr(nw.maybe_get_index(wrapped), "names", ())
    if levels := [n for n in index if n in needed and n not in wrapped.columns]:
        wrapped = nw.from_native(frame.reset_index(levels), eager_only=True)
    for column in (column for column in needed if column not in wrapped.columns):
        folded = {str(other).casefold(): other for other in wrapped.columns}
        close = difflib.get_close_matches(str(column).casefold(), folded, 1)
        advice = f" Did you mean {folded[close[0]]!r}?" if close else ""
        raise ValueError(
            f"{name} has no column {column!r}.{advice} Its columns are {wrapped.columns!r:.300}. "
            "KeyedForecaster takes the names as by, time and target; by=None is one series"
        )
    return wrapped


class Frame:
    """A checked frame. With a `known` schema it must agree with that, and `schema` extends it."""

    def __init__(self, frame: Any, name: str, roles: Roles, known: Schema | None) -> None:
        special = [*roles.by, roles.time, *([] if roles.target is None else [roles.target])]
        self._frame, self._roles = as_frame(frame, name, special), roles
        self._rows: Sequence[int] = range(len(self._frame))
        self._keys: list[Key] = []
        self._ys: list[Any] = [0.0] * len(self._frame)
        if roles.target is not None:
            targets = self._values(roles.target)
            self._rows = [row for row in self._rows if targets[row] is not None]
        labels = [self._read(column, _read_label) for column in roles.by]
        self._keys = list(zip(*labels, strict=True)) if labels else [()] * len(self._frame)
        if roles.target is not None:
            self._ys = self._read(roles.target, self._read_target, targets)
        times = self._values(roles.time)
        used = [times[row] for row in self._rows]
        form = find_form(used, self._dtype(roles.time), known.time if known else None)
        if roles.holidays and used and not form.is_dated:
            raise ValueError(f"holidays need dates, but {roles.time!r} holds numbers")
        self._times = self._read(roles.time, _once_for_each(form.read), times)
        kinds = dict(known.is_category) if known else {}
        self.other_columns = [column for column in self._frame.columns if column not in special]
        self._features = self._read_features(kinds)
        key_types = [_type_name(self._dtype(column)) for column in roles.by]
        self.schema = Schema(self._frame.implementation.value, key_types, form, kinds)
        self.places: dict[Key, list[int]] = collections.defaultdict(list)
        order = [time is not None and in_order(time) for time in self._times]
        for row in sorted(self._rows, key=lambda row: (order[row], self._ys[row])):
            self.places[self._keys[row]].append(row)
        self.places = {key: self.places[key] for key in sorted_keys(self.places)}
        self.n_rows = len(self._rows)

    def _dtype(self, column: Hashable) -> Any:
        return self._frame.get_column(column).dtype

    def _values(self, column: Hashable) -> list[Any]:
        """With None for each kind of missing value."""
        series = self._frame.get_column(column)
        pairs = zip(series.to_list(), series.is_null().to_list(), strict=True)
        return [None if absent or (isinstance(v, float) and v != v) else v for v, absent in pairs]

    def _read(
        self, column: Hashable, read: Callable[[Any], Any], values: list[Any] | None = None
    ) -> list[Any]:
        """What `read` makes of each cell of the rows that count."""
        values, found = values or self._values(column), [None] * len(self._frame)
        for row in self._rows:
            try:
                found[row] = read(values[row])
            except (TypeError, ValueError) as error:
                raise self._blamed(error, row, column) from None
        return found

    def _blamed(self, error: Exception, row: int, column: Hashable) -> Exception:
        where = where_is(self._keys[row] if self._keys else (), row)
        return type(error)(f"{where}, column {column!r}: {error}")

    def _read_target(self, value: Any) -> float:
        target, (low, high) = read_target(value), self._roles.bounds
        if not low <= target <= high:
            raise ValueError(f"the target is {target}, outside the bounds of {low} to {high}")
        return target

    def _read_features(self, kinds: dict[Hashable, bool]) -> dict[Hashable, list[Any]]:
        """Without a target, only those that have been learnt."""
        found = {}
        for column in self.other_columns:
            if self._roles.target is None and column not in kinds:
                continue
            values, dtype = self._values(column), self._dtype(column)
            kind = kinds.get(column)
            if kind is None:
                kind = features.is_category([values[row] for row in self._rows], dtype)
            if kind is not None:
                kinds[column] = kind
                found[column] = self._read_feature(column, values, is_category=kind)
        return found

    def _read_feature(self, column: Hashable, values: list[Any], is_category: bool) -> list[Any]:
        read: Callable[[Any], Any] = functools.partial(features.read_value, column)
        if is_category:
            typed = features.is_categorical(self._dtype(column))
            read = _once_for_each(functools.partial(features.read_level, is_categorical=typed))
        else:  # one word among numbers has made them all text, so it is the one to name
            for row in self._rows:
                if isinstance(word := values[row], str) and not reads_as(word):
                    raise self._blamed(TypeError(f"{word!r:.60} is no number or date"), row, column)
        return self._read(column, lambda value: None if value is None else read(value), values)

    def times_of(self, key: Key) -> list[Time]:
        return [self._times[row] for row in self.places.get(key, ())]

    def series(self, key: Key) -> Series:
        """Each `x` has the time, the features that are not missing, and any holiday."""
        places, times, roles = self.places.get(key, []), self.times_of(key), self._roles
        columns = self._features.items()
        xs = [
            {roles.time: time, **{name: c[row] for name, c in columns if c[row] is not None}}
            for row, time in zip(places, times, strict=True)
        ]
        xs = [with_holiday(x, x[roles.time], roles.holidays) for x in xs]
        return Series(places, times, xs, [self._ys[row] for row in places])


def where_is(key: Key, row: int) -> str:
    return f"series {key_name(key)!r}, row {row}" if key else f"row {row}"


def _once_for_each(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Remember the results for text and whole numbers, which mostly recur."""
    cached = functools.cache(read)
    return lambda value: cached(value) if type(value) in (str, int) else read(value)


def _read_label(value: Any) -> Any:
    if value is None:
        raise ValueError("the name of the series is missing")
    if type(value) in (str, int):
        return value
    if not isinstance(value, Hashable):
        raise TypeError(f"{value!r:.60} cannot name a series: use text, a number or a date")
    plain.encode(value)  # it raises now what a checkpoint would later
    return value


def _type_name(dtype: Any) -> str | list[str]:
    return list(dtype.categories) if dtype == nw.Enum else type(dtype).__name__
