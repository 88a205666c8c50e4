"""The experts' shares in the mean: those that would have given the least squared error.

Shares are fitted three times: to a long past, to a short one that takes over when it has lately
done clearly better, and to the rare rows alone, which only a long memory can have met before.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.model import Floats, Record, Records

FILTER, LOCAL, SMOOTHERS, LINEAR = range(4)
NAMES = ("particle filter", "nearest neighbours", "smoothers", "linear")
N_EXPERTS = len(NAMES)
_LONG, _SHORT, _RARE = range(3)

#: A least-squares fit of the shares, from fading sums.
FIT = np.dtype(
    [
        ("products", "f8", (N_EXPERTS, N_EXPERTS)),  # of the experts' errors
        ("doubts", "f8", N_EXPERTS),  # the variance of the evidence for each over the filter
        ("shares", "f8", N_EXPERTS),
        ("loss", "f8"),
    ]
)

_FADES = (1.0 - 1.0 / 2000, 1.0 - 1.0 / 15, 1.0 - 1.0 / 100)
# The short fit starts at e^-3 of the long one's odds, and is judged on some 40 rows.
_HANDICAP, _LOSS_FADE = 3.0, 1.0 - 1.0 / 40
# Errors are Gaussian in that comparison, which understates the evidence. While a change is sure,
# the long fit forgets a tenth of its past at each row.
_KEENNESS, _FORGETTING = 1.5, 0.1
#: No row counts for more than this many typical squared errors.
LARGEST_SQUARE = 60.0
_WORST_ERROR = 40.0  # of an expert with no share, so that one blunder does not bar it for good
# An expert must beat the filter by this many standard errors, so a series that the filter suits
# pays nothing for the others.
_PROOF = 0.45
_RARE_PULL = 8.0  # rare rows are few and wild, so they keep near the ordinary shares
_SWEEPS = 4  # each fit starts from the last
_FILTER_ONLY = np.eye(N_EXPERTS)[FILTER]


def new_fits() -> Records:
    """The three fits, before any row."""
    fits = np.zeros(len(_FADES), FIT)
    fits["shares"] = _FILTER_ONLY
    return fits


@inner
def _fit(fit: Record, prior: Floats, pull: float, proof: float, shares: Floats) -> None:
    """Least squares on the simplex, by pairs, with `pull` rows' worth of a pull towards `prior`."""
    products = fit.products
    for _ in range(_SWEEPS):
        for a in range(N_EXPERTS):
            for b in range(a):
                slope = proof * (math.sqrt(fit.doubts[a]) - math.sqrt(fit.doubts[b]))
                slope += 0.5 * pull * (shares[a] - prior[a] - shares[b] + prior[b])
                for k in range(N_EXPERTS):
                    slope += (products[a, k] - products[b, k]) * shares[k]
                bend = max(products[a, a] + products[b, b] - 2.0 * products[a, b], 0.0) + pull
                move = min(max(-slope / bend, -shares[a]), shares[b])
                shares[a] += move
                shares[b] -= move


@inner
def _chance_of_change(fits: Records) -> float:
    """How likely it is that the long past no longer holds."""
    lead = _KEENNESS * (fits[_LONG].loss - fits[_SHORT].loss) - _HANDICAP
    return 1.0 / (1.0 + math.exp(-min(max(lead, -50.0), 50.0)))


@inner
def share_out(fits: Records, rare: bool, favour: float, ordinary: Floats, shares: Floats) -> None:
    """Write an `ordinary` row's shares, and this row's. `favour` multiplies the filter's odds."""
    short = _chance_of_change(fits)
    for k in range(N_EXPERTS):
        shares[k] = (1.0 - short) * fits[_LONG].shares[k] + short * fits[_SHORT].shares[k]
        ordinary[k] = shares[k]
    if rare:
        _fit(fits[_RARE], ordinary, _RARE_PULL, 0.0, shares)
    shares[FILTER] *= favour
    total = 0.0
    for share in shares:
        total += share
    for k in range(N_EXPERTS):
        shares[k] /= total


@inner
def _error_of(fit: Record, errors: Floats) -> float:
    total = 0.0
    for k in range(N_EXPERTS):
        total += fit.shares[k] * errors[k]
    return total


@inner
def _size(scale: float, weight: float, error: float) -> float:
    """What a row's errors are measured in: `scale`, or more if the blend's own `error` is vast."""
    return math.hypot(scale / math.sqrt(weight), error / math.sqrt(LARGEST_SQUARE))


@inner
def _measured(error: float, size: float) -> float:
    return min(max(error / size, -_WORST_ERROR), _WORST_ERROR)


@inner
def _add_row(fit: Record, errors: Floats, scale: float, weight: float, fade: float) -> None:
    """Add a row's errors to the sums."""
    own = _error_of(fit, errors)
    size = _size(scale, weight, max(abs(own), abs(errors[FILTER])))
    for a in range(N_EXPERTS):
        error = _measured(errors[a], size)
        evidence = own / size * (error - errors[FILTER] / size)
        fit.doubts[a] = fade * fade * fit.doubts[a] + evidence * evidence
        for b in range(N_EXPERTS):
            fit.products[a, b] = fade * fit.products[a, b] + error * _measured(errors[b], size)


@inner
def learn(
    fits: Records, errors: Floats, usual: float, lately: float, weight: float, rare: bool
) -> None:
    """Fit the shares again. `usual` and `lately` are typical errors, over many rows and few."""
    if rare:
        _add_row(fits[_RARE], errors, usual, weight, _FADES[_RARE])
    obsolete = _FORGETTING * _chance_of_change(fits) ** 4
    worse = max(abs(_error_of(fits[_LONG], errors)), abs(_error_of(fits[_SHORT], errors)))
    size = _size(lately, weight, worse)
    for which, scale, fade in (
        (_LONG, usual, _FADES[_LONG] * (1.0 - obsolete)),
        (_SHORT, lately, _FADES[_SHORT]),
    ):
        fit = fits[which]
        fit.loss = _LOSS_FADE * fit.loss + 0.5 * (_error_of(fit, errors) / size) ** 2
        _add_row(fit, errors, scale, weight, fade)
        _fit(fit, _FILTER_ONLY, 1.0, _PROOF, fit.shares)
