"""The experts of a stream."""

from __future__ import annotations

from river_tpmoe.experts import naive
from river_tpmoe.experts.effects import Effects
from river_tpmoe.experts.interface import Expert
from river_tpmoe.experts.linear import Linear
from river_tpmoe.experts.neighbours.expert import Neighbours
from river_tpmoe.experts.particles.expert import Particles
from river_tpmoe.experts.smoothers import Smoothers
from river_tpmoe.options import Options

EXPERTS: list[type[Expert]] = [
    Particles,
    Smoothers,
    Neighbours,
    Linear,
    Effects,
    naive.LastValue,
    naive.OwnLastValue,
    naive.RunningMean,
    naive.LastSeason,
]
FORECASTERS = [kind for kind in EXPERTS if kind.forecaster is not Expert.forecaster]


def experts_for(options: Options) -> list[type[Expert]]:
    """Without a long memory, only those that need no history."""
    return [kind for kind in EXPERTS if options.memory or not kind.needs_history]
