"""The step from format version 3 to 4.

Version 4 records how late each row's target came, and has the open tickets, of which version 3 had
none. The smoothers belong to the inputs, and are derived again. The calendar has left the stream's
stack. The shape of the errors is now their quantiles, which are learnt again from a Student-t's.
Levels keep their short keys: see `inputs.keys.as_known`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.legacy import detector_3, panel_3
from river_tpmoe.checkpoint.snapshot import Snapshot

Arrays = dict[str, Any]

_KEPT_FITS, _N_LEADS = [0, 1, 2, 4, 5], 6  # the fourth was for all long leads together
_UPPER_QUANTILES = np.array([0.58, 1.19, 1.9, 2.76, 3.88, 5.43, 7.68])


def _levels(old: Arrays) -> Arrays:
    """An effect was shrunk, and is now held as it would be without that. The mean is a level."""
    (mean, count, noise), (columns, sizes, shrinkages) = old["fit"][0], old["categories"].T
    owners, counts = np.repeat(np.arange(len(sizes)), sizes.astype(int)), old["levels.count"]
    evidence = old["levels.effect"] * (1.0 + shrinkages[owners] / np.maximum(counts, 1e-9))
    features = old["features"].copy()
    for k, column in enumerate(columns.astype(int) if old["measured"] < 0 else ()):
        known = np.column_stack([old["levels.key"], old["levels.effect"]])[owners == k]
        effects = dict(known.tolist())  # version 2 had none in its rows
        features[column] = [effects.get(key, np.nan) for key in old["keys"][k].tolist()]
    categories = np.column_stack([old["categories"], np.full((len(sizes), 2), [1e-3, 0.0])])
    return {
        "categories": np.vstack([categories, [-1.0, 1.0, 1e-9, 1e-3, 0.0]]),
        "fit": np.array([[noise, 10.0]]),
        "features": features,
        "keys": old["keys"].astype(float),
        "levels.key": np.append(old["levels.key"], 0.0),
        "levels.evidence": np.append(evidence, mean),
        "levels.weight": np.append(counts, count),
        "levels.count": np.append(counts, count),
        "levels.seen": np.append(old["levels.seen"], 0.0),
        "levels.error": np.zeros(len(counts) + 1),
    }


def _inputs(old: Arrays) -> Arrays:
    zeros = np.zeros(len(old["steps"]))
    old = {name: a for name, a in (old | _levels(old)).items() if name != "levels.effect"}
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
