"""The arrays of the nearest neighbours' process.

Shapes use I inputs, of which the first is time, and S, the padded length of a neighbourhood.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.linalg import PANEL, factor_size, stride_for
from river_tpmoe.runtime.arrays import Floats, Ints, Records, Singles
from river_tpmoe.runtime.jit.simd import LANES

#: With the query they fill whole vectors. Twice as many gain about 2%, at thrice the cost.
NEIGHBOURS = 63
STRIDE = stride_for(NEIGHBOURS + 1)

# The hyperparameters, as logarithms over their starting values. From TIME on they are the inputs'
# weights in the distance: time, and then the table's inputs in the order of `table.owners`.
NOISE, AMPLITUDE, SLOPE, DRIFT, DRIFT_RATE, TIME, FIRST_INPUT = range(7)

STATUS = np.dtype(
    [
        ("step", "i8"),
        ("updates", "i8"),  # of the hyperparameters
        ("variance", "f8"),  # the mean predictive variance, in the table's units
    ]
)

#: One dimension of the distance.
INPUT = np.dtype(
    [
        ("owner", "i8"),  # the hyperparameter that weighs it
        ("start", "f8"),  # its weight when that is 0
        ("cap", "f8"),  # on a squared difference: 1 for a category's keys
        ("weight", "f8"),  # for the query
    ]
)

#: Working space: about one query, in the table's units.
QUERY = np.dtype(
    [
        ("neighbours", "i8"),  # 0 if the process has failed
        ("time", "f8"),  # in steps
        ("mean", "f8"),
        ("variance", "f8"),
        ("conditional", "f8"),  # that variance over the overall scale
        ("squares", "f8"),  # nu + beta_1
    ]
)


class Neighbourhood(NamedTuple):
    """The rows nearest to the query, then the query."""

    rows: Ints  # (S,)
    points: Floats  # (I, S)
    noise: Floats  # (S,): each row's, relative to an ordinary row's
    reach: Floats  # (S,): squared distances to the query
    pairs: Floats  # (3, NEIGHBOURS + 1, S): what the gradient needs of each pair
    factor: Floats
    gains: Floats  # (S,): each target's weight in the mean; -1 for the query
    solved: Floats  # (S,): inv(K) times the targets less their mean
    shares: Floats  # (LANES,): 1/2 within a panel and 1 past it


class Process(NamedTuple):
    """Everything that compiled code is given besides the inputs. The first three are learnt."""

    status: Records  # (1,) of STATUS
    hyper: Floats
    slopes: Floats  # the mean square of each one's gradient
    gradient: Floats
    inputs: Records  # (I,) of INPUT
    query: Records  # (1,) of QUERY
    distances: Singles  # to each row of the table
    near: Neighbourhood


def new_neighbourhood(n_inputs: int) -> Neighbourhood:
    """Allocate working space."""
    return Neighbourhood(
        rows=np.zeros(STRIDE, np.int64),
        points=np.zeros((n_inputs, STRIDE)),
        noise=np.zeros(STRIDE),
        reach=np.zeros(STRIDE),
        pairs=np.zeros((3, NEIGHBOURS + 1, STRIDE)),
        factor=np.zeros(factor_size(STRIDE)),
        gains=np.zeros(STRIDE),
        solved=np.zeros(STRIDE),
        shares=np.where(np.arange(LANES) < PANEL, 0.5, 1.0),
    )
