"""The levels, the ensemble and the smoothers as plain arrays, and back. `storage` does the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from river_tpmoe.memory import state, upkeep
from river_tpmoe.model import Records
from river_tpmoe.series import state as series
from river_tpmoe.series.fitting import MOST_SERIES
from river_tpmoe.stream.combine import blend, hurdle, shape
from river_tpmoe.stream.combine.state import N_CUES, STATUS
from river_tpmoe.stream.ensemble import Ensemble, assemble
from river_tpmoe.stream.levels import LEVEL, MOST_LEVELS, TOTAL, Levels, new_levels
from river_tpmoe.stream.stored_arrays import (
    Arrays,
    as_fields,
    as_table,
    read,
    read_fields,
    read_table,
    require,
)

# Smoothers that take more are left out, and derived from the history when the model is loaded.
_MOST_SMOOTHER_BYTES = 64_000
_OF_EACH_SERIES = ("series", "profiles", "covariances", "smoothers", "adaptations")


def levels_to_arrays(levels: Levels) -> dict[str, Any]:
    """The levels that are in use."""
    used = levels.table["count"] > 0
    arrays = {"levels.total": as_table(levels.total), "levels.sizes": used.sum(axis=1)}
    return arrays | as_fields("levels", levels.table[used])


def levels_from_arrays(arrays: Arrays, categories: Sequence[int], step: int) -> Levels:
    """Undo `levels_to_arrays`."""
    levels = new_levels(categories, step)
    levels.total[:] = read_table(arrays, "levels.total", TOTAL, 1)
    sizes = read(arrays, "levels.sizes", "i", len(categories))
    require((sizes >= 0) & (sizes <= MOST_LEVELS) & (levels.total["step"] == step), "levels")
    used = read_fields(arrays, "levels", LEVEL, sizes.sum())
    require((used["count"] > 0) & (used["seen"] < step), "levels")
    levels.table[np.arange(MOST_LEVELS) < sizes[:, None]] = used
    return levels


def ensemble_to_arrays(ensemble: Ensemble) -> dict[str, Any]:
    """What has been learnt, without what `upkeep.build` derives."""
    stored, combination = ensemble.memory.stored, ensemble.combination
    size, is_key = stored.status[0]["size"], stored.columns["role"] == state.KEY
    return {
        "memory.status": as_table(stored.status),
        "memory.columns": as_table(stored.columns),
        **as_fields("memory.rows", stored.rows[:size]),
        "memory.codes": stored.codes[~is_key, :size],
        "memory.keys": stored.codes[is_key, :size],  # apart, because they compress well
        "memory.hyper": np.array([stored.hyper, stored.slopes]),
        "blend.status": as_table(combination.status),
        "blend.fits": as_table(combination.fits),
        "blend.shape": as_table(combination.shape),
        "blend.hurdle": as_table(combination.hurdle),
        "blend.terms": combination.terms,
    }


def _read_memory(arrays: Arrays, roles: Sequence[int], capacity: int) -> state.Stored:
    status = read_table(arrays, "memory.status", state.STATUS, 1)
    size, fitted = status[0][["size", "fitted"]].item()
    require(1 <= fitted <= min(size, capacity) and size < upkeep.room(fitted, capacity), "memory")
    require([status[name] > 0 for name in ("unit", "ridge", "residual")], "memory")
    rows = read_fields(arrays, "memory.rows", state.ROW, size)
    columns = read_table(arrays, "memory.columns", state.COLUMN, len(roles), gaps=True)
    require((columns["role"] == roles).all() and (rows["weight"] > 0).all(), "memory")
    stored = upkeep.blank(upkeep.room(fitted, capacity), roles)
    stored.status[:], stored.columns[:], stored.rows[:size] = status, columns, rows
    is_key = columns["role"] == state.KEY
    for name, which in (("memory.codes", ~is_key), ("memory.keys", is_key)):
        stored.codes[which, :size] = read(arrays, name, "f", which.sum(), size, gaps=True)
    stored.hyper[:], stored.slopes[:] = read(arrays, "memory.hyper", "f", 2, len(stored.hyper))
    return stored


def ensemble_from_arrays(
    arrays: Arrays, roles: Sequence[int], capacity: int, step: int
) -> Ensemble:
    """Undo `ensemble_to_arrays`."""
    stored = _read_memory(arrays, roles, capacity)
    status = read_table(arrays, "blend.status", STATUS, 1)
    require((status["step"] == step) & (status["error"] > 0) & (status["count"] >= 0), "blend")
    return assemble(
        upkeep.build(stored),
        status,
        read_table(arrays, "blend.fits", blend.FIT, len(blend.new_fits())),
        read_table(arrays, "blend.shape", shape.SHAPE, 1),
        read_table(arrays, "blend.hurdle", hurdle.HURDLE, 1),
        read(arrays, "blend.terms", "f", N_CUES + len(stored.hyper), shape.KNOTS),
    )


def smoothers_to_arrays(bank: series.Smoothers) -> dict[str, Any]:
    """Those of the series in use, unless they are large."""
    parts = {name: getattr(bank, name)[: bank.status[0]["size"]] for name in _OF_EACH_SERIES}
    if sum(part.nbytes for part in parts.values()) > _MOST_SMOOTHER_BYTES:
        return {}
    arrays = {
        "smoothers.status": as_table(bank.status),
        "smoothers.room": np.array(len(bank.series)),
    }
    for name, part in parts.items():
        arrays[f"smoothers.{name}"] = as_table(part.ravel()) if part.dtype.names else part
    return arrays


def smoothers_from_arrays(arrays: Arrays, cycles: Records, step: int) -> series.Smoothers | None:
    """Undo `smoothers_to_arrays`."""
    if not any(name.startswith("smoothers.") for name in arrays):
        return None
    status = read_table(arrays, "smoothers.status", series.STATUS, 1)
    size, room = status[0]["size"], int(read(arrays, "smoothers.room", "i"))
    require(status[0]["step"] == step and 0 <= size < room <= 2 * MOST_SERIES, "smoothers")
    bank = series.allocate(cycles, room)
    bank.status[:] = status
    for name in _OF_EACH_SERIES:
        part, name = getattr(bank, name)[:size], f"smoothers.{name}"
        if part.dtype.names:
            part[:] = read_table(arrays, name, part.dtype, part.size, True).reshape(part.shape)
        else:
            part[:] = read(arrays, name, "f", *part.shape, gaps=True)
    origins = bank.series["next_origin"]
    require((origins >= 0) & (origins <= series.ORIGINS), "smoothers")
    return bank
