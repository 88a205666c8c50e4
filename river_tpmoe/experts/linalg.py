"""Cholesky factors that grow one point at a time.

A factor of `n` points is the upper triangle `U`, with `K = U'U`, followed by two more columns:
column `n` holds `inv(U') 1` and column `n + 1` holds `inv(U') y`. The diagonal holds reciprocals.
Rows are packed in panels of four, each starting at its own first column, so element `(i, j)` is
`factor[row_base(i, stride) + j]`.
"""

from __future__ import annotations

import math

from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import inner
from river_tpmoe.runtime.jit.simd import LANES, broadcast, load, splat, store, sub_product

PANEL = 4


def stride_for(capacity: int) -> int:
    """The padded row length for up to `capacity` points and one query."""
    return (capacity + 2 * LANES - 1) // LANES * LANES


def factor_size(stride: int) -> int:
    """The number of doubles in a packed factor."""
    return row_base(stride - PANEL, stride) + stride


@inner
def row_base(i: int, stride: int) -> int:
    """Where column 0 of row `i` would be."""
    panel = i >> 2
    return i * stride - 4 * panel * (2 * panel - 1 + (i & 3))


@inner
def factorise(factor: Floats, n: int, stride: int) -> None:
    """Turn `[K, 1, y]` into its factor, in place. A matrix that is not positive gives NaN.

    Each block of 4 rows by `LANES` columns stays in registers while all earlier rows are
    subtracted from it.
    """
    for i in range(0, n, PANEL):
        r0 = row_base(i, stride)
        r1, r2, r3 = r0 + stride - i, r0 + 2 * (stride - i), r0 + 3 * (stride - i)
        d0 = d1 = d2 = d3 = u01 = u02 = u03 = u12 = u13 = u23 = 0.0
        for j in range(i, n + 2, LANES):
            a0, a1 = load(factor, r0 + j), load(factor, r1 + j)
            a2, a3 = load(factor, r2 + j), load(factor, r3 + j)
            base = 0
            for k in range(0, i, PANEL):
                for _ in range(PANEL):
                    above = load(factor, base + j)
                    a0 = sub_product(a0, broadcast(factor, base + i), above)
                    a1 = sub_product(a1, broadcast(factor, base + i + 1), above)
                    a2 = sub_product(a2, broadcast(factor, base + i + 2), above)
                    a3 = sub_product(a3, broadcast(factor, base + i + 3), above)
                    base += stride - k
                base -= PANEL
            if j == i:
                store(factor, r0 + j, a0)
                store(factor, r1 + j, a1)
                store(factor, r2 + j, a2)
                store(factor, r3 + j, a3)
                d0 = 1.0 / math.sqrt(factor[r0 + i])
                u01, u02 = factor[r0 + i + 1] * d0, factor[r0 + i + 2] * d0
                u03 = factor[r0 + i + 3] * d0
                d1 = 1.0 / math.sqrt(factor[r1 + i + 1] - u01 * u01)
                u12 = (factor[r1 + i + 2] - u01 * u02) * d1
                u13 = (factor[r1 + i + 3] - u01 * u03) * d1
                d2 = 1.0 / math.sqrt(factor[r2 + i + 2] - u02 * u02 - u12 * u12)
                u23 = (factor[r2 + i + 3] - u02 * u03 - u12 * u13) * d2
                d3 = 1.0 / math.sqrt(factor[r3 + i + 3] - u03 * u03 - u13 * u13 - u23 * u23)
            a0 = a0 * d0
            a1 = sub_product(a1, u01, a0) * d1
            a2 = sub_product(sub_product(a2, u02, a0), u12, a1) * d2
            a3 = sub_product(sub_product(sub_product(a3, u03, a0), u13, a1), u23, a2) * d3
            store(factor, r0 + j, a0)
            store(factor, r1 + j, a1)
            store(factor, r2 + j, a2)
            store(factor, r3 + j, a3)
        factor[r0 + i], factor[r1 + i + 1], factor[r2 + i + 2], factor[r3 + i + 3] = d0, d1, d2, d3


@inner
def clear_last_panel(factor: Floats, n: int, stride: int) -> None:
    """Zero the unused rows that `factorise` reads along with row `n - 1`."""
    first = n & -PANEL
    for i in range(n, (n + PANEL - 1) & -PANEL):
        store(factor, row_base(i, stride) + first, splat(0.0))


@inner
def solve(factor: Floats, n: int, stride: int, column: Floats) -> float:
    """Replace `column[:n]`, a query's covariances `k`, by `w = inv(U') k`, and return `w'w`.

    Leaves `1 - k' inv(K) 1` in `column[n]` and `-k' inv(K) y` in `column[n + 1]`.
    """
    column[n], column[n + 1] = 1.0, 0.0
    explained = 0.0
    whole = n & -PANEL
    for i in range(0, whole, PANEL):
        r0 = row_base(i, stride)
        r1, r2, r3 = r0 + stride - i, r0 + 2 * (stride - i), r0 + 3 * (stride - i)
        w0 = column[i] * factor[r0 + i]
        w1 = (column[i + 1] - w0 * factor[r0 + i + 1]) * factor[r1 + i + 1]
        w2 = column[i + 2] - w0 * factor[r0 + i + 2] - w1 * factor[r1 + i + 2]
        w2 *= factor[r2 + i + 2]
        w3 = column[i + 3] - w0 * factor[r0 + i + 3] - w1 * factor[r1 + i + 3]
        w3 = (w3 - w2 * factor[r2 + i + 3]) * factor[r3 + i + 3]
        column[i], column[i + 1], column[i + 2], column[i + 3] = w0, w1, w2, w3
        explained += w0 * w0 + w1 * w1 + w2 * w2 + w3 * w3
        for j in range(i + PANEL, n + 2, LANES):
            rest = sub_product(load(column, j), w0, load(factor, r0 + j))
            rest = sub_product(rest, w1, load(factor, r1 + j))
            rest = sub_product(rest, w2, load(factor, r2 + j))
            store(column, j, sub_product(rest, w3, load(factor, r3 + j)))
    for i in range(whole, n):
        base = row_base(i, stride)
        column[i] *= factor[base + i]
        explained += column[i] * column[i]
        for j in range(i + 1, n + 2):
            column[j] -= column[i] * factor[base + j]
    return explained


@inner
def append(
    factor: Floats, n: int, stride: int, column: Floats, variance: float, target: float
) -> None:
    """Add the point that `solve` left in `column`; `variance` is its `k(x, x) - w'w`."""
    for i in range(n):
        at = row_base(i, stride) + n
        factor[at], factor[at + 1], factor[at + 2] = column[i], factor[at], factor[at + 1]
    at = row_base(n, stride) + n
    factor[at] = 1.0 / math.sqrt(variance)
    factor[at + 1] = column[n] * factor[at]
    factor[at + 2] = (target + column[n + 1]) * factor[at]


@inner
def copy_factor(source: Floats, destination: Floats, n: int, stride: int) -> None:
    """Copy the part of a factor that `n` points use."""
    for i in range(n):
        base = row_base(i, stride)
        for j in range(base + (i & -PANEL), base + n + 2, LANES):
            store(destination, j, load(source, j))
