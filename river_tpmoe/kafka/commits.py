"""Keeps the models in memory in step with the group's offsets, commits and rebalances."""

from __future__ import annotations

import time
from collections.abc import Callable

from confluent_kafka import TopicPartition
from quixstreams import MessageContext
from quixstreams.checkpointing.exceptions import CheckpointProducerTimeout

from river_tpmoe.kafka.adapter import Store
from river_tpmoe.kafka.cache import StateCache
from river_tpmoe.kafka.faults import REQUEST_SECONDS, PartitionsLost
from river_tpmoe.kafka.logs import logger
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.recovery import Recovery

# Evicted models and new requests wait in memory for the commit. Past this size it is made early.
MAX_UNCOMMITTED_BYTES = 64 * 2**20

Source = tuple[str, int]  # topic, partition


class Committer:
    """Stores the models at each commit, and drops them when the store may differ from them."""

    def __init__(self, store: Store, cache: StateCache, recovery: Recovery, meter: Meter) -> None:
        self._store, self._cache, self._recovery, self._meter = store, cache, recovery, meter
        self.release_results: Callable[[], None] = lambda: None  # any that are held back
        self.each_second: list[Callable[[], None]] = []  # tasks to run between messages
        self._count_due = 0.0
        self._expected: dict[Source, int] = {}  # the next offsets; negative if the group has none
        self._assigned: dict[int, object] = {}
        self._first_offsets: dict[Source, int] = {}  # since the last commit
        self._inherited_offsets: dict[Source, int] = {}  # the group's, before our last commit
        self._commit_began: float | None = None
        store.around_commits(self._before_commit, self._after_commit)
        store.between_messages(self._tidy)

    def begin(self, topic: str, partition: int, offset: int) -> None:
        """Prepare the cache for a message."""
        self._follow_assignment()
        if (topic, partition) not in self._first_offsets:
            self._first_offsets[topic, partition] = offset
            self._store.state(partition, b"")  # its transaction tells whether the commit succeeds

    def _follow_assignment(self) -> None:
        """Keep no model past a rebalance: another instance may have moved it on."""
        store = self._store
        if self._assigned != store.partitions:
            if store.transactions:
                # Quix Streams would go on to commit these offsets, with no state to match.
                raise PartitionsLost
            self._cache.start_checkpoint(keep_models=False)
            assigned = dict(store.partitions)
            offsets = self._committed([(topic, p) for topic in store.topics for p in assigned])
            self._assigned, self._inherited_offsets = assigned, offsets
            self._expected = dict(offsets)

    def warn_of_gap(self, message: MessageContext) -> None:
        """Take each message. Compaction and transactions leave gaps too, but move no start."""
        self._follow_assignment()
        topic, partition = source = message.topic, message.partition
        expected, self._expected[source] = self._expected[source], message.offset + 1
        if message.offset < expected:
            logger.warning(
                f"Partition {partition} of {topic} has no offset {expected}, as it was truncated "
                f"or made anew. The models are kept, and go on from offset {message.offset}"
            )
        elif 0 <= expected < message.offset:
            start, _ = self._store.consumer.get_watermark_offsets(
                TopicPartition(*source), cached=True
            )
            if expected < start <= message.offset:
                logger.warning(
                    f"{start - expected:,} messages of {topic} were deleted before the group read "
                    f"them: offsets {expected} to {start - 1} of partition {partition}. The models "
                    "are kept, and go on without them. Check that topic's retention"
                )

    def _lag(self) -> dict[int, int]:
        """Return how many messages wait in each partition, as far as the last fetch showed."""
        consumer, waiting = self._store.consumer, dict.fromkeys(self._assigned, 0)
        for at in consumer.position([TopicPartition(*each) for each in self._inherited_offsets]):
            low, high = consumer.get_watermark_offsets(at, cached=True)
            done = at.offset if at.offset >= 0 else self._inherited_offsets[at.topic, at.partition]
            waiting[at.partition] += max(high - max(done, low, 0), 0)
        return waiting

    def _tidy(self) -> None:
        if self._cache.uncommitted_bytes > MAX_UNCOMMITTED_BYTES:
            self._store.commit()
        if (now := time.monotonic()) >= self._count_due:
            self._count_due = now + 1.0
            self._count()
            self._meter.lag = self._lag()
            for task in self.each_second:
                task()

    def _count(self) -> None:
        self._follow_assignment()
        if not self._store.is_recovering:
            self._recovery.finish()
            self._meter.models, self._meter.open = len(self._cache), self._cache.count_open()

    def _before_commit(self) -> None:
        self._commit_began = time.monotonic()
        self.release_results()
        self._count()
        self._cache.store_changed()
        # Copies, since in a rebalance this runs in a thread that Quix Streams may leave behind.
        transactions, first_offsets = dict(self._store.transactions), dict(self._first_offsets)
        # A stored model skips the messages that it has seen, so their results go first.
        if undelivered := self._store.producer.flush():
            raise CheckpointProducerTimeout(f"{undelivered} results could not be delivered in time")
        # An instance that wakes from a freeze has not yet heard of its loss, and its old models
        # would overwrite the new owner's in the changelog. The new owner's commits reveal the loss.
        committed = self._committed(list(first_offsets))
        for source, offset in committed.items():
            if offset > max(first_offsets[source], self._inherited_offsets[source]):
                raise PartitionsLost
        for partition, transaction in transactions.items():
            replaces = {topic: at for (topic, p), at in committed.items() if p == partition}
            self._store.label(transaction, *self._recovery.headers(partition, replaces))

    def _after_commit(self, has_succeeded: bool) -> None:
        if has_succeeded and self._commit_began is not None:
            self._meter.commit(time.monotonic() - self._commit_began)
            # An inherited offset beyond a truncated input would hide a successor's commits.
            self._inherited_offsets |= self._first_offsets
        self._cache.start_checkpoint(keep_models=has_succeeded)
        self._first_offsets, self._commit_began = {}, None
        self._recovery.reader.close()

    def _committed(self, sources: list[Source]) -> dict[Source, int]:
        partitions = [TopicPartition(*source) for source in sources]
        found = partitions and self._store.consumer.committed(partitions, timeout=REQUEST_SECONDS)
        return {(each.topic, each.partition): each.offset for each in found}
