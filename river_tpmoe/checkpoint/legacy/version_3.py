"""The step from format version 3 to 4.

Version 4 records how late each row's target came, and has the open tickets, of which version 3 had
none. The smoothers belong to the inputs, and are derived again. The calendar has left the stream's
stack. The shape of the errors is now their quantiles, which are learnt again from a Student-t's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.legacy import detector_3, panel_3
from river_tpmoe.checkpoint.snapshot import Snapshot

Arrays = dict[str, Any]

_KEPT_FITS, _N_LEADS = [0, 1, 2, 4, 5], 6  # the fourth was for all long leads together
_UPPER_QUANTILES = np.array([0.58, 1.19, 1.9, 2.76, 3.88, 5.43, 7.68])


def _inputs(old: Arrays) -> Arrays:
    zeros = np.zeros(len(old["steps"]))
    return old | {"delays": zeros, "leads": zeros, "predicted": zeros + np.nan}


def _stack(old: Arrays, n_experts: int) -> Arrays:
    own = slice(n_experts)
    shares = old["shares"][_KEPT_FITS, own]
    shares[:, 0] += old["shares"][_KEPT_FITS, n_experts:].sum(axis=1)
    fits = {
        "products": old["products"][_KEPT_FITS, own, own],
        "variances": old["variances"][_KEPT_FITS, own],
        "shares": shares,
        "losses": old["losses"][_KEPT_FITS],
    }
    return {
        **{n: np.concatenate([a, np.zeros((_N_LEADS, *a.shape[1:]))]) for n, a in fits.items()},
        **{name: old[name][own] for name in ("count", "ratio", "usual")},
        **{name: old[name] for name in ("after_jump", "terms")},
        "errors": np.pad(old["errors"], [(0, 0), (0, 4)]),
        "scale": np.pad(old["scale"], [(0, 0), (0, 1)]),
        "floor": old["floor"][:, :-2],
        "leads": np.zeros((_N_LEADS, 2)),
        "latest": np.zeros(0, np.float32),
        "shape": np.concatenate([-_UPPER_QUANTILES[::-1], [0.0], _UPPER_QUANTILES]),
    }


def upgrade(snapshot: Snapshot) -> Snapshot:
    """A `KeyedForecaster` has no parts, but a checkpoint for each series."""
    if "checkpoints" in snapshot.arrays:
        return panel_3.upgrade(snapshot)
    snapshot = detector_3.upgrade(snapshot)
    versions, arrays = dict(snapshot.values.get("parts", {})), Arrays()
    parts: dict[str, Arrays] = {}
    for name, array in snapshot.arrays.items():
        part, _, own = name.rpartition("/")
        parts.setdefault(part, {})[own] = array
    parts.pop("smoothers", None)
    if "inputs" in parts:
        parts["inputs"], versions["inputs"] = _inputs(parts["inputs"]), 2
    if "stack" in parts:
        n_experts = len(versions.keys() - {"inputs", "stack", "calendar"})
        parts["stack"], versions["stack"] = _stack(parts["stack"], n_experts), 2
    for part, own_arrays in parts.items():
        arrays |= {f"{part}/{name}" if part else name: a for name, a in own_arrays.items()}
    return Snapshot({**snapshot.values, "parts": versions}, arrays)
