import csv
import io
import math

import pytest
from click.testing import CliRunner

from river_tpmoe.cli import main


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
