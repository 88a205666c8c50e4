"""Learn the amplitudes of a kernel's terms, and choose the warp, by the marginal likelihood.

The rows are dealt at random into parts, whose likelihoods are multiplied. That is far cheaper than
one likelihood of all rows. It also forecasts better: neighbours in time are mostly in different
parts, so the fit is judged on longer leads than one.

With covariance C and alpha = inv(C) y, each round multiplies the amplitude of a term K by a power
of alpha' K alpha / trace(inv(C) K), which is 1 where the likelihood is stationary. The overall
scale is estimated apart, as it is integrated out in a Student-t process.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from river_tpmoe.experts.calendar.covariance import Kernel, Points, Term, each_term
from river_tpmoe.runtime.arrays import Floats, Ints

_PART_ROWS = 160
_ROUNDS, _WARP_ROUND = 8, 3  # the warp is chosen in that round, and outliers are discounted after
_POWER, _PRIOR_ROWS = 0.8, 0.25  # of the update; the rows that a term's prior amplitude is worth
_JITTER = 1e-5  # of the diagonal, since the terms are held in single precision
#: In standard deviations. A row with a larger residual has its noise widened to that many.
OUTLIER = 5.0


class Residuals(NamedTuple):
    """Of each row, from the other rows of its part."""

    errors: Floats
    variances: Floats


class Fit(NamedTuple):
    """What `fit` finds."""

    kernel: Kernel
    warp: int  # the place of the best
    residuals: Residuals


def count_parts(n_rows: int) -> int:
    """How many parts the rows are dealt into."""
    return -(-n_rows // _PART_ROWS)


def cholesky(matrix: Floats, jitter: Floats) -> Floats:
    """The lower factor, from the lower triangle. `jitter` is added until the matrix is positive."""
    while True:
        factor = matrix.copy()
        factor.flat[:: len(factor) + 1] += jitter
        upper, failure = lapack.dpotrf(factor.T, clean=False, overwrite_a=True)
        if not failure:
            return upper.T
        if not 0.0 < jitter.min() <= jitter.max() < np.inf:
            raise FloatingPointError("the covariances of a forecast are not finite")
        jitter = 30.0 * jitter


def leave_one_out(
    matrix: Floats, noise: Floats, targets: Floats
) -> tuple[Floats, Floats, Residuals]:
    """For the covariance `matrix` with more `noise`: its inverse's lower triangle, and alpha.

    `targets` has a row for each warp, and so do alpha and the errors. The variances are without
    `noise`.
    """
    factor = cholesky(matrix, _JITTER * matrix.diagonal() + noise)
    inverse = lapack.dpotri(factor.T, overwrite_c=True)[0]
    alphas, precisions = blas.dsymm(1.0, inverse, targets.T).T, inverse.diagonal()
    variances = np.maximum(1.0 / precisions - noise, 1e-9 / precisions)
    return inverse.T, alphas, Residuals(alphas / precisions, variances)


def outlier_noise(errors: Floats, variances: Floats) -> Floats:
    """The noise to add, so that no error is more than OUTLIER standard deviations."""
    return np.maximum((errors / OUTLIER) ** 2 - variances, 0.0)


def _deal(n_rows: int) -> list[Ints]:
    shuffled = np.random.default_rng(0).permutation(n_rows)
    return [np.sort(part) for part in np.array_split(shuffled, count_parts(n_rows))]


def fit(
    terms: Sequence[Term],
    step: float,
    points: Points,
    targets: Floats,
    log_slopes: Floats,
    warp: int,
    is_robust: bool = True,
) -> Fit:
    """`targets` has a row for each warp, and `log_slopes` the sum of each one's log Jacobian.

    The first rounds use the one in the place `warp`. If `is_robust`, the last discount outliers.
    """
    n, parts = targets.shape[1], _deal(targets.shape[1])
    covariances = each_term(terms, step, [points.take(part) for part in parts])
    lowers = {size: np.tri(size, dtype=bool) for size in map(len, parts)}
    twice = {size: (2.0 - np.eye(size))[lower] for size, lower in lowers.items()}
    amplitudes = prior = np.array([term.prior for term in terms])
    errors, variances, noise = np.zeros((3, n))
    for round_ in range(_ROUNDS):
        sums, squares = np.zeros((2, len(terms))), np.zeros(len(targets))
        unit = amplitudes.max()  # single precision has a short range
        for part, each in zip(parts, covariances, strict=True):
            lower, matrix = lowers[len(part)], np.zeros((len(part), len(part)))
            matrix[lower] = (amplitudes / unit).astype(np.float32) @ each
            inverse, alphas, left = leave_one_out(matrix, noise[part] / unit, targets[:, part])
            errors[part], variances[part] = left.errors[warp], unit * left.variances
            squares += (alphas * targets[:, part]).sum(axis=1) / unit
            for total, weights in zip(
                sums, (np.outer(*alphas[[warp, warp]]), inverse), strict=True
            ):
                total += each @ (weights[lower] * twice[len(part)]).astype(np.float32)
        scale = squares[warp] / n
        fitted, free = np.maximum(sums, 0.0) * amplitudes / unit
        ratios = (fitted / unit / scale + _PRIOR_ROWS * prior / amplitudes) / (free + _PRIOR_ROWS)
        amplitudes, prior, variances = (
            scale * amplitudes * ratios**_POWER,
            scale * prior,
            scale * variances,
        )
        if round_ == _WARP_ROUND:
            warp = int(np.argmax(log_slopes - 0.5 * n * np.log(squares)))
        if is_robust and round_ > _WARP_ROUND:
            noise = outlier_noise(errors, variances)
    return Fit(Kernel(terms, amplitudes, step), warp, Residuals(errors, variances))
