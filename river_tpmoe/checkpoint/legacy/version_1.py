"""Read format version 1: its compression, and the step to version 2."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.snapshot import Snapshot


def inflate(block: memoryview, n_bytes: int) -> bytes:
    """Unpack an array of the codec "zlib", and never more than its size."""
    inflater = zlib.decompressobj()
    try:
        raw = inflater.decompress(block, n_bytes + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    if len(raw) != n_bytes or not inflater.eof or inflater.unused_data:
        raise ValueError("an array does not unpack to the size of its shape")
    return raw


def _is_papers(params: dict[str, Any]) -> bool:
    """Whether version 1 options are those of `paper()`, but for an override or two."""
    switches = [not params[name] for name in ("standardize", "local_mean", "calibrate")]
    return sum([*switches, params["gate"] == "crp", params["subsample"]]) >= 3


def _convert_time(arrays: dict[str, np.ndarray]) -> None:
    """Version 1 kept each row's tick, where version 2 keeps the clock's reading."""
    measures, (ticks, targets), features = arrays["measures"][0], *np.split(arrays["history"], [2])
    clock, tick, origin = int(measures[3]), 1.0, 0.0
    if clock >= 0 and len(known := np.flatnonzero(~np.isnan(features[clock]))):
        tick, origin = measures[4], features[clock, known[-1]]
        ticks = origin + tick * (ticks - ticks[known[-1]])
    else:
        clock = -1
    # Weight, origin, snap, reach; two monthly, dated, measured, solar, new zone; two series.
    added = [1.0, origin, 0.15, 1.0, 0, 0, 0, 0, 0, 0, -1, -1]
    arrays["measures"] = np.array([[*measures[:3], clock, tick, *measures[5:], *added]])
    arrays["history"] = np.array([ticks, targets, *np.outer([1.0, 0.0, 0.0], np.ones(len(ticks)))])
    arrays["features"] = features[:, len(ticks) - arrays["labels"].shape[1] :]


def upgrade(snapshot: Snapshot) -> Snapshot:
    """Version 2 has weights, categories, bounds, and a long memory that starts by itself."""
    params, arrays = snapshot.values["params"], dict(snapshot.arrays)
    params = {**params, "memory": 0 if _is_papers(params) else 4096}
    params |= {"clock": "auto", "bounds": None}
    if arrays:
        _convert_time(arrays)
        arrays["categories"] = arrays["dates"] = np.zeros(0, np.int64)
        arrays["keys"] = np.zeros((0, min(int(arrays["step"]), 512)), np.float32)
    return Snapshot({**snapshot.values, "params": params, "kind": "point"}, arrays)
