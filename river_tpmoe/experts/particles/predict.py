"""Algorithm 2: the predictive mixture for the next row. Learning starts from its results."""

from __future__ import annotations

import math

from river_tpmoe.experts.particles.blocks import condition_block
from river_tpmoe.experts.particles.gates import crp, sticky
from river_tpmoe.experts.particles.process.likelihood import overall_scale
from river_tpmoe.experts.particles.process.window import Window, anchor_of
from river_tpmoe.experts.particles.state import EMPTY, Blocks, Population, Shared, State
from river_tpmoe.runtime.arrays import Record, Records
from river_tpmoe.runtime.jit import entry, inner

# A cluster with one point has only its nu, which a vast jump can drive towards 0. No tails are
# heavier than a Cauchy's, so that quantiles stay finite.
_LEAST_DOF = 1.0


@inner
def _condition(shared: Shared, blocks: Blocks, block: int, window: Window) -> None:
    """One cluster's Student-t predictive."""
    control = shared.control[0]
    spec, evidence, predictive = control.spec, blocks.evidence[block], blocks.predictives[block]
    solved, n = blocks.solved[block], blocks.clusters[block].size
    blocks.rows[block, n] = control.step % len(shared.design)  # a spare place, past the window
    predictive.conditional = condition_block(shared, blocks, block, n, window)
    offset = solved[n] * evidence.mean - solved[n + 1]
    predictive.loc = anchor_of(spec, shared.design, blocks.rows[block]) + spec.unit * offset
    variance = predictive.conditional + solved[n] * solved[n] * evidence.mean_variance
    predictive.overall, predictive.dof = overall_scale(
        spec, blocks.hyper[block], evidence.squares, evidence.count
    )
    predictive.variance = predictive.overall * variance
    predictive.dof = max(predictive.dof, _LEAST_DOF)


@entry
def project(state: State, start: int, stop: int) -> None:
    """Each cluster's predictive, for a range of the blocks in use."""
    shared, blocks, population, scratch = state
    control = shared.control[0]
    for block in population.live[start:stop]:
        _condition(shared, blocks, block, scratch.window)
    if control.sticky:
        sticky.project(state, start, stop)
    else:
        crp.project(state, start, stop)


@inner
def _weigh_components(control: Record, predictives: Records, population: Population) -> None:
    """A component's weight is the gate's probability, summed over the particles that hold it."""
    now = control.step & 1
    for block in population.live[: control.n_live]:
        predictives[block].weight = 0.0
    for j, odds in enumerate(population.odds):
        slots = population.slots[now, j]
        total = birth = odds[-1] if control.predict_new_expert or control.step == 0 else 0.0
        for slot in range(len(slots)):
            total += odds[slot]
        weight = math.exp(population.particles[now, j].log_weight) / total
        population.births[j].weight = weight * birth
        for slot, block in enumerate(slots):
            if block != EMPTY:
                predictives[block].weight += weight * odds[slot]


@inner
def _mean(control: Record, predictives: Records, population: Population) -> float:
    origin = population.births[0].loc  # sum offsets, so that a large mean loses no precision
    mean = 0.0
    for block in population.live[: control.n_live]:
        mean += predictives[block].weight * (predictives[block].loc - origin)
    for birth in population.births:
        mean += birth.weight * (birth.loc - origin)
    return origin + mean


@inner
def _scale(control: Record, predictives: Records, population: Population) -> float:
    total = 0.0
    for block in population.live[: control.n_live]:
        total += predictives[block].weight * math.log(predictives[block].variance)
    for birth in population.births:
        total += birth.weight * math.log(birth.variance)
    return control.spec.unit * math.exp(0.5 * total)


@entry
def mix(state: State) -> float:
    """Weigh the clusters' predictives by the gate and the particles, and return the mean."""
    control = state.shared.control[0]
    if control.sticky and control.step > 0:  # the first cluster always comes from the prior
        sticky.mix(state)
    else:
        crp.mix(state)
    _weigh_components(control, state.blocks.predictives, state.population)
    control.scale = _scale(control, state.blocks.predictives, state.population)
    return _mean(control, state.blocks.predictives, state.population)
