"""Where each hyperparameter sits in a cluster's vector, and the columns of a design row.

Variances, lengths and times are stored as logarithms and have normal priors.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.options import FAMILIES

NOISE = 0  # the paper's |h|
AMPLITUDE = 1  # of the kernel on the features
LENGTH = 2  # the shared length-scale; the paper's theta is exp(-2 LENGTH)
LINEAR = 3
DRIFT = 4
DRIFT_TIME = 5
TREND = 6
TREND_TIME = 7
CYCLE = 8
CYCLE_FREQUENCY = 9
CYCLE_TURNS = 10
STATIC = 11  # mutes all three terms in time when it is high
BASIS = 12  # the first of N_BASES: the variance of each seasonal profile's coefficient
N_BASES = 3
SCALE = BASIS + N_BASES  # the centre of the prior on the overall scale sigma^2
DISCOUNT = SCALE + 1  # the log odds of the discount on evidence about sigma^2
DOF = DISCOUNT + 1  # nu itself, not its logarithm
FAMILY = DOF + 1  # RBF, MATERN32 or MATERN12
RELEVANCE = FAMILY + 1  # then one for each feature: r, where r (1 + |r|) is added to LENGTH

RBF, MATERN32, MATERN12 = range(3)

# A design row: the clock, the raw target, its weight over an ordinary row's, the basis functions,
# the features (NaN if missing).
TICK = 0
TARGET = 1
WEIGHT = 2
FIRST_BASIS = 3
FIRST_FEATURE = FIRST_BASIS + N_BASES

#: What the clusters of one model have in common.
SPEC = np.dtype(
    [
        ("gaussian", "?"),  # nu is infinite
        ("local_mean", "?"),  # each cluster has an unknown mean, with a flat prior
        ("shared_noise", "?"),  # the noise is |h|, with h ~ N(0, k0^2)
        ("volatility", "?"),  # the overall scale is discounted
        ("sparse_priors", "?"),
        ("linear", "?"),
        ("drift", "?"),
        ("trend", "?"),
        ("cycle", "?"),
        ("families", "i8", len(FAMILIES)),
        ("bases", "i8", N_BASES),
        ("feature_weight", "f8"),  # multiplies squared distances; 0 when there is no feature
        ("centre", "f8"),  # the target's prior mean, without `local_mean`
        ("unit", "f8"),  # the clusters see the target divided by this
        ("rounding", "f8"),  # variance of the target's rounding error, in units
        ("dof_shape", "f8"),
        ("dof_rate", "f8"),  # 0 fixes nu at `dof_shape`
        ("noise_shape", "f8"),
        ("noise_scale", "f8"),  # 0 fixes k0^2 at `noise_shape`
    ],
    align=True,
)
