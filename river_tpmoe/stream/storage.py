"""A learner as plain arrays, and back. Factors are left out, since `start` rebuilds them exactly.

Compiled code does not check indices, so everything that is read is checked here first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.model import hyper as at
from river_tpmoe.model.calibration import CALIBRATION
from river_tpmoe.model.sticky import LONGEST_TRIAL, MILD, REPEATED
from river_tpmoe.options import Options
from river_tpmoe.smc.state import EMPTY, EXPERT, PARTICLE
from river_tpmoe.stream import long_storage
from river_tpmoe.stream.ensemble import column_roles
from river_tpmoe.stream.frame import FEATURE_ROWS, Frame
from river_tpmoe.stream.history import FIRST_RAW, TIME, WEIGHT, latest_rows
from river_tpmoe.stream.learner import Learner
from river_tpmoe.stream.room import sizes_at
from river_tpmoe.stream.rows import COLUMN, MEASURES
from river_tpmoe.stream.stored_arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.stream.timing import Kinds, cycles_of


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
        "history": learner.recent(len(learner.history) - 1)[:, :FIRST_RAW].T,
        "features": learner.recent(rows - 1)[:, FIRST_RAW:].T,  # older ones are never read
        "categories": np.array(learner.kinds.categories, np.int64),
        "dates": np.array(learner.kinds.dates, np.int64),
        "keys": learner.keys[latest_rows(step, FEATURE_ROWS, len(learner.keys))].T,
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
        arrays[name] = as_table(records)
    if learner.levels:
        arrays |= long_storage.levels_to_arrays(learner.levels)
    if learner.ensemble:
        arrays |= long_storage.ensemble_to_arrays(learner.ensemble)
    if learner.smoothers:
        arrays |= long_storage.smoothers_to_arrays(learner.smoothers)
    return arrays


def _check_frame(learner: Learner, step: int, history: Any) -> None:
    measures, sizes = learner.frame.measures[0], learner.filter.sizes
    require(max(step - sizes.rows + 1, 0) <= measures["first"] <= measures["step"] <= step, "frame")
    require(-1 <= measures["clock"] < sizes.features, "clock")
    require(measures["tick"] != 0.0 and measures["reach"] >= 1.0, "clock")
    require((measures["series"] >= -1) & (measures["series"] < sizes.features), "series")
    require(measures["lookback"] in (0, learner.lookback), "frame")
    require(measures["unit"] >= 0.0, "frame")
    periods = measures["periods"]
    require((periods == 0.0) | ((periods >= 2.0) & (periods <= 1e6)), "periods")
    require(learner.options.period is not None or not periods.any(), "periods")
    require(measures["weight"] > 0.0 and (history[WEIGHT] > 0.0).all(), "weights")


def _check_particles(options: Options, step: int, particles: Any, slots: Any, n_live: int) -> None:
    require((slots >= EMPTY) & (slots < n_live), "slots")
    require((particles["alpha"] > 0) & (particles["noise_spread"] > 0), "particles")
    require(np.isclose(np.exp(np.minimum(particles["log_weight"], 1)).sum(), 1), "weights")
    chain = particles["chain"]
    require((chain["pending"] >= 0) & (chain["pending"] <= LONGEST_TRIAL), "chain")
    require((chain["kind"] >= MILD) & (chain["kind"] <= REPEATED), "chain")
    for slot in (chain["established"], chain["last"]):
        require((slot >= 0) & (slot < max(slots.shape[1], 1)), "chain")
        if step and options.gate == "sticky":
            require(slots[np.arange(len(slots)), slot] != EMPTY, "chain")


def _read_long_term(learner: Learner, step: int, clock: int, arrays: Arrays) -> None:
    """The kinds of the features, the levels and the long memory."""
    n_features, capacity = learner.filter.sizes.features, learner.options.memory
    categories, dates = (tuple(read(arrays, n, "i", -1).tolist()) for n in ("categories", "dates"))
    require([(np.diff([-1, *own, n_features]) > 0).all() for own in (categories, dates)], "kinds")
    learner.kinds = Kinds(categories, dates, clock)
    learner.keys = np.full((len(learner.keys), len(categories)), np.nan, np.float32)
    rows = latest_rows(step, FEATURE_ROWS, len(learner.keys))
    learner.keys[rows] = read(arrays, "keys", "f", len(categories), len(rows), gaps=True).T
    if categories:
        learner.levels = long_storage.levels_from_arrays(arrays, categories, step)
    if any(name.startswith("memory.") for name in arrays):
        roles = column_roles(n_features, categories)
        learner.ensemble = long_storage.ensemble_from_arrays(arrays, roles, capacity, step)
        cycles = cycles_of(learner.frame.measures[0])
        learner.smoothers = long_storage.smoothers_from_arrays(arrays, cycles, step)


def from_arrays(
    options: Options, seed: int, n_features: int, clock: int, arrays: Arrays
) -> Learner:
    """The learner that `to_arrays` gave `arrays` for. `clock` is as `Kinds` has it."""
    step = int(read(arrays, "step", "i"))
    require(0 <= step < 2**53, "step")
    sizes = sizes_at(options, step)
    gated = n_features if options.gate == "crp" else 0
    particles = read_table(arrays, "particles", PARTICLE, sizes.particles)
    experts = read_table(arrays, "experts", EXPERT, -1)
    slots = read(arrays, "slots", "i", sizes.particles, -1)
    rows = sizes.rows
    labels = read(arrays, "labels", "i", sizes.particles, min(step, rows - 1))
    hyper = read(arrays, "hyper", "f", len(experts), at.RELEVANCE + n_features)
    size = experts["size"]
    require((experts["fitted"] >= 1) & (experts["fitted"] <= size), "experts")
    require((size <= min(step, options.window or step)) & (experts["count"] >= 1), "experts")
    require(hyper[:, at.DOF] > 0.0, "hyper")
    require(slots.shape[1] <= (step if options.keeps_every_expert else sizes.slots), "slots")
    _check_particles(options, step, particles, slots, len(experts))
    ages = read(arrays, "ages", "i", size.sum())
    require((ages >= 1) & (ages <= labels.shape[1]), "ages")

    sizes = sizes._replace(
        slots=max(sizes.slots, slots.shape[1]),
        blocks=max(sizes.blocks, len(experts)),
        features=n_features,
        gate_features=gated,
        points=max(sizes.points, int(size.max(initial=0))),
    )
    learner = Learner(options, seed, sizes, step)
    learner.frame = Frame(
        read_table(arrays, "measures", MEASURES, 1),
        read_table(arrays, "columns", COLUMN, n_features, gaps=True),
    )
    kept = min(step, len(learner.history) - 1)
    history = read(arrays, "history", "f", FIRST_RAW, kept)
    _check_frame(learner, step, history)
    learner.history[latest_rows(step, kept, len(learner.history)), :FIRST_RAW] = history.T
    features = read(arrays, "features", "f", n_features, labels.shape[1], gaps=True)
    learner.history[latest_rows(step, rows - 1, len(learner.history)), FIRST_RAW:] = features.T
    _read_long_term(learner, step, clock, arrays)

    shared, blocks, population, _ = learner.filter.state
    n = len(experts)
    held = np.arange(blocks.rows.shape[1]) < size[:, None]
    shared.calibration[step & 1] = read_table(arrays, "calibration", CALIBRATION, 1)[0]
    population.particles[step & 1] = particles
    population.slots[step & 1, :, : slots.shape[1]] = slots
    population.labels[step & 1][:, latest_rows(step, rows - 1, rows)] = labels
    blocks.experts[:n], blocks.hyper[:n] = experts, hyper
    blocks.moments[:n] = read(arrays, "moments", "f", n, gated + 1, gated)
    blocks.rows[:n][held] = (step - ages.astype(np.int64)) % rows
    blocks.jumps[:n][held] = read(arrays, "jumps", "f", len(ages))
    learner.start(step)
    probe, clock = [np.nan] * n_features, learner.frame.measures[0]["clock"]
    if clock >= 0 and kept:
        probe[clock] = float(history[TIME, -1])
    learner.predict(probe)  # whatever else is wrong shows here
    weights, locs, scales, dofs = learner.mixture()
    require(np.isfinite(locs) & np.isfinite(scales), "experts")
    require((weights >= 0) & (scales > 0) & (dofs > 0), "experts")
    return learner
