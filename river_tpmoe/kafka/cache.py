"""The keys' models, which are stored at a commit or when they make room."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

from quixstreams import State

from river_tpmoe.kafka import storage
from river_tpmoe.kafka.messages import Rejected
from river_tpmoe.panel import predictor
from river_tpmoe.panel.cache import ModelCache

logger = logging.getLogger("river_tpmoe.kafka")

Address = tuple[int, bytes]  # partition, message key


@dataclasses.dataclass
class Entry(predictor.Entry):
    """A key's model, and how far along its topics it has learnt."""

    generation: int = 0
    learnt: dict[str, list[int]] = dataclasses.field(default_factory=dict)

    def has_learnt(self, topic: str, offset: int, timestamp: int) -> bool:
        """The timestamp tells a rewound topic from one made anew, whose offsets start again."""
        mark = self.learnt.get(topic)
        return mark is not None and offset <= mark[0] and timestamp <= mark[1]

    def mark_learnt(self, topic: str, offset: int, timestamp: int) -> None:
        _, latest = self.learnt.get(topic, (offset, timestamp))
        self.learnt[topic] = [offset, max(timestamp, latest)]
        self.has_changed = True


class StateCache(ModelCache[Address, Entry]):
    """The models of a Quix Streams store."""

    def __init__(
        self,
        open_state: Callable[[Address], State],
        new_model: Callable[[], Any],
        capacity: int,
        reset_corrupt: bool,
    ) -> None:
        super().__init__(capacity)
        self._open_state = open_state
        self._new_model = new_model
        self._reset_corrupt = reset_corrupt
        self._uncommitted: dict[Address, int] = {}  # sizes of the copies stored since the commit
        self.uncommitted_bytes = 0

    def delete(self, address: Address) -> None:
        """Forget a model, and every stored copy of it."""
        self._entries.pop(address, None)
        self.uncommitted_bytes -= self._uncommitted.pop(address, 0)
        storage.erase(self._open_state(address))

    def start_checkpoint(self, *, keep_models: bool) -> None:
        self._uncommitted.clear()
        self.uncommitted_bytes = 0
        if not keep_models:
            self.clear()

    def _store(self, address: Address, entry: Entry) -> None:
        # A key evicted twice within a commit reuses its slot: the other has the committed copy.
        if address not in self._uncommitted:
            entry.generation += 1
        state = self._open_state(address)
        size = storage.write(state, entry.model, entry.generation, entry.learnt)
        self.uncommitted_bytes += size - self._uncommitted.get(address, 0)
        self._uncommitted[address] = size

    def _load(self, address: Address) -> Entry:
        state = self._open_state(address)
        what = f"the stored model of key {address[1]!r:.100} in partition {address[0]}"
        try:
            stored = storage.read(state)
        except storage.IncompatibleState as error:
            raise storage.IncompatibleState(f"cannot read {what}: {error}") from error
        except storage.CorruptState as error:
            if not self._reset_corrupt:
                raise Rejected(f"{what} is corrupt: {error}") from error
            logger.warning("Starting afresh, as %s is corrupt: %s", what, error)
            storage.erase(state)
            stored = None
        if stored is None:
            return Entry(self._new_model())
        model, head = stored
        return Entry(model, generation=head.generation, learnt=head.learnt)
