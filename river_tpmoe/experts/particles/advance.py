"""The costly phase, one particle at a time: add the point to its cluster, then move."""

from __future__ import annotations

import math

from river_tpmoe.experts.linalg import append, copy_factor
from river_tpmoe.experts.particles.blocks import (
    fit_block,
    gather_block,
    minibatch_power,
    weigh_block,
)
from river_tpmoe.experts.particles.gates import crp, sticky
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process import priors, rng, samplers
from river_tpmoe.experts.particles.process.window import anchor_of, to_units
from river_tpmoe.experts.particles.state import (
    EMPTY,
    MOVE,
    Blocks,
    Population,
    Scratch,
    Shared,
    State,
)
from river_tpmoe.inputs.query import SURE_CHANGE
from river_tpmoe.runtime.arrays import Floats, Ints, Record
from river_tpmoe.runtime.jit import entry, inner

#: A level shift of this many times the predictive variance would ruin the Cholesky factor, so
#: the new cluster starts with no past.
LARGEST_JUMP = 1e8
# Neighbours share an ancestor, and so have their costly steps together. Multiplying by a prime
# above any number of particles spreads them over the workers' ranges.
_SCATTER = 100_003
# A jump leaves its point an error of sqrt(6) scales, which still raises the volatility.
_SQUARES_LEFT = 6.0
# A full window drops an eighth at once, which pays for the fresh factorisation it takes.
_DROPPED_PART = 8
# Once a change of concept is likely, some particles keep only their latest few points
# at each step. If the concept has changed, those outlive the others.
_RESTARTS, _RESTART_POINTS = 0.04, 8
# A young cluster has the most to learn and is the cheapest to move. Below 96 points it gets more
# moves, by a power that keeps their cost falling with its size, and up to 16 times as many.
_GROWN_SIZE, _YOUTH_POWER, _MOST_EXTRA_MOVES = 96, 1.5, 16.0
# The share of moves that propose another kernel family: there are only three to try.
_FAMILY_MOVES = 0.05


@inner
def _inherit(control: Record, population: Population, j: int) -> None:
    """Start particle `j`'s next buffer from its ancestor, with the new block in its slot."""
    task, now = population.tasks[j], control.step & 1
    population.particles[1 - now, j] = population.particles[now, task.ancestor]
    population.particles[1 - now, j].log_weight = task.log_weight
    for slot in range(population.slots.shape[2]):
        population.slots[1 - now, j, slot] = population.slots[now, task.ancestor, slot]
    population.slots[1 - now, j, task.slot] = task.destination
    before, after = population.labels[now, task.ancestor], population.labels[1 - now, j]
    for row in range(min(control.step, len(after))):
        after[row] = before[row]


@inner
def _open_cluster(control: Record, blocks: Blocks, population: Population, j: int) -> None:
    """Give the cluster that takes the point its label, count and hyperparameters."""
    later, task = 1 - (control.step & 1), population.tasks[j]
    particle, cluster = population.particles[later, j], blocks.clusters[task.destination]
    if task.born:
        cluster.label, cluster.count = particle.n_labels % 2**31, 1
        particle.n_labels += 1
    else:
        source = blocks.clusters[task.source]
        cluster.label, cluster.count = source.label, source.count + 1
    cluster.updated = control.step
    population.labels[later, j, control.step % population.labels.shape[2]] = cluster.label
    drawn = population.birth_hyper[task.ancestor]
    hyper = drawn if task.source == EMPTY else blocks.hyper[task.source]
    samplers.copy_vector(hyper, blocks.hyper[task.destination])


@inner
def _subsample(stream: Ints, labels: Ints, cluster: Record, rows: Ints) -> None:
    """Draw the window from all the cluster's points, uniformly and without replacement."""
    taken, left = 0, cluster.count
    for row, label in enumerate(labels):
        if label == cluster.label:
            if rng.uniform(stream) * left < cluster.size - taken:
                rows[taken] = row
                taken += 1
            left -= 1


@inner
def _restarts(control: Record, stream: Ints) -> bool:
    """Whether a particle bets that the features now act in another way."""
    if control.change < SURE_CHANGE or control.subsample or not control.spec.feature_weight:
        return False
    return rng.uniform(stream) < _RESTARTS


