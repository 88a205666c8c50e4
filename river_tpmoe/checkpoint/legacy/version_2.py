"""Turn the arrays of format version 2 into the named parts of version 3.

Version 2 kept rows in two places: a history of the latest, and a long memory of single-precision
codes. Version 3 has one store. The smoothers are left out, to be rebuilt from the rows. So is the
stack of a model with several series, where version 2 had other experts. All else carries over.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.snapshot import Snapshot

Arrays = dict[str, Any]

_MEASURES = (
    *("step", "first", "lookback", "clock", "tick", "closure", "centre", "unit", "spread"),
    *("rounding", "period", "period 2", "weight", "origin", "snap", "reach", "monthly"),
    *("monthly 2", "dated", "measured", "solar", "new_zone", "series", "series 2"),
)
_OF_FILTER = (
    *("step", "slots", "labels", "hyper", "moments", "ages", "jumps"),
    *("particles", "calibration"),
)
_N_LAGS, _KEY_ROLE, _N_KERNEL = 4, 2, 6  # the memory's first columns; a role; hyperparameters
_RADIX = 16_777_259.0  # of a series' key


def _long_memory(old: Arrays, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The step of each of its rows, and its columns of numbers: lags, smoothed, then features."""
    role, origin, size = old["memory.columns"][:, [0, 2, 3]].T
    values = origin[role != _KEY_ROLE, None] + size[role != _KEY_ROLE, None] * old["memory.codes"]
    # A row's time is its step, or later if it came after a gap.
    places = np.arange(len(old["memory.rows.time"]))
    latest = np.minimum(np.floor(old["memory.rows.time"]) - places, step - len(places))
    return np.minimum.accumulate(latest[::-1])[::-1] + places, values


def _fill_from_memory(new: Arrays, old: Arrays, places: np.ndarray, values: np.ndarray) -> None:
    raw, clipped = new["targets"][places], old["memory.rows.target"]
    smoothed, is_older = values[_N_LAGS], np.isnan(raw)
    new["targets"][places[is_older]] = clipped[is_older]
    kept = np.nan_to_num(np.abs((clipped - smoothed) / (raw - smoothed)), nan=1.0)
    new["outlier_weights"][places] = np.where(raw == clipped, 1.0, kept.clip(max=1.0) ** 2)
    new["rarities"][places], new["smoothed"][places] = old["memory.rows.rarity"], smoothed
    new["lags"][2:, places], new["features"][:, places] = values[:_N_LAGS], values[_N_LAGS + 1 :]
    new["keys"][:, places] = old["memory.keys"]


def _fill_older(new: Arrays, old: Arrays, measures: dict[str, float], n: int) -> None:
    """Give a time, a series and a weight to the first `n` rows, which only the memory had."""
    features, steps, clock = new["features"][:, :n].copy(), new["steps"], int(measures["clock"])
    features[old["categories"]] = new["keys"][:, :n]
    counted = new["times"][n] + measures["tick"] * (steps[:n] - steps[n])
    told = features[clock] if clock >= 0 else counted
    new["times"][:n] = np.where(np.isnan(told), counted, told)
    new["offsets"][:n], new["weights"][:n], new["series"][:n] = (
        new["offsets"][n],
        measures["weight"],
        0,
    )
    for d in (int(measures[name]) for name in ("series", "series 2") if measures[name] >= 0):
        new["series"][:n] = new["series"][:n] * _RADIX + np.nan_to_num(
            features[d].round(), nan=-0.5
        )
    if n and measures["series"] < 0:
        new["weights"][:n] *= old["memory.rows.weight"][:n]


def _rows(old: Arrays, measures: dict[str, float]) -> Arrays:
    step, history, features, keys = int(old["step"]), old["history"], old["features"], old["keys"]
    steps = np.arange(step - history.shape[1], step, dtype=float)
    if has_memory := "memory.codes" in old:
        of_memory, values = _long_memory(old, step)
        steps = np.union1d(steps, of_memory)
    n, first = len(steps), len(steps) - history.shape[1]
    shapes = {"lags": (2 + _N_LAGS, n), "features": (len(features), n), "keys": (len(keys), n)}
    names = "times", "targets", "weights", "offsets", "series"
    new = {
        name: np.full(shapes.get(name, n), np.nan)
        for name in [*names, *shapes, "rarities", "smoothed"]
    }
    for name, column in zip(names, history, strict=True):
        new[name][first:] = column
    distances = np.abs(new["targets"] - np.nanmedian(new["targets"]))
    wild = 30.0 * np.median(distances[distances > 0.0]) if (distances > 0.0).any() else np.inf
    new["steps"], new["outlier_weights"] = steps, np.fmin((wild / distances) ** 2, 1.0)
    new["rarities"][n - features.shape[1] :], new["lags"][:2] = 0.0, 0.0
    if has_memory:
        _fill_from_memory(new, old, np.searchsorted(steps, of_memory), values)
    new["features"][:, n - features.shape[1] :], new["keys"][:, n - keys.shape[1] :] = (
        features,
        keys,
    )
    _fill_older(new, old, measures, first)
    whole, gaps = ~np.isnan(new["rarities"]), np.flatnonzero(np.diff(steps) != 1.0)
    return new | {
        "steps": np.diff(steps, prepend=0.0),
        "lags": new["lags"][:, : gaps[-1] + 1 if len(gaps) else 0],
        **{name: new[name][..., whole] for name in ("smoothed", "features", "keys")},
    }


