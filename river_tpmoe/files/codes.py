"""Numbers such as -9999, which stand for a missing value."""

from __future__ import annotations

import collections
import math

# Rows of nines or eights, the ends of integer types, and the fill values of scientific formats.
_SIZES = {float(f"{'9' * n}.{'9' * decimals}") for n in range(2, 11) for decimals in range(5)}
_SIZES |= {888, 8888, 88888, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 1e99}
_SIZES |= {1e20, 1e30, 1e35, 1e37, 1e38, 9.9e37, 9.91e37, 9.96921e36, 9.969209968386869e36}
_SIZES |= {3.4e38, 3.402823e38, 3.4028235e38, 3.4028234663852886e38}
_TELLING = {sign * size for size in _SIZES for sign in (1, -1)}
# Round negative numbers are common as data, so one alone proves nothing.
CODES = _TELLING | {-digit * 10**power for digit in range(1, 10) for power in range(7)}

_FAR = 2.0  # times the range of the column's other values
_CLEARLY_NEGATIVE = -9.0  # a count or a difference may well be -1
_FEWEST_OTHERS = 3


class Spread:
    """The numbers of a column: those that are spelt like a code, and the range of the others."""

    def __init__(self) -> None:
        self._suspects: collections.Counter[float] = collections.Counter()
        self._low, self._high, self._n_others = math.inf, -math.inf, 0

    def add(self, value: float) -> None:
        if value in CODES:
            self._suspects[value] += 1
        else:
            self._low, self._high = min(self._low, value), max(self._high, value)
            self._n_others += 1

    def covers(self, code: float) -> bool:
        """Whether the other values come close to it. More of them cannot change a yes."""
        reach = _FAR * (self._high - self._low)
        is_near = self._low - reach <= code <= self._high + reach
        return is_near and not code <= _CLEARLY_NEGATIVE < 0 <= self._low

    def looks_like_code(self, code: float) -> bool:
        if self._n_others < _FEWEST_OTHERS:
            return code <= -999 and code in _TELLING
        is_only_negative = self._low >= 0 and all(x > 0 or x == code for x in self._suspects)
        recurs = self._suspects[code] > 1 and self._low < self._high and is_only_negative
        return (code in _TELLING or recurs) and not self.covers(code)

    def is_beyond_doubt(self, code: float) -> bool:
        """Of a number that looks like a code. -1, 99 or 999 may as well be a rare true value."""
        is_outsized = abs(code) > _FAR * max(self._high, -self._low)
        return (code <= -99 and self._low >= 0) or (is_outsized and not -99 < code <= 999)
