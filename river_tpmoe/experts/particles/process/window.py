"""A cluster's points, gathered from the design into columns that vector code can read."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.particles.process.hyper import (
    BASIS,
    FIRST_BASIS,
    FIRST_FEATURE,
    N_BASES,
    RELEVANCE,
    TARGET,
    TICK,
    WEIGHT,
)
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import inner

# Rows of `Window.points`. The kernel's inputs follow them.
TICKS, RUN_ENDS, TARGETS, WEIGHTS, JUMPS, FIRST_INPUT = range(6)
# What an input is.
VALUE, ABSENCE, BASIS_VALUE = range(3)
#: Targets are clipped this many units from the cluster's anchor, so that squares stay finite.
FARTHEST = 1e100

INPUT = np.dtype(
    [
        ("kind", "i8"),
        ("owner", "i8"),  # the hyperparameter that weighs it
        ("presence", "f8"),  # the share of recent rows that have the feature
        ("distance", "f8"),  # weight in the squared distance
        ("product", "f8"),  # weight in the linear kernel
        ("unexplained", "f8"),  # variance added to a point that lacks the feature
    ]
)


class Window(NamedTuple):
    """Working space for one cluster at a time."""

    points: Floats  # (FIRST_INPUT + inputs, stride)
    inputs: Records  # (inputs,) of INPUT; ends at the first owner of -1
    by_lag: Floats  # (4 stride,): the kernel in time, tabulated


def new_window(n_features: int, stride: int) -> Window:
    """Allocate working space."""
    n_inputs = 2 * n_features + N_BASES + 1
    return Window(
        np.zeros((FIRST_INPUT + n_inputs, stride)), np.zeros(n_inputs, INPUT), np.zeros(4 * stride)
    )


@inner
def to_units(spec: Record, target: float, anchor: float) -> float:
    """A raw target as a cluster sees it."""
    return min(max((target - anchor) / spec.unit, -FARTHEST), FARTHEST)


@inner
def anchor_of(spec: Record, design: Floats, rows: Ints) -> float:
    """The raw value that a cluster measures targets from; a nearby one keeps their digits."""
    return design[rows[0], TARGET] if spec.local_mean else spec.centre


@inner
def _describe(item: Record, kind: int, owner: int, presence: float) -> None:
    item.kind, item.owner, item.presence = kind, owner, presence


@inner
def gather(
    spec: Record,
    design: Floats,
    presence: Floats,
    rows: Ints,
    jumps: Floats,
    n: int,
    window: Window,
) -> None:
    """Fill `window` from the first `n` of `rows`.

    A missing value sits at the feature's centre, one unit away along an axis of its own. Two
    points that both lack a feature therefore agree on it.
    """
    points = window.points
    anchor = anchor_of(spec, design, rows)
    total = 0.0
    for i in range(n):
        total += jumps[i] if i else 0.0
        points[TICKS, i] = design[rows[i], TICK]
        points[TARGETS, i] = to_units(spec, design[rows[i], TARGET], anchor)
        points[WEIGHTS, i] = design[rows[i], WEIGHT]
        points[JUMPS, i] = total
    end = n
    for i in range(n - 1, -1, -1):
        points[RUN_ENDS, i] = end  # of the run of consecutive ticks that the point is in
        if i and points[TICKS, i] != points[TICKS, i - 1] + 1.0:
            end = i
    used = 0
    for b in range(N_BASES):
        if spec.bases[b]:
            origin = design[rows[0], FIRST_BASIS + b]
            for i in range(n):
                points[FIRST_INPUT + used, i] = design[rows[i], FIRST_BASIS + b] - origin
            _describe(window.inputs[used], BASIS_VALUE, BASIS + b, 1.0)
            used += 1
    for d in range(len(presence)):
        if presence[d] == 0.0:
            continue
        missing = 0
        for i in range(n):
            value = design[rows[i], FIRST_FEATURE + d]
            absent = math.isnan(value)
            points[FIRST_INPUT + used, i] = 0.0 if absent else value
            points[FIRST_INPUT + used + 1, i] = absent
            missing += absent
        if missing < n:
            _describe(window.inputs[used], VALUE, RELEVANCE + d, presence[d])
            _describe(window.inputs[used + 1], ABSENCE, RELEVANCE + d, presence[d])
            used += 2 if missing else 1
    window.inputs[used].owner = -1
