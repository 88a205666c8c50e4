"""The phases that look at all particles at once: assign, reweight and resample. They are cheap.

A particle's weight is multiplied by the predictive density of the new point before any move, and
by the gate's normaliser. If z is drawn from the gate alone, as in the paper, that density is the
chosen expert's, so assignment comes first. If z is drawn given the target, it is the density of
the particle's whole mixture, and assignment comes last, which lets copies of a particle differ.
"""

from __future__ import annotations

import math

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Floats, Ints, Record, Records, calibration, rng
from river_tpmoe.model import hyper as at
from river_tpmoe.model.expert import log_student
from river_tpmoe.model.sticky import LONGEST_ABSENCE
from river_tpmoe.model.window import to_units
from river_tpmoe.smc.state import EMPTY, PLAN, Shared, State, Swarm

_TINY = 1e-300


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
        task.log_weight = max(task.log_weight - top - math.log(total), -700.0)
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
def _score(control: Record, target: float, guess: Record) -> float:
    error = to_units(control.spec, target, guess.loc)
    guess.likelihood = 0.0 if control.blind else log_student(error, guess.variance, guess.dof)
    return guess.likelihood


@inner
def _likelihoods(control: Record, target: float, guesses: Records, swarm: Swarm) -> None:
    """The target's density under each component, relative to the highest."""
    live = swarm.live[: control.n_live]
    top = -math.inf
    for block in live:
        top = max(top, _score(control, target, guesses[block]))
    for birth in swarm.births:
        top = max(top, _score(control, target, birth))
    for block in live:
        guesses[block].likelihood = math.exp(max(guesses[block].likelihood - top, -600.0))
    for birth in swarm.births:
        birth.likelihood = math.exp(max(birth.likelihood - top, -600.0))


@inner
def _calibrate(shared: Shared, target: float, guesses: Records, swarm: Swarm) -> None:
    """Show the calibration how the experts did."""
    control = shared.control[0]
    now = control.step & 1
    total = ordinary = _TINY
    width = tails = mean_error = mean_offset = variance = 0.0
    for birth in swarm.births:
        total += birth.weight * birth.likelihood
    for block in swarm.live[: 0 if control.blind else control.n_live]:
        guess = guesses[block]
        share, error = guess.weight * guess.likelihood, to_units(control.spec, target, guess.loc)
        slopes = calibration.gradient(error, guess.variance, guess.dof)
        total, width, tails = total + share, width + share * slopes[0], tails + share * slopes[1]
        unpulled = error + shared.calibration[now].pull * guess.offset
        # An error that the pull itself caused is no outlier.
        if min(abs(error), abs(unpulled)) < calibration.FARTHEST_ERROR * math.sqrt(guess.variance):
            ordinary += guess.weight
            mean_error += guess.weight * unpulled
            mean_offset += guess.weight * guess.offset
            variance += guess.weight * guess.variance
    shared.calibration[1 - now] = shared.calibration[now]
    after, fat = shared.calibration[1 - now], not control.spec.gaussian
    calibration.update_shape(after, width / total, tails / total, control.step, fat)
    if ordinary > 0.5:
        means = mean_error / ordinary, mean_offset / ordinary, variance / ordinary
        calibration.update_pull(after, *means)


@inner
def _reweight(control: Record, guesses: Records, swarm: Swarm) -> None:
    """Weigh each particle, and leave in `choices` the odds that its z is to be drawn with."""
    now = control.step & 1
    for j, task in enumerate(swarm.tasks):
        slots, choices = swarm.slots[now, j], swarm.choices[j]
        if not control.assign_on_target:
            drawn = pick(choices, task.u)
            for slot in range(len(choices)):
                choices[slot] = slot == drawn
        if control.blind and control.sticky and control.step > 0:
            for slot in range(len(choices)):
                choices[slot] = slot == swarm.particles[now, j].habits.last
        choices[-1] *= swarm.births[j].likelihood
        density = choices[-1]
        for slot, block in enumerate(slots):
            if block != EMPTY:
                choices[slot] *= guesses[block].likelihood
                density += choices[slot]
        gain = math.log(max(density, _TINY)) + math.log(swarm.normalisers[j])
        task.log_weight, task.ancestor = swarm.particles[now, j].log_weight + gain, j


@inner
def _strength(expert: Record, step: int) -> float:
    """An expert's count of points, fading since it took the last of them."""
    return min(expert.count, 100) * math.exp(-min(0.01 * (step - expert.updated), 100.0))


@inner
def _vacancy(control: Record, habits: Record, slots: Ints, experts: Records) -> int:
    """The slot for a new expert: an empty one, or else that of the weakest."""
    kept = EMPTY
    if control.sticky:
        kept = habits.last if habits.away == LONGEST_ABSENCE else habits.home
    chosen, weakest = 0, math.inf
    for slot, block in enumerate(slots):
        if block == EMPTY:
            return slot
        if slot != kept and _strength(experts[block], control.step) < weakest:
            chosen, weakest = slot, _strength(experts[block], control.step)
    return chosen


@inner
def _assign(control: Record, experts: Records, swarm: Swarm) -> None:
    """Draw each particle's z, and give it a free block to write the updated expert to."""
    now = control.step & 1
    free = 0
    for task in swarm.tasks:
        slots = swarm.slots[now, task.ancestor]
        habits = swarm.particles[now, task.ancestor].habits
        task.slot = pick(swarm.choices[task.ancestor], task.u)
        task.born = task.slot == len(slots)
        if task.born:
            task.source = slots[habits.last] if control.sticky else EMPTY
            task.slot = _vacancy(control, habits, slots, experts)
        else:
            task.source = slots[task.slot]
        while swarm.in_use[free]:
            free += 1
        task.target = free
        free += 1


@entry
def plan(state: State) -> None:
    """Decide every particle's weight, ancestor and expert for the row in hand."""
    shared, pool, swarm, scratch = state
    control = shared.control[0]
    target = shared.design[control.step % len(shared.design), at.TARGET]
    rng.start(scratch.rng, control.seed, control.step, 0, PLAN)
    _stratify(scratch.rng, swarm.tasks)
    _likelihoods(control, target, pool.guesses, swarm)
    if control.calibrate:
        _calibrate(shared, target, pool.guesses, swarm)
    _reweight(control, pool.guesses, swarm)
    if normalise(swarm.tasks) < control.resample_below * len(swarm.tasks):
        resample(swarm.tasks, rng.uniform(scratch.rng))
    _assign(control, pool.experts, swarm)
