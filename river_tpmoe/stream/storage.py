"""A learner as plain arrays, and back. Factors are left out, since `start` rebuilds them exactly.

Compiled code does not check indices, so everything that is read is checked here first.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from river_tpmoe.model import hyper as at
from river_tpmoe.model.calibration import CALIBRATION
from river_tpmoe.model.sticky import LONGEST_TRIAL, MILD, REPEATED
from river_tpmoe.options import Options
from river_tpmoe.smc.state import EMPTY, EXPERT, PARTICLE
from river_tpmoe.stream.frame import Frame
from river_tpmoe.stream.learner import Learner, first_sizes, latest_rows
from river_tpmoe.stream.rows import COLUMN, FIRST_RAW, MEASURES


def to_arrays(learner: Learner) -> dict[str, Any]:
    """The state. It does not depend on how much spare room the learner has."""
    step = learner.settle()
    control = learner.filter.control
    shared, blocks, population, _ = learner.filter.state
    live = population.live[: control["n_live"]]
    numbers = np.full(len(population.live) + 1, EMPTY, np.int32)  # EMPTY indexes the last
    numbers[live] = np.arange(len(live))
    slots = numbers[population.slots[step & 1]]
    used = np.flatnonzero((slots != EMPTY).any(axis=0))
    held = np.arange(blocks.rows.shape[1]) < blocks.experts["size"][live, None]
    rows = population.labels.shape[2]
    arrays = {
        "step": np.array(step),
        "history": learner.recent(len(learner.history) - 1).T,
        "slots": slots[:, : used[-1] + 1 if len(used) else 0],
        "labels": population.labels[step & 1][:, latest_rows(step, rows - 1, rows)],
        "hyper": blocks.hyper[live],
        "moments": blocks.moments[live],
        "ages": ((step - blocks.rows[live][held].astype(np.int64)) % rows).astype(np.int32),
        "jumps": blocks.jumps[live][held],
    }
    for name, records in (
        ("measures", learner.frame.measures),
        ("columns", learner.frame.columns),
        ("particles", population.particles[step & 1]),
        ("experts", blocks.experts[live]),
        ("calibration", shared.calibration[step & 1, None]),
    ):
        arrays[name] = structured_to_unstructured(records, float, copy=True)
    return arrays


def _require(condition: Any, what: str) -> None:
    if not np.all(condition):
        raise ValueError(f"bad {what}")


def _read(arrays: Mapping[str, Any], name: str, kind: str, *shape: int) -> Any:
    """An array of the given kind and shape; -1 stands for any length."""
    array = arrays[name]
    _require(array.dtype.kind == kind and array.ndim == len(shape), f"type of {name}")
    _require([n in (-1, m) for n, m in zip(shape, array.shape, strict=True)], f"shape of {name}")
    if name not in ("history", "columns"):  # where NaN means absent
        _require(np.isfinite(array), name)
    return array


@np.errstate(invalid="ignore")
def _records(arrays: Mapping[str, Any], name: str, dtype: np.dtype[Any], length: int) -> Any:
    table = _read(arrays, name, "f", length, dtype.itemsize // 8)
    return unstructured_to_structured(table, dtype, copy=True)


def _check_frame(learner: Learner, step: int, history: Any) -> None:
    measures, sizes = learner.frame.measures[0], learner.filter.sizes
    _require(
        max(step - sizes.rows + 1, 0) <= measures["first"] <= measures["step"] <= step, "frame"
    )
    _require(-1 <= measures["clock"] < sizes.features, "clock")
    _require(measures["clock"] < 0 or measures["tick"] != 0.0, "clock")
    _require(measures["lookback"] in (0, learner.lookback), "frame")
    _require([measures[name] >= 0 for name in ("unit", "period", "long_period")], "frame")
    _require(np.isfinite(history[:FIRST_RAW]), "history")
    _require(np.diff(history[at.TICK]) >= 1.0, "history")


def _check_particles(options: Options, step: int, particles: Any, slots: Any, n_live: int) -> None:
    _require((slots >= EMPTY) & (slots < n_live), "slots")
    _require((particles["alpha"] > 0) & (particles["noise_spread"] > 0), "particles")
    _require(np.isclose(np.exp(np.minimum(particles["log_weight"], 1)).sum(), 1), "weights")
    chain = particles["chain"]
    _require((chain["pending"] >= 0) & (chain["pending"] <= LONGEST_TRIAL), "chain")
    _require((chain["kind"] >= MILD) & (chain["kind"] <= REPEATED), "chain")
    for slot in (chain["established"], chain["last"]):
        _require((slot >= 0) & (slot < max(slots.shape[1], 1)), "chain")
        if step and options.gate == "sticky":
            _require(slots[np.arange(len(slots)), slot] != EMPTY, "chain")


def from_arrays(options: Options, seed: int, n_features: int, arrays: Mapping[str, Any]) -> Learner:
    """The learner that `to_arrays` gave `arrays` for."""
    step = int(_read(arrays, "step", "i"))
    _require(0 <= step < 2**53, "step")
    sizes = first_sizes(options)
    gated = n_features if options.gate == "crp" else 0
    particles = _records(arrays, "particles", PARTICLE, sizes.particles)
    experts = _records(arrays, "experts", EXPERT, -1)
    slots = _read(arrays, "slots", "i", sizes.particles, -1)
    rows = max(sizes.rows, step + 3) if options.keeps_every_point else sizes.rows
    labels = _read(arrays, "labels", "i", sizes.particles, min(step, rows - 1))
    hyper = _read(arrays, "hyper", "f", len(experts), at.RELEVANCE + n_features)
    size = experts["size"]
    _require((experts["fitted"] >= 1) & (experts["fitted"] <= size), "experts")
    _require((size <= min(step, options.window or step)) & (experts["count"] >= 1), "experts")
    _require(hyper[:, at.DOF] > 0.0, "hyper")
    _require(slots.shape[1] <= (step if options.keeps_every_expert else sizes.slots), "slots")
    _check_particles(options, step, particles, slots, len(experts))
    ages = _read(arrays, "ages", "i", size.sum())
    _require((ages >= 1) & (ages <= labels.shape[1]), "ages")

    sizes = sizes._replace(
        slots=max(sizes.slots, slots.shape[1]),
        blocks=max(sizes.blocks, len(experts)),
        features=n_features,
        gate_features=gated,
        rows=rows,
        points=max(sizes.points, int(size.max(initial=0))),
    )
    learner = Learner(options, seed, sizes)
    learner.frame = Frame(
        _records(arrays, "measures", MEASURES, 1), _records(arrays, "columns", COLUMN, n_features)
    )
    kept = min(step, len(learner.history) - 1)
    history = _read(arrays, "history", "f", FIRST_RAW + n_features, kept)
    _check_frame(learner, step, history)
    learner.history[latest_rows(step, kept, len(learner.history))] = history.T

    shared, blocks, population, _ = learner.filter.state
    n = len(experts)
    held = np.arange(blocks.rows.shape[1]) < size[:, None]
    shared.calibration[step & 1] = _records(arrays, "calibration", CALIBRATION, 1)[0]
    population.particles[step & 1] = particles
    population.slots[step & 1, :, : slots.shape[1]] = slots
    population.labels[step & 1][:, latest_rows(step, rows - 1, rows)] = labels
    blocks.experts[:n], blocks.hyper[:n] = experts, hyper
    blocks.moments[:n] = _read(arrays, "moments", "f", n, gated + 1, gated)
    blocks.rows[:n][held] = (step - ages.astype(np.int64)) % rows
    blocks.jumps[:n][held] = _read(arrays, "jumps", "f", len(ages))
    learner.start(step)
    learner.predict([np.nan] * n_features)  # whatever else is wrong shows here
    weights, locs, scales, dofs = learner.mixture()
    _require(np.isfinite(locs) & np.isfinite(scales), "experts")
    _require((weights >= 0) & (scales > 0) & (dofs > 0), "experts")
    return learner
