"""A category's level as a number, which is a hash of its text."""

from __future__ import annotations

import functools
import hashlib

import numpy as np

from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import LEAST_KEY

_OLD_KEYS = 2**24
_LONGEST_CACHED = 64  # characters


class Key(float):
    """A level, as a whole number from 2^52 to 2^53. Two share one with a chance of 1 in 10^15."""

    __slots__ = ()


@functools.lru_cache(maxsize=4096)
def _short_key(text: str) -> Key:
    """Its lowest bits are the whole key of format versions 2 and 3. See `as_known`."""
    data = text.encode("utf-8", "surrogatepass")
    high, low = (int.from_bytes(hashlib.blake2s(data, digest_size=n).digest()) for n in (4, 3))
    return Key(LEAST_KEY + high % 2**28 * _OLD_KEYS + low)


def old_keys(keys: Floats) -> Floats:
    """Those that were stored in format version 2 or 3, whose texts are not known."""
    return np.unique(keys[keys < _OLD_KEYS])


def as_known(keys: Floats, old: Floats) -> Floats:
    """`keys`, in which a level that has one of the `old_keys` keeps that."""
    return np.where(np.isin(keys % _OLD_KEYS, old), keys % _OLD_KEYS, keys) if len(old) else keys


def key_of(text: str) -> Key:
    """The same in every process, unlike `hash`. It needs no table, so levels may be endless."""
    return (_short_key if len(text) <= _LONGEST_CACHED else _short_key.__wrapped__)(text)
