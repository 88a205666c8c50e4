"""What a series' residuals say of unusual rows, days and dates.

Real departures have heavy tails: a few dates matter much and most not at all, and so it is with
rows and days. Each is given a variance that suits its own residuals, which is a step of the EM
algorithm for Student-t effects (Lange, Little and Taylor 1989).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.experts.calendar.amplitudes import Residuals, outlier_noise
from river_tpmoe.experts.calendar.design import DATES, date_codes
from river_tpmoe.runtime.arrays import Floats

_MILD, _NOISE_PART = 2.0, 16.0  # standard deviations; the multiple of the noise that may be widened
_PRIOR_ROWS, _USUAL_DAY, _DAY_WIDENING = 4.0, 1.5, 0.3
_DATE_POWER, _LARGEST_DATE = 0.75, 30.0
_AGAIN = 0.3  # of a large residual: with so much on that date at other times, it has come again
_CLEAR_DATE = 3.0  # standard deviations


def typical(residuals: Residuals) -> float:
    """The variances' error as a factor: heavy tails make them too large for most rows."""
    errors = np.abs(residuals.errors) / np.sqrt(residuals.variances)
    return max(float(np.minimum(errors, 10.0).mean()) / GAUSSIAN_RATIO, 1e-3) ** 2


def date_sizes(
    days: Floats, residuals: Residuals, amplitudes: Mapping[str, float]
) -> dict[str, Floats]:
    """For those of DATES whose terms have these `amplitudes`, the loading of each value.

    One large residual counts for half, or less if others like it have not come again. One that has
    come again gets a variance of its own size.
    """
    errors, codes, sizes = residuals.errors / np.sqrt(residuals.variances), date_codes(days), {}
    for name, amplitude in amplitudes.items():
        n = DATES[name]
        largest, counts = np.zeros(n), np.maximum(np.bincount(codes[name], minlength=n), 1)
        np.maximum.at(largest, codes[name], np.abs(errors))
        total = np.abs(np.bincount(codes[name], errors, n))
        others, is_tried = total - largest, (largest > _CLEAR_DATE) & (counts > 1)
        came = np.sum(is_tried & (others > _AGAIN * (counts - 1) * largest))
        chance = min((came + 0.5) / (np.sum(is_tried) + 1.0), 0.5)
        once, again = (np.maximum(others + k * largest, 0.0) ** 2 / counts for k in (chance, 0.0))
        own = np.maximum(again - _CLEAR_DATE**2, 0.0) * np.median(residuals.variances) / amplitude
        usual = np.minimum((0.5 + 0.5 * once) ** _DATE_POWER, _LARGEST_DATE)
        sizes[name] = np.hypot(usual, own**0.5)
    return sizes


def extra_noise(residuals: Residuals, noise: Floats, days: Floats | None) -> Floats:
    """The variance to add to each row, whose usual `noise` is part of its residual's variance.

    A mild outlier can only be noise, so a jump of a random walk is believed. With `days`, all rows
    of a day that was unusual, such as a holiday, count for less.
    """
    errors, variances = residuals
    squares = errors**2 / variances
    mild = np.maximum(squares / _MILD**2 - 1.0, 0.0) * np.minimum(variances, _NOISE_PART * noise)
    extra = np.maximum(mild, outlier_noise(errors, variances))
    if days is None:
        return extra
    _, day, counts = np.unique(days, return_inverse=True, return_counts=True)
    sizes = (np.bincount(day, np.minimum(squares, 100.0)) + _PRIOR_ROWS) / (counts + _PRIOR_ROWS)
    return (
        extra
        + (_DAY_WIDENING * counts * np.maximum(sizes / _USUAL_DAY - 1.0, 0.0))[day] * variances
    )
