"""Tells the log when the input no longer has the messages that the group was to read next."""

from __future__ import annotations

import logging
from typing import Any

from confluent_kafka import TopicPartition
from quixstreams.processing import ProcessingContext

logger = logging.getLogger("river_tpmoe.kafka")


class InputGaps:
    """Keeps the models when retention has overtaken the group.

    Quix Streams deletes the state folder if the group's offset is below the input's low watermark.
    It is told that the input starts at 0, and the consumer goes on from the earliest message.
    """

    def __init__(self, context: ProcessingContext, topic: str) -> None:
        consumer: Any = context.consumer
        manager: Any = context.state_manager
        self._topic = topic
        self._starts: dict[int, int] = {}  # each partition's first offset, at its assignment
        self._expected: dict[int, int] = {}  # its next offset; negative if the group has none
        self._watermarks = consumer.get_watermark_offsets
        consumer.get_watermark_offsets = self._hide_start
        self._assign, manager.on_partition_assign = manager.on_partition_assign, self._on_assign

    def check(self, partition: int, offset: int) -> None:
        """Take a message's place. Compaction and transactions leave gaps too, but move no start."""
        expected, self._expected[partition] = self._expected[partition], offset + 1
        if offset < expected:
            logger.warning(
                "Partition %d of %s has no offset %d, as it was truncated or made anew. The models "
                "are kept, and go on from offset %d",
                partition,
                self._topic,
                expected,
                offset,
            )
        elif offset > expected:
            start, _ = self._watermarks(TopicPartition(self._topic, partition), cached=True)
            if start <= offset:
                self._warn_if_missed(partition, expected, start)

    def _hide_start(self, partition: TopicPartition, **options: Any) -> tuple[int, int]:
        start, end = self._watermarks(partition, **options)
        if partition.topic != self._topic or options.get("cached"):
            return start, end
        self._starts[partition.partition] = start
        return 0, end

    def _on_assign(self, stream_id: str, partition: int, committed_offsets: dict[str, int]) -> Any:
        committed, start = committed_offsets[self._topic], self._starts[partition]
        self._warn_if_missed(partition, committed, start)
        self._expected[partition] = committed if committed < 0 else max(committed, start)
        return self._assign(stream_id, partition, committed_offsets)

    def _warn_if_missed(self, partition: int, expected: int, start: int) -> None:
        if 0 <= expected < start:
            logger.warning(
                "%s messages of %s were deleted before the group read them: offsets %d to %d of "
                "partition %d. The models are kept, and go on without them. Check that topic's "
                "retention",
                f"{start - expected:,}",
                self._topic,
                expected,
                start - 1,
                partition,
            )
