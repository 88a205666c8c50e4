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


def _write_features(rows: Floats, x: Floats, kinds: Kinds) -> None:
    first_key = at.FIRST_FEATURE + x.shape[1]
    rows[:, at.FIRST_FEATURE : first_key], rows[:, first_key:] = x, x[:, kinds.categories]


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
    _write_features(rows, x, kinds)
    return rows


def measured(empty: Inputs, rows: Floats, kinds: Kinds) -> Inputs:
    """The inputs of a stream that has had these rows."""
    options = empty.options
    keys = rows[-max(options.memory, 1) :, rows.shape[1] - len(kinds.categories) :]
    levels = categories.of_keys(kinds.categories, keys, int(rows[-1, at.STEP]))
    return remeasured(options, kinds, rows, levels, empty.data.units, empty.data.timing)


def corrected(inputs: Inputs, place: int, x: list[float], target: float) -> Inputs:
    """A copy in which one row of the history has other values. It has yet to be measured."""
    other, rows = copy.copy(inputs), inputs.data.rows.copy()
    rows[place, [at.TARGET, at.OUTLIER_WEIGHT]] = target, 1.0
    if not np.isnan(rows[place, at.RARITY]):
        _write_features(rows[place : place + 1], np.array([x]), inputs.kinds)
    other.data = inputs.data._replace(rows=rows)
    return other
