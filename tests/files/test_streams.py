"""Behind `tail -f`, a row is delivered as soon as it has come. The pipes here never end."""

import datetime as dt
import itertools
import tracemalloc
import zlib

import pytest

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadInput
from river_tpmoe.files.table import Table


def first_row(stream):
    return next(iter(Table(stream, Choices(["y"]))))


def unfinished_gzip(data):
    packer = zlib.compressobj(wbits=31)
    return packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)


@pytest.mark.parametrize(
    "chunks",
    [
        ["t,y\n", "1,2.5\n"],
        ["Title\n", "\n", "t;note;spare;y\r", "\n1;é;;2,", "5\r"],
        ['{"t": 1, "y": 2.5}\n'],
        ["t,y\n1,2.5\n".encode("utf-16")],
        [unfinished_gzip(b"t,y\n1,2.5\n")],
    ],
    ids=["csv", "titled", "json", "utf-16", "gzip"],
)
def test_the_first_row_needs_no_second(pipe, chunks):
    row = first_row(pipe(*chunks))
    assert (row.x["t"], row.y) == (1, 2.5)


@pytest.mark.parametrize("text", ["t,y\n1,\n", '{"t": 1, "y": null}\n', '{"t": 1}\n'])
def test_nor_does_a_first_row_without_a_target(pipe, text):
    row = first_row(pipe(text))
    assert (row.x, row.y) == ({"t": 1}, None)


def test_rows_that_have_come_settle_an_ambiguity(pipe):
    assert first_row(pipe("d,y\n01/02/2024,1\n13/02/2024,2\n")).x == {"d": dt.datetime(2024, 2, 1)}


def test_an_ambiguity_is_reported_without_waiting(pipe):
    with pytest.raises(BadInput, match="nothing in the rows so far settles it.*--date-order"):
        first_row(pipe("d,y\n01/02/2024,1\n"))


def test_plain_tail_loses_the_header_and_is_told_so(pipe):
    with pytest.raises(BadInput, match=r"tail -n \+1 -f"):
        first_row(pipe("1,2\n" * 10))


@pytest.mark.parametrize("line", ["{0},site {0},{0}.5\n", '{{"t": {0}, "y": {0}.5}}\n'])
def test_memory_does_not_grow_with_the_rows(pipe, line):
    header = [] if line.startswith("{{") else ["t,site,y\n"]
    rows = iter(Table(pipe(*header, *map(line.format, range(2100))), Choices(["y"])))
    assert len(list(itertools.islice(rows, 100))) == 100
    tracemalloc.start()
    try:
        assert sum(1 for _ in itertools.islice(rows, 2000)) == 2000
        assert tracemalloc.get_traced_memory()[0] < 2000 * 24  # less than a float for each row
    finally:
        tracemalloc.stop()
