"""A changelog as it is on the broker, open transactions included.

The application's consumer is `read_committed`. Kafka tells it that a partition ends where the
oldest open transaction starts, even if other transactions have committed since.
"""

from __future__ import annotations

from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

_REQUEST_SECONDS = 10
_NOT_INHERITED = {"group.instance.id", "on_commit", "stats_cb", "statistics.interval.ms"}
_OWN_SETTINGS = {
    "isolation.level": "read_uncommitted",
    "auto.offset.reset": "earliest",
    "enable.partition.eof": True,
    "fetch.wait.max.ms": 10,
    "queued.min.messages": 1,
    "error_cb": lambda error: None,  # a request that fails raises
}


class UncommittedReader:
    """A consumer that never joins the group or commits. It connects whenever it is first used."""

    def __init__(self, settings: dict[str, Any], topic: str) -> None:
        inherited = {name: value for name, value in settings.items() if name not in _NOT_INHERITED}
        self._settings, self._topic = inherited | _OWN_SETTINGS, topic
        self._consumer: Consumer | None = None

    def watermarks(self, partition: int) -> tuple[int, int]:
        """Return the partition's first offset, and the one after its last."""
        at = TopicPartition(self._topic, partition)
        found = self._connect().get_watermark_offsets(at, timeout=_REQUEST_SECONDS)
        if found is None:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return found

    def first_record(self, partition: int, offset: int) -> Message | None:
        """Return the record at `offset`, or else the next one, or None if there is none."""
        consumer = self._connect()
        consumer.assign([TopicPartition(self._topic, partition, offset)])
        try:
            record = consumer.poll(_REQUEST_SECONDS)
        finally:
            consumer.unassign()
        error = KafkaError(KafkaError._TIMED_OUT) if record is None else record.error()
        if error is None:
            return record
        if error.code() == KafkaError._PARTITION_EOF:
            return None
        raise KafkaException(error)

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _connect(self) -> Consumer:
        if self._consumer is None:
            self._consumer = Consumer(self._settings)
        return self._consumer
