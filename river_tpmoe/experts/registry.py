"""The experts that a model has besides the particle filter."""

from __future__ import annotations

from river_tpmoe.experts import naive
from river_tpmoe.experts.calendar.expert import Calendar
from river_tpmoe.experts.effects import Effects
from river_tpmoe.experts.interface import Expert
from river_tpmoe.experts.linear import Linear
from river_tpmoe.experts.neighbours.expert import Neighbours
from river_tpmoe.experts.smoothers import Smoothers

EXPERTS: list[type[Expert]] = [
    Smoothers,
    Neighbours,
    Linear,
    Effects,
    naive.LastValue,
    naive.OwnLastValue,
    naive.RunningMean,
    naive.LastSeason,
    Calendar,
]
