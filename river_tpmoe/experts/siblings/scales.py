"""The scales on which series of different sizes, and their features, can be compared."""

from __future__ import annotations

import collections
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs.series import Series
from river_tpmoe.runtime.arrays import Floats

# Before the logarithm a target is raised by this share of its mean. With more zeros, or with
# negative targets, it is raised so far that the scale is straight, and averages stay means.
_SHIFT, _MOST_ZEROS, _STRAIGHT = 0.05, 0.2, 1e6
_MOST_COLUMNS, _FARTHEST = 16, 8.0  # of features; their standard deviations from a series' mean


class Relative(NamedTuple):
    """A target as its change from the series' mean, in which 0.1 is about 10%."""

    mean: float
    size: float
    reach: float  # sizes below the mean, at which the logarithm would end

    @classmethod
    def of(cls, targets: Floats) -> Relative:
        """For targets that are not all 0."""
        is_bent = targets.min() >= 0.0 and np.mean(targets == 0.0) <= _MOST_ZEROS
        mean, size = (float(np.sum(own / len(targets))) for own in (targets, np.abs(targets)))
        return cls(mean, size, 1.0 + _SHIFT if is_bent else _STRAIGHT)

    @property
    def is_bent(self) -> bool:
        """Whether it is a logarithm."""
        return self.reach < _STRAIGHT

    def apply(self, targets: Floats) -> Floats:
        """A target that would lie beyond the logarithm's end stays just short of it."""
        ratios = (targets - self.mean) / (self.size * self.reach)
        return self.reach * np.log1p(np.maximum(ratios, _SHIFT / 2.0 - 1.0))

    def undo(self, values: Floats) -> Floats:
        """The inverse of `apply`."""
        return self.mean + self.size * self.reach * np.expm1(np.minimum(values / self.reach, 20.0))


class Column(NamedTuple):
    """A regressor: a feature, its logarithm, or whether it has one `level`."""

    name: Hashable
    level: float | None
    is_logged: bool = False
    unit: float = 1.0

    def of(self, series: Series, n_past: int) -> Floats:
        """As a departure from the mean of the first rows. A missing value is none."""
        values = series.column(self.name)
        if self.level is not None:
            values = np.where(np.isnan(values), np.nan, values == self.level)
        values = np.log(values) if self.is_logged else values
        known = values[:n_past][np.isfinite(values[:n_past])]
        values = (values - (known.mean() if len(known) else np.nan)) / self.unit
        return np.nan_to_num(values).clip(-_FARTHEST, _FARTHEST)


def regressors(columns: Sequence[Column], series: Series, n_past: int) -> Floats:
    """(rows, columns)."""
    return np.array([c.of(series, n_past) for c in columns]).reshape(len(columns), series.size).T


def choose_columns(siblings: Sequence[Series]) -> list[Column]:
    """The features and the levels that change in the most series."""
    found: collections.Counter[Column] = collections.Counter()
    names = {name for own in siblings for name in own.features if name not in own.dates}
    for name in sorted(names, key=str):
        values = [column[~np.isnan(column)] for column in (own.column(name) for own in siblings)]
        varied = [own for own in values if len(own) and own.min() < own.max()]
        if any(name in own.categories for own in siblings):
            levels = (level for own in varied for level in np.unique(own).tolist())
            found.update(Column(name, level, unit=0.5) for level in levels)
        elif varied:
            is_logged = min(own.min() for own in varied) > 0.0
            unit = np.median([np.std(np.log(own) if is_logged else own) for own in varied])
            found[Column(name, None, bool(is_logged), float(unit))] = len(varied)
    return [column for column, _ in found.most_common(_MOST_COLUMNS)]
