"""Check a whole data frame, and split it into series."""

from __future__ import annotations

import collections
import contextlib
import difflib
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from river_tpmoe.checkpoint import plain
from river_tpmoe.inputs.features import read_target
from river_tpmoe.inputs.history import Moment
from river_tpmoe.inputs.series import Series
from river_tpmoe.inputs.text import reads_as
from river_tpmoe.panel.frames import features
from river_tpmoe.panel.frames.times import TimeForm, find_form
from river_tpmoe.panel.frames.types import type_of
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.table import Key
from river_tpmoe.runtime.arrays import Floats


class Roles(NamedTuple):
    """The columns that are no ordinary features. Without a target, all rows count."""

    by: tuple[Hashable, ...]
    time: Hashable
    target: Hashable | None
    bounds: tuple[float, float]


class Schema(NamedTuple):
    """What the frames so far have been like."""

    backend: str
    key_types: list[Any]  # see `types`
    time: TimeForm
    is_category: dict[Hashable, bool]  # for each feature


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

    def __init__(
        self,
        frame: Any,
        name: str,
        roles: Roles,
        known: Schema | None = None,
        earlier: Callable[[], Floats] = lambda: np.zeros(0),
    ) -> None:
        """`earlier` gives the times that the `known` schema has read."""
        special = [*roles.by, roles.time, *([] if roles.target is None else [roles.target])]
        self._frame, self._roles = as_frame(frame, name, special), roles
        self._rows: Sequence[int] = range(len(self._frame))
        self._keys: list[Key] = []
        ys: list[Any] = [0.0] * len(self._frame)
        if roles.target is not None:
            ys = self._values(roles.target)
            self._rows = [row for row in self._rows if ys[row] is not None]
        labels = [self._read(column, _read_label) for column in roles.by]
        self._keys = list(zip(*labels, strict=True)) if labels else [()] * len(self._frame)
        if roles.target is not None:
            ys = self._read(roles.target, self._read_target, ys)
        cells, column = self._values(roles.time), self._frame.get_column(roles.time)
        form = find_form([cells[row] for row in self._rows], column, known and known.time, earlier)
        stamps = self._read(roles.time, _once_for_each(form.stamp), cells)
        times, offsets = np.array([own or (np.nan, np.nan) for own in stamps]).reshape(-1, 2).T
        kinds = dict(known.is_category) if known else {}
        self.other_columns = [column for column in self._frame.columns if column not in special]
        self._dates: set[Hashable] = set()
        own = self._read_features(kinds)
        categories, dates = frozenset(name for name in own if kinds[name]), frozenset(self._dates)
        self._all = Series(times, offsets, np.array(ys, float), own, categories, dates)
        key_types = [type_of(self._frame.get_column(column)) for column in roles.by]
        self.schema = Schema(self._frame.implementation.value, key_types, form, kinds)
        self.places: dict[Key, list[int]] = collections.defaultdict(list)
        for row in np.argsort(times, kind="stable")[: len(self._rows)].tolist():
            self.places[self._keys[row]].append(row)
        self.places = {key: self.places[key] for key in sorted_keys(self.places)}
        self.n_rows = len(self._rows)
        self.blanks = self._find_blanks(ys, cells) if 0 < self.n_rows < len(ys) else {}

    def _find_blanks(self, ys: list[Any], cells: list[Any]) -> dict[Key, list[float]]:
        """The times of each series' empty targets, up to the last time that has a target."""
        labels = [self._values(column) for column in self._roles.by]
        found, last = collections.defaultdict(list), np.nanmax(self._all.times)
        stamp = _once_for_each(self.schema.time.stamp)
        for row in (row for row, y in enumerate(ys) if y is None):
            with contextlib.suppress(TypeError, ValueError):  # such a row may hold anything
                if (time := stamp(cells[row])[0]) <= last:
                    found[tuple(own[row] for own in labels)].append(time)
        return found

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

    def _read_features(self, kinds: dict[Hashable, bool]) -> dict[Hashable, Floats]:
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

    def _read_feature(self, column: Hashable, values: list[Any], is_category: bool) -> Floats:
        read: Callable[[Any], Any] = functools.partial(features.read_value, column)
        if is_category:
            typed = features.is_categorical(self._dtype(column))
            read = _once_for_each(functools.partial(features.read_level, is_categorical=typed))
        else:  # one word among numbers has made them all text, so it is the one to name
            for row in self._rows:
                if isinstance(word := values[row], str) and not reads_as(word):
                    raise self._blamed(TypeError(f"{word!r:.60} is no number or date"), row, column)
        found = self._read(column, lambda value: None if value is None else read(value), values)
        if Moment in map(type, found):
            self._dates.add(column)
        return np.array(found, float)

    def series(self, key: Key) -> Series:
        """Its rows in this frame, which may be none."""
        rows = self._all.take(np.array(self.places.get(key, []), np.int64))
        return rows._replace(blanks=np.array(self.blanks.get(key, []), float))


def where_is(key: Key, row: int) -> str:
    return f"series {key_name(key)!r}, row {row}" if key else f"row {row}"


def _once_for_each(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Remember the results, since values mostly recur. Equal times may differ in their `fold`."""
    known: dict[tuple[Any, ...], Any] = {}

    def cached(value: Any) -> Any:
        try:
            return known[key := (value, type(value), getattr(value, "fold", 0))]
        except KeyError:
            return known.setdefault(key, read(value))
        except TypeError:  # it cannot be hashed, and `read` says what is wrong with it
            return read(value)

    return cached


def _read_label(value: Any) -> Any:
    if value is None:
        raise ValueError("the name of the series is missing")
    if type(value) in (str, int):
        return value
    if not isinstance(value, Hashable):
        raise TypeError(f"{value!r:.60} cannot name a series: use text, a number or a date")
    plain.encode(value)  # it raises now what a checkpoint would later
    return value
