"""One row's way from the experts' opinions to its ticket, and back from its target."""

from __future__ import annotations

import math
from typing import NamedTuple

from river_tpmoe.ensemble import errors, floor, opinions, scale, stack
from river_tpmoe.ensemble.opinions import LARGEST, SMALLEST
from river_tpmoe.ensemble.scale import Scale
from river_tpmoe.ensemble.stack import Stack
from river_tpmoe.ensemble.tickets import LOCATION, MEAN, SCALE, SHARE, Ticket
from river_tpmoe.inputs import table
from river_tpmoe.inputs.outliers import weight_of
from river_tpmoe.inputs.query import ORDINARY, Query
from river_tpmoe.inputs.state import Data
from river_tpmoe.runtime.arrays import Ints, Record, Records
from river_tpmoe.runtime.jit import entry, inner

_LEAST_OF_MOVE = 0.5  # the stack's scale, as a part of an unforeseen move from a floor


class Combination(NamedTuple):
    """For K experts."""

    step: Ints  # (1,): rows learnt
    opinions: Records  # (K,) of opinions.OPINION
    errors: Records  # (1,) of errors.ERRORS
    stack: Stack
    scale: Scale
    floor: Records  # (1,) of floor.FLOOR


@inner
def _size(facts: Record) -> float:
    return facts.size / math.sqrt(facts.weight)


@inner
def _usual_scale(state: Combination, facts: Record) -> float:
    """The running scale, for the size of a row."""
    return min(max(state.errors[0].scale * _size(facts), SMALLEST), LARGEST)


@inner
def _limits(state: Combination, data: Data, facts: Record) -> tuple[float, float]:
    low, high = opinions.plausible_range(data.summaries, facts)
    return floor.limit(state.floor[0], low, high)


@entry
def limits(state: Combination, data: Data, query: Query) -> tuple[float, float]:
    """The range in which a mean for the query is plausible."""
    return _limits(state, data, query.facts[0])


@entry
def predict(state: Combination, data: Data, query: Query, ticket: Ticket) -> None:
    """Complete a new ticket, which has each expert's location and scale."""
    facts, verdict, said = query.facts[0], ticket.verdict[0], ticket.opinions
    usual, (low, high) = _usual_scale(state, facts), _limits(state, data, facts)
    for k, opinion in enumerate(state.opinions):
        opinions.take(opinion, said[LOCATION, k], said[SCALE, k], low, high, usual)
    stack.predict(state.stack, state.opinions, facts, usual, verdict)
    for k, opinion in enumerate(state.opinions):
        said[MEAN, k], said[SHARE, k] = opinion.mean if opinion.active else math.nan, opinion.share
    verdict.size, verdict.volatility = _size(facts), state.scale.status[0].volatility
    verdict.base = scale.suggested(state.opinions, verdict.centre, facts)
    level = table.to_units(data.table.status[0], verdict.centre)
    log_scale = verdict.base + scale.of_terms(state.scale, query, verdict, level, usual)
    log_scale += scale.of_lead(state.scale, facts.excess) if facts.excess else 0.0
    verdict.scale = min(max(math.exp(log_scale), SMALLEST), LARGEST)
    mean = verdict.centre + usual * errors.skew(state.errors[0])
    verdict.mean = min(max(mean, min(low, verdict.centre)), max(high, verdict.centre))


@entry
def judge(
    state: Combination, units: Records, query: Query, now: Ticket, target: float
) -> tuple[float, float]:
    """A target's outlier weight, and the probability that the concept has changed.

    The weight follows from the distance to the nearest opinion that the experts have `now`. A row
    that is new or rare may be the first of its kind, so it is no outlier. Nor is a move of a target
    that is mostly flat, whose errors are nearly all 0.
    """
    facts, distance = query.facts[0], math.inf
    for location in now.opinions[LOCATION]:
        distance = abs(target - location) if abs(target - location) < distance else distance
    size = max(_usual_scale(state, facts), now.verdict[0].scale, units[0].unit * units[0].flat)
    weight = weight_of(distance / size) if facts.context == ORDINARY else 1.0
    return weight, errors.change(state.errors[0])


@entry
def learn(state: Combination, data: Data, query: Query, given: Ticket, target: float) -> None:
    """Learn the errors of the prediction that was `given`."""
    facts, verdict, running = query.facts[0], given.verdict[0], state.errors[0]
    if state.step[0] > facts.step:
        return
    usual, error = _usual_scale(state, facts), target - verdict.centre
    stretch = _size(facts) / verdict.size  # a row is asked for before its weight is known
    for k, opinion in enumerate(state.opinions):
        own = stretch * given.opinions[SCALE, k]
        opinions.take(opinion, given.opinions[MEAN, k], own, -LARGEST, LARGEST, usual)
    level = table.to_units(data.table.status[0], verdict.centre)
    scale.learn(state.scale, query, verdict, level, usual / stretch, error / stretch)
    floor.learn(state.floor[0], verdict.mean, target, facts.weight)
    # Between two moves from a floor the running scale collapses, which would favour the floor.
    steady = max(usual, _LEAST_OF_MOVE * floor.unforeseen_move(state.floor[0]))
    stack.learn(state.stack, state.opinions, facts, verdict, target, steady)
    if data.timing[0].series[0] >= 0:  # the next row is of another series
        state.stack.status[0].after_jump = -1
    if not facts.staleness:
        errors.learn(running, error / _size(facts), state.floor[0].unit != 0.0)
        for opinion in state.opinions:
            if opinion.active:
                opinions.learn(opinion, target)
    state.step[0] = facts.step + 1
