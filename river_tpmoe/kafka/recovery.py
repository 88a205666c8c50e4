"""Brings the state folder up to the end of the changelog when an instance gains a partition.

Quix Streams reads the records. This module decides three things for it.

Where to start. From the folder's last record, if compaction has not removed that. It is the
tombstone that closed a commit, and tombstones are purged oldest first, so no later one is gone.
Otherwise the folder may hold a key that was deleted meanwhile, and it is rebuilt.

Where to stop. At the true end, which a crashed instance's open transaction hides from a
`read_committed` consumer. Recovery then waits until the broker aborts that transaction.

What to apply. Quix Streams passes over every record that lies beyond the group's offsets, taking it
for a commit that failed. After a rewind that is all the latest models, and compaction has removed
the older ones. So only the records of a commit that did not move the offsets are passed over. Any
other is safe to apply: its results were delivered before it was written, and its model knows which
messages it has learnt. Once the offsets have moved, other instances apply a failed commit too, so a
folder that passed over one goes back to it in its next recovery.

`commits` lists what this assumes of Quix Streams.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from typing import Any

from confluent_kafka import Message, TopicPartition
from quixstreams.processing import ProcessingContext
from quixstreams.state.exceptions import InvalidStoreChangelogOffset

from river_tpmoe.kafka import changelog
from river_tpmoe.kafka.faults import BROKERS_REPLY, Waits
from river_tpmoe.kafka.folder import Folder
from river_tpmoe.kafka.uncommitted import UncommittedReader

logger = logging.getLogger("river_tpmoe.kafka")

_REQUEST_SECONDS = 10


class Recovery:
    """Takes over the recovery of one store from its changelog `topic`."""

    def __init__(self, context: ProcessingContext, store: Any, topic: str, waits: Waits) -> None:
        consumer: Any = context.consumer
        manager: Any = context.state_manager
        self._store, self._topic, self._waits = store, topic, waits
        self._reader = UncommittedReader(consumer._consumer_config, topic)
        self._recoveries = manager._recovery_manager.partitions
        self._true_watermarks: dict[int, tuple[int, int]] = {}  # at each partition's assignment
        self._subscribe, consumer.subscribe = consumer.subscribe, self._subscribe_with_reader
        self._stable_watermarks = consumer.get_watermark_offsets
        consumer.get_watermark_offsets = self._watermarks
        self._assign, manager.on_partition_assign = manager.on_partition_assign, self._on_assign
        self._revoke, manager.on_partition_revoke = manager.on_partition_revoke, self._on_revoke

    def _subscribe_with_reader(self, on_assign: Callable[..., None], **others: Any) -> None:
        """Keep the reader connected only for as long as an assignment takes."""

        def assign(*args: Any) -> None:
            with contextlib.closing(self._reader):
                on_assign(*args)

        self._subscribe(on_assign=assign, **others)

    def _watermarks(self, partition: TopicPartition, *args: Any, **kwargs: Any) -> tuple[int, int]:
        if partition.topic == self._topic:
            return self._true_watermarks[partition.partition]
        return self._stable_watermarks(partition, *args, **kwargs)

    def _on_assign(self, stream_id: str, partition: int, committed_offsets: dict[str, int]) -> Any:
        if stream_id != self._store.stream_id:
            return self._assign(stream_id, partition, committed_offsets)
        start, end = self._waits.retry(BROKERS_REPLY, lambda: self._reader.watermarks(partition))
        self._true_watermarks[partition] = start, end
        folder = Folder(self._store, partition)
        self._choose_start(folder, partition, start, end)
        if folder.offset is None:
            self._warn_of_lost_models(partition, start, end, committed_offsets)
        assigned = self._assign(stream_id, partition, committed_offsets)
        if recovery := self._recoveries.get(partition, {}).get(self._topic):
            self._take_over(recovery, folder, committed_offsets)
            self._wait_for_open_transaction(recovery, partition, end)
        return assigned

    def _on_revoke(self, stream_id: str, partition: int) -> None:
        if stream_id == self._store.stream_id:
            self._waits.end(self._open_transaction(partition))
        self._revoke(stream_id, partition)

    def _choose_start(self, folder: Folder, partition: int, start: int, end: int) -> None:
        """Empty the folder, unless the records after its last one bring it up to date."""
        if folder.offset is not None and folder.offset >= end:
            raise InvalidStoreChangelogOffset(
                f"the state folder is at offset {folder.offset} of {self._topic}[{partition}], "
                f"which has only {end} records: it belongs to another cluster or to a topic that "
                "was deleted. Use an empty folder to go on without its models"
            )
        folder.rewind_to_passed_over()
        if (last := folder.offset) is None:
            return
        record = self._waits.retry(
            BROKERS_REPLY, lambda: self._reader.first_record(partition, max(last, start))
        )
        rebuilding = f"Rebuilding partition {partition} of the state folder from {self._topic}"
        if record is not None and _are_different(folder.origin, changelog.origin_of(record)):
            cause = "it was written for another topic of that name"
        elif last == end - 1 or (last >= start and _missed_no_tombstone(folder, record)):
            return
        elif start > 0:
            cause = "records that it has not read may have been deleted"
        else:
            logger.warning("%s, as compaction may have purged deletions that it missed", rebuilding)
            return folder.clear()
        # The folder may hold the only copy of some models.
        logger.warning("%s, as %s. The old one is now %s", rebuilding, cause, folder.set_aside())

    def _warn_of_lost_models(
        self, partition: int, start: int, end: int, committed: dict[str, int]
    ) -> None:
        if start == end and max(committed.values()) > 0:
            logger.warning(
                "The group has read partition %d before, but %s has no model for it: its keys "
                "start afresh. Unless none had learnt anything, that topic was deleted or emptied",
                partition,
                self._topic,
            )
        elif start > 0:
            logger.warning(
                "Partition %d of %s starts at offset %d. Unless compaction removed the records "
                "before it, keys whose models were last stored there start afresh",
                partition,
                self._topic,
                start,
            )

    def _take_over(self, recovery: Any, folder: Folder, committed: dict[str, int]) -> None:
        what = self._open_transaction(recovery.partition_num)
        complete_recovery = recovery.complete_recovery

        def recover(changelog_message: Message) -> None:
            record = changelog_message
            folder.adopt(changelog.origin_of(record))
            if changelog.is_of_failed_commit(record, committed):
                folder.pass_over(record.offset())
            else:
                folder.apply(record.key(), record.value(), record.offset())

        def complete() -> None:
            complete_recovery()
            folder.finish_recovery()
            self._waits.end(what)

        recovery.recover_from_changelog_message = recover
        recovery.complete_recovery = complete

    def _wait_for_open_transaction(self, recovery: Any, partition: int, end: int) -> None:
        """Recovery waits by itself. Say why, and keep Quix Streams from calling it stuck."""
        at = TopicPartition(self._topic, partition)
        _, stable = self._waits.retry(
            BROKERS_REPLY, lambda: self._stable_watermarks(at, timeout=_REQUEST_SECONDS)
        )
        if stable < end:
            recovery.increment_invalid_offset_count = lambda: 0
            self._waits.begin(
                self._open_transaction(partition),
                f"offsets {stable} to {end - 1} may hold newer models, and cannot be read until it "
                "ends. The broker aborts a crashed instance's after its transaction.timeout.ms",
            )

    def _open_transaction(self, partition: int) -> str:
        return f"an open transaction in partition {partition} of {self._topic}"


def _are_different(ours: str | None, theirs: str | None) -> bool:
    """Older releases' folders and records have no origin."""
    return None not in (ours, theirs) and ours != theirs


def _missed_no_tombstone(folder: Folder, record: Message | None) -> bool:
    """`record` is the first from the folder's offset. A recovery may have stopped at any record."""
    if record is not None and record.offset() == folder.offset and record.value() is None:
        return True
    return folder.was_just_recovering()
