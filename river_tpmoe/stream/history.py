"""The history: the latest rows as they came, in a ring. Step `t` is row `t % len(history)`."""

from __future__ import annotations

from typing import Self

import numpy as np

from river_tpmoe.model import Ints

# Its columns. The time is the clock's reading, or else a count of rows. The offset is that of the
# row's zone from UTC. The series is a key. The raw features follow, with a level as its effect.
TIME, TARGET, WEIGHT, OFFSET, SERIES, FIRST_RAW = range(6)


class Moment(float):
    """A date, as seconds since 1970 in UTC, with the offset of its zone."""

    __slots__ = ("offset",)
    offset: float

    def __new__(cls, seconds: float, offset: float = 0.0) -> Self:
        moment = super().__new__(cls, seconds)
        moment.offset = offset
        return moment


def latest_rows(step: int, n: int, size: int) -> Ints:
    """Where up to `n` of the steps before `step` lie in a ring of `size` rows, oldest first."""
    return np.arange(max(step - n, 0), step) % size
