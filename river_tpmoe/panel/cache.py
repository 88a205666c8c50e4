"""The models in memory: loaded on demand, and stored when they make room."""

from __future__ import annotations

import abc
import collections
from collections.abc import Hashable
from typing import Generic, TypeVar

from river_tpmoe.panel.predictor import Entry

K = TypeVar("K", bound=Hashable)
E = TypeVar("E", bound=Entry)


class ModelCache(abc.ABC, Generic[K, E]):
    """Holds up to `capacity` models, and drops the least recently used first."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: collections.OrderedDict[K, E] = collections.OrderedDict()

    @abc.abstractmethod
    def _load(self, key: K) -> E:
        """Return a key's stored model, or a new one."""

    @abc.abstractmethod
    def _store(self, key: K, entry: E) -> None:
        """Keep a model, so that `_load` finds it."""

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: K) -> E:
        if key not in self._entries:
            self.add(key, self._load(key))
        self._entries.move_to_end(key)
        return self._entries[key]

    def add(self, key: K, entry: E) -> None:
        if self.would_evict(key):
            self._store_if_changed(oldest := next(iter(self._entries)))
            self._entries.pop(oldest).regressor.close()
        self._entries[key] = entry

    def would_evict(self, key: K) -> bool:
        """Whether another model would have to make room for this key's."""
        return key not in self._entries and len(self._entries) >= self._capacity

    def store_changed(self) -> None:
        for key in self._entries:
            self._store_if_changed(key)

    def clear(self) -> None:
        """Drop the models in memory, with whatever they have learnt since they were stored."""
        while self._entries:
            self._entries.popitem()[1].regressor.close()

    def _store_if_changed(self, key: K) -> None:
        if (entry := self._entries[key]).has_changed:
            self._store(key, entry)
            entry.has_changed = False
