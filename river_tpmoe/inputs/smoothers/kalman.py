"""One model's Kalman filter over any stretch of time. `state.MODEL` describes the model."""

from __future__ import annotations

from river_tpmoe.inputs.smoothers.state import LEVEL, SLOPE
from river_tpmoe.runtime.arrays import Floats, Record
from river_tpmoe.runtime.jit import inner

#: The variance of a level that is unknown.
DIFFUSE = 1e6


@inner
def start(model: Record, covariance: Record) -> None:
    """The covariance before any row."""
    covariance.level, covariance.cross, covariance.slope = DIFFUSE, 0.0, model.first_slope


@inner
def project(model: Record, before: Record, lead: float, weight: float, move: Record) -> None:
    """Work out the move over `lead` ticks, and the variance of a target of this weight there.

    A late row leaves the state where it is, and is that much noisier.
    """
    ahead, behind = max(lead, 0.0), max(-lead, 0.0)
    if move.lead != lead:
        move.lead, move.kept, move.travel = lead, model.damping**ahead, ahead
        if model.damping < 1.0:
            move.travel = model.damping * (1.0 - move.kept) / (1.0 - model.damping)
    travel, kept, after = move.travel, move.kept, move.covariance
    # Each change of slope adds about a third of the squared distance, or all of it if damped.
    bends = max(ahead - 1.0, 0.0) * travel**2 * (1.0 - travel / (1.5 * ahead + 1e-300))
    after.level = before.level + travel * (2.0 * before.cross + travel * before.slope)
    after.level = max(after.level, 0.0) + model.walk * ahead + model.bend * bends
    after.cross = kept * (before.cross + travel * before.slope)
    after.slope = kept * kept * before.slope
    if model.bend:
        after.slope += model.bend * (1.0 - kept * kept) / (1.0 - model.damping**2)
    late = behind * (model.walk + behind * before.slope)
    move.variance = after.level + model.noise / weight + late


@inner
def level_after(move: Record, state: Floats) -> float:
    """The level that a state leads to."""
    return state[LEVEL] + move.travel * state[SLOPE]


@inner
def advance(move: Record, state: Floats) -> None:
    """Carry a state along."""
    state[LEVEL] = level_after(move, state)
    state[SLOPE] *= move.kept


@inner
def correct(move: Record, state: Floats, error: float) -> None:
    """Take an error into a state that has been carried along."""
    state[LEVEL] += error / move.variance * move.covariance.level
    state[SLOPE] += error / move.variance * move.covariance.cross


@inner
def condition(move: Record, after: Record) -> None:
    """The covariance once the target is known."""
    before = move.covariance
    left = 1.0 - before.level / move.variance
    after.level, after.cross = left * before.level, left * before.cross
    after.slope = max(before.slope - before.cross**2 / move.variance, 0.0)
