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
messages it has seen. Once the offsets have moved, other instances apply a failed commit too, so a
folder that passed over one goes back to it in its next recovery.
"""

from __future__ import annotations

import functools
import json
import shutil
import time
import uuid

from confluent_kafka import Message, TopicPartition
from quixstreams.state.exceptions import InvalidStoreChangelogOffset

from river_tpmoe.kafka import storage
from river_tpmoe.kafka.adapter import Folder, Offsets, Plan, Store
from river_tpmoe.kafka.faults import REQUEST_SECONDS, Waits
from river_tpmoe.kafka.logs import logger
from river_tpmoe.kafka.uncommitted import UncommittedReader

_RESUME_SECONDS = 3600  # far below the day for which Kafka keeps a tombstone by default

# A record's headers, and a folder's notes. Any of them may be absent.
_REPLACES = "tpmoe.replaces"  # the group's offsets before the record's commit
_ORIGIN = "tpmoe.origin"  # a random name, which tells a changelog from an earlier one of its name
_REPLAY_FROM = "tpmoe.replay_from"  # the offset before the first record that was passed over
_UNFINISHED = "tpmoe.unfinished"  # the offset and the time at which a recovery last was


class Recovery:
    """That of one store. If keys may be `erased`, a folder that is rebuilt leaves no copy."""

    def __init__(self, store: Store, waits: Waits, erased: bool) -> None:
        self._store, self._waits, self._keeps_copies = store, waits, not erased
        self.reader = UncommittedReader(store.consumer_settings, waits)
        self._unfinished: set[int] = set()  # partitions
        if store.changelog is not None:
            self._topic = store.changelog.name
            store.recover_by(self._topic, self._plan)

    def headers(self, partition: int, replaces: Offsets) -> tuple[dict[str, str], dict[str, str]]:
        """Those of a commit's records, and of the tombstone that closes it."""
        folder = self._store.folder(partition)
        folder[_ORIGIN] = origin = folder[_ORIGIN] or uuid.uuid4().hex
        return {_REPLACES: json.dumps(replaces), _ORIGIN: origin}, {_ORIGIN: origin}

    def finish(self) -> None:
        """Tidy up, once no partition is recovering."""
        while self._unfinished:
            self._waits.end(self._open_transaction(partition := self._unfinished.pop()))
            if partition in self._store.partitions:
                self._store.folder(partition)[_UNFINISHED] = None
            self.reader.close()

    def _plan(self, partition: int, committed: Offsets) -> Plan:
        self._unfinished.add(partition)
        start, end = self.reader.watermarks(self._topic, partition)
        self._choose_start(folder := self._store.folder(partition), partition, start, end)
        for copy in () if self._keeps_copies else folder.path.parent.glob("*.replaced-*"):
            logger.warning("Deleting %s, since it may hold keys that are erased", copy)
            shutil.rmtree(copy)
        if folder.offset is None:
            self._warn_of_lost_models(partition, start, end, committed)
        at = TopicPartition(self._topic, partition)
        _, stable = self._store.consumer.get_watermark_offsets(at, timeout=REQUEST_SECONDS)
        if stable < end:
            self._waits.begin(
                self._open_transaction(partition),
                f"offsets {stable} to {end - 1} may hold newer models, and cannot be read until it "
                "ends. The broker aborts a crashed instance's after its transaction.timeout.ms",
            )
        return (start, end), functools.partial(_take, folder, committed), stable < end

    def _choose_start(self, folder: Folder, partition: int, start: int, end: int) -> None:
        """Empty the folder, unless the records after its last one bring it up to date."""
        if folder.offset is not None and folder.offset >= end:
            raise InvalidStoreChangelogOffset(
                f"the state folder is at offset {folder.offset} of {self._topic}[{partition}], "
                f"which has only {end} records: it belongs to another cluster or to a topic that "
                "was deleted. Use an empty folder to go on without its models"
            )
        if (replay_from := folder[_REPLAY_FROM]) == -1:
            folder.clear()
        elif replay_from is not None:
            folder.move_to(replay_from)
            folder[_REPLAY_FROM] = None
        if (last := folder.offset) is None:
            return
        record = self.reader.first_record(self._topic, partition, max(last, start))
        ours, theirs = folder[_ORIGIN], None if record is None else _header(record, _ORIGIN)
        rebuilding = f"Rebuilding partition {partition} of the state folder from {self._topic}"
        if ours and theirs and ours != theirs:
            cause = "it was written for another topic of that name"
        elif last == end - 1 or (last >= start and _missed_no_tombstone(folder, record)):
            return
        elif start > 0:
            cause = "records that it has not read may have been deleted"
        else:
            logger.warning("%s, as compaction may have purged deletions that it missed", rebuilding)
            return folder.clear()
        # The folder may hold the only copy of some models.
        folder.clear(kept := folder.path.with_suffix(f".replaced-{uuid.uuid4().hex[:8]}"))
        logger.warning("%s, as %s. The old one is now %s", rebuilding, cause, kept)

    def _warn_of_lost_models(self, partition: int, start: int, end: int, group: Offsets) -> None:
        if start == end and max(group.values()) > 0:
            logger.warning(
                f"The group has read partition {partition} before, but {self._topic} has no model "
                "for it: its keys start afresh. Unless none had learnt anything, that topic was "
                "deleted or emptied"
            )
        elif start > 0:
            logger.warning(
                f"Partition {partition} of {self._topic} starts at offset {start}. Unless "
                "compaction removed the records before it, keys whose models were last stored "
                "there start afresh"
            )

    def _open_transaction(self, partition: int) -> str:
        return f"an open transaction in partition {partition} of {self._topic}"


def _header(record: Message, name: str) -> str:
    return dict(record.headers() or ()).get(name, b"").decode(errors="replace")


def _take(folder: Folder, committed: Offsets, record: Message) -> None:
    if (origin := _header(record, _ORIGIN)) and origin != folder[_ORIGIN]:
        folder[_ORIGIN] = origin
    folder[_UNFINISHED] = [record.offset(), time.time()]
    replaces = json.loads(_header(record, _REPLACES) or "{}")
    # A group without offsets may have lost them to expiry, so that shows no failure.
    has_failed = replaces and all(0 <= at == committed.get(topic) for topic, at in replaces.items())
    # A rewind to the start of a commit looks the same, and later commits need that one's requests.
    if not has_failed or (record.value() is not None and storage.is_request(record.key())):
        return folder.apply(record)
    if folder[_REPLAY_FROM] is None:
        folder[_REPLAY_FROM] = -1 if folder.offset is None else folder.offset
    folder.move_to(record.offset())


def _missed_no_tombstone(folder: Folder, record: Message | None) -> bool:
    """`record` is the first from the folder's offset. A recent recovery may have stopped at any."""
    if record is not None and record.offset() == folder.offset and record.value() is None:
        return True
    offset, when = folder[_UNFINISHED] or (-1, 0.0)
    return (folder.offset or 0) <= offset and 0 <= time.time() - when < _RESUME_SECONDS
