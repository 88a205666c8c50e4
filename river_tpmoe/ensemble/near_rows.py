"""Recognise a row whose values have moved a little since it was predicted.

A scaler in front of the model goes on learning while a target is awaited, so it gives the row other
values the second time. They still lie far nearer to the first ones than to any other open row's.

Now and then that is also so of a row that was never predicted. So a near row is believed only while
most rows without a ticket have had one. *Trust* is that share, among the latest of them.
"""

from __future__ import annotations

import math
import struct

import numpy as np

#: The features that are compared, and the trust from which a near row is believed.
WIDTH, SURE = 16, 0.6
# The next row must be this many times as far. A gap of 1 is too wide: it parts dates and levels.
_CLEAR = 8.0
_TRUST_ROWS = 16.0
_HOPELESS, _SELDOM = 0.2, 8  # with less trust, only one row in so many is looked for
_MARK, _ABSENT = struct.Struct(f"{WIDTH}d"), [math.nan] * WIDTH


def mark(row: list[float]) -> bytes:
    """A row's first values."""
    return _MARK.pack(*row[:WIDTH], *_ABSENT[len(row) :])


def is_due(trust: float, step: int) -> bool:
    """Whether to look. That takes long among thousands of rows that will never be learnt."""
    return trust >= _HOPELESS or step % _SELDOM == 0


def find(row: list[float], marks: bytes) -> int | None:
    """The place of the one among some marks that is clearly this row's, if there is one."""
    values = np.frombuffer(mark(row) + marks).reshape(-1, WIDTH)[:, : max(len(row), 1)]
    values = np.fmax(values, -1e300)  # a missing value is near only to another
    gaps = np.append(np.abs(values[1:] - values[0]).max(axis=1), math.inf)
    nearest, second = gaps.argpartition(1)[:2].tolist()
    return nearest if 0.0 < gaps[nearest] < min(gaps[second] / _CLEAR, 1.0) else None


def trust_after(trust: float, is_found: bool) -> float:
    """Once another row has been looked for."""
    return trust + (is_found - trust) / _TRUST_ROWS
