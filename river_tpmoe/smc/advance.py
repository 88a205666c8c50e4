"""The costly phase, one particle at a time: add the point to its expert, then move."""

from __future__ import annotations

import math

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Ints, Record, gate, priors, rng, samplers, sticky
from river_tpmoe.model import hyper as at
from river_tpmoe.model.linalg import append, copy_factor
from river_tpmoe.model.window import anchor_of, to_units
from river_tpmoe.smc.blocks import fit_block, gather_block, keep_only, minibatch_power, weigh_block
from river_tpmoe.smc.state import EMPTY, MOVE, Pool, Scratch, Shared, State, Swarm

#: A level shift of this many times the predictive variance would cost the factor its digits, so
#: the new expert starts with no past.
LARGEST_JUMP = 1e8
# Neighbours share an ancestor, and so have their costly steps together. Multiplying by a prime
# above any number of particles spreads them over the workers' ranges.
_SCATTER = 100_003


@inner
def _inherit(control: Record, swarm: Swarm, j: int) -> None:
    """Start particle `j`'s next buffer from its ancestor, and record the assignment."""
    task, now = swarm.tasks[j], control.step & 1
    swarm.particles[1 - now, j] = swarm.particles[now, task.ancestor]
    swarm.particles[1 - now, j].log_weight = task.log_weight
    for slot in range(swarm.slots.shape[2]):
        swarm.slots[1 - now, j, slot] = swarm.slots[now, task.ancestor, slot]
    swarm.slots[1 - now, j, task.slot] = task.target
    before, after = swarm.labels[now, task.ancestor], swarm.labels[1 - now, j]
    for row in range(min(control.step, len(after))):
        after[row] = before[row]


@inner
def _subsample(stream: Ints, labels: Ints, expert: Record, rows: Ints) -> None:
    """Draw the window from all the expert's points, uniformly and without replacement."""
    taken, left = 0, expert.count
    for row, label in enumerate(labels):
        if label == expert.label:
            if rng.uniform(stream) * left < expert.size - taken:
                rows[taken] = row
                taken += 1
            left -= 1


