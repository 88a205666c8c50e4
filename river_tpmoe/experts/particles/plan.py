"""The phases that look at all particles at once: assign, reweight and resample. They are cheap.

A particle's weight is multiplied by the predictive density of the new point before any move, and
by the gate's normaliser. If z is drawn from the gate alone, as in the paper, that density is the
chosen cluster's, so assignment comes first. If z is drawn given the target, it is the density of
the particle's whole mixture, and assignment comes last, which lets copies of a particle differ.
"""

from __future__ import annotations

import math

from river_tpmoe.experts.particles.gates import crp, sticky
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process import rng
from river_tpmoe.experts.particles.process.likelihood import log_student
from river_tpmoe.experts.particles.process.window import to_units
from river_tpmoe.experts.particles.state import EMPTY, LOG_RANGE, PLAN, Population, State
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import entry, inner

_TINY = 1e-300
_LEAST_LOG_WEIGHT = -700.0  # its exponential is still a normal float, so a particle can recover
# A cluster's claim to its slot is its count, up to about a window, and fades over as many steps.
_FULL_COUNT, _STRENGTH_FADE = 100, 0.01


@inner
def pick(weights: Floats, u: float) -> int:
    """The index at share `u` of the total weight. It is never one whose weight is zero."""
    total = 0.0
    for weight in weights:
        total += weight
    rest, chosen = u * total, 0
    for index, weight in enumerate(weights):
        if weight > 0.0:
            chosen = index
            rest -= weight
            if rest < 0.0:
                break
    return chosen


@inner
def normalise(tasks: Records) -> float:
    """Make the weights sum to 1, and return the effective sample size."""
    top = -math.inf
    for task in tasks:
        top = max(top, task.log_weight)
    total = squares = 0.0
    for task in tasks:
        weight = math.exp(task.log_weight - top)
        total += weight
        squares += weight * weight
    for task in tasks:
        task.log_weight = max(task.log_weight - top - math.log(total), _LEAST_LOG_WEIGHT)
    return total * total / squares


@inner
def resample(tasks: Records, u: float) -> None:
    """Systematic resampling: it has the multinomial scheme's expected counts, with less noise."""
    n = len(tasks)
    ancestor, reached = 0, math.exp(tasks[0].log_weight)
    for j in range(n):
        while reached < (j + u) / n and ancestor < n - 1:
            ancestor += 1
            reached += math.exp(tasks[ancestor].log_weight)
        tasks[j].ancestor = ancestor
    for task in tasks:
        task.log_weight = -math.log(n)


@inner
def _stratify(stream: Ints, tasks: Records) -> None:
    """Deal out one uniform from each J-th of (0, 1), so that a rare choice is seldom missed."""
    for j, task in enumerate(tasks):
        other = tasks[int(rng.uniform(stream) * (j + 1))]
        task.u = other.u
        other.u = (j + rng.uniform(stream)) / len(tasks)


@inner
def _score(control: Record, target: float, predictive: Record) -> float:
    error = to_units(control.spec, target, predictive.loc)
    predictive.likelihood = (
        0.0 if control.no_unit else log_student(error, predictive.variance, predictive.dof)
    )
    return predictive.likelihood


@inner
def _likelihoods(
    control: Record, target: float, predictives: Records, population: Population
) -> None:
    """The target's density under each component, relative to the highest."""
    live = population.live[: control.n_live]
    top = -math.inf
    for block in live:
        top = max(top, _score(control, target, predictives[block]))
    for birth in population.births:
        top = max(top, _score(control, target, birth))
    for block in live:
        predictives[block].likelihood = math.exp(
            max(predictives[block].likelihood - top, -LOG_RANGE)
        )
    for birth in population.births:
        birth.likelihood = math.exp(max(birth.likelihood - top, -LOG_RANGE))


@inner
def _reweight(control: Record, predictives: Records, population: Population) -> None:
    """Weigh each particle, and leave in `odds` the odds that its z is to be drawn with."""
    now = control.step & 1
    for j, task in enumerate(population.tasks):
        slots, odds = population.slots[now, j], population.odds[j]
        if not control.assign_on_target:
            drawn = pick(odds, task.u)
            for slot in range(len(odds)):
                odds[slot] = slot == drawn
        odds[-1] *= population.births[j].likelihood
        density = odds[-1]
        for slot, block in enumerate(slots):
            if block != EMPTY:
                odds[slot] *= predictives[block].likelihood
                density += odds[slot]
        gain = math.log(max(density, _TINY)) + math.log(population.gating[j].normaliser)
        task.log_weight, task.ancestor = population.particles[now, j].log_weight + gain, j


@inner
def _strength(cluster: Record, step: int) -> float:
    """A cluster's count of points, fading since it took the last of them."""
    age = min(_STRENGTH_FADE * (step - cluster.updated), 100.0)
    return min(cluster.count, _FULL_COUNT) * math.exp(-age)


@inner
def _vacancy(control: Record, protected: int, slots: Ints, clusters: Records) -> int:
    """The slot for a new cluster: an empty one, or else that of the weakest."""
    chosen, weakest = 0, math.inf
    for slot, block in enumerate(slots):
        if block == EMPTY:
            return slot
        if slot != protected and _strength(clusters[block], control.step) < weakest:
            chosen, weakest = slot, _strength(clusters[block], control.step)
    return chosen


@inner
def _assign(control: Record, clusters: Records, population: Population) -> None:
    """Draw each particle's z, and give it a free block to write the updated cluster to."""
    now = control.step & 1
    free = 0
    for task in population.tasks:
        slots = population.slots[now, task.ancestor]
        gating = population.gating[task.ancestor]
        task.slot = pick(population.odds[task.ancestor], task.u)
        task.born = task.slot == len(slots)
        if task.born:
            task.source = gating.parent
            task.slot = _vacancy(control, gating.protected, slots, clusters)
        else:
            task.source = slots[task.slot]
        while population.in_use[free]:
            free += 1
        task.destination = free
        free += 1


@entry
def plan(state: State) -> None:
    """Decide every particle's weight, ancestor and cluster for the next row."""
    shared, blocks, population, scratch = state
    control = shared.control[0]
    target = shared.design[control.step % len(shared.design), at.TARGET]
    rng.start(scratch.rng, control.seed, control.step, 0, PLAN)
    _stratify(scratch.rng, population.tasks)
    _likelihoods(control, target, blocks.predictives, population)
    if control.sticky:
        sticky.plan(state)
    else:
        crp.plan(state)
    _reweight(control, blocks.predictives, population)
    if normalise(population.tasks) < control.resample_below * len(population.tasks):
        resample(population.tasks, rng.uniform(scratch.rng))
    _assign(control, blocks.clusters, population)
