"""What people put around and between their rows, in each format that can hold it."""

import csv
import datetime as dt
import io

import pandas as pd
import pytest
import xlwt

from river_tpmoe.files.errors import BadChoice, BadInput

HEADER = ["date", "shop", "y"]
ROWS = [
    [dt.date(2024, 1, 1) + dt.timedelta(i), shop, size + i * i % 7 + 0.25]
    for shop, size in [("north", 10), ("south", 100)]
    for i in range(8)
]
NORTH, SOUTH = ROWS[:8], ROWS[8:]
EXPECTED = [({"date": dt.datetime(*d.timetuple()[:3]), "shop": shop}, y) for d, shop, y in ROWS]


def total(rows):
    return sum(row[2] for row in rows)


def with_totals(north, south, both):
    return [
        HEADER,
        *NORTH,
        [*north, total(NORTH)],
        *SOUTH,
        [*south, total(SOUTH)],
        [*both, total(ROWS)],
    ]


def remarked(line, gap):
    rows = [HEADER, *ROWS]
    rows[line] = [*rows[line], *[None] * gap, "check this"]
    return rows


TYPED = {
    "clean": [HEADER, *ROWS],
    "an empty row": [HEADER, *NORTH, [], *SOUTH],
    "a sum with no label": [HEADER, *ROWS, [None, None, total(ROWS)]],
    "a rounded sum after a gap": [HEADER, *ROWS, [], [None, None, round(total(ROWS))]],
    "subtotals with no label": with_totals(*[[None, None]] * 3),
    "subtotals by name": with_totals([None, "north Total"], [None, "south Total"], [None, "All"]),
    "subtotals under the shop": with_totals([None, "north"], [None, "south"], [None, None]),
    "subtotals with a date": with_totals(*[[ROWS[7][0], "Subtotal"]] * 2, [ROWS[7][0], "Total"]),
    "an average": [HEADER, *ROWS, [None, "Average", total(ROWS) / 16]],
    "a footnote under the text": [HEADER, *ROWS, [None, "provisional", None]],
}
LAYOUTS = TYPED | {
    "titles": [["y by shop"], ["Printed", dt.date(2024, 2, 1)], [], HEADER, *ROWS],
    "a margin": [[], *([None, *row] for row in [HEADER, *ROWS])],
    "units": [HEADER, [None, None, "EUR"], *ROWS],
    "two rows of units": [HEADER, ["TS", None, "EUR"], [None, None, "Avg"], *ROWS],
    "column formats": [HEADER, ["20d", "5s", "14n"], *ROWS],
    "a repeated header": [HEADER, *NORTH, HEADER, *SOUTH],
    "a total on top": [HEADER, ["Total", None, total(ROWS)], *ROWS],
    "subtotals": with_totals(["Subtotal", None], ["Subtotal", None], ["Grand total", None]),
    "totals in any language": with_totals(["小计", None], ["小计", None], ["Итого", None]),
    "statistics": [HEADER, *ROWS, ["Sum", None, total(ROWS)], ["Max", None, 104.25]],
    "a footnote": [HEADER, *ROWS, ["Source: ERP"]],
    "a footnote in two cells": [
        HEADER,
        *ROWS,
        ["Source:", "ERP"],
        ["Printed", dt.date(2024, 2, 1)],
    ],
    "footnotes after a gap": [HEADER, *ROWS, [], ["1) provisional"], ["Rows", None, 16]],
    "a total and a footnote": [HEADER, *ROWS, [None, None, total(ROWS)], [], ["* estimated"]],
    "a remark beside the header": remarked(0, 1),
    "a remark in an early row": remarked(2, 0),
    "a remark in a late row": remarked(14, 0),
    "a remark further off": remarked(14, 2),
    "a table beside it": [
        [*HEADER, None, "region", "sum"],
        [*ROWS[0], None, "north", total(NORTH)],
        [*ROWS[1], None, "south", total(SOUTH)],
        *ROWS[2:],
    ],
}


