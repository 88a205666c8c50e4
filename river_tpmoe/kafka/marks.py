"""Tells a message that a key's model has seen from another one at the same offset.

Offsets come again when a group is rewound, and also when a topic is made anew. Not every broker
gives a topic an id, and timestamps may be those of any events. So a key keeps the checksums of a
few of its messages, and looks whether the topic still has them.
"""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

from confluent_kafka import Message

from river_tpmoe.kafka.uncommitted import UncommittedReader


def _checksum(record: Message) -> int:
    stamp = b"%d " % record.timestamp()[1]
    return zlib.crc32(record.value() or b"", zlib.crc32(stamp + (record.key() or b"")))


class Mark(NamedTuple):
    """How far a key's model has come in one topic."""

    offset: int = -1
    timestamp: int = -1  # the latest
    n_seen: int = 0
    #: Offsets and checksums: of its first message, and of those about 1, 2, 4, ... messages back.
    #: So some outlast both retention and the loss of the topic's end.
    samples: tuple[tuple[int, int], ...] = ()

    @classmethod
    def read(cls, offset: Any, timestamp: Any, n_seen: Any = 0, samples: Any = ()) -> Mark:
        pairs = tuple((int(at), int(checksum)) for at, checksum in samples)
        return cls(int(offset), int(timestamp), int(n_seen), pairs)

    def after(self, record: Message, timestamp: int) -> Mark:
        place = (self.n_seen & -self.n_seen).bit_length()
        sample = record.offset(), _checksum(record)
        samples = *self.samples[:place], sample, *self.samples[place + 1 :]
        return Mark(record.offset(), max(timestamp, self.timestamp), self.n_seen + 1, samples)

    def intact_until(self, reader: UncommittedReader, topic: str, partition: int) -> int | None:
        """The offset up to which the topic is surely the one that was read, or None for another."""
        start, end = reader.watermarks(topic, partition)
        is_another = self.offset >= end
        for offset, checksum in sorted(self.samples, reverse=True):
            record = (
                reader.first_record(topic, partition, offset) if start <= offset < end else None
            )
            if record is not None and record.offset() == offset:  # else it was compacted away
                if _checksum(record) == checksum:
                    return offset
                is_another = True
        return None if is_another else -1


START = Mark()
