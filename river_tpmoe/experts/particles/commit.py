"""Starting the filter, committing a step, and rebuilding what is derived from the state."""

from __future__ import annotations

import math

from river_tpmoe.experts.linalg import append
from river_tpmoe.experts.particles.blocks import condition_block, fit_block, weigh_block
from river_tpmoe.experts.particles.gates import crp, sticky
from river_tpmoe.experts.particles.gates.restaurant import draw_concentration
from river_tpmoe.experts.particles.process import rng
from river_tpmoe.experts.particles.process.priors import draw_noise_spread
from river_tpmoe.experts.particles.process.window import TARGETS
from river_tpmoe.experts.particles.state import EMPTY, START, Population, State
from river_tpmoe.runtime.arrays import Record, Records
from river_tpmoe.runtime.jit import entry, inner


@inner
def _list_blocks_in_use(control: Record, clusters: Records, population: Population) -> None:
    """List the blocks in use, in an order that does not depend on their numbers."""
    for block in range(len(population.in_use)):
        population.in_use[block] = 0
    control.n_live = control.most_clusters = control.largest_cluster = 0
    for slots in population.slots[control.step & 1]:
        n_clusters = 0
        for block in slots:
            if block == EMPTY:
                continue
            n_clusters += 1
            if not population.in_use[block]:
                population.in_use[block] = 1
                population.live[control.n_live] = block
                control.n_live += 1
                control.largest_cluster = max(control.largest_cluster, clusters[block].size)
        control.most_clusters = max(control.most_clusters, n_clusters)


@entry
def commit(state: State, step: int) -> None:
    """Make `step` the current one. At step 0, draw the particles from the prior."""
    shared, blocks, population, scratch = state
    control = shared.control[0]
    control.step = step
    if step == 0:
        for j, particle in enumerate(population.particles[0]):
            rng.start(scratch.rng, control.seed, step, j, START)
            particle.log_weight = -math.log(len(population.tasks))
            particle.alpha = draw_concentration(scratch.rng, control.gate, 1.0, step, 0.0)
            particle.noise_spread = draw_noise_spread(scratch.rng, control.spec, step, 0.0)
    _list_blocks_in_use(control, blocks.clusters, population)


@entry
def expire(state: State, age: int, outlier_size: float) -> None:
    """Forget points more than `age` steps old, and mark every factor as one to make afresh.

    A change of more than `outlier_size` in the raw target is now known to have been an outlier.
    """
    shared, blocks, population, _ = state
    control = shared.control[0]
    if control.sticky:
        sticky.expire(state, outlier_size)
    else:
        crp.expire(state, outlier_size)
    for block in population.live[: control.n_live]:
        cluster, rows, jumps = blocks.clusters[block], blocks.rows[block], blocks.jumps[block]
        kept = 0
        for i in range(cluster.size):
            if (control.step - rows[i]) % len(shared.design) <= age:
                rows[kept], jumps[kept] = rows[i], jumps[i]
                kept += 1
        cluster.size = cluster.fitted = kept
    for slots in population.slots[control.step & 1]:
        for slot, block in enumerate(slots):
            if block != EMPTY and blocks.clusters[block].size == 0:
                slots[slot] = EMPTY
    _list_blocks_in_use(control, blocks.clusters, population)


@entry
def rebuild(state: State, start: int, stop: int) -> None:
    """Work out the factors of a range of the blocks in use.

    It repeats the operations that made them, so a restored model has the same bits.
    """
    shared, blocks, population, scratch = state
    stride = blocks.rows.shape[1]
    for block in population.live[start:stop]:
        cluster, jumps = blocks.clusters[block], blocks.jumps[block]
        fit_block(shared, blocks, block, cluster.fitted, scratch.window)
        for n in range(cluster.fitted, cluster.size):
            variance = condition_block(shared, blocks, block, n, scratch.window) + jumps[n]
            value = scratch.window.points[TARGETS, n]
            append(blocks.factors[block], n, stride, blocks.solved[block], variance, value)
        weigh_block(shared, blocks, block)
