"""The particles as plain arrays, and back. Factors are left out, since they are rebuilt exactly.

Compiled code does not check indices, so everything that is read is checked here first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.experts.particles.filter import ParticleFilter
from river_tpmoe.experts.particles.gates.chain import LONGEST_TRIAL, MILD, REPEATED
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.sizes import sizes_at
from river_tpmoe.experts.particles.state import CLUSTER, EMPTY, PARTICLE
from river_tpmoe.options import Options
from river_tpmoe.runtime.arrays import Ints


def latest_rows(step: int, size: int) -> Ints:
    """Where the steps before `step` lie in a ring of `size` rows, oldest first."""
    return np.arange(max(step - size + 1, 0), step) % size


def to_arrays(particles: ParticleFilter) -> dict[str, Any]:
    """The state. It does not depend on how much spare room the filter has."""
    control = particles.control
    step, (_, blocks, population, _) = int(control["step"]), particles.state
    live = population.live[: control["n_live"]]
    numbers = np.full(len(population.live) + 1, EMPTY, np.int32)  # EMPTY indexes the last
    numbers[live] = np.arange(len(live))
    slots = numbers[population.slots[step & 1]]
    used = np.flatnonzero((slots != EMPTY).any(axis=0))
    held = np.arange(blocks.rows.shape[1]) < blocks.clusters["size"][live, None]
    rows = population.labels.shape[2]
    labels = population.labels[step & 1][:, latest_rows(step, rows)]
    arrays = {
        "step": np.array(step),
        "slots": slots[:, : used[-1] + 1 if len(used) else 0],
        "labels": labels,
        "hyper": blocks.hyper[live],
        "moments": blocks.moments[live],
        "ages": ((step - blocks.rows[live][held].astype(np.int64)) % rows).astype(np.int32),
        "jumps": blocks.jumps[live][held],
    }
    for name, records in (
        ("particles", population.particles[step & 1]),
        ("clusters", blocks.clusters[live]),
    ):
        arrays[name] = as_table(records)
    return arrays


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


def from_arrays(options: Options, n_features: int, arrays: Arrays) -> tuple[ParticleFilter, int]:
    """The filter that `to_arrays` gave `arrays` for, which needs its settings, and its step."""
    step = int(read(arrays, "step", "i"))
    require(0 <= step < 2**53, "step")
    sizes = sizes_at(options, step, n_features)
    gated = sizes.gate_features
    particles = read_table(arrays, "particles", PARTICLE, sizes.particles)
    clusters = read_table(arrays, "clusters", CLUSTER, -1)
    slots = read(arrays, "slots", "i", sizes.particles, -1)
    rows = sizes.rows
    labels = read(arrays, "labels", "i", sizes.particles, min(step, rows - 1))
    hyper = read(arrays, "hyper", "f", len(clusters), at.RELEVANCE + n_features)
    size = clusters["size"]
    require((clusters["fitted"] >= 1) & (clusters["fitted"] <= size), "clusters")
    require((size <= min(step, options.window or step)) & (clusters["count"] >= 1), "clusters")
    require(hyper[:, at.DOF] > 0.0, "hyper")
    require(slots.shape[1] <= (step if options.keeps_every_cluster else sizes.slots), "slots")
    _check_particles(options, step, particles, slots, len(clusters))
    ages = read(arrays, "ages", "i", size.sum())
    require((ages >= 1) & (ages <= labels.shape[1]), "ages")

    sizes = sizes._replace(
        slots=max(sizes.slots, slots.shape[1]),
        blocks=max(sizes.blocks, len(clusters)),
        points=max(sizes.points, int(size.max(initial=0))),
    )
    restored = ParticleFilter.allocate(sizes, options.n_jobs)
    _, blocks, population, _ = restored.state
    n = len(clusters)
    held = np.arange(blocks.rows.shape[1]) < size[:, None]
    population.particles[step & 1] = particles
    population.slots[step & 1, :, : slots.shape[1]] = slots
    population.labels[step & 1][:, latest_rows(step, rows)] = labels
    blocks.clusters[:n], blocks.hyper[:n] = clusters, hyper
    blocks.moments[:n] = read(arrays, "moments", "f", n, gated + 1, gated)
    blocks.rows[:n][held] = (step - ages.astype(np.int64)) % rows
    blocks.jumps[:n][held] = read(arrays, "jumps", "f", len(ages))
    return restored, step