def saved(rows, ending):
    """Each row is as wide as the widest, as a spreadsheet saves it."""
    width, file = max(map(len, rows)), io.BytesIO()
    rows = [[*row, *[None] * (width - len(row))] for row in rows]
    if ending == "csv":
        csv.writer(text := io.StringIO()).writerows(rows)
        return text.getvalue()
    if ending == "parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(file)
    elif ending == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        styles = {True: xlwt.easyxf(num_format_str="dd/mm/yy"), False: xlwt.XFStyle()}
        for line, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(line, column, cell, styles[isinstance(cell, dt.date)])
        book.save(file)
    else:
        engine = {"xlsx": "xlsxwriter", "ods": "odf"}[ending]
        pd.DataFrame(rows, dtype=object).to_excel(file, engine=engine, header=False, index=False)
    return file.getvalue()


@pytest.mark.parametrize("ending", ["csv", "xlsx", "xls", "ods"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_table_is_found(read, layout, ending):
    assert read(saved(LAYOUTS[layout], ending)) == EXPECTED


@pytest.mark.parametrize("layout", TYPED)
def test_and_in_parquet(read, layout):
    assert read(saved(TYPED[layout], "parquet")) == EXPECTED


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "row",
    [[None, "south", 103.5], [None, "south", None], [dt.date(2024, 2, 1), "Total", 7.0]],
    ids=["no date", "a question", "a shop named Total"],
)
def test_rows_that_look_a_little_like_those_are_kept(read, row, ending):
    *rows, (x, y) = read(saved([HEADER, *ROWS, row], ending))
    assert (rows, x["shop"], y) == (EXPECTED, *row[1:])


def test_a_series_that_sums_the_others_is_a_series(read):
    rows = [
        row
        for a, b in zip(NORTH, SOUTH, strict=True)
        for row in (a, b, [a[0], "Total", a[2] + b[2]])
    ]
    assert [y for _, y in read(saved([HEADER, *rows], "csv"))] == [row[2] for row in rows]


def test_each_subtotal_of_a_table_without_dates_is_skipped(read):
    text = "shop,y\nA,1\nB,2\nSubtotal,3\nC,5\nSubtotal,5\nD,4\nE,7\nSubtotal,11\nTotal,19\n"
    assert [y for _, y in read(text)] == [1, 2, 5, 4, 7]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "rows",
    [
        [*ROWS, ["yesterday", "south", 5]],
        [*ROWS, [ROWS[0][0], "south", "lots"]],
        [*ROWS, ["May"], ROWS[0]],
    ],
    ids=["a wrong date", "a wrong target", "text among the rows"],
)
def test_a_mistake_is_no_footnote(read, rows, ending):
    with pytest.raises(BadInput, match="line 18, column"):
        read(saved([HEADER, *rows], ending))


def test_a_column_after_a_spacer_belongs_to_the_table(read):
    assert read("y,,a\n1,,5\n2,,6\n") == [({"a": 5}, 1), ({"a": 6}, 2)]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("target", ["Elm", "Fir"])
def test_the_name_of_a_row_is_no_target(read, ending, target):
    rows = [["Region", *(row[0] for row in NORTH)], ["Elm", *range(8)], ["Fir", *range(8)]]
    with pytest.raises(BadChoice, match="names the row on line"):
        read(saved(rows, ending), target)


def test_a_question_after_a_gap_is_no_footnote(read):
    assert read("shop,y\nA,1\nB,2\n\nA,\n")[2:] == [({"shop": "A"}, None)]
    assert len(read("shop,y\nA,1\nB,2\n\nSource: ERP,\n")) == 2


def test_a_footnote_may_stand_under_the_target(read):
    assert len(read("y,date\n1,2024-01-01\n2,2024-01-02\nSource: ERP,\n")) == 2


def test_a_target_after_a_spacer_is_in_the_table_however_few_its_values(read):
    assert read("a,,y\n1,,\n2,,\n3,,\n,,4\n")[-1] == ({}, 4)
