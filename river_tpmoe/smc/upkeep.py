"""Starting the filter, committing a step, and rebuilding what is derived from the state."""

from __future__ import annotations

import math

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Record, Records, rng
from river_tpmoe.model.gate import draw_concentration
from river_tpmoe.model.hyper import TARGET
from river_tpmoe.model.linalg import append
from river_tpmoe.model.priors import draw_noise_spread
from river_tpmoe.model.window import TARGETS
from river_tpmoe.smc.blocks import condition_block, fit_block, keep_only, weigh_block
from river_tpmoe.smc.state import EMPTY, START, Pool, State, Swarm


@inner
def _take_stock(control: Record, experts: Records, swarm: Swarm) -> None:
    """List the blocks in use, in an order that does not depend on where they lie in the pool."""
    for block in range(len(swarm.in_use)):
        swarm.in_use[block] = 0
    control.n_live = control.most_experts = control.largest_expert = 0
    for slots in swarm.slots[control.step & 1]:
        n_experts = 0
        for block in slots:
            if block == EMPTY:
                continue
            n_experts += 1
            if not swarm.in_use[block]:
                swarm.in_use[block] = 1
                swarm.live[control.n_live] = block
                control.n_live += 1
                control.largest_expert = max(control.largest_expert, experts[block].size)
        control.most_experts = max(control.most_experts, n_experts)


@entry
def commit(state: State, step: int) -> None:
    """Make `step` the current one. At step 0, draw the particles from the prior."""
    shared, pool, swarm, scratch = state
    control = shared.control[0]
    control.step = step
    if step == 0:
        for j, particle in enumerate(swarm.particles[0]):
            rng.start(scratch.rng, control.seed, step, j, START)
            particle.log_weight = -math.log(len(swarm.tasks))
            particle.alpha = draw_concentration(scratch.rng, control.gate, 1.0, step, 0.0)
            particle.noise_spread = draw_noise_spread(scratch.rng, control.spec, step, 0.0)
    _take_stock(control, pool.experts, swarm)


@inner
def _reunite(control: Record, pool: Pool, swarm: Swarm) -> None:
    """Leave a particle that keeps changing experts with one, which has all the latest rows.

    Surprises that frequent are no outliers. They may follow a feature, which an expert can only
    learn if it sees them.
    """
    now, size = control.step & 1, swarm.labels.shape[2]
    span = min(control.step - 1, 48)
    for j in range(len(swarm.tasks) if control.sticky and span >= 12 else 0):
        switches = 0
        for step in range(control.step - span, control.step):
            switches += swarm.labels[now, j, step % size] != swarm.labels[now, j, (step - 1) % size]
        if 3 * switches > span:
            habits, slots = swarm.particles[now, j].habits, swarm.slots[now, j]
            block = slots[habits.home]
            keep_only(slots, habits.home)
            habits.last, habits.away, habits.births = habits.home, 0, 0.0
            expert = pool.experts[block]
            expert.size, expert.updated = min(control.step, control.window, 64), control.step - 1
            for i in range(expert.size):
                pool.rows[block, i] = (control.step - expert.size + i) % size
                pool.jumps[block, i] = 0.0


@entry
def expire(state: State, age: int, vast: float) -> None:
    """Forget points more than `age` steps old, and mark every factor as one to make afresh.

    An expert also forgets what precedes a change of more than `vast` in the raw target.
    """
    shared, pool, swarm, _ = state
    control = shared.control[0]
    _reunite(control, pool, swarm)
    targets = shared.design[:, TARGET]
    for block in swarm.live[: control.n_live]:
        expert, rows, jumps = pool.experts[block], pool.rows[block], pool.jumps[block]
        kept = 0
        for i in range(expert.size):
            if kept and abs(targets[rows[i]] - targets[rows[kept - 1]]) > vast:
                kept = 0
            if (control.step - rows[i]) % len(shared.design) <= age:
                rows[kept], jumps[kept] = rows[i], jumps[i]
                kept += 1
        expert.size = expert.fitted = kept
    for slots in swarm.slots[control.step & 1]:
        for slot, block in enumerate(slots):
            if block != EMPTY and pool.experts[block].size == 0:
                slots[slot] = EMPTY
    _take_stock(control, pool.experts, swarm)


@entry
def rebuild(state: State, start: int, stop: int) -> None:
    """Work out the factors of a range of the blocks in use.

    It repeats the operations that made them, so a restored model has the same bits.
    """
    shared, pool, swarm, scratch = state
    stride = pool.rows.shape[1]
    for block in swarm.live[start:stop]:
        expert, jumps = pool.experts[block], pool.jumps[block]
        fit_block(shared, pool, block, expert.fitted, scratch.window)
        for n in range(expert.fitted, expert.size):
            variance = condition_block(shared, pool, block, n, scratch.window) + jumps[n]
            value = scratch.window.points[TARGETS, n]
            append(pool.factors[block], n, stride, pool.columns[block], variance, value)
        weigh_block(shared, pool, block)
