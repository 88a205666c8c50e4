import csv
import datetime as dt
import io
import math
import random
import re

import pytest
from click.testing import CliRunner

from river_tpmoe.cli import main
from river_tpmoe.plot import figure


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
def sales():
    """Return the CSV text of some days of three stores, each with a level of its own."""

    def text(start=0, stop=12, *, by_store=False):
        rows = [
            (dt.date(2024, 1, 1) + dt.timedelta(day), store, level)
            for day in range(start, stop)
            for store, level in {"North": 100, "South": 1000, "East": 400}.items()
        ]
        lines = [
            f"{date},{store},{level + random.Random(f'{date}{store}').randint(-3, 3)}\n"
            for date, store, level in (sorted(rows, key=lambda row: row[1]) if by_store else rows)
        ]
        return "date,store,y\n" + "".join(lines)

    return text


@pytest.fixture
def figures():
    """Return the numbers on the line of a summary that starts with a name."""

    def read(summary, name):
        return [
            float(n.strip("%")) for n in re.search(rf"^{name} +(.*)$", summary, re.M)[1].split()
        ]

    return read


@pytest.fixture
def drawn(monkeypatch):
    """The figures that have been drawn."""
    seen, draw = [], figure.draw_figure

    def spy(canvas, *rest):
        seen.append(canvas)
        return draw(canvas, *rest)

    monkeypatch.setattr(figure, "draw_figure", spy)
    return seen


@pytest.fixture
def parse():
    return lambda text, **dialect: list(csv.DictReader(io.StringIO(text, newline=""), **dialect))