@inner
def _extend(shared: Shared, pool: Pool, task: Record, labels: Ints, scratch: Scratch) -> None:
    """Write the source's window, with the new point, to the target block and factorise it."""
    control = shared.control[0]
    spec, source, block = control.spec, task.source, task.target
    expert, rows, jumps = pool.experts[block], pool.rows[block], pool.jumps[block]
    row = control.step % len(shared.design)
    target = shared.design[row, at.TARGET]
    size = dropped = 0
    jump = 0.0
    if source != EMPTY:
        size, guess = pool.experts[source].size, pool.guesses[source]
        if task.born:
            error = to_units(spec, target, guess.loc)
            # Enough to leave the point an error of 2.4 scales, which still raises the volatility.
            jump = max(error * error / 6.0 - guess.variance, 0.0) / guess.overall
        if jump * guess.overall > LARGEST_JUMP * guess.variance:
            dropped, jump = size, 0.0
        elif size == control.window:
            # Dropping several points at once pays for the fresh factorisation it takes.
            dropped = 1 if control.subsample else max(size // 8, 1)
    kept = size - dropped
    for i in range(kept):
        rows[i], jumps[i] = pool.rows[source, dropped + i], pool.jumps[source, dropped + i]
    rows[kept], jumps[kept] = row, jump
    expert.size = kept + 1
    if control.subsample and dropped:
        _subsample(scratch.rng, labels[: control.step + 1], expert, rows)
    if dropped or not kept:
        fit_block(shared, pool, block, expert.size, scratch.window)
        expert.fitted = expert.size
    else:
        variance = pool.guesses[source].conditional + jump
        value = to_units(spec, target, anchor_of(spec, shared.design, rows))
        copy_factor(pool.factors[source], pool.factors[block], kept, len(rows))
        append(pool.factors[block], kept, len(rows), pool.columns[source], variance, value)
        expert.fitted = pool.experts[source].fitted


@inner
def _move_expert(
    shared: Shared, pool: Pool, block: int, noise_spread: float, scratch: Scratch
) -> None:
    """Move the hyperparameters of the expert that took the point."""
    control, stream, trial = shared.control[0], scratch.rng, scratch.trial
    spec, expert = control.spec, pool.experts[block]
    hyper, factor = pool.hyper[block], pool.factors[block]
    current = weigh_block(shared, pool, block)
    rate = control.move_rate
    if not control.elliptical:
        # A young expert has the most to learn and is the cheapest to move.
        rate *= min(max(min(control.window, 96) / expert.size, 1.0) ** 1.5, 16.0)
    n_moves = 0 if control.blind else int(rate + rng.uniform(stream))
    if n_moves == 0:
        return
    gather_block(shared, pool, block, expert.size, scratch.window)
    posterior = samplers.Posterior(
        spec,
        shared.prior,
        shared.free[: control.n_free],
        noise_spread,
        minibatch_power(control, expert),
        scratch.window,
        expert.size,
    )
    current += priors.noise_correction(spec, shared.prior, noise_spread, hyper)
    n_families = spec.families[at.RBF] + spec.families[at.MATERN32] + spec.families[at.MATERN12]
    for _ in range(n_moves):
        family = n_families > 1 and spec.feature_weight > 0.0 and rng.uniform(stream) < 0.05
        if control.n_free and control.elliptical and not family:
            current = samplers.elliptical_slice(stream, posterior, hyper, factor, current, trial)
            expert.fitted = expert.size
        elif control.n_free or family:
            current, accepted = samplers.metropolis(
                stream, posterior, hyper, factor, current, trial, family
            )
            if accepted:
                expert.fitted = expert.size
        if spec.volatility:
            current = samplers.move_volatility(stream, posterior, hyper, factor, current, trial)
    weigh_block(shared, pool, block)
    if spec.dof_rate and not (spec.volatility or spec.gaussian):
        evidence = pool.evidence[block]
        hyper[at.DOF] = priors.draw_dof(
            stream, spec, hyper[at.DOF], evidence.squares, evidence.count
        )


@inner
def _move_particle(
    control: Record, pool: Pool, particle: Record, slots: Ints, stream: Ints
) -> None:
    """Gibbs steps for what a particle's experts share: alpha and k0^2."""
    n_experts, n_points, squares = 0, 0.0, 0.0
    for block in slots:
        if block != EMPTY:
            n_experts += 1
            n_points += pool.experts[block].count
            squares += math.exp(2.0 * pool.hyper[block, at.NOISE])
    if not control.sticky:
        particle.alpha = gate.draw_concentration(
            stream, control.gate, particle.alpha, n_experts, n_points
        )
    if control.spec.shared_noise:
        particle.noise_spread = priors.draw_noise_spread(stream, control.spec, n_experts, squares)


@entry
def advance(state: State, start: int, stop: int) -> None:
    """Carry out the plan for a range of particles."""
    shared, pool, swarm, scratch = state
    control = shared.control[0]
    row, later = control.step % len(shared.design), 1 - (control.step & 1)
    for index in range(start, stop):
        j = index * _SCATTER % len(swarm.tasks)
        rng.start(scratch.rng, control.seed, control.step, j, MOVE)
        _inherit(control, swarm, j)
        task, particle = swarm.tasks[j], swarm.particles[later, j]
        source, block, expert = task.source, task.target, pool.experts[task.target]
        if task.born:
            expert.label, expert.count = particle.n_labels % 2**31, 1
            particle.n_labels += 1
        else:
            expert.label, expert.count = pool.experts[source].label, pool.experts[source].count + 1
        expert.updated = control.step
        swarm.labels[later, j, row] = expert.label
        origin = swarm.newborn[task.ancestor] if source == EMPTY else pool.hyper[source]
        samplers.copy_vector(origin, pool.hyper[block])
        if not control.sticky:
            x = shared.design[row, at.FIRST_FEATURE :]
            before = pool.moments[block if task.born else source]
            gate.add_point(before, expert.count - 1.0, x, pool.moments[block])
        elif control.step and not control.blind:
            home = pool.guesses[swarm.slots[1 - later, task.ancestor, particle.habits.home]]
            error = to_units(control.spec, shared.design[row, at.TARGET], home.loc)
            surprise = error / math.sqrt(home.variance)
            sticky.record(particle.habits, task.slot, task.born != 0, surprise)
            if particle.habits.away == 0:
                keep_only(swarm.slots[later, j], particle.habits.home)
        _extend(shared, pool, task, swarm.labels[later, j], scratch)
        _move_expert(shared, pool, block, particle.noise_spread, scratch)
        _move_particle(control, pool, particle, swarm.slots[later, j], scratch.rng)
