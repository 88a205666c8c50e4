"""All that a `KeyedForecaster` has learnt, and its form in a checkpoint."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.checkpoint.arrays import read, require
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.keyed.frames.reading import Key, Schema
from river_tpmoe.keyed.frames.times import TimeForm
from river_tpmoe.keyed.stores import Stored
from river_tpmoe.runtime.arrays import Floats


class Learnt(NamedTuple):
    """It is replaced in one assignment, so an interrupt cannot split it."""

    models: dict[Key, Stored]
    schema: Schema | None = None
    pooled: Floats = np.zeros(0)  # the latest times of all series, on their wall clocks


def to_snapshot(learnt: Learnt) -> Snapshot:
    """The series' own checkpoints lie one after another in one array."""
    checkpoints = [stored.checkpoint or b"" for stored in learnt.models.values()]
    values: dict[str, Any] = {"keys": list(learnt.models), "schema": None}
    if schema := learnt.schema:
        kinds = list(schema.is_category.items())
        values["schema"] = [schema.backend, schema.key_types, list(schema.time), kinds]
    arrays: dict[str, np.ndarray] = {
        "checkpoints": np.frombuffer(b"".join(checkpoints), np.uint8),
        "sizes": np.array(list(map(len, checkpoints)), np.int64),
        "pooled": learnt.pooled,
    }
    return Snapshot(values, arrays)


def from_snapshot(snapshot: Snapshot) -> Learnt:
    """Undo `to_snapshot`. A series' checkpoint is opened, and upgraded, when it is first used."""
    values, arrays = snapshot
    keys, data = list(map(tuple, values["keys"])), read(arrays, "checkpoints", "u", -1)
    sizes, schema = read(arrays, "sizes", "i", len(keys)), None
    require((sizes > 0).all() and sizes.sum() == len(data), "sizes")
    if keys:
        backend, key_types, time, kinds = values["schema"]
        require(backend in ("pandas", "polars", "pyarrow", "modin", "cudf"), "kind of frame")
        schema = Schema(backend, key_types, TimeForm(*time), dict(kinds))
    pieces = (Stored(piece.tobytes()) for piece in np.split(data, np.cumsum(sizes)[:-1]))
    return Learnt(dict(zip(keys, pieces, strict=False)), schema, read(arrays, "pooled", "f", -1))
