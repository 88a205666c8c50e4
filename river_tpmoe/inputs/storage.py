"""The inputs as plain arrays, and back. Compiled code does not check indices, so this does."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import (
    Arrays,
    as_fields,
    as_table,
    read,
    read_fields,
    read_table,
    require,
)
from river_tpmoe.inputs import categories, table
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.categories import Levels
from river_tpmoe.inputs.columns import COLUMN
from river_tpmoe.inputs.measuring import measure
from river_tpmoe.inputs.smoothers import storage as of_smoothers
from river_tpmoe.inputs.stream import Inputs, Measured, spare_rows
from river_tpmoe.inputs.units import UNITS, new_columns
from river_tpmoe.options import Options
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import TIMING, Kinds, cycles_of

NAME, VERSION = "inputs", 2
#: In place of the step of the measurement, if a migration has left that to be made.
UNMEASURED = -1

#: The history's columns that every row has.
_COLUMNS = {
    "steps": at.STEP,
    "times": at.TIME,
    "offsets": at.OFFSET,
    "series": at.SERIES,
    "targets": at.TARGET,
    "weights": at.WEIGHT,
    "outlier_weights": at.OUTLIER_WEIGHT,
    "delays": at.DELAY,
    "leads": at.LEAD,
}
_LAGS = slice(at.TICK, at.SMOOTHED)


def _has_own_lags(rows: Floats) -> np.ndarray:
    """Whether each row's lags cannot be derived from the rows before it."""
    return (np.arange(len(rows)) < at.first_consecutive(rows)) | (rows[:, at.DELAY] > 0.0)


def to_arrays(inputs: Inputs) -> dict[str, Any]:
    """The rows, the levels and the measurement."""
    rows, measured, levels = inputs.rows, inputs.measured, inputs.data.levels
    whole, first_key = ~np.isnan(rows[:, at.RARITY]), at.FIRST_FEATURE + inputs.n_features
    arrays = {name: rows[:, column] for name, column in _COLUMNS.items()}
    arrays["steps"] = np.diff(arrays["steps"], prepend=0.0)  # which compress well
    return arrays | {
        "rarities": rows[:, at.RARITY],
        "lags": rows[_has_own_lags(rows), _LAGS].T,
        "predicted": rows[:, at.PREDICTED],
        "smoothed": rows[whole, at.SMOOTHED],
        "features": rows[whole, at.FIRST_FEATURE : first_key].T,
        "keys": rows[whole, first_key:].T,
        "dates": np.array(inputs.kinds.dates, np.int64),
        "categories": as_table(levels.categories),
        "fit": as_table(levels.fit),
        **as_fields("levels", np.concatenate(levels.each)),
        "units": as_table(measured.units),
        "timing": as_table(measured.timing),
        "measured": np.array(measured.step),
        "columns": as_table(measured.columns),
        "table": as_table(measured.table.status),
        "table.columns": as_table(measured.table.columns),
        "table.warps": as_table(measured.table.warps),
        **of_smoothers.to_arrays(inputs.bank),
    }


def _read_levels(arrays: Arrays) -> Levels:
    records = read_table(arrays, "categories", categories.CATEGORY, -1)
    sizes, fit = records["size"], read_table(arrays, "fit", categories.FIT, 1)
    require((sizes >= 0) & (records["shrinkage"] > 0) & (records["drift"] >= 0), "categories")
    require(len(sizes) and sizes[-1] == 1, "categories")
    used = read_fields(arrays, "levels", categories.LEVEL, sizes.sum())
    require((used["weight"] >= 0) & (used["count"] >= 0), "levels")
    return categories.arranged(fit, records, np.split(used, np.cumsum(sizes)[:-1]), 0)


