"""Algorithm 2: the predictive mixture for the row in hand. Learning starts from its results."""

from __future__ import annotations

import math

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Floats, Ints, Record, Records, gate, rng, sticky
from river_tpmoe.model import hyper as at
from river_tpmoe.model.calibration import correct
from river_tpmoe.model.expert import last_gain, overall_scale
from river_tpmoe.model.priors import draw_expert
from river_tpmoe.model.window import anchor_of, to_units
from river_tpmoe.smc.blocks import condition_block
from river_tpmoe.smc.state import EMPTY, NEWBORN, State


@inner
def _calibrate(control: Record, correction: Record, expert: Record, guess: Record) -> None:
    guess.offset = 0.0
    if expert.updated == control.step - 1 and control.lead >= 1.0:
        offset, reach = to_units(control.spec, control.level, guess.loc), 4.0 * guess.variance**0.5
        guess.offset = min(max(offset, -reach), reach) / control.lead
    guess.loc += correction.pull * guess.offset * control.spec.unit
    guess.variance, guess.dof = correct(correction, guess.variance, guess.dof)


@entry
def project(state: State, start: int, stop: int) -> None:
    """Each expert's predictive, for a range of the blocks in use."""
    shared, pool, swarm, scratch = state
    control = shared.control[0]
    spec = control.spec
    row = control.step % len(shared.design)
    x = shared.design[row, at.FIRST_FEATURE :]
    unseen = 0.0
    if not control.sticky:
        unseen = gate.log_density(control.gate, scratch.gate, 0.0, x, scratch.gate)
    for block in swarm.live[start:stop]:
        expert, evidence, guess = pool.experts[block], pool.evidence[block], pool.guesses[block]
        hyper, column, n = pool.hyper[block], pool.columns[block], expert.size
        pool.rows[block, n] = row  # a spare place, past the window
        guess.conditional = condition_block(shared, pool, block, n, scratch.window)
        offset = column[n] * evidence.mean - column[n + 1]
        guess.loc = anchor_of(spec, shared.design, pool.rows[block]) + spec.unit * offset
        variance = guess.conditional + column[n] * column[n] * evidence.mean_variance
        guess.overall, guess.dof = overall_scale(spec, hyper, evidence.squares, evidence.count)
        guess.variance = guess.overall * variance
        if control.calibrate:
            _calibrate(control, shared.calibration[control.step & 1], expert, guess)
        gain = last_gain(pool.factors[block], n, len(column), column, evidence.mean_variance)
        guess.persistence = min(max(gain, 0.0), 1.0)
        if not control.sticky:
            count = float(expert.count)
            density = gate.log_density(control.gate, pool.moments[block], count, x, scratch.gate)
            guess.affinity = math.exp(min(max(density - unseen, -600.0), 600.0))


@inner
def _restaurant(
    particle: Record, slots: Ints, experts: Records, guesses: Records, choices: Floats
) -> float:
    """The paper's gate. Returns its normaliser, up to a factor that all particles share."""
    total = seated = choices[-1] = particle.alpha
    for slot, block in enumerate(slots):
        choices[slot] = 0.0
        if block != EMPTY:
            choices[slot] = experts[block].count * guesses[block].affinity
            total += choices[slot]
            seated += experts[block].count
    for slot in range(len(choices)):
        choices[slot] /= total
    return total / seated


@inner
def _stick(
    control: Record,
    habits: Record,
    slots: Ints,
    guesses: Records,
    choices: Floats,
    birth: Record,
) -> None:
    """The sticky gate, and the predictive of its new expert."""
    home, last = guesses[slots[habits.home]], guesses[slots[habits.last]]
    odds = sticky.odds(habits, home.persistence)
    for slot in range(len(slots)):
        choices[slot] = 0.0
    choices[habits.home] = odds.home
    choices[habits.last] += odds.last
    # Further ahead, surprises that last have had more chances to come. `mix` normalises, and in
    # learning the excess is much the same for all particles.
    chances = 1.0 + 2.0 * home.persistence * math.log(max(control.lead, 1.0))
    choices[-1] = odds.birth * chances
    stay = odds.last / (odds.last + odds.home)
    gap = to_units(control.spec, last.loc, home.loc)
    birth.loc = home.loc + stay * (last.loc - home.loc)
    # A surprise is some three times the usual error, and as large as one that is still open.
    birth.variance, birth.dof = 9.0 * last.variance + 0.1 + 0.3 * gap * gap, 3.0


@inner
def _from_prior(control: Record, hyper: Floats, birth: Record) -> None:
    """The predictive of an expert with no points."""
    spec = control.spec
    if spec.local_mean:
        birth.loc, birth.variance, birth.dof = control.level, control.spread**2, 3.0
    else:
        signal = math.exp(hyper[at.AMPLITUDE])
        birth.overall, birth.dof = overall_scale(spec, hyper, 0.0, 0.0)
        birth.loc = spec.centre
        birth.variance = birth.overall * (signal + math.exp(hyper[at.NOISE]))


@entry
def mix(state: State) -> float:
    """Weigh the experts' predictives by the gate and the particles, and return the mean."""
    shared, pool, swarm, scratch = state
    control = shared.control[0]
    experts, guesses = pool.experts, pool.guesses
    now = control.step & 1
    live = swarm.live[: control.n_live]
    for block in live:
        guesses[block].weight = 0.0
    for j in range(len(swarm.births)):
        particle, slots = swarm.particles[now, j], swarm.slots[now, j]
        choices, birth = swarm.choices[j], swarm.births[j]
        if control.sticky and control.step > 0:
            _stick(control, particle.habits, slots, guesses, choices, birth)
            swarm.normalisers[j] = 1.0
        else:
            swarm.normalisers[j] = _restaurant(particle, slots, experts, guesses, choices)
            rng.start(scratch.rng, control.seed, control.step, j, NEWBORN)
            hyper = swarm.newborn[j]
            draw_expert(scratch.rng, control.spec, shared.prior, particle.noise_spread, hyper)
            _from_prior(control, hyper, birth)
        newcomer = choices[-1] if control.predict_new_expert or control.step == 0 else 0.0
        total = newcomer
        for slot in range(len(slots)):
            total += choices[slot]
        weight = math.exp(particle.log_weight) / total
        birth.weight = weight * newcomer
        for slot, block in enumerate(slots):
            if block != EMPTY:
                guesses[block].weight += weight * choices[slot]
    origin = swarm.births[0].loc  # summing offsets keeps the digits of a large mean
    mean = 0.0
    for block in live:
        mean += guesses[block].weight * (guesses[block].loc - origin)
    for birth in swarm.births:
        mean += birth.weight * (birth.loc - origin)
    return origin + mean
