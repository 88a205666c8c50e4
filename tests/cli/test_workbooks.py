"""Sheets, merged cells, formulas and times of day."""

import datetime as dt
import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

RUN = "run in.xlsx --target y --output -"
NOTES = [["Column", "Meaning"], ["date", "day of sale"], ["y", "units sold"]]


def days(n, *more):
    return [
        ["date", "y", *more],
        *([dt.date(2024, 1, 1 + i), i % 5, *[i % 2] * len(more)] for i in range(n)),
    ]


def save(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save("in.xlsx")
    return book


@pytest.mark.parametrize(
    "other",
    [
        {"hidden": days(3)},
        {"notes": NOTES},
        {"empty": []},
        {"template": days(0)},
        {"plan": [["y plan"], [1]]},
    ],
    ids=lambda other: next(iter(other)),
)
def test_the_sheet_with_the_data_is_read(cli, other):
    save(**other, data=days(6))
    said = cli(RUN).stderr
    assert "Reading the sheet 'data'" in said and "6 learnt" in said


def test_several_sheets_of_data_are_named(cli):
    save(old=days(3), new=days(6, "price"))
    assert "'old', 'new'. Name one with --sheet" in cli(RUN, code=2).stderr
    assert "3 learnt" in cli(f"{RUN} --sheet OLD").stderr
    assert "6 learnt" in cli(f"{RUN} --features price").stderr
    assert "none of the sheets: 'old', 'new'" in cli(f"{RUN} --sheet newer", code=2).stderr
    assert (
        "--sheet is for a workbook"
        in cli("run - --target y --sheet a", input="y\n1\n", code=2).stderr
    )


def test_a_hidden_sheet_is_read_only_by_name(cli):
    save(hidden=days(3), cover=[["Sales"], ["2024"]])
    assert "only with --sheet: 'hidden'" in cli(RUN, code=2).stderr
    assert "3 learnt" in cli(f"{RUN} --sheet hidden").stderr


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter", "odf"])
def test_a_merged_cell_names_each_of_its_rows(cli, sales, engine):
    frame = pd.read_csv(io.StringIO(sales(0, 4, by_store=True)), parse_dates=["date"])
    frame = frame.set_index(["store", "date"])
    frame.to_excel(name := "in.ods" if engine == "odf" else "in.xlsx", engine=engine)
    options = "--target y --by store --horizon 1 --output -"
    assert (
        cli(f"run {name} {options}").stdout == cli(f"run - {options}", input=frame.to_csv()).stdout
    )


def test_formatted_empty_cells_and_errors_are_nothing(cli):
    book = save(data=days(6))
    clean = cli(RUN).stdout
    book.active["F300"].number_format = "0.00"
    book.save("in.xlsx")
    assert cli(RUN).stdout == clean
    save(data=[*days(6), [dt.date(2024, 1, 7), "#DIV/0!"]])
    assert "6 learnt, 5 scored, 1 without a target" in cli(RUN).stderr


@pytest.mark.parametrize(
    ("usual", "last"), [("h:mm", "h:mm"), ("[h]:mm", "[h]:mm"), ("h:mm", "[h]:mm")]
)
def test_24_00_is_the_next_midnight(cli, parse, usual, last):
    rows = [[dt.date(2024, 1, 1 + i // 4), (i % 4 + 1) / 4, i % 3] for i in range(12)]
    book = save(data=[["Date", "Time", "y"], *rows])
    for cell in book.active["B"][1:]:
        cell.number_format = last if cell.value == 1 else usual
    book.save("in.xlsx")
    found = [
        (r["Date"], r["Time"].lstrip("0")[:5]) for r in parse(cli(f"{RUN} --horizon 4").stdout)
    ]
    assert found[-5::4] == [("2024-01-03", "24:00"), ("2024-01-04", "24:00")]


def test_midnight_keeps_its_time_among_other_times(cli, parse):
    times = pd.date_range("2024-01-01", periods=6, freq="12h")
    pd.DataFrame({"at": times, "y": range(6)}).to_excel("in.xlsx", index=False)
    assert [row["at"] for row in parse(cli(RUN).stdout)] == list(map(str, times))


def write_formulas(column, results):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "y"])
        for i, result in enumerate(results, 1):
            sheet.write_row(i, 0, [i, i % 3])
            sheet.write_formula(i, column, "=1+1", None, result)


@pytest.mark.parametrize(("column", "name"), [(0, "a"), (1, "y")])
def test_formulas_that_were_never_calculated_are_refused(cli, column, name):
    message = f"line 2, column '{name}': the workbook has no value for this formula"
    save(data=[["a", "y"], *(["=1+1" if column == c else i for c in (0, 1)] for i in range(4))])
    assert message in cli(RUN, code=3).stderr
    write_formulas(column, [0] * 4)  # as XlsxWriter leaves them
    assert message in cli(RUN, code=3).stderr


def test_formulas_with_values_are_read_and_unused_ones_do_no_harm(cli, parse):
    write_formulas(1, [0, 2, 5])
    assert [row["y"] for row in parse(cli(RUN).stdout)] == ["0", "2", "5"]
    write_formulas(0, [0] * 4)
    assert "4 learnt" in cli(RUN, "--features", "").stderr
    save(data=[*days(6), [None, "=SUM(B2:B7)"]])
    assert "Predicted 6 rows" in cli(RUN).stderr


def test_text_stays_text_in_each_output(cli, parse):
    book = save(data=[["code", "y"], ["007", 1], [7, 2], ["=1+1", 3]])
    book.active["A4"].data_type = "s"
    book.save("in.xlsx")
    assert [row["code"] for row in parse(cli(RUN, "--features", "").stdout)] == [
        "007",
        "7",
        "'=1+1",
    ]
    cli(f"{RUN} --output out.parquet --features", "")
    assert list(pd.read_parquet("out.parquet")["code"]) == ["007", "7", "=1+1"]


def test_a_damaged_workbook_is_refused(cli):
    save(data=days(6))
    Path("in.xlsx").write_bytes(Path("in.xlsx").read_bytes()[:-200])
    assert "cannot be read" in cli(RUN, code=3).stderr
