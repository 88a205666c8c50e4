"""The test that a guess about the clock or the series must pass: it has to predict.

A guess says which rows come before a row. Exponential smoothing predicts each of the latest targets
from those, and the error is compared with that of no guess: one series, in the order of arrival.
"""

from __future__ import annotations

import enum
import math

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.jit import entry

_RATES = np.array([1.0, 0.4, 0.1, 0.0])  # from the last value to the running mean
_CAPPED_PART = 100  # the largest hundredth of the errors count as the next largest
# A guess may have this much more error, plus two standard errors. A clock that only ties with the
# order of the rows is still needed for late labels and for forecasts of given times.
_TOLERANCE = 0.1


class Verdict(enum.Enum):
    """How a guess predicts, compared with no guess."""

    WORSE, ALIKE, BETTER = -1, 0, 1


@entry
def _smooth(order: Ints, keys: Floats, times: Floats, targets: Floats, errors: Floats) -> None:
    """Write the error at each row for each rate. Rows that share a time count alike."""
    for r, rate in enumerate(_RATES):
        level, count, ties, previous = 0.0, 0, 0, -1
        for i in order:
            if previous < 0 or keys[i] != keys[previous]:
                level, count = targets[max(i - 1, 0)], 0  # a new series gets the last value
            ties = ties + 1 if count and times[i] == times[previous] else 0
            errors[r, i] = abs(targets[i] - level)
            count, previous = count + 1, i
            level += max(rate / (1.0 + rate * ties), 1.0 / count) * (targets[i] - level)


def capped_rms(errors: Floats) -> float:
    """The root mean square of absolute errors, safe from a few outliers and from overflow."""
    ordered = np.sort(errors)
    cap = ordered[-1 - len(ordered) // _CAPPED_PART] or 1.0
    return float(cap * np.sqrt(np.mean(np.minimum(ordered / cap, 1.0) ** 2)))


class Trial:
    """Tests guesses on some targets, which are in the order of arrival."""

    def __init__(self, targets: Floats) -> None:
        self._targets = np.ascontiguousarray(targets)
        self._arrival = np.arange(len(targets), dtype=float)

    def _errors(self, keys: Floats, times: Floats) -> Floats:
        """Those of the best rate."""
        errors = np.empty((len(_RATES), len(keys)))
        _smooth(np.lexsort((times, keys)), keys, times, self._targets, errors)
        return errors[errors.sum(axis=1).argmin()]

    def _verdict(self, errors: Floats, baseline: Floats) -> Verdict:
        factor = 1.0 + _TOLERANCE + 2.0 / math.sqrt(len(errors))
        own, other = capped_rms(errors), capped_rms(baseline)
        return Verdict((other > factor * own) - (own > factor * other))

    def of_clock(self, keys: Floats, times: Floats) -> Verdict:
        """How each series is predicted in the order of `times`, compared with as it came."""
        known = np.flatnonzero(~np.isnan(times))
        times = np.interp(self._arrival, known, times[known])
        if (np.diff(times) > 0.0).all():
            return Verdict.ALIKE
        return self._verdict(self._errors(keys, times), self._errors(keys, self._arrival))

    def rejects_series(self, keys: Floats) -> bool:
        """Whether rows that have an earlier one of their series are predicted worse from it."""
        later = np.ones(len(keys), bool)
        later[np.unique(keys, return_index=True)[1]] = False
        apart, pooled = (self._errors(k, self._arrival)[later] for k in (keys, 0.0 * keys))
        return self._verdict(apart, pooled) is Verdict.WORSE
