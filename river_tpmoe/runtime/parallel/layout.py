"""Where each named array lies in one block of memory."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

Layout = Mapping[str, tuple[int | tuple[int, ...], DTypeLike]]

ALIGNMENT = 64  # a cache line, and the widest vector register


def _padded_size(shape: int | tuple[int, ...], dtype: DTypeLike) -> int:
    count = math.prod(map(int, shape)) if isinstance(shape, tuple | list) else int(shape)
    return -(-count * np.dtype(dtype).itemsize // ALIGNMENT) * ALIGNMENT


def size_of(layout: Layout) -> int:
    """Return the bytes that a block needs to hold the arrays."""
    return sum(_padded_size(shape, dtype) for shape, dtype in layout.values())


def private_block(nbytes: int) -> np.ndarray:
    """Return an aligned block of zero bytes, whose pages cost nothing until they are written."""
    raw = np.zeros(nbytes + ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % ALIGNMENT
    return raw[skip : skip + nbytes]


def carve(block: np.ndarray, layout: Layout) -> dict[str, np.ndarray]:
    """Return the arrays of the layout as views of an aligned block of bytes."""
    arrays = {}
    offset = 0
    for name, (shape, dtype) in layout.items():
        arrays[name] = np.ndarray(shape, dtype, buffer=block, offset=offset)
        offset += _padded_size(shape, dtype)
    return arrays
