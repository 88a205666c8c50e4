"""The combination's arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.model import Floats, Ints, Records
from river_tpmoe.series.state import N_LAGS
from river_tpmoe.stream.combine import shape
from river_tpmoe.stream.combine.blend import N_EXPERTS

# The memory's first columns: terms from the last targets, and the smoothers' mean. The features
# follow, and a category takes two: its effect and its key.
SMOOTHED, FIRST_FEATURE = N_LAGS, N_LAGS + 1
N_SCALES = 3  # the first experts have a scale of their own
#: Of the mean absolute error to the scale.
GAUSSIAN_RATIO = 0.8
# What the scale depends on besides the memory's inputs.
MEAN, FILTER_SCALE, LOCAL_SCALE, VOLATILITY = range(4)
N_CUES = 4

STATUS = np.dtype(
    [
        ("step", "i8"),  # rows of the stream that have been shown
        ("count", "i8"),  # of which predicted
        ("lags", "f8", N_LAGS),  # those of the latest row, which a new series borrows
        ("log_size", "f8"),  # the mean logarithm of the series' typical errors
        ("target", "f8"),  # the latest, unclipped
        ("flat", "f8"),  # the share of targets that equal the one before
        ("error", "f8"),  # the blend's typical one
        ("late_error", "f8"),  # the same over fewer rows
        ("clean_error", "f8"),  # the same with outliers held tighter
        ("misses", "f8"),  # the share of the latest errors that were large
        ("volatility", "f8"),  # the latest absolute errors, in scales
        ("log_scales", "f8", N_SCALES),  # each expert's usual one, less that of `error`
        ("ratios", "f8", N_SCALES),  # of its mean absolute error to its scale
    ]
)

#: About the row in hand, in the target's units.
ROW = np.dtype(
    [
        ("means", "f8", N_EXPERTS),
        ("shares", "f8", N_EXPERTS),
        ("ordinary", "f8", N_EXPERTS),
        ("errors", "f8", N_EXPERTS),
        ("scales", "f8", N_SCALES),
        ("oddness", "f8", N_SCALES),  # the logarithm of each over its usual one
        ("bases", "f8", N_SCALES),  # logarithms of the same, about the blend
        ("filter_mean", "f8"),  # its own; among several series, `means` has another for it
        ("blended", "f8"),
        ("spread", "f8"),  # the error to expect of it because the filter may be right
        ("widening", "f8"),  # a factor on the filter's predictive: far ahead, or among series
        ("mean", "f8"),  # with the bias
        ("scale", "f8"),
        ("weight", "f8"),
        ("rarity", "f8"),
        ("surge", "f8"),
        ("size", "f8"),  # of its series' errors, against the other series'
        ("log_size", "f8"),
        ("staleness", "f8"),  # from 0 to 1, as it lies further from the last targets than is usual
        ("work", "f8", len(shape.LOCS) + 1),
    ]
)

SMALLEST, LARGEST = 1e-290, 1e295  # of a scale


class Combination(NamedTuple):
    """What is learnt about joining the experts, and the work on the row in hand."""

    status: Records  # (1,) of STATUS
    fits: Records  # of blend.FIT
    shape: Records  # (1,) of shape.SHAPE
    hurdle: Records  # (1,) of hurdle.HURDLE
    terms: Floats  # (N_CUES + the memory's hyperparameters, shape.KNOTS)
    row: Records  # (1,) of ROW
    owners: Ints  # the terms in use: the cues', then those of the memory's inputs
    inputs: Ints  # which inputs those are
    cues: Floats  # each term's value
