"""Bytes to numbered lines: gzip, encodings, line ends and the limit on a line's length."""

from __future__ import annotations

import codecs
import collections
import io
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from river_tpmoe.tables import encodings
from river_tpmoe.tables.errors import BadInput, Unavailable
from river_tpmoe.tables.notes import SILENT, Notes

MAX_LINE = 1 << 20  # characters

_CHUNK = 1 << 16
_GZIP = b"\x1f\x8b"
_LINE_END = re.compile(r"\r\n?|\n")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"%PDF-": "a PDF file",
    b"\x89PNG": "a picture",
}


class Line(NamedTuple):
    number: int
    text: str


class Lines:
    """The lines of a stream. `pending` holds those that have arrived and were not yet taken.

    `hints` are words that the text should hold. They help to tell one code page from another.
    `notes` hears from every reader that is built on these lines.
    """

    def __init__(
        self,
        stream: io.BufferedIOBase,
        encoding: str | None = None,
        hints: Sequence[str] = (),
        notes: Notes = SILENT,
    ) -> None:
        self.pending: collections.deque[Line] = collections.deque()
        self.seekable = stream.seekable()
        self.first_bytes = b""
        self.notes = notes
        self.column_types: dict[str, Any] = {}  # Arrow's, if the lines were made from Parquet
        self._stream = stream
        self._encoding = encoding
        self._hints = hints
        self._code_page: str | None = None
        self._start = self._offset = stream.tell() if self.seekable else 0
        self.size = stream.seek(0, io.SEEK_END) - self._start if self.seekable else None
        self._count = 0
        self._failure: BadInput | None = None
        self._batches = self._split(self._decode(self._unzip(self._read())))

    @classmethod
    def of(cls, lines: Iterable[Line]) -> Lines:
        """Return a reader of just these lines."""
        reader = cls(io.BytesIO())
        reader.pending.extend(lines)
        return reader

    def reread(self) -> Lines:
        """Return a second, silent reader of a seekable stream, from its start."""
        self._stream.seek(self._start)
        twin = Lines(self._stream, self._encoding, self._hints)
        twin._code_page = self._code_page
        return twin

    @property
    def bytes_done(self) -> float:
        """About how many bytes the lines taken so far stand for."""
        return (self._offset - self._start) * (1 - len(self.pending) / max(self._count, 1))

    def fetch(self) -> bool:
        """Wait for at least one more line. Return False at the end of the input."""
        if self._failure:
            raise self._failure
        batch = next(self._batches, [])
        self.pending.extend(batch)
        return bool(batch)

    def sample(self, count: int) -> list[Line]:
        """Return up to `count` coming lines, without taking them and without waiting."""
        try:
            while self.seekable and len(self.pending) < count:
                if sum(len(line.text) for line in self.pending) >= MAX_LINE or not self.fetch():
                    break
        except BadInput as error:
            self._failure = error  # the lines before it come first
        return [self.pending[i] for i in range(min(count, len(self.pending)))]

    def take(self) -> Line | None:
        return self.pending.popleft() if self.pending or self.fetch() else None

    def _read(self) -> Iterator[bytes]:
        while True:
            try:
                if self.seekable:
                    self._stream.seek(self._offset)  # a second reader may have moved it
                chunk = self._stream.read1(_CHUNK)
            except OSError as error:
                raise Unavailable(f"cannot read the input: {error.strerror}") from error
            if not chunk:
                return
            self._offset += len(chunk)
            self.first_bytes = self.first_bytes or chunk
            yield chunk

    def _unzip(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        head = _head(chunks, len(_GZIP))
        if not head.startswith(_GZIP):
            yield head
            yield from chunks
            return
        # `gzip.open` would wait for a whole block of a pipe before it gave the first row.
        member, data = zlib.decompressobj(wbits=31), head
        try:
            while data:
                if member.eof:
                    member = zlib.decompressobj(wbits=31)
                while not member.eof and (text := member.decompress(data, _CHUNK)):
                    yield text
                    data = member.unconsumed_tail
                data = member.unused_data.lstrip(b"\0") or next(chunks, b"")
        except zlib.error as error:
            raise BadInput(f"the gzip data is corrupt near line {self._count + 1}") from error
        if not member.eof:
            raise BadInput(f"the gzip data is cut short at line {self._count + 1}")

    def _decode(self, chunks: Iterator[bytes]) -> Iterator[str]:
        data = _head(chunks, 4)
        for magic, what in _OTHER_FORMATS.items():
            if data.startswith(magic):
                raise BadInput(
                    f"the input is {what}. Give CSV, TSV or JSON Lines, or a gzip of it. Parquet "
                    "and .xlsx are read from a whole file, not from a pipe or a gzip"
                )
        name = self._encoding or encodings.marked_encoding(data) or "utf-8"
        decoder = codecs.getincrementaldecoder(name)("surrogateescape")
        try:
            while data:
                yield decoder.decode(data)
                data = next(chunks, b"")
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise BadInput(
                f"the input is not valid {name} at line {self._count + 1} or soon after. It is cut "
                "short, or has another encoding: name that with --encoding"
            ) from error

    def _split(self, texts: Iterator[str]) -> Iterator[list[Line]]:
        rest, after_return = "", False
        for text in filter(None, texts):
            *whole, rest = _LINE_END.split(rest + text.removeprefix("\n" if after_return else ""))
            after_return = text.endswith("\r")
            # Only the first line can be long: the others lie within one chunk.
            if len(whole[0] if whole else rest) > MAX_LINE:
                raise BadInput(f"line {self._count + 1} is longer than {MAX_LINE:,} characters")
            if whole:
                yield self._number(whole)
        if rest:
            yield self._number([rest])

    def _number(self, texts: list[str]) -> list[Line]:
        first = self._count + 1
        self._count += len(texts)
        foreign = {i: raw for i, text in enumerate(texts) if (raw := encodings.undecoded(text))}
        if foreign:
            where = f"line {first + min(foreign)}"
            if self._encoding:
                raise BadInput(f"{where} is not valid {self._encoding}: check --encoding")
            if self._code_page is None:
                self._code_page = encodings.guess_code_page(list(foreign.values()), self._hints)
                self.notes.warn(
                    f"{where} is not UTF-8, so such lines are read as {self._code_page}. "
                    "If names or text look wrong, pass --encoding."
                )
            for i, raw in foreign.items():
                texts[i] = raw.decode(self._code_page, "replace")
        # Files that were joined have a byte-order mark at each seam. DOS ends a file with Ctrl-Z.
        return [Line(n, text.strip("\ufeff\x1a")) for n, text in enumerate(texts, first)]


def _head(chunks: Iterator[bytes], size: int) -> bytes:
    """Join the first chunks until there are `size` bytes, or no more."""
    head = b""
    while len(head) < size and (chunk := next(chunks, b"")):
        head += chunk
    return head
