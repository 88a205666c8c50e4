"""Bring what an older release stored up to the current format version, one version at a time.

A migration sees only plain data, and uses no constant of today's model: what it reads is fixed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Snapshot(NamedTuple):
    """The whole state of an estimator."""

    values: dict[str, Any]  # plain data: the constructor's arguments, feature keys, counters
    arrays: dict[str, np.ndarray]  # numbers or booleans


def _is_papers(params: dict[str, Any]) -> bool:
    """Whether version 1 options are those of `paper()`, but for an override or two."""
    switches = [not params[name] for name in ("standardize", "local_mean", "calibrate")]
    return sum([*switches, params["gate"] == "crp", params["subsample"]]) >= 3


def _from_1(snapshot: Snapshot) -> Snapshot:
    """Version 2 has weights, categories, bounds and the long memory, which starts by itself."""
    params, arrays = snapshot.values["params"], dict(snapshot.arrays)
    params = {**params, "memory": 0 if _is_papers(params) else 4096, "bounds": None}
    if arrays:
        history = arrays.pop("history")
        arrays["history"] = np.concatenate([history[:2], np.ones((1, history.shape[1]))])
        arrays["features"] = history[2:, history.shape[1] - arrays["labels"].shape[1] :]
        arrays["measures"] = np.concatenate([arrays["measures"], [[1.0]]], axis=1)
        arrays["categories"] = np.zeros(0, np.int64)
    return Snapshot({**snapshot.values, "params": params}, arrays)


#: MIGRATIONS[n] takes a snapshot of format version n to version n + 1. Whoever raises
#: `container.VERSION` adds the entry, and keeps files of the old version as tests.
MIGRATIONS: dict[int, Callable[[Snapshot], Snapshot]] = {1: _from_1}
