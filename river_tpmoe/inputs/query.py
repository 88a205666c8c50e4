"""What experts are given: a query before its target is known, and an outcome after."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs.history import FIRST_FEATURE, SIZE
from river_tpmoe.runtime.arrays import Floats, Ints, Records

#: Kinds of row that may call for other experts than an ordinary one does. A row is NEW if its
#: series or one of its levels is, and RARE if a feature is far out.
ORDINARY, NEW, RARE = range(3)
N_CONTEXTS = 3

#: From this probability, experts act on a change of concept.
SURE_CHANGE = 0.65

#: What was known of the targets when a row was asked for. A row that is learnt later keeps it.
AS_OF = np.dtype(
    [
        ("step", "f8"),  # rows learnt
        ("is_mature", "f8"),  # whether the stream was
        ("lead", "f8"),  # ticks since the latest target of the row's series
        ("lags", "f8", FIRST_FEATURE - SIZE),  # the history's columns from SIZE to SMOOTHED
    ]
)

FACTS = np.dtype(
    [
        ("step", "i8"),  # rows learnt
        ("delay", "i8"),  # of which came after the row was asked for
        ("usual_delay", "i8"),  # and how many usually do
        ("usual_lead", "f8"),
        ("slot", "i8"),  # of its series among the summaries
        ("known", "i8"),  # whether that series has had a row
        ("context", "i8"),
        ("lead", "f8"),  # ticks since its series' latest target
        ("excess", "f8"),  # the logarithm of that over the usual gap between rows, or 0
        ("staleness", "f8"),  # from 0 to 1, as the lead outgrows the usual one
        ("weight", "f8"),  # over an ordinary row's
        ("size", "f8"),  # its series' typical change, over the usual series'
        ("smoothed", "f8"),  # the smoothers' prediction, or NaN
        ("smoothed_scale", "f8"),
        ("drift", "f8"),  # how much less sure that prediction is than for an ordinary row
    ]
)

#: The rows of `Query.inputs`: each input's standardised value, its coordinate in distances, and
#: the variance of that value, which is 0 if it is given.
STANDARDISED, POINT, UNKNOWN = range(3)


class Query(NamedTuple):
    """A row without its target, in the units of one measurement. Its arrays are read-only."""

    facts: Records  # (1,) of FACTS
    as_of: Records  # (1,) of AS_OF
    row: Floats  # with the columns that `history` names
    inputs: Floats  # (3, the table's inputs)
    levels: Ints  # for each category, the place of the row's level; see `categories.encode`


class Step(NamedTuple):
    """A future row."""

    x: list[float]
    ahead: int  # the rows that it lies ahead, which count if it does not tell the time


class Outcome(NamedTuple):
    """A query's target, and what the ensemble makes of it."""

    target: float
    outlier_weight: float = 1.0  # see `outliers`
    change: float = 0.0  # the probability that the concept has just changed
    predicted: float = math.nan  # the mean that was given
