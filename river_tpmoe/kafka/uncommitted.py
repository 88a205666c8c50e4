"""A topic as it is on the broker, open transactions included.

The application's consumer is `read_committed`. Kafka tells it that a partition ends where the
oldest open transaction starts, even if other transactions have committed since.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from river_tpmoe.kafka.faults import BROKERS_REPLY, REQUEST_SECONDS, Waits

_NOT_INHERITED = {"group.instance.id", "on_commit", "stats_cb", "statistics.interval.ms"}
_OWN_SETTINGS = {
    "isolation.level": "read_uncommitted",
    "auto.offset.reset": "earliest",
    "enable.partition.eof": True,
    "fetch.wait.max.ms": 10,
    "queued.min.messages": 1,
    "fetch.queue.backoff.ms": 1,
    "error_cb": lambda error: None,  # a request that fails raises
}


class UncommittedReader:
    """A consumer that never joins the group or commits. It connects whenever it is first used."""

    def __init__(self, settings: dict[str, Any], waits: Waits) -> None:
        inherited = {name: value for name, value in settings.items() if name not in _NOT_INHERITED}
        self._settings, self._waits = inherited | _OWN_SETTINGS, waits

    @functools.cached_property
    def _consumer(self) -> Consumer:
        return Consumer(self._settings)

    def close(self) -> None:
        if (consumer := vars(self).pop("_consumer", None)) is not None:
            consumer.close()

    def watermarks(self, topic: str, partition: int) -> tuple[int, int]:
        """Return the partition's first offset, and the one after its last."""
        at = TopicPartition(topic, partition)
        return self._ask(lambda: self._consumer.get_watermark_offsets(at, timeout=REQUEST_SECONDS))

    def first_record(self, topic: str, partition: int, offset: int) -> Message | None:
        """Return the record at `offset`, or else the next one, or None if there is none."""
        self._consumer.assign([TopicPartition(topic, partition, offset)])
        record = self._ask(lambda: self._consumer.poll(REQUEST_SECONDS))
        self._consumer.unassign()
        return None if record.error() else record

    def _ask(self, request: Callable[[], Any]) -> Any:
        def attempt() -> Any:
            if (reply := request()) is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            error = reply.error() if isinstance(reply, Message) else None
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            return reply

        return self._waits.retry(BROKERS_REPLY, attempt)
