"""The smoothers' arrays.

Shapes use S series, M models of the level, and R rates at which a season adapts. A *smoother* is
one model with one rate. Everything about a series is in its own units, from its own origin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Records

#: A model's level is a random walk with a damped slope, seen through noise. Variances are those of
#: one tick, over an overall scale.
MODEL = np.dtype([(name, "f8") for name in ("walk", "noise", "bend", "damping", "first_slope")])

_WALKS = (0.001, 0.04, 0.3, 1.5, 50.0)  # over the noise: from a constant to a random walk
# As bend, damping and first variance: no slope, a steady one, one that lasts, and one that fades.
_SLOPES = [(0.0, 1.0, 0.0), (0.0, 1.0, 0.3), (0.0005, 0.99, 0.05), (0.05, 0.93, 0.5)]
_NOISE_IN_SLOPE = 0.03  # slopes are sized by what moves the level, and a little by the noise
#: The share of an error that the first cycle's profile takes in.
RATES = np.array([0.0, 0.25, 0.9])
#: Forecasts from this many staggered origins are scored at once.
ORIGINS = 3


def _models() -> Records:
    rows = []
    for walk in _WALKS:
        noise = 1.0 / (1.0 + walk)
        size = (walk + _NOISE_IN_SLOPE) * noise
        for bend, damping, first in _SLOPES:
            rows.append((walk * noise, noise, size * bend, damping, size * first))
    return np.array(rows, MODEL)


MODELS = _models()

STATUS = np.dtype(
    [
        ("size", "i8"),  # series in use
        ("clocked", "i8"),  # without a clock, each series counts its own rows
        ("horizon", "f8"),  # of the forecasts that are scored, in ticks
        ("unit", "f8"),  # of a new series
        ("least", "f8"),  # likewise
    ]
)

SERIES = np.dtype(
    [
        ("key", "f8"),
        ("origin", "f8"),
        ("unit", "f8"),
        ("growth", "f8"),  # of its seasons with its level
        ("count", "i8"),
        ("tick", "f8"),  # that its states are for
        ("late", "i8"),  # rows in a run that were earlier than that
        ("scale", "f8"),  # the typical error of its best smoother
        ("least", "f8"),  # that this is taken to be
        ("usual", "f8"),  # the same over many more rows
        ("left_out", "f8"),  # the part of the latest error that was set aside as an outlier's
        ("evidence", "f8"),  # the fading count of rows in the losses
        ("next_origin", "i8"),
        ("origin_ticks", "f8", 1 + ORIGINS),  # of the forecasts that are being scored
        # Fading sums over those forecasts: of 1, of their errors over what their models expected,
        # and of the logarithms of their leads.
        ("forecasts", "f8"),
        ("surprises", "f8"),
        ("leads", "f8"),
    ]
)

#: Of the level and the slope, over the overall scale. It is the same at every rate.
COVARIANCE = np.dtype([(name, "f8") for name in ("level", "cross", "slope")])

# The columns of `SMOOTHER["states"]`. Row 0 is the current state, and the others are forecasts.
LEVEL, SLOPE = range(2)
SMOOTHER = np.dtype(
    [
        ("states", "f8", (1 + ORIGINS, 2)),
        ("scale", "f8"),  # its mean absolute error over its own deviation
        ("near", "f8"),  # fading sums of its absolute errors: at the next row, and further on
        ("far", "f8"),
    ]
)

#: Working space: a model's move to one row.
MOVE = np.dtype(
    [
        ("lead", "f8"),  # that the next two were worked out for
        ("travel", "f8"),  # of the level, for a unit slope
        ("kept", "f8"),  # of the slope
        ("covariance", COVARIANCE),
        ("variance", "f8"),  # of the target
        ("means", "f8", len(RATES)),
    ]
)

#: Working space: about one row. From the mean on, it is in the target's units.
QUERY = np.dtype(
    [
        ("slot", "i8"),  # its series, or `STATUS["size"]` for a new one
        ("known", "i8"),  # whether that series has had a row
        ("key", "f8"),
        ("tick", "f8"),
        ("lead", "f8"),  # on its series' states
        ("weight", "f8"),
        ("knot", "i8"),  # of the first cycle: the one below it, and how far it is to the next
        ("part", "f8"),
        ("seasons", "f8"),
        ("mean", "f8"),
        ("scale", "f8"),
        ("usual", "f8"),  # the series' typical error at the next row
    ]
)


class Bank(NamedTuple):
    """Everything that compiled code is given."""

    status: Records  # (1,) of STATUS
    cycles: Records  # of cycles.CYCLE
    series: Records  # (S,) of SERIES
    profiles: Floats  # (S, the knots of all cycles)
    covariances: Records  # (S, M)
    smoothers: Records  # (S, M, R)
    adaptations: Floats  # (S, M, R - 1, the first cycle's knots): added to its profile
    models: Records  # (M,) of MODEL
    moves: Records  # (M,) of MOVE
    trial: Records  # (1,) of MOVE: working space
    query: Records  # (1,) of QUERY


def allocate(cycles: Records, n_series: int) -> Bank:
    """Room for some series, none of which is in use."""
    knots = cycles["knots"]
    shape = n_series, len(MODELS), len(RATES) if len(cycles) else 1
    moves = np.zeros(len(MODELS), MOVE)
    moves["lead"] = np.nan
    return Bank(
        status=np.zeros(1, STATUS),
        cycles=cycles.copy(),
        series=np.zeros(n_series, SERIES),
        profiles=np.zeros((n_series, knots.sum())),
        covariances=np.zeros(shape[:2], COVARIANCE),
        smoothers=np.zeros(shape, SMOOTHER),
        adaptations=np.zeros((*shape[:2], shape[2] - 1, knots[:1].sum()), np.float32),
        models=MODELS,
        moves=moves,
        trial=np.zeros(1, MOVE),
        query=np.zeros(1, QUERY),
    )
