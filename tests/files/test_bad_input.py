import gzip
import io
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadChoice, BadInput, BadRow
from river_tpmoe.files.formats.lines import MAX_LINE
from river_tpmoe.files.formats.source import MAX_COLUMNS
from river_tpmoe.files.table import Table
from river_tpmoe.inputs.features import MAX_FEATURES


def outcomes(text):
    table = Table(io.BytesIO(text.encode()), Choices(["y"]))
    return [str(row) if isinstance(row, BadRow) else row.y for row in table]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("3,x,abc", "line 4, column 'y': 'abc' is not a number"),
        ("3,x,1e999", "line 4, column 'y': '1e999' is not a finite number"),
        ("-inf,x,3", "line 4, column 't': '-inf' is not a finite number"),
        ("3,x,\x1b[2J", r"line 4, column 'y': '\x1b[2J' is not a number"),
        ("3,x", "line 4, column 'y': no cell here: the row has 2 cells and the header has 3"),
        ("oops", "line 4, column 'note': no cell here"),
        ("3,x,3,5", "line 4, column 'y': cells follow the last column: the row has 4 cells"),
        ('3,"x,3', "line 4: a quote opens here and is not closed"),
    ],
)
def test_a_bad_row_is_named_and_costs_no_other(line, message):
    *before, problem, fourth, fifth = outcomes(f't,note,y\n1,x,1\n2,x,2\n{line}\n4,x,4\n5,"x",5\n')
    assert problem.startswith(message)
    assert [*before, fourth, fifth] == [1, 2, 4, 5]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"y": 2,}', "line 2: invalid JSON at column"),
        ("[2]", "line 2: not a JSON object"),
        ('{"y": [2]}', "line 2, column 'y': '[2]' is not a number"),
        ('{"y": 1' + "0" * 400 + "}", "line 2, column 'y': '1000"),
        ('{"y": ' + "[" * 100_000, "line 2: the JSON is nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_json_line_is_named_and_costs_no_other(line, message):
    first, problem, third = outcomes(f'{{"y": 1}}\n{line}\n{{"y": 3}}\n')
    assert problem.startswith(message)
    assert (first, third) == (1, 3)


def test_a_bad_first_row_is_not_taken_for_units():
    assert outcomes("name,y\nA,about 5\nB,2\n")[0].startswith("line 2, column 'y'")
    assert outcomes("name,y\n,m3/s\nB,2\n") == [2]


def test_line_numbers_count_titles_gaps_and_breaks_in_cells():
    assert outcomes('Title\r\n\r\nnote,y\r\n"a\r\nb",1\r\n\r\nc,?!\r\n')[-1].startswith("line 7,")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"1,2\n3,4\n", "no header that names 'y'"),
        (b"PK\x03\x04\x14\x00", "a workbook or a zip archive that cannot be read"),
        (bytes(range(256)), "not text"),
        (b'[{"y": 1}]', "JSON document"),
        (b'{\n  "y": 1\n}', "JSON document"),
        (b"{'y': 1}", "line 1: invalid JSON"),
        (gzip.compress(b"t,y\n1,2\n")[:-6], "cut short"),
        (gzip.compress(b"t,y\n1,2\n")[:-8] + bytes(8), "corrupt"),
        ("t,y\n1,2\n".encode("utf-16")[:-1], "not valid utf-16"),
        (b"y" + b",a" * MAX_COLUMNS + b"\n", "line 1 has too many columns"),
        (b"t,y\n1,2\n3" + b"," * MAX_COLUMNS + b"\n", "line 3 has too many columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_input_that_is_refused(read, data, message):
    with pytest.raises(BadInput, match=message):
        read(data)


def test_a_wrong_given_encoding_is_refused(read):
    with pytest.raises(BadInput, match="line 2 is not valid utf-8: check --encoding"):
        read("a,y\né,2\n".encode("cp1252"), encoding="utf-8")


def test_the_limit_on_features(read):
    def wide(n):
        return ",".join(f"x{i}" for i in range(n)) + ",y\n" + "1," * n + "2\n"

    assert len(read(wide(MAX_FEATURES))[0][0]) == MAX_FEATURES
    assert read(wide(MAX_FEATURES + 1), features=["x7"]) == [({"x7": 1}, 2)]
    with pytest.raises(BadInput, match="too many columns.*--features"):
        read(wide(MAX_FEATURES + 1))


def test_an_endless_line_is_refused_at_the_limit(read, pipe):
    chunks = itertools.repeat(b"9" * 65536, MAX_LINE // 65536 + 1)
    with pytest.raises(BadInput, match="line 3 is longer than"):
        read(pipe("t,y\n1,2\n", *chunks))


@pytest.mark.parametrize("problem", ["9" * (MAX_LINE + 1), "," * MAX_COLUMNS], ids=["long", "wide"])
def test_rows_before_a_refused_line_are_delivered(problem):
    rows = iter(Table(io.BytesIO(f"t,y\n1,2\n{problem}\n".encode()), Choices(["y"])))
    assert next(rows).y == 2
    with pytest.raises(BadInput, match="line 3"):
        next(rows)


def test_a_long_cell_within_the_limit_is_read(read):
    assert read(f"note,y\n{'x' * (MAX_LINE - 2)},2\n") == [({}, 2)]


PIECES = [*',;\t"\n\r{}:\0', "y", "1", "1,5", "01/02/03", "NA", "é", '{"y":1}', "sep=", "Total"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(["", "t,y\n", '{"y": 1}\n']), st.lists(st.sampled_from(PIECES)))
def test_any_input_gives_rows_or_a_message(start, pieces):
    try:
        results = outcomes(start + "".join(pieces))
    except (BadInput, BadChoice) as error:
        results = [str(error)]
    assert all(isinstance(result, float | str | None) for result in results)
