import io

import pytest

from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.lines import Lines
from river_tpmoe.tables.notes import Notes
from river_tpmoe.tables.table import Table


class Pipe(io.BufferedIOBase):
    """Gives one chunk for each read. If it is left open, a read beyond them fails the test."""

    def __init__(self, chunks, left_open):
        self._chunks = iter(chunks)
        self._left_open = left_open

    def read1(self, size=-1):
        chunk = next(self._chunks, b"")
        assert chunk or not self._left_open, "the reader waited for input that has not come"
        return chunk


@pytest.fixture
def pipe():
    def make(*chunks, left_open=True):
        return Pipe([c.encode() if isinstance(c, str) else c for c in chunks], left_open)

    return make


@pytest.fixture
def notes():
    return []


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def read(notes, warnings):
    """Return the (x, y) of each row of text, bytes or a stream, and raise at a bad row."""

    def read(data, target="y", features=None, *, encoding=None, **conventions):
        data = data.encode() if isinstance(data, str) else data
        stream = io.BytesIO(data) if isinstance(data, bytes) else data
        lines = Lines(stream, encoding, [target], Notes(notes.append, warnings.append))
        rows = []
        for row in Table(lines, target, features, **conventions):
            if isinstance(row, BadRow):
                raise row
            rows.append((row.x, row.y))
        return rows

    return read
