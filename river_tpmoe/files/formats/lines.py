"""Bytes to numbered lines: gzip, encodings, line ends and the limit on a line's length."""

from __future__ import annotations

import codecs
import collections
import io
import itertools
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from river_tpmoe.files.errors import BadInput, explaining_os_errors
from river_tpmoe.files.notes import warn

MAX_LINE = 1 << 20  # characters

_CHUNK = 1 << 16
_GZIP = b"\x1f\x8b"
_LINE_END = re.compile(r"\r\n?|\n")
_WORD = re.compile(rb"[@-\xff]+")  # a character of two bytes has both in this range
# What Windows and spreadsheets write.
_ENCODINGS = [
    "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030", "cp932",
    "cp949", "cp950", "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256",
]  # fmt: skip


class Line(NamedTuple):
    number: int
    text: str


class Lines:
    """The lines of a stream. `pending` holds those that have arrived and were not yet taken."""

    def __init__(self, stream: io.BufferedIOBase, encoding: str | None = None) -> None:
        self.pending: collections.deque[Line] = collections.deque()
        self.seekable = stream.seekable()
        self.first_bytes = b""
        self.encoding = encoding  # if none is given, it stays open for as long as the text is ASCII
        self._stream = stream
        self._first: Lines = self  # the reader that this one looks ahead for
        self._start = self._offset = stream.tell() if self.seekable else 0
        self._size = stream.seek(0, io.SEEK_END) - self._start if self.seekable else 0
        self._count = 0
        self._failure: BadInput | None = None
        self._batches = self._split(self._decode(self._unzip(self._read())))

    @classmethod
    def of(cls, lines: Iterable[Line]) -> Lines:
        """Return a reader of just these lines."""
        reader = cls(io.BytesIO())
        reader.pending.extend(lines)
        return reader

    def reader(self, ahead: bool) -> Lines:
        """To look `ahead`, that is a second one: of a whole file, or of what a pipe has brought."""
        if not (ahead and self.seekable):
            return Lines.of(self.pending) if ahead else self
        self._stream.seek(self._start)
        twin = Lines(self._stream)
        twin._first = self
        return twin

    def share_read(self) -> float | None:
        taken = 1 - len(self.pending) / max(self._count, 1)
        return (self._offset - self._start) * taken / self._size if self._size else None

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
            with explaining_os_errors("read the input"):
                if self.seekable:
                    self._stream.seek(self._offset)  # a second reader may have moved it
                chunk = self._stream.read1(_CHUNK)
            if not chunk:
                return
            self._offset += len(chunk)
            self.first_bytes = self.first_bytes or chunk
            yield chunk

    def _unzip(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        data = next(chunks, b"")
        data += next(chunks, b"") if data == _GZIP[:1] else b""
        if not data.startswith(_GZIP):
            yield from itertools.chain([data], chunks)
            return
        # `gzip.open` would wait for a whole block of a pipe before it gave the first row.
        member = zlib.decompressobj(wbits=31)
        try:
            while data:
                member = zlib.decompressobj(wbits=31) if member.eof else member
                while not member.eof and (text := member.decompress(data, _CHUNK)):
                    yield text
                    data = member.unconsumed_tail
                data = member.unused_data.lstrip(b"\0") or next(chunks, b"")
        except zlib.error as error:
            raise BadInput(f"the gzip data is corrupt near line {self._count + 1}") from error
        if not member.eof:
            raise BadInput(f"the gzip data is cut short at line {self._count + 1}")

    def _decode(self, chunks: Iterator[bytes]) -> Iterator[str]:
        data, first = b"", self._first
        while not first.encoding:
            data += (chunk := next(chunks, b""))
            end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1  # of the whole lines
            end = end if chunk and len(data) <= MAX_LINE else len(data)
            # Only the words tell the encoding: rows of digits and repeats mislead the guess.
            words = () if data.isascii() else dict.fromkeys(_WORD.findall(data[:end]))
            foreign = b" ".join(word for word in words if not word.isascii())
            is_wide = end and not self._count and b"\0" in data[:4]  # UTF-16 or UTF-32
            if is_wide or foreign:
                first.encoding = _detect(data[: len(data) // 4 * 4] if is_wide else foreign)
                break
            yield data[:end].decode()
            if not chunk:
                return
            data = data[end:]
        decoder = codecs.getincrementaldecoder(first.encoding)()
        try:
            yield from map(decoder.decode, itertools.chain([data], chunks))
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):  # the lines before it come first
                yield error.object[: error.start].decode(
                    error.encoding.replace("charmap", first.encoding)
                )
            where = f"line {self._count + 1}"
            raise BadInput(f"{where} is not valid {first.encoding}: check --encoding") from error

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
        first, self._count = self._count + 1, self._count + len(texts)
        # Files that were joined have a byte-order mark at each seam. DOS ends a file with Ctrl-Z.
        return [Line(n, text.strip("\ufeff\x1a")) for n, text in enumerate(texts, first)]


def _detect(text: bytes) -> str:
    import chardet

    found = chardet.detect(text, prefer_superset=True, include_encodings=_ENCODINGS)["encoding"]
    if found is None:
        raise BadInput(
            "the input is not text. Give CSV, TSV or JSON Lines, or a gzip of it. Parquet and "
            "workbooks are read from a whole file, not from a pipe or a gzip"
        )
    if not (name := codecs.lookup(found).name).startswith("utf"):
        warn(f"the input is read as {name}. If names or text look wrong, pass --encoding.")
    return name