@inner
def _extend(shared: Shared, blocks: Blocks, task: Record, labels: Ints, scratch: Scratch) -> None:
    """Write the source's window, with the new point, to the destination and factorise it."""
    control = shared.control[0]
    spec, source, block = control.spec, task.source, task.destination
    cluster, rows, jumps = blocks.clusters[block], blocks.rows[block], blocks.jumps[block]
    row = control.step % len(shared.design)
    target = shared.design[row, at.TARGET]
    size = dropped = 0
    jump = 0.0
    if source != EMPTY:
        size, predictive = blocks.clusters[source].size, blocks.predictives[source]
        if task.born:
            error = to_units(spec, target, predictive.loc)
            jump = (
                max(error * error / _SQUARES_LEFT - predictive.variance, 0.0) / predictive.overall
            )
        if jump * predictive.overall > LARGEST_JUMP * predictive.variance:
            dropped, jump = size, 0.0
        elif _restarts(control, scratch.rng):
            dropped = max(size - _RESTART_POINTS, 0)
        if not dropped and size == control.window:
            dropped = 1 if control.subsample else max(size // _DROPPED_PART, 1)
    kept = size - dropped
    for i in range(kept):
        rows[i], jumps[i] = blocks.rows[source, dropped + i], blocks.jumps[source, dropped + i]
    rows[kept], jumps[kept] = row, jump
    cluster.size = kept + 1
    if control.subsample and dropped:
        _subsample(scratch.rng, labels[: control.step + 1], cluster, rows)
    if dropped or not kept:
        fit_block(shared, blocks, block, cluster.size, scratch.window)
        cluster.fitted = cluster.size
    else:
        variance = blocks.predictives[source].conditional + jump
        value = to_units(spec, target, anchor_of(spec, shared.design, rows))
        copy_factor(blocks.factors[source], blocks.factors[block], kept, len(rows))
        append(blocks.factors[block], kept, len(rows), blocks.solved[source], variance, value)
        cluster.fitted = blocks.clusters[source].fitted


@inner
def _count_moves(control: Record, size: int, stream: Ints) -> int:
    """How many moves a cluster of `size` points gets in this step."""
    rate = control.move_rate
    if not control.elliptical:
        youth = max(min(control.window, _GROWN_SIZE) / size, 1.0)
        rate *= min(youth**_YOUTH_POWER, _MOST_EXTRA_MOVES)
    return 0 if control.no_unit else int(rate + rng.uniform(stream))


@inner
def _move_cluster(
    shared: Shared, blocks: Blocks, block: int, noise_spread: float, scratch: Scratch
) -> None:
    """Move the hyperparameters of the cluster that took the point."""
    control, stream, trial = shared.control[0], scratch.rng, scratch.trial
    spec, cluster = control.spec, blocks.clusters[block]
    hyper, factor = blocks.hyper[block], blocks.factors[block]
    current = weigh_block(shared, blocks, block)
    n_moves = _count_moves(control, cluster.size, stream)
    if n_moves == 0:
        return
    gather_block(shared, blocks, block, cluster.size, scratch.window)
    posterior = samplers.Posterior(
        spec,
        shared.prior,
        shared.free[: control.n_free],
        noise_spread,
        minibatch_power(control, cluster),
        scratch.window,
        cluster.size,
    )
    current += priors.noise_correction(spec, shared.prior, noise_spread, hyper)
    n_families = spec.families[at.RBF] + spec.families[at.MATERN32] + spec.families[at.MATERN12]
    for _ in range(n_moves):
        family = (
            n_families > 1 and spec.feature_weight > 0.0 and rng.uniform(stream) < _FAMILY_MOVES
        )
        if control.n_free and control.elliptical and not family:
            current = samplers.elliptical_slice(stream, posterior, hyper, factor, current, trial)
            cluster.fitted = cluster.size
        elif control.n_free or family:
            current, accepted = samplers.metropolis(
                stream, posterior, hyper, factor, current, trial, family
            )
            if accepted:
                cluster.fitted = cluster.size
        if spec.volatility:
            current = samplers.move_volatility(stream, posterior, hyper, factor, current, trial)
    weigh_block(shared, blocks, block)
    if spec.dof_rate and not (spec.volatility or spec.gaussian):
        evidence = blocks.evidence[block]
        hyper[at.DOF] = priors.draw_dof(
            stream, spec, hyper[at.DOF], evidence.squares, evidence.count
        )


@inner
def _move_noise_spread(
    control: Record, hyper: Floats, particle: Record, slots: Ints, stream: Ints
) -> None:
    """A Gibbs step for k0^2, which a particle's clusters share."""
    n_clusters, squares = 0, 0.0
    for block in slots:
        if block != EMPTY:
            n_clusters += 1
            squares += math.exp(2.0 * hyper[block, at.NOISE])
    particle.noise_spread = priors.draw_noise_spread(stream, control.spec, n_clusters, squares)


@entry
def advance(state: State, start: int, stop: int) -> None:
    """Carry out the plan for a range of particles."""
    shared, blocks, population, scratch = state
    control = shared.control[0]
    later = 1 - (control.step & 1)
    for index in range(start, stop):
        j = index * _SCATTER % len(population.tasks)
        task, particle = population.tasks[j], population.particles[later, j]
        rng.start(scratch.rng, control.seed, control.step, j, MOVE)
        _inherit(control, population, j)
        _open_cluster(control, blocks, population, j)
        _extend(shared, blocks, task, population.labels[later, j], scratch)
        _move_cluster(shared, blocks, task.destination, particle.noise_spread, scratch)
        if control.sticky:
            sticky.advance(state, j)
        else:
            crp.advance(state, j)
        if control.spec.shared_noise:
            slots = population.slots[later, j]
            _move_noise_spread(control, blocks.hyper, particle, slots, scratch.rng)