def _levels(old: Arrays) -> Arrays:
    """A level's effect starts as its shrunken mean, less the overall one."""
    columns, none = old["categories"], np.zeros(0)
    _, mean, count = old.get("levels.total", np.zeros((1, 3)))[0]
    counts, sizes = old.get("levels.count", none), old.get("levels.sizes", none)
    return {
        "categories": np.column_stack([columns, sizes, np.ones(len(columns))]),
        "fit": np.array([[mean, count, 0.0]]),
        "levels.effect": (old.get("levels.mean", none) - mean) * counts / (counts + 1.0),
        "levels.seen": old.get("levels.seen", none.astype(np.int64)),
        "levels.key": old.get("levels.key", none),
        "levels.count": counts,
    }


def _measurement(measures: dict[str, float]) -> Arrays:
    units = "centre", "unit", "spread", "rounding", "weight", ""
    timing = (
        *("clock", "", "", "dated", "measured", "tick", "origin", "snap", "reach", "closure"),
        *("period", "period 2", "monthly", "monthly 2", "solar", "new_zone", "series", "series 2"),
    )
    return {
        name: np.array([[measures[field] if field else 0.0 for field in fields]])
        for name, fields in (("units", units), ("timing", timing))
    }


def _by_input(old: Arrays, values: np.ndarray) -> np.ndarray:
    """A column had two inputs, and a category a second column. Now each column has three."""
    is_key = old["memory.columns"][:, 0] == _KEY_ROLE
    pairs, column = values.reshape(len(is_key), 2, -1), np.cumsum(~is_key) - 1
    triples = np.zeros((column[-1] + 1, 3, pairs.shape[2]))
    triples[:, :2], triples[column[is_key], 2] = pairs[~is_key], pairs[is_key, 0]
    return triples.reshape(-1, pairs.shape[2])


def _neighbours(old: Arrays) -> Arrays:
    kernel, weights = np.split(old["memory.hyper"].T, [_N_KERNEL])
    return {
        "status": np.array([[old["step"], *old["memory.status"][0, [2, 9]]]]),
        "hyper": np.vstack([kernel, _by_input(old, weights)]).T,
    }


def _stack(old: Arrays) -> Arrays:
    """Version 2 had a long, a short and a rare fit of four experts, three of them with a scale."""
    status, shape, terms = old["blend.status"][0], old["blend.shape"][0], old["blend.terms"]
    fits = np.zeros((6, 25))
    fits[:, 20], fits[[0, 5, 2]] = 1.0, old["blend.fits"]
    products, shares = fits[:, :16].reshape(6, 4, 4), fits[:, 20:24]
    products[2] *= 100.0  # the rare fit had no pull towards the others
    count, error, misses, volatility = status[[1, 9, 12, 13]]
    usual, ratios = np.append(status[14:17], 0.0), np.append(status[17:20], 0.8)
    return {
        "products": products,
        "variances": fits[:, 16:20],
        "shares": shares,
        "losses": fits[:, 24],
        "after_jump": np.array([-1]),
        "count": count * np.array([1.0, 1.0, 1.0, 0.0]),
        "ratio": ratios,
        "usual": usual + np.log(ratios),
        "errors": np.array([[count, error, error, misses]]),
        "scale": np.array([[shape[0], volatility, shape[64]]]),
        "terms": np.vstack(
            [terms[0], terms[1] * 0.0, terms[3], _by_input(old, terms[4 + _N_KERNEL :])]
        ),
        "shape": shape[None, :64],
        "floor": np.insert(old["blend.hurdle"], 2, 0.0, axis=1),
    }


@np.errstate(all="ignore")
def _to_parts(old: Arrays) -> dict[str, Arrays]:
    """The arrays of each part, all of which are at their version 1."""
    measures = dict(zip(_MEASURES, old["measures"][0].tolist(), strict=True))
    inputs = _rows(old, measures) | _levels(old) | _measurement(measures)
    inputs |= {"dates": old["dates"], "measured": np.array(-1)}  # it is measured on loading
    of_filter = {name: old[name] for name in _OF_FILTER} | {"clusters": old["experts"]}
    parts = {"inputs": inputs, "particle filter": of_filter}
    if "memory.codes" not in old:
        return parts
    return parts | {
        "nearest neighbours": _neighbours(old),
        "smoothers": {},
        "linear": dict.fromkeys(["noise", "noise_at_fit"], old["memory.status"][0, 8, ...]),
        "stack": _stack(old) if measures["series"] < 0 else {},
    }


def upgrade(snapshot: Snapshot) -> Snapshot:
    """Version 3 stores the rows once, and each part of the model under its name and version."""
    arrays = {name: array for name, array in snapshot.arrays.items() if name.startswith("watch.")}
    parts = _to_parts(snapshot.arrays) if len(arrays) < len(snapshot.arrays) else {}
    arrays |= {f"{part}/{name}": a for part, own in parts.items() for name, a in own.items()}
    return Snapshot({**snapshot.values, "parts": dict.fromkeys(parts, 1)}, arrays)
