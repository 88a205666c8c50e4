import csv
import io
import math

import pytest
from click.testing import CliRunner

from river_tpmoe.cli import main
from river_tpmoe.cli.reading.lines import Lines
from river_tpmoe.cli.reading.records import BadRow
from river_tpmoe.cli.reading.table import Table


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
def read():
    """Return the (x, y) of each row of text, bytes or a stream, and raise at a bad row."""

    def read(data, target="y", features=None, *, encoding=None, **conventions):
        data = data.encode() if isinstance(data, str) else data
        stream = io.BytesIO(data) if isinstance(data, bytes) else data
        rows = []
        for row in Table(Lines(stream, encoding, [target]), target, features, **conventions):
            if isinstance(row, BadRow):
                raise row
            rows.append((row.x, row.y))
        return rows

    return read


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command line in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, *more, input=None, code=0):
        result = CliRunner().invoke(main, [*line.split(), *more], input, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def series():
    """Return the CSV text of some days of a series with a date, a number and a text column."""

    def text(start=0, stop=24):
        rows = [
            f"2024-{1 + i // 28:02}-{1 + i % 28:02},{i * 7 % 5 - 2.5},shop {i % 2},"
            f"{20 + 5 * math.sin(i / 3):.2f}\n"
            for i in range(start, stop)
        ]
        return "day,temp,site,y\n" + "".join(rows)

    return text


@pytest.fixture
def parse():
    return lambda text, **dialect: list(csv.DictReader(io.StringIO(text, newline=""), **dialect))
