"""The same table, saved in the ways that people and their programs save it."""

import datetime as dt
import gzip
import io

import pytest

from benchmarks.data import DATA
from river_tpmoe.files.errors import BadInput

BRENT = DATA / "sources" / "Europe_Brent_Spot_Price_FOB_Daily.csv"
CLEAN = """date,temp,site,y
2024-01-05,1.5,Café,1234.5
2024-01-14,-2.25,Zürich,1300.25
2024-02-01,,Café,999.125
"""
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = [
    ({"date": dt.datetime(2024, 1, 5), "temp": 1.5, "site": "Café"}, 1234.5),
    ({"date": dt.datetime(2024, 1, 14), "temp": -2.25, "site": "Zürich"}, 1300.25),
    ({"date": dt.datetime(2024, 2, 1), "site": "Café"}, 999.125),
]
JSON_LINES = """{"date": "2024-01-05", "temp": 1.5, "site": "Café", "y": 1234.5}
{"Y": "1300.25", "site": "Zürich", "temp": -2.25, "date": "2024-01-14"}

{"date": "2024-02-01", "temp": null, "site": "Café", "y": 999.125}
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

MISSING = ["NA", "n/a", "NaN", "NULL", "-", "#DIV/0!", "***", "####", ":", "#WERT!", "(NA)", "n.d."]
MISSING += ["unavailable", "Unknown", "No Data", "not_available"]


def dated(*dates):
    text = CLEAN
    for old, new in zip(["2024-01-05", "2024-01-14", "2024-02-01"], dates, strict=True):
        text = text.replace(old, new)
    return text


FILES = {
    "clean": CLEAN,
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("1300", "1.300"),
    "thousands spaces in cp1252": GERMAN.replace("1234", "1\xa0234").encode("cp1252"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared delimiter": "sep=;\n" + GERMAN,
    "header in capitals": " DATE , Temp,SITE,Y \n" + BODY,
    "titles": 'y by day\n"Provisional, 2024\n,,,\nVariable,y\nRows,3\n\n' + CLEAN,
    "group names": "when,inputs,,y and more\n" + CLEAN,
    "units": f"{HEADER}\n,°C,,EUR\n{BODY}",
    "dashes for units": f"{HEADER}\n,-,,-\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "joined files": CLEAN.replace("2024-02", f"\ufeff{HEADER}\n2024-02"),
    "totals and a footnote": CLEAN + "Total,,,3533.875\n\nSource: the till\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "day first": dated("05/01/2024", "14/01/2024", "01/02/2024"),
    "month first": dated("1/5/2024", "1/14/2024", "2/1/2024"),
    "short years": dated("05.01.24", "14.01.24", "01.02.24"),
    "month names": dated("5 Jan 2024", '"January 14, 2024"', "01-Feb-24"),
    **{na: CLEAN.replace(",,", f",{na},") for na in MISSING},
}


def lowered(rows):
    return [({name.lower(): value for name, value in x.items()}, y) for x, y in rows]


@pytest.mark.parametrize("name", FILES)
def test_same_rows_as_the_clean_file(read, name):
    assert lowered(read(FILES[name])) == EXPECTED


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"titles"}))
def test_same_rows_from_a_pipe_that_gives_a_byte_at_a_time(read, pipe, name):
    data = FILES[name].encode() if isinstance(FILES[name], str) else FILES[name]
    stream = pipe(*(bytes([byte]) for byte in data), left_open=False)
    order = {"day first": "dmy", "month first": "mdy"}.get(name)
    assert lowered(read(stream, date_order=order)) == EXPECTED


@pytest.mark.parametrize(
    ("cell", "text"), [('"Zürich,\n""old"" town"', 'Zürich,\n"old" town'), ('5" pipe', '5" pipe')]
)
def test_line_breaks_and_quotes_in_a_cell(read, cell, text):
    assert [x["site"] for x, _ in read(CLEAN.replace("Zürich", cell))] == ["Café", text, "Café"]


@pytest.mark.parametrize(
    "text",
    [
        '"t";"y"\n"1";1,5;7\n"2";2,5;8\n"3";3,5;9\n',
        '"t","y"\n"12",1.5,7\n"4",2.5,8\n"30",3.5,9\n',
        "t\ty\n1\t1.5\t7\n2\t2.5\t8\n3\t3.5\t9\n",
    ],
)
def test_rows_may_have_names_that_the_header_has_no_cell_for(read, warnings, text):
    assert read(text) == [({"t": 1.5}, 7), ({"t": 2.5}, 8), ({"t": 3.5}, 9)]
    assert "taken for its name" in warnings[0]


@pytest.mark.parametrize(
    "text",
    ["t,y\n1,2,5\n2,3,5\n3,4,25\n", "t;y\n2024-01-01;1;7\n2024-01-02;2;8\n2024-01-03;3;9\n"],
    ids=["decimal commas", "a last column with no name"],
)
def test_other_extra_cells_are_not_taken_for_names(read, text):
    with pytest.raises(BadInput, match="cells follow the last column"):
        read(text)


def test_gzip_that_expands_over_many_chunks(read):
    text = "t,y\n" + f"1,2{' ' * 1000}\n" * 500
    assert read(gzip.compress(text.encode())) == [({"t": 1}, 2)] * 500


def test_a_stream_is_read_from_where_it_stands(read):
    stream = io.BytesIO(b"already read\nd,y\n01/02/2024,1\n13/02/2024,2\n")
    stream.readline()
    assert read(stream)[0] == ({"d": dt.datetime(2024, 2, 1)}, 1)


@pytest.mark.parametrize(
    ("page", "target"),
    [("cp1251", "Цена"), ("gb18030", "价格"), ("cp932", "価格"), ("cp1250", "Ilość")],
)
def test_a_guessed_code_page_is_named(read, warnings, page, target):
    assert read(f"t,{target}\n1,2\n".encode(page), target) == [({"t": 1}, 2)]
    assert f"read as {page}. If names or text look wrong, pass --encoding" in warnings[0]


@pytest.mark.parametrize("n_rows", [4, 300])
@pytest.mark.parametrize(
    ("page", "towns"),
    [
        ("cp1252", ["Málaga", "Córdoba", "A Coruña", "Vigo"]),
        ("cp1252", ["München", "Köln"]),
        ("cp1252", ["Tromsø", "Bodø"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk"]),
        ("cp950", ["台北", "高雄"]),
        ("utf-8", ["León"]),
    ],
)
def test_a_few_names_among_many_numbers_tell_the_code_page(read, page, towns, n_rows):
    names = [towns[i % len(towns)] for i in range(n_rows)]
    text = "".join(f"2024-01-{i % 28 + 1:02},{i * 7 % 31},{name}\n" for i, name in enumerate(names))
    assert [x["town"] for x, _ in read(f"day,y,town\n{text}".encode(page))] == names


def test_the_text_tells_the_code_page(read):
    name = "Средняя температура воздуха за прошедшие сутки"
    assert read(f"{name},y\n1,2\n".encode("cp1251")) == [({name: 1}, 2)]


def test_a_given_encoding_holds(read):
    assert read("é,y\n1,2\n".encode("cp850"), encoding="cp850") == [({"é": 1}, 2)]


def test_one_column_with_decimal_commas(read):
    assert read("y\n1,5\n2,25\n") == [({}, 1.5), ({}, 2.25)]


def test_numbers_as_column_names(read):
    assert read(",0,1\n0,5,6\n1,7,8\n", "1") == [({"0": 5}, 6), ({"0": 7}, 8)]


def test_a_first_row_of_text_and_gaps_is_data(read):
    assert [y for _, y in read("site,area,y\nA,north,NA\nB,south,2\n")] == [None, 2]


def test_total_among_text_is_skipped_only_if_it_adds_up(read, notes, warnings):
    assert [y for _, y in read("site,y\nA,1\nB,2\nTotal,3\n")] == [1, 2]
    assert "Skipped line 4, a row of totals." in notes
    assert [y for _, y in read("site,y\nA,1\nB,2\nTotal,7\n")] == [1, 2, 7]
    assert "line 4 is labelled 'Total'" in warnings[0]


@pytest.mark.skipif(not BRENT.exists(), reason="the shared data folder is absent")
def test_the_brent_download(read):
    rows = read(BRENT.read_bytes(), "dollars")
    assert len(rows) == 8195
    assert rows[0] == ({"Day": dt.datetime(2019, 8, 26)}, 58.64)
    assert rows[-1][0] == {"Day": dt.datetime(1987, 5, 20)}
