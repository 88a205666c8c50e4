import io
import logging

import pytest

from river_tpmoe.files.choices import Choices, Missing
from river_tpmoe.files.errors import BadRow
from river_tpmoe.files.notes import log
from river_tpmoe.files.table import Table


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
def read(notes, warnings, monkeypatch, caplog):
    """Return the (x, y) of each row of text, bytes or a stream, and raise at a bad row."""
    listener = logging.Handler()
    listener.emit = lambda said: (notes if said.levelname == "INFO" else warnings).append(said.msg)
    monkeypatch.setattr(log, "handlers", [listener])
    caplog.set_level(logging.INFO, log.name)

    def read(data, target="y", features=None, *, missing=(), **others):
        data = data.encode() if isinstance(data, str) else data
        stream = io.BytesIO(data) if isinstance(data, bytes) else data
        rows = []
        for row in Table(stream, Choices([target], features, missing=Missing(missing), **others)):
            if isinstance(row, BadRow):
                raise row
            rows.append((row.x, row.y))
        return rows

    return read
