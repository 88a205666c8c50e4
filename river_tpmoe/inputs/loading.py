"""Inputs straight from rows, which are not learnt one by one, and inputs with a row corrected."""

from __future__ import annotations

import copy

import numpy as np

from river_tpmoe.inputs import categories, outliers
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.storage import remeasured
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import Kinds

_RARE_SHARE = 0.25


def _has_rare_value(x: Floats) -> np.ndarray:
    """Whether a row departs from a value that most have, as a holiday does, and so may spike."""
    usual = np.sort(x, axis=0)[len(x) // 2]
    departs = (x != usual) & ~np.isnan(x)
    return (departs & (departs.mean(axis=0) < _RARE_SHARE)).any(axis=1)


def as_history(x: Floats, offsets: Floats, targets: Floats, kinds: Kinds, first: int) -> Floats:
    """Rows with the history's columns, of which the first has the step `first`."""
    rows = np.full((len(x), at.FIRST_FEATURE + x.shape[1] + len(kinds.categories)), np.nan)
    rows[:, at.STEP] = rows[:, at.TIME] = first + np.arange(len(x))
    rows[:, [at.SERIES, at.RARITY, at.DELAY, at.LEAD]] = 0.0
    rows[:, at.OFFSET], rows[:, at.TARGET], rows[:, at.WEIGHT] = offsets, targets, 1.0
    rows[:, at.OUTLIER_WEIGHT] = np.where(_has_rare_value(x), 1.0, outliers.of_spikes(targets))
    rows[:, at.FIRST_FEATURE :] = np.hstack([x, x[:, kinds.categories]])
    return rows


def measured(empty: Inputs, rows: Floats, kinds: Kinds) -> Inputs:
    """The inputs of a stream that has had these rows."""
    levels = categories.new_levels(kinds.categories)
    return remeasured(empty.options, kinds, rows, levels, empty.data.units, empty.data.timing)


def corrected(inputs: Inputs, place: int, x: list[float], target: float) -> Inputs:
    """A copy in which one row of the history has other values. It has yet to be measured."""
    other, rows = copy.copy(inputs), inputs.data.rows.copy()
    rows[place, [at.TARGET, at.OUTLIER_WEIGHT]] = target, 1.0
    if not np.isnan(rows[place, at.RARITY]):
        row, columns = rows[place, at.FIRST_FEATURE :], list(inputs.kinds.categories)
        keys = np.array(x)[columns]
        effects = np.where(keys == row[len(x) :], row[columns], np.nan)
        row[:] = *x, *keys
        row[columns] = effects
    other.data = inputs.data._replace(rows=rows)
    return other
