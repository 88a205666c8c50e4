"""The long memory's arrays.

Rows lie oldest first, and the row in hand is written to the spare place after them. Between two
measurements rows are only appended, so whatever is derived can be worked out again bit for bit.

Shapes use C columns, I inputs, N rows of room and S, the padded length of a neighbourhood.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from river_tpmoe.jit.simd import LANES
from river_tpmoe.model import Floats, Ints, Records
from river_tpmoe.model.linalg import PANEL, factor_size, stride_for

Singles = NDArray[np.float32]

#: With the query they fill whole vectors. Twice as many gain about 2%, at thrice the cost.
NEIGHBOURS = 63
STRIDE = stride_for(NEIGHBOURS + 1)

# What a column holds: any number, a shift of the target in its own units, or a category's key.
NUMBER, EFFECT, KEY = range(3)

# The process's hyperparameters, as logarithms over their starting values. From TIME on they are
# the inputs' weights in the distance: time, then each column's value and its absence.
NOISE, AMPLITUDE, SLOPE, DRIFT, DRIFT_RATE, TIME, FIRST_COLUMN = range(7)

STATUS = np.dtype(
    [
        ("size", "i8"),  # rows held
        ("fitted", "i8"),  # of which held at the last measurement
        ("updates", "i8"),  # of the hyperparameters
        ("outgrown", "i8"),  # whether a row has had something that no input shows
        ("centre", "f8"),  # of the targets
        ("unit", "f8"),
        ("origin", "f8"),  # of time
        ("ridge", "f8"),
        ("residual", "f8"),  # the regression's mean squared error, in units
        ("variance", "f8"),  # the process's mean predictive variance, in units
    ]
)

#: A value is stored as the single-precision code `(value - origin) / step`, which halves a
#: checkpoint. The other measures are of the codes.
COLUMN = np.dtype(
    [
        ("role", "i8"),
        ("ignored", "i8"),  # it tells the time, which is an input already
        ("origin", "f8"),  # NaN until there is a value
        ("step", "f8"),  # 0 until there is a second one
        ("latest", "f8"),  # the latest value itself
        ("presence", "f8"),  # the share of rows that have a value
        ("centre", "f8"),
        ("scale", "f8"),  # 0 if the value has not varied
        ("bound", "f8"),  # standardised values are clipped here
        ("median", "f8"),  # from here on, the warp of `inputs.encode`
        ("width", "f8"),
        ("shift", "f8"),
        ("stretch", "f8"),
    ]
)

ROW = np.dtype(
    [
        ("target", "f8"),
        ("time", "f8"),
        ("weight", "f4"),
        ("rarity", "f4"),  # its leverage when it came, over the usual one
    ]
)

#: One dimension of the process and the regression. The first is time and the intercept.
INPUT = np.dtype(
    [
        ("column", "i8"),
        ("absence", "i8"),  # 1 if it shows whether the column is missing
        ("owner", "i8"),  # the hyperparameter that weighs it
        ("start", "f8"),  # its weight when that is 0
        ("cap", "f8"),  # on a squared difference: 1 for keys
        # About the row in hand.
        ("unknown", "f8"),  # the variance of its value: 0 if it is given
        ("weight", "f8"),
    ]
)

#: What the two experts say of the row in hand. Variances are in units.
QUERY = np.dtype(
    [
        ("neighbours", "i8"),
        ("unseen", "i8"),  # a column that was constant has moved
        ("local_mean", "f8"),
        ("local_variance", "f8"),
        ("conditional", "f8"),  # that variance over the overall scale
        ("squares", "f8"),  # nu + beta_1
        ("linear_mean", "f8"),
        ("unexplained", "f8"),  # by the regression, for want of values
        ("rarity", "f8"),
    ]
)


class Stored(NamedTuple):
    """What has been learnt."""

    status: Records  # (1,) of STATUS
    columns: Records  # (C,) of COLUMN
    rows: Records  # (N,) of ROW
    codes: Singles  # (C, N); NaN if missing
    hyper: Floats  # (FIRST_COLUMN + 2 C,)
    slopes: Floats  # the same: the mean square of each one's gradient


class Derived(NamedTuple):
    """What follows from it."""

    inputs: Records  # (I,) of INPUT
    points: Singles  # (I, N): the rows as the process sees them
    coefficients: Floats  # (I,)
    covariance: Floats  # (I, I): theirs, over the noise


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


class Work(NamedTuple):
    """About the row in hand."""

    query: Records  # (1,) of QUERY
    values: Floats  # (C,): the row as it came
    regressors: Floats  # (I,)
    direction: Floats  # (I,)
    distances: Singles  # (N,)
    near: Neighbourhood
    gradient: Floats


class Memory(NamedTuple):
    """Everything that compiled code is given."""

    stored: Stored
    derived: Derived
    work: Work


def new_work(stored: Stored, n_inputs: int) -> Work:
    """Allocate working space."""
    near = Neighbourhood(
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
    return Work(
        query=np.zeros(1, QUERY),
        values=np.zeros(len(stored.columns)),
        regressors=np.zeros(n_inputs),
        direction=np.zeros(n_inputs),
        distances=np.zeros(len(stored.rows), np.float32),
        near=near,
        gradient=np.zeros(len(stored.hyper)),
    )
