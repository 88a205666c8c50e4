"""One partition's part of the state folder, and what it remembers about its changelog."""

from __future__ import annotations

import json
import time
import uuid
from pathlib import Path
from typing import Any

from quixstreams.state.metadata import METADATA_CF_NAME

FAMILY = "default"  # RocksDB's column family for the models
_RESUME_SECONDS = 3600  # far below the day for which Kafka keeps a tombstone by default

# Notes, kept beside Quix Streams' changelog offset. A folder may lack any of them.
_ORIGIN = b"tpmoe.origin"  # the changelog's random name, which its records carry
_REPLAY_FROM = b"tpmoe.replay_from"  # the offset before the first record that was passed over
_UNFINISHED = b"tpmoe.unfinished"  # the offset and the time at which a recovery last was


class Folder:
    """Opens the partition in a Quix Streams store, unless that is open already."""

    def __init__(self, store: Any, partition: int) -> None:
        self._store, self._partition = store, partition
        self._local = store.assign_partition(partition)

    @property
    def offset(self) -> int | None:
        """That of the last changelog record that it has taken in, or None if it is empty."""
        return self._local.get_changelog_offset()

    @property
    def origin(self) -> str | None:
        """Tells this folder's changelog from another topic of the same name."""
        return self._read(_ORIGIN)

    def origin_for_commit(self) -> str:
        """The first commit to a changelog chooses its origin, and recovery hands that on."""
        origin = self.origin or uuid.uuid4().hex
        self.adopt(origin)
        return origin

    def adopt(self, origin: str | None) -> None:
        if origin not in (None, self.origin):
            self._write(_ORIGIN, origin)

    def apply(self, key: bytes, value: bytes | None, offset: int) -> None:
        self._write(_UNFINISHED, [offset, time.time()])
        self._local.recover_from_changelog_message(key, value, FAMILY, offset)

    def pass_over(self, offset: int) -> None:
        """Leave a record out, and note where the next recovery must go back to."""
        if self._read(_REPLAY_FROM) is None:
            self._write(_REPLAY_FROM, -1 if self.offset is None else self.offset)
        self._write(_UNFINISHED, [offset, time.time()])
        self._local.write_changelog_offset(offset)

    def finish_recovery(self) -> None:
        self._write(_UNFINISHED, None)

    def was_just_recovering(self) -> bool:
        """Whether a recovery was interrupted within the last hour, with no commit since."""
        note = self._read(_UNFINISHED)
        if note is None or self.offset is None or self.offset > note[0]:
            return False
        return 0 <= time.time() - note[1] < _RESUME_SECONDS

    def rewind_to_passed_over(self) -> None:
        """Have recovery judge again the records that it passed over, and replay those after."""
        offset = self._read(_REPLAY_FROM)
        if offset == -1:
            self.clear()
        elif offset is not None:
            self._local.write_changelog_offset(offset)
            self._write(_REPLAY_FROM, None)

    def clear(self) -> None:
        self._store.revoke_partition(self._partition)
        self._store.destroy_partition(self._partition)
        self._local = self._store.assign_partition(self._partition)

    def set_aside(self) -> Path:
        """Start empty, and return where the old contents now are."""
        path = Path(self._local.path)
        self._store.revoke_partition(self._partition)
        kept = path.rename(path.with_name(f"{path.name}.replaced-{uuid.uuid4().hex[:8]}"))
        self._local = self._store.assign_partition(self._partition)
        return kept

    def _read(self, note: bytes) -> Any:
        return json.loads(self._notes().get(note) or "null")

    def _write(self, note: bytes, value: Any) -> None:
        self._notes()[note] = json.dumps(value).encode()

    def _notes(self) -> Any:
        return self._local.get_or_create_column_family(METADATA_CF_NAME)
