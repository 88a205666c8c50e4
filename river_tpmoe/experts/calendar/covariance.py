"""A kernel that is a sum of terms. Between rows i and j, a term is

    amplitude * profile(|time_i - time_j|) * (loadings_i . loadings_j) * closeness_ij

where closeness is 1 / (1 + |coordinates_i - coordinates_j|^2)^2, a rational quadratic kernel. Times
lie on a grid, so that a profile is a table.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Ints, Singles
from river_tpmoe.runtime.jit import entry

Profile = Callable[[Floats], Floats]

#: Coordinates that differ by this much have nothing in common.
APART = 30.0
_BLOCK = 128  # rows


class Term(NamedTuple):
    """`loadings` and `coordinates` name attributes of the rows."""

    name: str  # for people, and shared by terms of one kind
    prior: float  # the amplitude to start from, for targets of variance 1
    profile: Profile | None  # of the lag in ticks, and 1 at a lag of 0; None for white noise
    loadings: str = "one"
    coordinates: str = "none"


class Points(NamedTuple):
    """N rows as a kernel sees them."""

    times: Ints  # in steps of the grid
    attributes: Mapping[str, Floats]  # each of shape (any, N)

    def take(self, which: np.ndarray | slice) -> Points:
        """Some of the rows."""
        kept = {name: np.ascontiguousarray(a[:, which]) for name, a in self.attributes.items()}
        return Points(np.ascontiguousarray(self.times[which]), kept)


class _Side(NamedTuple):
    times: Ints
    loadings: Floats
    coordinates: Floats


@entry
def _add(out: Floats, table: Floats, a: _Side, b: _Side, lower: bool, work: Floats) -> None:
    """Add a term between rows `a` and `b`. With `lower`, only up to the diagonal."""
    for i, time in enumerate(a.times):
        n = i + 1 if lower else len(b.times)
        row, product, distance = out[i], work[0], work[1]
        for j in range(n):
            product[j], distance[j] = 0.0, 1.0
        for r, others in enumerate(b.loadings):
            own = a.loadings[r, i]
            for j in range(n):
                product[j] += own * others[j]
        for d, others in enumerate(b.coordinates):
            own = a.coordinates[d, i]
            for j in range(n):
                distance[j] += (others[j] - own) ** 2
        for j in range(n if len(b.coordinates) else 0):
            product[j] /= distance[j] * distance[j]
        for j in range(n):
            row[j] += product[j] * table[np.uint64(abs(time - b.times[j]))]


def _add_term(out: Floats, table: Floats, names: tuple[str, str], a: Points, b: Points) -> None:
    sides = [_Side(p.times, p.attributes[names[0]], p.attributes[names[1]]) for p in (a, b)]
    _add(out, table, sides[0], sides[1], a is b, np.empty((2, len(b.times))))


def _squared_loadings(term: Term, points: Points) -> Floats:
    return np.square(points.attributes[term.loadings]).sum(axis=0)


def each_term(terms: Sequence[Term], step: float, parts: Sequence[Points]) -> list[Singles]:
    """For each part, the lower triangle of each term with an amplitude of 1: (terms, pairs)."""
    lags = step * np.arange(max(np.ptp(points.times) for points in parts) + 1, dtype=float)
    tables = [term.profile(lags).astype(np.float32) if term.profile else None for term in terms]
    flat, found = np.ones(len(lags)), []
    for points in parts:
        n = len(points.times)
        lower = np.tri(n, dtype=bool)
        apart = np.abs(points.times[:, None] - points.times)[lower]
        diagonal, factors = np.cumsum(np.arange(1, n + 1)) - 1, {}
        found.append(np.zeros((len(terms), len(apart)), np.float32))
        for term, table, out in zip(terms, tables, found[-1], strict=True):
            if table is None:
                out[diagonal] = _squared_loadings(term, points)
                continue
            if (names := (term.loadings, term.coordinates)) not in factors:
                square = np.zeros((n, n))
                _add_term(square, flat, names, points, points)
                factors[names] = square[lower].astype(np.float32)
            np.multiply(table.take(apart), factors[names], out=out)
    return found


class Kernel:
    """Terms with their amplitudes. `step` is the grid's, in ticks."""

    def __init__(self, terms: Sequence[Term], amplitudes: Floats, step: float) -> None:
        self.terms, self.amplitudes, self.step = list(terms), amplitudes, step
        self._tables: tuple[int, dict[tuple[str, str], Floats]] = 0, {}

    def only(self, is_kept: Callable[[Term], bool]) -> Kernel:
        """The sum of some of the terms."""
        kept = [k for k, term in enumerate(self.terms) if is_kept(term)]
        return Kernel([self.terms[k] for k in kept], self.amplitudes[kept], self.step)

    def named(self, names: Container[str]) -> Kernel:
        """The sum of the terms that have these names."""
        return self.only(lambda term: term.name in names)

    def _tables_to(self, lag: int) -> dict[tuple[str, str], Floats]:
        """One table for all the terms that differ only in their profiles."""
        if lag >= self._tables[0]:
            lags = self.step * np.arange(lag + lag // 4 + 256.0)
            tables: dict[tuple[str, str], Floats] = {}
            for term, amplitude in zip(self.terms, self.amplitudes, strict=True):
                if term.profile:
                    names = term.loadings, term.coordinates
                    tables[names] = tables.get(names, 0.0) + amplitude * term.profile(lags)
            self._tables = len(lags), tables
        return self._tables[1]

    def between(self, a: Points, b: Points) -> Floats:
        """The covariances without noise. If `a is b`, only the lower triangle is filled."""
        out = np.zeros((len(a.times), len(b.times)))
        longest = max(a.times.max() - b.times.min(), b.times.max() - a.times.min())
        for names, table in self._tables_to(longest).items():
            _add_term(out, table, names, a, b)
        return out

    def times(self, a: Points, b: Points, weights: Floats) -> Floats:
        """The covariances times `weights`, without holding them all."""
        blocks = (a.take(slice(i, i + _BLOCK)) for i in range(0, len(a.times), _BLOCK))
        return np.concatenate([(self.between(block, b) * weights).sum(axis=1) for block in blocks])

    def variances(self, points: Points) -> Floats:
        """Each row's prior variance, with its noise."""
        squares = {term.loadings: term for term in self.terms}
        sizes = {name: _squared_loadings(term, points) for name, term in squares.items()}
        total = np.zeros(len(points.times))
        for term, amplitude in zip(self.terms, self.amplitudes, strict=True):
            total += amplitude * sizes[term.loadings]
        return total