def _read_rows(arrays: Arrays, n_features: int, n_categories: int) -> Floats:
    n, first_key = len(read(arrays, "steps", "f", -1)), at.FIRST_FEATURE + n_features
    rows = np.full((n, first_key + n_categories), np.nan)
    for name, column in _COLUMNS.items():
        rows[:, column] = read(arrays, name, "f", n)
    require(n and rows[0, at.STEP] >= 0.0 and (rows[1:, at.STEP] >= 1.0).all(), "steps")
    require((rows[:, at.WEIGHT] > 0.0) & (rows[:, at.OUTLIER_WEIGHT] >= 0.0), "weights")
    rows[:, at.STEP] = np.cumsum(rows[:, at.STEP])
    require(rows[-1, at.STEP] < 2**53, "steps")
    rows[:, at.RARITY] = read(arrays, "rarities", "f", n, gaps=True)
    rows[:, at.PREDICTED] = read(arrays, "predicted", "f", n, gaps=True)
    whole, own = ~np.isnan(rows[:, at.RARITY]), _has_own_lags(rows)
    rows[own, _LAGS] = read(arrays, "lags", "f", at.SMOOTHED - at.TICK, own.sum(), gaps=True).T
    rows[whole, at.SMOOTHED] = read(arrays, "smoothed", "f", whole.sum(), gaps=True)
    features = read(arrays, "features", "f", n_features, whole.sum(), gaps=True)
    rows[whole, at.FIRST_FEATURE : first_key] = features.T
    rows[whole, first_key:] = read(arrays, "keys", "f", n_categories, whole.sum(), gaps=True).T
    return rows


def _check_timing(timing: Any, options: Options, kinds: Kinds, n_features: int) -> None:
    require(-1 <= timing["clock"] < n_features and 0 <= timing["digits"] <= 5, "clock")
    require(0 <= timing["parts"] <= len(kinds.parts), "clock")
    require(timing["tick"] != 0.0 and timing["usual_lead"] >= 1.0, "clock")
    require((timing["series"] >= -1) & (timing["series"] < n_features), "series")
    periods = timing["periods"]
    require((periods == 0.0) | ((periods >= 2.0) & (periods <= 1e6)), "periods")
    require(options.period is not None or not periods.any(), "periods")


def _read_measured(arrays: Arrays, units: Any, timing: Any, n_features: int) -> Measured:
    n_columns = at.FIRST_FEATURE - at.FIRST_INPUT + n_features
    status = read_table(arrays, "table", table.STATUS, 1)
    require(status[0]["unit"] > 0.0 and status[0]["size_unit"] >= 0.0, "table")
    return Measured(
        int(read(arrays, "measured", "i")),
        units,
        timing,
        read_table(arrays, "columns", COLUMN, n_features, gaps=True),
        table.Measures(
            status,
            read_table(arrays, "table.columns", COLUMN, n_columns, gaps=True),
            read_table(arrays, "table.warps", table.WARP, n_columns),
        ),
    )


def from_arrays(options: Options, kinds: Kinds, n_features: int, arrays: Arrays) -> Inputs:
    """Undo `to_arrays`. `kinds` has what follows from the names."""
    levels = _read_levels(arrays)
    kinds = kinds._replace(
        categories=tuple(levels.categories["column"][:-1].tolist()),
        dates=tuple(read(arrays, "dates", "i", -1).tolist()),
    )
    for own in (kinds.categories, kinds.dates):
        require(np.diff([-1, *own, n_features]) > 0, "kinds")
    rows = _read_rows(arrays, n_features, len(kinds.categories))
    step = int(rows[-1, at.STEP]) + 1
    units, timing = read_table(arrays, "units", UNITS, 1), read_table(arrays, "timing", TIMING, 1)
    require(units[0]["unit"] >= 0.0 and units[0]["weight"] > 0.0, "units")
    _check_timing(timing[0], options, kinds, n_features)
    if read(arrays, "measured", "i") == UNMEASURED:
        return remeasured(options, kinds, rows, levels, units, timing)
    measured = _read_measured(arrays, units, timing, n_features)
    n_new = step - measured.step
    held = len(rows) - n_new
    require(0 <= n_new <= spare_rows(options, measured), "measurement")
    require(held >= at.first_consecutive(rows) and (held or not measured.step), "measurement")
    n_whole = np.count_nonzero(~np.isnan(rows[:held, at.RARITY]))
    require(0 <= measured.table.status[0]["fitted"] <= min(n_whole, options.memory), "table")
    bank = of_smoothers.from_arrays(arrays, cycles_of(timing[0]))
    return Inputs(options, kinds, rows, step, levels, measured, bank=bank)


def remeasured(
    options: Options, kinds: Kinds, rows: Floats, levels: Levels, units: Any, timing: Any
) -> Inputs:
    """The inputs of some rows, given the units and the timing of an earlier measurement."""
    n_features, step = (
        rows.shape[1] - at.FIRST_FEATURE - len(kinds.categories),
        int(rows[-1, at.STEP]) + 1,
    )
    columns = new_columns(options.standardize, n_features)
    blank = Measured(step, units, timing, columns, table.measure(rows[:0], n_features, (), False))
    return measure(Inputs(options, kinds, rows, step, levels, blank), n_features, kinds, True)
