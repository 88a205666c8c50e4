"""The default gate, which tells outliers from level shifts. `chain` has its Markov chain.

The cluster that loses is dropped. Keeping former clusters to return to gains nothing, and does harm
when a feature drives the regime: each state gets its own cluster, and none learns what it does.
"""

from __future__ import annotations

import math

from river_tpmoe.experts.particles.gates import chain as markov
from river_tpmoe.experts.particles.process.hyper import TARGET
from river_tpmoe.experts.particles.process.likelihood import last_gain
from river_tpmoe.experts.particles.process.window import to_units
from river_tpmoe.experts.particles.state import BIRTH_DOF, EMPTY, Blocks, Shared, State
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import inner

# A new cluster's variance. A surprise is some three times the usual error, is never nothing, and
# is about as large as one that is still pending.
_SURPRISE, _LEAST_SURPRISE, _PENDING_SURPRISE = 9.0, 0.1, 0.3
# Further ahead, surprises that last have had more chances to come: this many for each e-fold.
_CHANCES_AHEAD = 2.0


@inner
def project(state: State, start: int, stop: int) -> None:
    """The weight that each cluster gives its own latest target."""
    _, blocks, population, _ = state
    for block in population.live[start:stop]:
        solved, n = blocks.solved[block], blocks.clusters[block].size
        mean_variance = blocks.evidence[block].mean_variance
        gain = last_gain(blocks.factors[block], n, len(solved), solved, mean_variance)
        blocks.predictives[block].persistence = min(max(gain, 0.0), 1.0)


@inner
def _mix_particle(
    control: Record, chain: Record, slots: Ints, predictives: Records, odds: Floats, birth: Record
) -> None:
    established, last = predictives[slots[chain.established]], predictives[slots[chain.last]]
    chance = markov.transition(chain, established.persistence)
    for slot in range(len(slots)):
        odds[slot] = 0.0
    odds[chain.established] = chance.established
    odds[chain.last] += chance.last
    # Predictions normalise the odds, and in learning the excess is much the same for all particles.
    ahead = 1.0 + _CHANCES_AHEAD * established.persistence * math.log(max(control.lead, 1.0))
    odds[-1] = chance.birth * ahead
    stay = chance.last / (chance.last + chance.established)
    gap = to_units(control.spec, last.loc, established.loc)
    birth.loc = established.loc + stay * (last.loc - established.loc)
    birth.variance = _SURPRISE * last.variance + _LEAST_SURPRISE + _PENDING_SURPRISE * gap * gap
    birth.dof = BIRTH_DOF


@inner
def mix(state: State) -> None:
    """Each particle's transition probabilities, and the predictive of a surprise."""
    shared, blocks, population, _ = state
    control = shared.control[0]
    now = control.step & 1
    for j, particle in enumerate(population.particles[now]):
        slots, odds, birth = population.slots[now, j], population.odds[j], population.births[j]
        _mix_particle(control, particle.chain, slots, blocks.predictives, odds, birth)
        population.gating[j].normaliser = 1.0


@inner
def plan(state: State) -> None:
    """A new cluster copies the latest one. Until the target has a unit, nothing is a surprise."""
    control, population = state.shared.control[0], state.population
    now = control.step & 1
    for j, gating in enumerate(population.gating):
        chain, odds = population.particles[now, j].chain, population.odds[j]
        gating.parent = population.slots[now, j, chain.last]
        decided = chain.pending == markov.LONGEST_TRIAL
        gating.protected = chain.last if decided else chain.established
        if control.no_unit and control.step > 0:
            for slot in range(len(odds)):
                odds[slot] = slot == chain.last


@inner
def _keep_only(slots: Ints, kept: int) -> None:
    for slot in range(len(slots)):
        if slot != kept:
            slots[slot] = EMPTY


@inner
def advance(state: State, j: int) -> None:
    """Count where the point went. Once a surprise is settled, drop the cluster that lost."""
    shared, blocks, population, _ = state
    control, task = shared.control[0], population.tasks[j]
    if control.step == 0 or control.no_unit:
        return
    now = control.step & 1
    chain = population.particles[1 - now, j].chain
    established = blocks.predictives[population.slots[now, task.ancestor, chain.established]]
    target = shared.design[control.step % len(shared.design), TARGET]
    surprise = to_units(control.spec, target, established.loc) / math.sqrt(established.variance)
    markov.record(chain, task.slot, task.born != 0, surprise)
    if chain.pending == 0:
        _keep_only(population.slots[1 - now, j], chain.established)


@inner
def _cut_early_outlier(shared: Shared, blocks: Blocks, block: int, outlier_size: float) -> None:
    """Forget what precedes a change of more than `outlier_size` in the raw target.

    An outlier among the first rows sets the unit, so the gate takes it as ordinary. It only shows
    when the unit collapses.
    """
    cluster, rows, jumps = blocks.clusters[block], blocks.rows[block], blocks.jumps[block]
    targets, kept = shared.design[:, TARGET], 0
    for i in range(cluster.size):
        if kept and abs(targets[rows[i]] - targets[rows[kept - 1]]) > outlier_size:
            kept = 0
        rows[kept], jumps[kept] = rows[i], jumps[i]
        kept += 1
    cluster.size = kept


@inner
def expire(state: State, outlier_size: float) -> None:
    """Cut each cluster at any outlier that the gate took as ordinary."""
    shared, blocks, population, _ = state
    control = shared.control[0]
    for block in population.live[: control.n_live]:
        _cut_early_outlier(shared, blocks, block, outlier_size)
