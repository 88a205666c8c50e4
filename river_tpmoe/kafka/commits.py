"""Ties the models in memory to Quix Streams' commits and rebalances.

This module holds all that we assume of Quix Streams beyond its documented API, which is why the
`kafka` extra pins its minor version. tests/kafka checks each assumption against a broker:

- A commit flushes sinks, writes changelogs, waits for the producer, then commits offsets. So a
  sink's `flush` can still add to the state, and committed state implies delivered results.
- A transaction's `prepare` is what writes its changelog.
- Recovery skips changelog records whose offsets were not committed.
- A partition that is assigned anew gets a new store partition object.
- A transaction is `completed` only if its checkpoint was committed and written to the store.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from confluent_kafka import TopicPartition
from quixstreams import State
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models.topics import TopicConfig, TopicManager
from quixstreams.sinks import BaseSink
from quixstreams.state.metadata import CHANGELOG_CF_MESSAGE_HEADER

from river_tpmoe.kafka.cache import Address, ModelCache

# Evicted models wait in memory for the commit. Past this size it is made early.
MAX_UNCOMMITTED_BYTES = 64 * 2**20
_REQUEST_SECONDS = 30
_FLUSH_SECONDS = 5


class PartitionsLost(RuntimeError):
    """The group gave this instance's partitions away before it had committed its work."""

    def __init__(self) -> None:
        super().__init__(
            "this instance lost its partitions, as it was frozen or cut off from the brokers for "
            "longer than session.timeout.ms. Their next owner redoes its uncommitted work"
        )


class Committer(BaseSink):
    """A sink that receives nothing: it is there to be told of each commit."""

    def __init__(
        self,
        dataframe: StreamingDataFrame,
        name: str,
        make_cache: Callable[[Callable[[Address], State]], ModelCache],
    ) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        self._context = dataframe.processing_context
        self._store = _register_store(dataframe, name)
        self._stream_id = dataframe.stream_id
        self.cache = make_cache(self._open_state)
        self._checkpoint: Any = None
        self._assigned: dict[int, Any] = {}
        self._transactions: dict[int, Any] = {}  # by partition, in this checkpoint
        self._first_offsets: dict[tuple[str, int], int] = {}  # in this checkpoint
        self._inherited_offsets: dict[tuple[str, int], int] = {}  # committed before we came
        self._context.sink_manager.register(self)
        self.between_messages(self._tidy)

    def between_messages(self, task: Callable[[], None]) -> None:
        """Run `task` after each message, and about once a second while there is none."""
        self._context.dataframe_registry.register_periodic_task(task)

    def produce(self, topic: str, key: bytes | None, value: bytes) -> None:
        """Send a message that the next commit waits for."""
        self._context.producer.produce(topic=topic, key=key, value=value)

    def begin(self, topic: str, partition: int, offset: int) -> None:
        """Prepare the cache for a message."""
        self._drop_stale_models()
        source = (topic, partition)
        if source not in self._first_offsets:
            self._first_offsets[source] = offset
            self._transaction(partition)
            if source not in self._inherited_offsets:
                self._inherited_offsets |= self._committed_offsets([source])

    def add(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("this sink takes no messages")

    def flush(self) -> None:
        self._drop_stale_models()
        # An instance that wakes from a freeze has not yet heard of its loss, and its old models
        # would overwrite the new owner's in the changelog. That owner's commits give it away.
        for source, offset in self._committed_offsets(list(self._first_offsets)).items():
            if offset > max(self._first_offsets[source], self._inherited_offsets[source]):
                raise PartitionsLost
        self.cache.store_changed()
        for transaction in self._transactions.values():
            if transaction.changed and transaction.changelog_producer is not None:
                _end_with_a_lone_record(transaction)

    def _tidy(self) -> None:
        self._drop_stale_models()
        if self.cache.uncommitted_bytes > MAX_UNCOMMITTED_BYTES:
            self._context.commit_checkpoint(force=True)

    def _drop_stale_models(self) -> None:
        """Keep models only while they match the store: not past a rebalance or a failed commit."""
        if self._checkpoint is not self._context.checkpoint:
            committed = all(transaction.completed for transaction in self._transactions.values())
            self.cache.start_checkpoint(keep_models=committed)
            self._checkpoint = self._context.checkpoint
            self._transactions.clear()
            self._first_offsets.clear()
        if self._assigned != self._store.partitions:
            if self._transactions:
                # Quix Streams would go on to commit these offsets, with no state to match.
                raise PartitionsLost
            self.cache.start_checkpoint(keep_models=False)
            self._assigned = dict(self._store.partitions)
            self._inherited_offsets.clear()

    def _transaction(self, partition: int) -> Any:
        if partition not in self._transactions:
            self._transactions[partition] = self._checkpoint.get_store_transaction(
                self._stream_id, partition, self._store.name
            )
        return self._transactions[partition]

    def _open_state(self, address: Address) -> State:
        partition, key = address
        return self._transaction(partition).as_state(prefix=key)

    def _committed_offsets(self, sources: list[tuple[str, int]]) -> dict[tuple[str, int], int]:
        if not sources:
            return {}
        partitions = [TopicPartition(*source) for source in sources]
        found = self._context.consumer.committed(partitions, timeout=_REQUEST_SECONDS)
        return {(each.topic, each.partition): each.offset for each in found}


def _end_with_a_lone_record(transaction: Any) -> None:
    """Follow the transaction's changelog records with a tombstone, in a batch of its own.

    Tansu gives a partition's end as if its last batch held one record. After a longer batch,
    Quix Streams would find the local store ahead of the changelog, and refuse to start.
    """
    prepare, changelog = transaction.prepare, transaction.changelog_producer

    def prepare_and_end(processed_offsets: dict[str, int] | None = None) -> None:
        del transaction.prepare  # no reference cycle is left to hold the stored copies
        prepare(processed_offsets=processed_offsets)
        changelog.flush(timeout=_FLUSH_SECONDS)
        changelog.produce(key=b"end", headers={CHANGELOG_CF_MESSAGE_HEADER: "default"})

    transaction.prepare = prepare_and_end


def _register_store(dataframe: StreamingDataFrame, name: str) -> Any:
    """Give the models a store and a changelog topic of their own, apart from the user's state."""
    manager = dataframe.processing_context.state_manager
    if name in manager.stores.get(dataframe.stream_id, {}):
        raise ValueError(f"this stream already has a store called {name!r}: pass another name")
    TopicManager.ensure_topics_copartitioned(*dataframe.topics)
    source = dataframe.topics[0].broker_config
    changelog = TopicConfig(source.num_partitions, source.replication_factor)
    manager.register_store(dataframe.stream_id, name, changelog_config=changelog)
    return manager.get_store(dataframe.stream_id, name)
