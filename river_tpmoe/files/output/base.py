"""What the outputs of all formats have in common: their columns, and going on after a restart."""

from __future__ import annotations

import abc
import contextlib
import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from river_tpmoe.files.errors import BadChoice, explaining_os_errors
from river_tpmoe.files.names import free_name
from river_tpmoe.files.notes import listed, note, quoted, warn
from river_tpmoe.files.table import Row

STANDARD_STREAM = Path("-")

Added = float | bool | dt.datetime | None


class Position(NamedTuple):
    """How much output there is, and the checksum by which to know it again."""

    size: int = 0
    crc: int = 0


class Output(abc.ABC):
    """Has the input's columns `names`, and then those `added`."""

    def __init__(self, path: Path, names: Sequence[str], added: Sequence[str]) -> None:
        self.position = Position()
        self._path, self._names, self._added = path, list(names), list(added)
        self._kept = Position()
        self._follows_skipped_rows = self._has_started = False
        self._flushed: Position | None = None
        self._reported = set(names)
        self._renamed = {name: free_name(f"input_{name}", names, "input_") for name in added}
        self._header = [*(self._renamed.get(name, name) for name in names), *added]
        if taken := [name for name in added if name in names]:
            new = [self._renamed[name] for name in taken]
            note(f"In the output, the input's {listed(taken)} become {listed(new)}.")

    @abc.abstractmethod
    def _find(self, kept: Position) -> list[str] | None:
        """Return the columns of the existing file, if it begins with what `kept` describes."""

    @abc.abstractmethod
    def _open(self) -> None:
        """Get ready for rows, after the part of the existing file that is kept."""

    @abc.abstractmethod
    def _write(self, row: Row, added: Sequence[Added]) -> None:
        """Add a row, and advance `position`."""

    @abc.abstractmethod
    def _flush(self) -> None:
        """Make the file hold all rows so far."""

    def close(self) -> None:  # noqa: B027
        """Free what it holds. Rows since the last `flush` may be lost."""

    def keep(self, kept: Position) -> bool:
        """Write after what `kept` describes, if the file begins with that. Return if it does."""
        self._follows_skipped_rows = True
        if self._path == STANDARD_STREAM or not kept.size or not self._path.is_file():
            return False
        with explaining_os_errors(f"read --output {self._path}"):
            if (header := self._find(kept)) is None:
                return False
        if header[-len(self._added) :] != self._added:
            how = "with --alarms" if "alarm" in header else "without --alarms"
            if ("alarm" in header) == ("alarm" in self._added):
                how = "with its --level options"
            raise BadChoice(
                f"--output {self._path} has the earlier rows, written {how}, so its columns would "
                f"not fit. Run {how}, or name another --output"
            )
        self.position = self._kept = kept
        if earlier := header[: -len(self._added)]:  # the new rows go under the file's own columns
            own = dict(zip(map(self._as_heading, self._header), self._names, strict=False))
            self._names = [own.get(heading, heading) for heading in earlier]
            self._header = header
            if lost := [name for name in own.values() if name not in self._names]:
                note(f"{self._path} has no column for {listed(lost)}.")
        return True

    def _as_heading(self, name: str) -> str:
        return name

    def write(self, row: Row, added: Sequence[Added]) -> None:
        self._start()
        with self._writing():
            self._write(row, added)

    def ensure_header(self) -> None:
        """End a run that had no new row. It leaves an existing file as it is."""
        if self._path == STANDARD_STREAM or not self._path.exists():
            self._start()

    def flush(self) -> None:
        if self._has_started and self._flushed != self.position:
            with self._writing():
                self._flush()
            self._flushed = self.position

    def _writing(self) -> contextlib.AbstractContextManager[None]:
        return explaining_os_errors(f"write --output {self._path}")

    def _start(self) -> None:
        if self._has_started:
            return
        if self._kept.size:
            note(f"{self._path} has the predictions for the skipped rows: adding to it.")
        elif self._follows_skipped_rows and self._path != STANDARD_STREAM:
            note(f"{self._path} will hold only the rows after the skipped ones.")
        self.position = self._kept
        with self._writing():
            self._open()
        self._has_started = True

    def _warn_of_new_keys(self, row: Row) -> None:
        for name in row.cells.keys() - self._reported:
            self._reported.add(name)
            warn(
                f"{quoted(name)} first appears on line {row.line}, after the output's header was "
                "written, so it is not copied. An --output named *.jsonl keeps every key."
            )
