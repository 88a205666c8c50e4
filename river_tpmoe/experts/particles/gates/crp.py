"""The paper's gate: a Chinese restaurant process over x. `restaurant` has its formulas."""

from __future__ import annotations

import math

from river_tpmoe.experts.particles.gates import restaurant
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process import rng
from river_tpmoe.experts.particles.process.likelihood import overall_scale
from river_tpmoe.experts.particles.process.priors import draw_cluster
from river_tpmoe.experts.particles.state import BIRTH, BIRTH_DOF, EMPTY, LOG_RANGE, Blocks, State
from river_tpmoe.runtime.arrays import Floats, Ints, Record
from river_tpmoe.runtime.jit import inner


@inner
def project(state: State, start: int, stop: int) -> None:
    """The density of x under each cluster, over its density under a new one."""
    shared, blocks, population, scratch = state
    control = shared.control[0]
    x = shared.design[control.step % len(shared.design), at.FIRST_FEATURE :]
    unseen = restaurant.log_density(control.gate, scratch.gate, 0.0, x, scratch.gate)
    for block in population.live[start:stop]:
        count = float(blocks.clusters[block].count)
        density = restaurant.log_density(
            control.gate, blocks.moments[block], count, x, scratch.gate
        )
        log_ratio = min(max(density - unseen, -LOG_RANGE), LOG_RANGE)
        blocks.predictives[block].input_ratio = math.exp(log_ratio)


@inner
def _seat(alpha: float, slots: Ints, blocks: Blocks, odds: Floats) -> float:
    """Fill `odds`. Returns their normaliser, up to a factor that all particles share."""
    total = seated = odds[-1] = alpha
    for slot, block in enumerate(slots):
        odds[slot] = 0.0
        if block != EMPTY:
            odds[slot] = blocks.clusters[block].count * blocks.predictives[block].input_ratio
            total += odds[slot]
            seated += blocks.clusters[block].count
    for slot in range(len(odds)):
        odds[slot] /= total
    return total / seated


@inner
def _prior_predictive(control: Record, hyper: Floats, birth: Record) -> None:
    """The predictive of a cluster with no points."""
    spec = control.spec
    if spec.local_mean:
        birth.loc, birth.variance, birth.dof = control.level, control.spread**2, BIRTH_DOF
    else:
        signal = math.exp(hyper[at.AMPLITUDE])
        birth.overall, birth.dof = overall_scale(spec, hyper, 0.0, 0.0)
        birth.loc = spec.centre
        birth.variance = birth.overall * (signal + math.exp(hyper[at.NOISE]))


@inner
def mix(state: State) -> None:
    """Seat the row in each particle's restaurant, and draw a new cluster from the prior."""
    shared, blocks, population, scratch = state
    control = shared.control[0]
    now = control.step & 1
    for j, particle in enumerate(population.particles[now]):
        slots, hyper = population.slots[now, j], population.birth_hyper[j]
        population.gating[j].normaliser = _seat(particle.alpha, slots, blocks, population.odds[j])
        rng.start(scratch.rng, control.seed, control.step, j, BIRTH)
        draw_cluster(scratch.rng, control.spec, shared.prior, particle.noise_spread, hyper)
        _prior_predictive(control, hyper, population.births[j])


@inner
def plan(state: State) -> None:
    """A new cluster starts from nothing, and may replace any other."""
    for gating in state.population.gating:
        gating.parent = gating.protected = EMPTY


@inner
def advance(state: State, j: int) -> None:
    """Add x to its cluster's moments, and draw alpha."""
    shared, blocks, population, scratch = state
    control, task = shared.control[0], population.tasks[j]
    later = 1 - (control.step & 1)
    x = shared.design[control.step % len(shared.design), at.FIRST_FEATURE :]
    before = blocks.moments[task.destination if task.born else task.source]
    count = blocks.clusters[task.destination].count - 1.0
    restaurant.add_point(before, count, x, blocks.moments[task.destination])
    n_clusters, n_points = 0, 0.0
    for block in population.slots[later, j]:
        if block != EMPTY:
            n_clusters += 1
            n_points += blocks.clusters[block].count
    particle = population.particles[later, j]
    particle.alpha = restaurant.draw_concentration(
        scratch.rng, control.gate, particle.alpha, n_clusters, n_points
    )


@inner
def expire(state: State, outlier_size: float) -> None:
    """Nothing: a partition of the points stands, whatever the units."""
