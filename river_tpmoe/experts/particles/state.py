"""The filter's state, as flat arrays.

Each cluster lives in a block, and a particle is a few scalars and the numbers of its blocks.
A block in use is never changed: the cluster that takes a point is rewritten into a free block.
Resampling therefore copies numbers and not factors, and particles that share a cluster share the
work of predicting with it. Particles have two buffers, and `step` says which is current. So until
`step` is raised, a step has changed nothing, and any part of it can be dropped or run again.

Shapes use J particles, K slots, E blocks, D features, P hyperparameters, R design rows and S, the
padded length of a window.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.experts.linalg import factor_size, stride_for
from river_tpmoe.experts.particles.gates.chain import CHAIN
from river_tpmoe.experts.particles.gates.restaurant import GATE_PRIOR
from river_tpmoe.experts.particles.process.hyper import FIRST_FEATURE, RELEVANCE, SPEC
from river_tpmoe.experts.particles.process.priors import NORMAL
from river_tpmoe.experts.particles.process.samplers import Trial
from river_tpmoe.experts.particles.process.window import Window, new_window
from river_tpmoe.runtime.arrays import Floats, Ints, Records

EMPTY = -1
#: Logarithms of ratios are clipped here, so that products of the ratios stay finite and above 0.
LOG_RANGE = 600.0
#: Of a cluster that has no point yet: the heaviest tails that have a whole number and a variance.
BIRTH_DOF = 3.0
# The phases that draw random numbers, each from a stream of its own.
START, BIRTH, PLAN, MOVE = range(4)

CONTROL = np.dtype(
    [
        # Fixed for a model.
        ("seed", "u8"),
        ("window", "i8"),
        ("sticky", "?"),
        ("subsample", "?"),
        ("assign_on_target", "?"),
        ("predict_new_expert", "?"),
        ("elliptical", "?"),
        ("resample_below", "f8"),
        ("move_rate", "f8"),
        ("gate", GATE_PRIOR),
        # Set when the stream is measured again.
        ("spec", SPEC),
        ("n_free", "i8"),
        ("spread", "f8"),  # of recent targets, in units
        # About the next row.
        ("no_unit", "?"),  # the target has no unit yet, so likelihoods mean nothing
        ("level", "f8"),  # the latest target
        ("lead", "f8"),  # ticks since the latest target
        ("change", "f8"),  # the probability that the concept has just changed
        ("scale", "f8"),  # the geometric mean of the predictive's scales, raw
        # Set by `commit`.
        ("step", "i8"),
        ("n_live", "i8"),
        ("most_clusters", "i8"),
        ("largest_cluster", "i8"),
    ],
    align=True,
)

PARTICLE = np.dtype(
    [
        ("log_weight", "f8"),  # normalised
        ("alpha", "f8"),
        ("noise_spread", "f8"),  # k0^2
        ("n_labels", "i8"),
        ("chain", CHAIN),
    ]
)

CLUSTER = np.dtype(
    [
        ("label", "i8"),
        ("count", "i8"),  # N_k
        ("updated", "i8"),  # the step of its latest point
        ("size", "i8"),  # points in the window
        ("fitted", "i8"),  # of which factorised at once; the others were appended
    ]
)

#: A stored `likelihood.Evidence`.
EVIDENCE = np.dtype([(name, "f8") for name in ("mean", "mean_variance", "squares", "count")])

#: One cluster's predictive for the next row.
PREDICTIVE = np.dtype(
    [
        ("weight", "f8"),  # in the whole mixture
        ("loc", "f8"),  # raw
        ("variance", "f8"),  # the squared scale, in units
        ("dof", "f8"),
        ("overall", "f8"),  # the estimate of sigma^2 within `variance`
        ("conditional", "f8"),  # K_22
        ("persistence", "f8"),  # the weight of its latest target in `loc`
        ("input_ratio", "f8"),  # the density of x, over its density under a new cluster
        ("likelihood", "f8"),
    ]
)

#: What the gate says of a particle for the next row, besides its odds.
GATING = np.dtype(
    [
        ("normaliser", "f8"),
        ("parent", "i8"),  # the block that a new cluster would copy, or EMPTY
        ("protected", "i8"),  # the slot that it may not take, or EMPTY
    ]
)

#: What a particle is to do in this step.
TASK = np.dtype(
    [
        ("log_weight", "f8"),
        ("u", "f8"),  # the uniform that draws its z
        ("ancestor", "i8"),
        ("slot", "i8"),
        ("born", "i8"),
        ("source", "i8"),  # the block to start from, or EMPTY
        ("destination", "i8"),  # the free block to write
    ]
)


class Blocks(NamedTuple):
    """The clusters. The first five arrays are state; the rest can be worked out from them."""

    clusters: Records  # (E,) of CLUSTER
    hyper: Floats  # (E, P)
    rows: Ints  # (E, S): design rows, oldest first
    jumps: Floats  # (E, S): the variance of the level shift at each row
    moments: Floats  # (E, D + 1, D), for the paper's gate
    evidence: Records  # (E,) of EVIDENCE
    factors: Floats  # (E, factor_size(S))
    solved: Floats  # (E, S): the next row, solved against the factor
    predictives: Records  # (E,) of PREDICTIVE


class Population(NamedTuple):
    """The particles, and what the step in hand has worked out about them."""

    particles: Records  # (2, J) of PARTICLE
    slots: Ints  # (2, J, K): blocks, or EMPTY
    labels: Ints  # (2, J, R): the cluster that each design row went to
    live: Ints  # (E,): the `n_live` blocks in use
    in_use: Ints  # (E,)
    odds: Floats  # (J, K + 1): the gate's probabilities; the last is for a new cluster
    gating: Records  # (J,) of GATING
    births: Records  # (J,) of PREDICTIVE: the predictive of a new cluster
    birth_hyper: Floats  # (J, P): its hyperparameters, if drawn from the prior
    tasks: Records  # (J,) of TASK


class Shared(NamedTuple):
    """What all particles have in common."""

    control: Records  # (1,) of CONTROL
    design: Floats  # (R, FIRST_FEATURE + D): step t is row t % R
    presence: Floats  # (D,)
    prior: Records  # (P,) of NORMAL
    free: Ints  # (P,)


class Scratch(NamedTuple):
    """Working space, private to a process."""

    rng: Ints
    window: Window
    trial: Trial
    gate: Floats


class State(NamedTuple):
    """Everything that a compiled phase is given."""

    shared: Shared
    blocks: Blocks
    population: Population
    scratch: Scratch


class Sizes(NamedTuple):
    """The dimensions of the arrays."""

    particles: int
    slots: int
    blocks: int
    features: int
    gate_features: int
    rows: int
    points: int


def layout(sizes: Sizes) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
    """The shape and type of each array that workers see."""
    j, k, e, d, g, r, _ = sizes
    p, s = RELEVANCE + d, stride_for(sizes.points)
    arrays: dict[str, tuple[tuple[int, ...], Any]] = {
        "control": ((1,), CONTROL),
        "design": ((r, FIRST_FEATURE + d), float),
        "presence": ((d,), float),
        "prior": ((p,), NORMAL),
        "free": ((p,), np.int64),
        "clusters": ((e,), CLUSTER),
        "hyper": ((e, p), float),
        "rows": ((e, s), np.int32),
        "jumps": ((e, s), float),
        "moments": ((e, g + 1, g), float),
        "evidence": ((e,), EVIDENCE),
        "factors": ((e, factor_size(s)), float),
        "solved": ((e, s), float),
        "predictives": ((e,), PREDICTIVE),
        "particles": ((2, j), PARTICLE),
        "slots": ((2, j, k), np.int32),
        "labels": ((2, j, r), np.int32),
        "live": ((e,), np.int64),
        "in_use": ((e,), np.int32),
        "odds": ((j, k + 1), float),
        "gating": ((j,), GATING),
        "births": ((j,), PREDICTIVE),
        "birth_hyper": ((j, p), float),
        "tasks": ((j,), TASK),
    }
    return {name: (shape, np.dtype(dtype)) for name, (shape, dtype) in arrays.items()}


def _aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that vector loads never straddle two."""
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size]


def bind(arrays: Mapping[str, Any]) -> State:
    """Group the arrays of `layout`, and add this process's working space."""
    blocks = Blocks(*(arrays[name] for name in Blocks._fields))
    n_hyper = blocks.hyper.shape[1]
    return State(
        Shared(*(arrays[name] for name in Shared._fields)),
        blocks,
        Population(*(arrays[name] for name in Population._fields)),
        Scratch(
            np.zeros(1, np.uint64),
            new_window(n_hyper - RELEVANCE, blocks.rows.shape[1]),
            Trial(np.zeros(n_hyper), np.zeros(n_hyper), _aligned_zeros(blocks.factors.shape[1])),
            np.zeros(blocks.moments.shape[1:]),
        ),
    )
