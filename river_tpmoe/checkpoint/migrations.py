"""Bring what an older release stored up to the current format version, one version at a time.

A migration sees only plain data, and uses no constant of today's model: what it reads is fixed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.checkpoint import version_2


class Snapshot(NamedTuple):
    """The whole state of an estimator."""

    values: dict[str, Any]  # plain data: the constructor's arguments, feature keys, counters
    arrays: dict[str, np.ndarray]  # numbers or booleans


def _is_papers(params: dict[str, Any]) -> bool:
    """Whether version 1 options are those of `paper()`, but for an override or two."""
    switches = [not params[name] for name in ("standardize", "local_mean", "calibrate")]
    return sum([*switches, params["gate"] == "crp", params["subsample"]]) >= 3


def _time_from_1(arrays: dict[str, np.ndarray]) -> None:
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


def _from_1(snapshot: Snapshot) -> Snapshot:
    """Version 2 has weights, categories, bounds, and a long memory that starts by itself."""
    params, arrays = snapshot.values["params"], dict(snapshot.arrays)
    params = {**params, "memory": 0 if _is_papers(params) else 4096}
    params |= {"clock": "auto", "bounds": None}
    if arrays:
        _time_from_1(arrays)
        arrays["categories"] = arrays["dates"] = np.zeros(0, np.int64)
        arrays["keys"] = np.zeros((0, min(int(arrays["step"]), 512)), np.float32)
    return Snapshot({**snapshot.values, "params": params}, arrays)


def _from_2(snapshot: Snapshot) -> Snapshot:
    """Version 3 stores the rows once, and each part of the model under its name and version."""
    arrays = {name: array for name, array in snapshot.arrays.items() if name.startswith("watch.")}
    parts = version_2.to_parts(snapshot.arrays) if len(arrays) < len(snapshot.arrays) else {}
    arrays |= {f"{part}/{name}": a for part, own in parts.items() for name, a in own.items()}
    return Snapshot({**snapshot.values, "parts": dict.fromkeys(parts, 1)}, arrays)


#: MIGRATIONS[n] takes a snapshot of format version n to version n + 1. Whoever raises
#: `container.VERSION` adds the entry, and keeps files of the old version as tests.
MIGRATIONS: dict[int, Callable[[Snapshot], Snapshot]] = {1: _from_1, 2: _from_2}
