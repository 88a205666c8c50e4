"""The features as the kernel sees them: standardised, ranked, and smoothed over time."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.calendar.covariance import APART
from river_tpmoe.inputs.columns import measure_columns, sort_columns
from river_tpmoe.inputs.past import Past
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import entry

#: In ticks. An effect may follow a feature's mean over so long, as a building's load does the heat.
DELAYS = np.array([6.0, 48.0])
_MOST_CHOSEN = 8  # features with terms of their own; the others only have a linear effect
_TAIL_PART, _TIGHTEST_BOUND = 100, 10.0  # see `measure_columns`; standard deviations
_PRESENCE_ROWS = 512
_BINS, _LEVEL_ROWS = 6, 50  # for the ranking: of a feature; of the mean that targets lose first
_REACH, _ABSENCE = 0.4, 2.0  # coordinates: of one standard deviation; of a missing value
_CLOSE = 3.0  # times as fine, for a second joint effect
_BEYOND = 0.5  # of a feature's range; further outside it than this, its slope is unknown
_FEWEST_VALUES = 6  # for a feature to be smoothed


@entry
def _smooth(values: Floats, kept: Floats, means: Floats) -> None:
    """Exponential means of `values` (D, N). `means` is (delays, D, N + 1), and has the first."""
    for r in range(len(means)):
        for d, own in enumerate(values):
            mean = means[r, d]
            for i, value in enumerate(own):
                moved = value + (mean[i] - value) * kept[r, i]
                mean[i + 1] = mean[i] if math.isnan(value) else moved


def _relevance(values: Floats, is_category: bool, departures: Floats) -> float:
    """The share of the targets' variance that lies between a feature's bins, beyond chance."""
    values = np.nan_to_num(values, nan=-1e300)
    levels, codes = np.unique(values, return_inverse=True)
    if not is_category and len(levels) > 2 * _BINS:
        edges = np.sort(values)[np.arange(1, _BINS) * len(values) // _BINS]
        codes = np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")
    counts = np.bincount(codes)
    between = np.sum(np.bincount(codes, departures) ** 2 / np.maximum(counts, 1))
    chance = (np.count_nonzero(counts) - 1) / len(values)
    return max(float(between / (departures @ departures + 1e-300)) - chance, 0.0) + 1e-3


class Features:
    """Measures the features of `past`, whose targets are `values` on a scale of about 1."""

    def __init__(self, past: Past, values: Floats, categories: tuple[int, ...]) -> None:
        found = measure_columns(sort_columns(past.features), _TAIL_PART)
        self._centres, self._scales = (
            found["centre"],
            np.where(found["scale"] > 0, found["scale"], 1),
        )
        self._bounds = np.maximum(2.0 * found["bound"], _TIGHTEST_BOUND)
        self._categories = categories
        seen = np.nan_to_num(self._standardised(past))
        low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
        self._range = low - _BEYOND * (high - low), high + _BEYOND * (high - low)
        presence = 1.0 - np.isnan(past.features[-_PRESENCE_ROWS:]).mean(axis=0)
        self._is_expected, self._has_gaps = presence > 0.5, found["presence"] < 1.0
        varying = np.flatnonzero((found["scale"] > 0.0) | ((presence > 0.0) & (presence < 1.0)))
        sums = np.concatenate([[0.0], np.cumsum(values)])
        low, high = (
            np.clip(np.arange(len(values)) + k * _LEVEL_ROWS, 0, len(values)) for k in (-1, 1)
        )
        departures = values - (sums[high] - sums[low]) / (high - low)
        self._relevance = {
            d: _relevance(past.features[:, d], d in categories, departures)
            for d in varying.tolist()
        }
        ranked = sorted(self._relevance, key=lambda d: -self._relevance[d])
        #: The columns that have terms of their own, and the other columns that vary.
        self.chosen, self.others = sorted(ranked[:_MOST_CHOSEN]), sorted(ranked[_MOST_CHOSEN:])
        #: Those of the chosen that are smoothed.
        self.smoothed = [
            d
            for d in self.chosen
            if d not in categories and len(set(past.features[:, d].tolist())) >= _FEWEST_VALUES
        ]

    def lacking(self, x: Floats) -> frozenset[int]:
        """The columns to do without for a row: those that it lacks, though most rows have them.

        The features that were not chosen stay or go together.
        """
        lacks = np.isnan(x) & self._is_expected
        others = [d for d in self.others if self._is_expected[d]]
        mostly = 2 * lacks[others].sum() > len(others)
        return frozenset([d for d in self.chosen if lacks[d]] + others * int(mostly))

    def _standardised(self, past: Past) -> Floats:
        values = np.clip(
            (past.features - self._centres) / self._scales, -self._bounds, self._bounds
        )
        values[:, self._categories] = 0.0
        return np.ascontiguousarray(values.T)

    def means(self, past: Past) -> Floats:
        """The smoothed features of rows that follow each other: (DELAYS, smoothed, N)."""
        means = np.zeros((len(DELAYS), len(self.smoothed), len(past.ticks) + 1))
        if self.smoothed:
            kept = np.exp(-np.abs(np.diff(past.ticks, prepend=-np.inf)) / DELAYS[:, None])
            _smooth(self._standardised(past)[self.smoothed], kept, means)
        return means[:, :, 1:]

    def attributes(self, past: Past, means: Floats, lacking: frozenset[int]) -> dict[str, Floats]:
        """The rows' coordinates for each chosen feature and for all, and their linear loadings."""
        if not (chosen := [d for d in self.chosen if d not in lacking]):
            return {}
        values, missing = np.nan_to_num(self._standardised(past)), np.isnan(past.features.T)
        found = {}
        for d in chosen:
            own = [_REACH * values[d]]
            if d in self._categories:
                own = [APART * np.nan_to_num(past.features[:, d], nan=-1.0)]
            elif self._has_gaps[d]:
                own.append(_ABSENCE * missing[d])
            found[f"feature {d}"] = np.array(own)
        for k, d in enumerate(self.smoothed):
            for r in range(len(DELAYS) * (d not in lacking)):
                found[f"feature {d}, mean {r}"] = _REACH * means[r, k][None]
        used = chosen + [d for d in self.others if d not in lacking]
        gappy = [d for d in used if self._has_gaps[d] and not self._is_expected[d]]
        # What lies beyond the range has a slope of its own, on which no fitted row bears.
        within = np.clip(values, *self._range)[used]
        beyond = (values[used] - within).sum(axis=0)
        found["linear"] = np.vstack([within, beyond, ~missing[gappy]]) / math.sqrt(len(used))
        if len(numbers := [d for d in chosen if d not in self._categories]) > 1:
            reach = np.array([self._relevance[d] for d in numbers]) ** 0.25
            found["features"] = _REACH * (reach / reach.max())[:, None] * values[numbers]
            found["close features"] = _CLOSE * found["features"]
        return found
