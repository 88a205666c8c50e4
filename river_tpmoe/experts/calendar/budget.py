"""Large arrays that can be worked out again, under one limit for all the models of a process."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable

from river_tpmoe.runtime.arrays import Floats

_MOST_BYTES = 256_000_000

_clock = itertools.count()
_held: weakref.WeakValueDictionary[int, Kept] = weakref.WeakValueDictionary()


class Kept:
    """Holds one array, until the limit is reached and it is the one that was used longest ago."""

    _array: Floats | None = None
    _used = 0

    def get(self, make: Callable[[], Floats]) -> Floats:
        """The array, which `make` gives if it is not held."""
        array, self._used = self._array, next(_clock)
        if array is None:
            self.put(array := make())
        return array

    def put(self, array: Floats) -> None:
        """Hold this array."""
        self._array, self._used = array, next(_clock)
        _held[id(self)] = self
        others = [kept for ref in _held.valuerefs() if (kept := ref()) is not None]
        total = 0
        for kept in sorted(others, key=lambda kept: -kept._used):
            total += getattr(kept._array, "nbytes", 0)
            if total > _MOST_BYTES and kept is not self:
                kept._array = None
                _held.pop(id(kept), None)
