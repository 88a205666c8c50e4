"""A series as its rows, in the order of time. Later rows are inserted, or replace earlier ones."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.inputs import features
from river_tpmoe.inputs.keys import as_known, old_keys
from river_tpmoe.runtime.arrays import Floats

#: The latest rows that a series keeps: over three years of quarter hours.
MOST_ROWS = 1 << 17

_NONE = np.zeros(0)


class Series(NamedTuple):
    """A level is its key, a date is its seconds since 1970 in UTC, and a missing value is NaN."""

    times: Floats = _NONE
    offsets: Floats = _NONE  # of their zone from UTC
    targets: Floats = _NONE
    features: Mapping[Hashable, Floats] = {}  # without the time
    categories: frozenset[Hashable] = frozenset()
    dates: frozenset[Hashable] = frozenset()
    blanks: Floats = _NONE  # times that were given without a target
    n_dropped: int = 0  # earlier rows that are not kept
    days: Floats = np.zeros((3, 0))  # what a model knew of those; see `calendar.days`

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, Mapping[Any, Any], float]], like: Series) -> Series:
        """From each row's time, features and target. A feature of `like` must keep its kind."""
        times, xs, targets = list(zip(*rows, strict=True)) or ((), (), ())
        columns, table, *kinds = features.read_table(xs, list(like.features), like.categories)
        levels, dates = (frozenset(n for n in columns if columns[n] in own) for own in kinds)
        moments = [features.read_feature("time", time) for time in times]
        return cls(
            np.array(moments, float),
            np.array([getattr(moment, "offset", 0.0) for moment in moments], float),
            np.array(targets, float),
            {name: like._as_known(name, own) for name, own in zip(columns, table.T, strict=True)},
            levels,
            dates | like.dates,
        )

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.times)

    @property
    def readings(self) -> Floats:
        """The times on their own wall clocks."""
        return self.times + self.offsets

    def take(self, which: np.ndarray | slice | list[int]) -> Series:
        """Some of the rows."""
        return self._replace(
            times=self.times[which],
            offsets=self.offsets[which],
            targets=self.targets[which],
            features={name: column[which] for name, column in self.features.items()},
        )

    def column(self, name: Hashable) -> Floats:
        """A feature's values, even if no row has it."""
        return self.features[name] if name in self.features else np.full(self.size, np.nan)

    def _as_known(self, name: Hashable, values: Floats) -> Floats:
        return as_known(values, old_keys(self.column(name))) if name in self.categories else values

    def then(self, later: Series) -> Series:
        """These rows, followed by others."""
        names = {**self.features, **later.features}
        return self._replace(
            times=np.append(self.times, later.times),
            offsets=np.append(self.offsets, later.offsets),
            targets=np.append(self.targets, later.targets),
            features={
                name: np.append(self.column(name), self._as_known(name, later.column(name)))
                for name in names
            },
            categories=self.categories | later.categories,
            dates=self.dates | later.dates,
        )

    def sorted(self) -> Series:
        """By time. Rows of one time get an order that follows from their values alone."""
        columns = [self.features[name] for name in features.in_fixed_order(self.features)]
        return self.take(np.lexsort([*columns, self.targets, self.times]))

    def distinct(self) -> Series:
        """Of sorted rows, the last at each time."""
        return self.take(np.diff(self.times, append=np.inf) > 0.0)

    def merged(self, new: Series) -> Series:
        """With other rows, which replace all that have their times."""
        return self.take(~np.isin(self.times, new.times)).then(new).sorted()

    def _at(self, times: Floats) -> dict[Hashable, Floats]:
        """The features of the only row at each of some times, or else NaN."""
        first, end = (np.searchsorted(self.times, times, side) for side in ("left", "right"))
        places = np.where(end - first == 1, first, self.size)
        return {name: np.append(own, np.nan)[places] for name, own in self.features.items()}

    def updated(self, new: Series) -> Series:
        """The latest `MOST_ROWS` of `merged`. A row before the first is one that was dropped.

        A row that is replaced keeps the features for which `new` has no column.
        """
        whole = self.merged(new._replace(features={**self._at(new.times), **new.features}))
        returned = int(np.sum(new.times < self.times[0])) if self.size else 0
        return whole.take(slice(-MOST_ROWS, None))._replace(
            blanks=np.setdiff1d(np.append(self.blanks, new.blanks), whole.times)[-MOST_ROWS:],
            n_dropped=max(self.n_dropped - returned, 0) + max(whole.size - MOST_ROWS, 0),
        )
