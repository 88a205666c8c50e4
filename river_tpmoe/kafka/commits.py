"""Ties the models in memory to Quix Streams' commits and rebalances.

This package assumes more of Quix Streams than its documented API, which is why the `kafka` extra
pins its minor version. tests/kafka checks each assumption against a broker:

- A commit flushes sinks in the order of their registration, writes changelogs, waits for the
  producer, then commits offsets. So a sink's `flush` can still add to the state.
- A transaction's `prepare` is what writes its changelog.
- A transaction is `completed` only if its checkpoint was committed and written to the store.
- `init_checkpoint` runs at the start, and after each commit that raises nothing.
- The application takes each message from the consumer's `poll_row`, which calls its `poll`.
- A partition that is assigned anew gets a new store partition object. `on_partition_assign` makes
  that and its recovery, which is then given each changelog record.
- An assignment takes the watermarks of the input, and then of the changelog, from the consumer's
  `get_watermark_offsets`. A recovery ends, in `complete_recovery`, when it reaches the high one.
- A store partition has a column family for metadata, which takes keys of ours.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import KafkaException, TopicPartition
from quixstreams import State
from quixstreams.checkpointing.exceptions import CheckpointProducerTimeout
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink

from river_tpmoe.kafka import changelog
from river_tpmoe.kafka.cache import Address, StateCache
from river_tpmoe.kafka.faults import BROKERS_REPLY, PartitionsLost, Waits
from river_tpmoe.kafka.folder import Folder
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.recovery import Recovery

# Evicted models wait in memory for the commit. Past this size it is made early.
MAX_UNCOMMITTED_BYTES = 64 * 2**20
_REQUEST_SECONDS = 10

Source = tuple[str, int]  # topic, partition


class Committer(BaseSink):
    """A sink that receives nothing: it is there to be told of each commit."""

    def __init__(
        self,
        dataframe: StreamingDataFrame,
        name: str,
        make_cache: Callable[[Callable[[Address], State]], StateCache],
        meter: Meter,
        waits: Waits,
    ) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        self._context = dataframe.processing_context
        self._store, changelog_topic = changelog.register_store(dataframe, name)
        if changelog_topic is not None:
            Recovery(self._context, self._store, changelog_topic, waits)
        self._topics = [topic.name for topic in dataframe.topics]
        self._meter = meter
        self.cache = make_cache(self._open_state)
        self._assigned: dict[int, Any] = {}
        self._transactions: dict[int, Any] = {}  # by partition, in this checkpoint
        self._first_offsets: dict[Source, int] = {}  # in this checkpoint
        self._inherited_offsets: dict[Source, int] = {}  # the group's, before our last commit
        self._commit_began: float | None = None
        self._context.sink_manager.register(self)
        self._follow_checkpoints()
        _retry_requests(self._context.consumer, waits)
        self.between_messages(self._tidy)

    def between_messages(self, task: Callable[[], None]) -> None:
        """Run `task` after each message, and about once a second while there is none."""
        self._context.dataframe_registry.register_periodic_task(task)

    def commit(self) -> None:
        """Commit now. No model may have seen the message in hand."""
        self._context.commit_checkpoint(force=True)

    def begin(self, topic: str, partition: int, offset: int) -> None:
        """Prepare the cache for a message."""
        self._follow_assignment()
        if (topic, partition) not in self._first_offsets:
            self._first_offsets[topic, partition] = offset
            if partition not in self._transactions:
                self._transactions[partition] = self._context.checkpoint.get_store_transaction(
                    self._store.stream_id, partition, self._store.name
                )

    def lag(self) -> dict[int, int]:
        """Return how many messages wait in each partition, as far as the last fetch showed."""
        consumer, waiting = self._context.consumer, dict.fromkeys(self._assigned, 0)
        for at in consumer.position([TopicPartition(*each) for each in self._inherited_offsets]):
            low, high = consumer.get_watermark_offsets(at, cached=True)
            done = at.offset if at.offset >= 0 else self._inherited_offsets[at.topic, at.partition]
            waiting[at.partition] += max(high - max(done, low, 0), 0)
        return waiting

    def add(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("this sink takes no messages")

    def flush(self) -> None:
        self._commit_began = time.monotonic()
        self._follow_assignment()
        self.cache.store_changed()
        # Copies, since in a rebalance this runs in a thread that Quix Streams may leave behind.
        transactions, first_offsets = dict(self._transactions), dict(self._first_offsets)
        # A stored model skips the messages that it has learnt, so their results go first.
        if undelivered := self._context.producer.flush():
            raise CheckpointProducerTimeout(f"{undelivered} results could not be delivered in time")
        # An instance that wakes from a freeze has not yet heard of its loss, and its old models
        # would overwrite the new owner's in the changelog. The new owner's commits reveal the loss.
        committed = self._committed_offsets(list(first_offsets))
        for source, offset in committed.items():
            if offset > max(first_offsets[source], self._inherited_offsets[source]):
                raise PartitionsLost
        for partition, transaction in transactions.items():
            if transaction.changed and transaction.changelog_producer is not None:
                replaces = {topic: at for (topic, p), at in committed.items() if p == partition}
                origin = Folder(self._store, partition).origin_for_commit()
                changelog.label_records(transaction, replaces, origin)

    def _tidy(self) -> None:
        self._follow_assignment()
        if self.cache.uncommitted_bytes > MAX_UNCOMMITTED_BYTES:
            self.commit()

    def _follow_checkpoints(self) -> None:
        """Keep the models past a commit only if it succeeded, so that they match the store."""
        begin_checkpoint = self._context.init_checkpoint

        def init_checkpoint() -> None:
            committed = all(transaction.completed for transaction in self._transactions.values())
            if committed and self._commit_began is not None:
                self._meter.commit(time.monotonic() - self._commit_began)
                # An inherited offset beyond a truncated input would hide a successor's commits.
                self._inherited_offsets |= self._first_offsets
            self.cache.start_checkpoint(keep_models=committed)
            self._transactions, self._first_offsets, self._commit_began = {}, {}, None
            begin_checkpoint()

        self._context.init_checkpoint = init_checkpoint  # type: ignore[method-assign]

    def _follow_assignment(self) -> None:
        """Keep no model past a rebalance: another instance may have moved it on."""
        if self._assigned == self._store.partitions:
            return
        if self._transactions:
            # Quix Streams would go on to commit these offsets, with no state to match.
            raise PartitionsLost
        self.cache.start_checkpoint(keep_models=False)
        assigned = dict(self._store.partitions)
        sources = [(topic, partition) for topic in self._topics for partition in assigned]
        self._assigned, self._inherited_offsets = assigned, self._committed_offsets(sources)

    def _open_state(self, address: Address) -> State:
        partition, key = address
        return self._transactions[partition].as_state(prefix=key)

    def _committed_offsets(self, sources: list[Source]) -> dict[Source, int]:
        if not sources:
            return {}
        partitions = [TopicPartition(*source) for source in sources]
        found = self._context.consumer.committed(partitions, timeout=_REQUEST_SECONDS)
        return {(each.topic, each.partition): each.offset for each in found}


def _retry_requests(consumer: Any, waits: Waits) -> None:
    """Have the consumer's requests outlast a leader's or a coordinator's move, whoever asks."""

    def retrying(request: Callable[..., Any]) -> Callable[..., Any]:
        def attempt(*args: Any, **kwargs: Any) -> Any:
            reply = request(*args, **kwargs)
            for partition in reply if isinstance(reply, list) else ():
                if partition.error:
                    raise KafkaException(partition.error)
            return reply

        return lambda *args, **kwargs: waits.retry(BROKERS_REPLY, lambda: attempt(*args, **kwargs))

    for name in "commit", "committed", "get_watermark_offsets":
        setattr(consumer, name, retrying(getattr(consumer, name)))
