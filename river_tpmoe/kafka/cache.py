"""The keys' models, which are stored at a commit or when they make room."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from river_tpmoe.kafka import storage
from river_tpmoe.kafka.adapter import Store
from river_tpmoe.kafka.faults import UnusableState
from river_tpmoe.kafka.logs import logger
from river_tpmoe.kafka.marks import Mark
from river_tpmoe.kafka.messages import Rejected
from river_tpmoe.kafka.requests import Requests
from river_tpmoe.panel import predictor
from river_tpmoe.panel.cache import ModelCache

Address = tuple[int, bytes]  # partition, message key


@dataclasses.dataclass
class Entry(predictor.Entry):
    """A key's model, its open requests, and how far along its topics it has come."""

    generation: int = 0
    marks: dict[str, Mark] = dataclasses.field(default_factory=dict)
    requests: Requests = dataclasses.field(default_factory=Requests)
    intact: dict[str, int | None] = dataclasses.field(default_factory=dict)  # see `Mark`


class StateCache(ModelCache[Address, Entry]):
    """The models of a store."""

    def __init__(
        self, store: Store, new_model: Callable[[], Any], capacity: int, reset_corrupt: bool
    ) -> None:
        super().__init__(capacity)
        self._records, self._new_model, self._reset_corrupt = store, new_model, reset_corrupt
        self._uncommitted: dict[Address, int] = {}  # sizes of the copies stored since the commit
        self._swept: set[Address] = set()  # the keys that have been used since then
        self._stored_open: int | None = None  # open requests in the store, once they are counted
        self.uncommitted_bytes = self.newly_open = 0

    def get(self, key: Address) -> Entry:
        entry = super().get(key)
        if key not in self._swept:
            self._swept.add(key)
            entry.has_changed |= entry.requests.sweep(self._records.state(*key))
        return entry

    def count_open(self) -> int:
        """The open requests of all keys. It must be called before each commit."""
        if self._stored_open is None:
            scans = (self._records.scan(p, b"", storage.OPEN) for p in self._records.partitions)
            self._stored_open = sum(int(count) for scan in scans for _, count in scan)
        return self._stored_open + self.newly_open

    def delete(self, address: Address) -> None:
        """Forget a model and its requests, and every stored copy of them."""
        with contextlib.suppress(Rejected):  # a corrupt model can be deleted too
            requests = self.get(address).requests
            self.newly_open -= len(requests.open)
            for code in list(requests.open):
                requests.close(code)
            requests.sweep(self._records.state(*address))
            del self._entries[address]
        self.uncommitted_bytes -= self._uncommitted.pop(address, 0)
        self._erase(address)

    def start_checkpoint(self, *, keep_models: bool) -> None:
        self._uncommitted, self._swept, self.uncommitted_bytes = {}, set(), 0
        if not keep_models:
            self.clear()
            self._stored_open, self.newly_open = None, 0

    def _erase(self, address: Address) -> None:
        storage.erase(state := self._records.state(*address))
        for name, _ in self._records.scan(*address, storage.REQUEST):
            state.delete(name)
        self._records.state(address[0], b"").delete(storage.count_name(address[1]))

    def _store(self, address: Address, entry: Entry) -> None:
        # A key evicted twice within a commit reuses its slot: the other has the committed copy.
        if address not in self._uncommitted:
            entry.generation += 1
        state, requests = self._records.state(*address), entry.requests.to_bytes()
        size = storage.write(state, entry.model, entry.generation, entry.marks, requests)
        if requests:
            count = b"%d" % len(entry.requests.open)
            self._records.state(address[0], b"").set_bytes(storage.count_name(address[1]), count)
        self.uncommitted_bytes += size - self._uncommitted.get(address, 0)
        self._uncommitted[address] = size

    def _load(self, address: Address) -> Entry:
        what = f"the stored model of key {address[1]!r:.100} in partition {address[0]}"
        try:
            stored = storage.read(self._records.state(*address))
        except UnusableState as error:
            raise UnusableState(f"cannot read {what}: {error}") from error
        except storage.CorruptState as error:
            if not self._reset_corrupt:
                raise Rejected(f"{what} is corrupt: {error}") from error
            logger.warning("Starting afresh, as %s is corrupt: %s", what, error)
            self._erase(address)
            stored = None
        if stored is None:
            return Entry(self._new_model())
        model, head, requests = stored
        return Entry(model, False, None, head.generation, head.learnt, Requests(requests))
