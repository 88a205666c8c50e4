"""Record the states of runs on Parquet files, workbooks and reports, with an installed release.

    python tests/stored/record_files.py v3-files.zip

Each input is there twice: as the release learnt it, and grown by `N_NEW` rows.
"""

import contextlib
import datetime as dt
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd

N_LEARNT, N_NEW = 20, 4


def frame(n):
    days = pd.date_range("2024-01-01", periods=n)
    columns = {"day": days, "shop": [1.0, 2.0] * (n // 2), "note": [" a", "b\r\nc"] * (n // 2)}
    columns |= {"open": [True, False] * (n // 2), "price": [2.0 + i % 3 / 2 for i in range(n)]}
    return pd.DataFrame({**columns, "y": [10.0 + i * i % 7 for i in range(n)]})


def typed(n, path):
    table = frame(n).astype({"price": "f4"}).assign(wait=pd.to_timedelta(range(n), "s"))
    table["day"] = table["day"].dt.tz_localize("Europe/Berlin")
    table.assign(shop=pd.Categorical(["38", "40"] * (n // 2))).set_index("day").to_parquet(path)


def counted(n, path):
    frame(n)[["price", "y"]].set_axis(pd.RangeIndex(2000, 2000 + n, name="year")).to_parquet(path)


def report(n, path):
    """Dates beside moments, merged cells and subtotals, under a title and off the first column."""
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["Sales"])
    sheet.append([None, "region", "day", "at", "y"])
    for start in range(0, n, 4):
        rows = frame(n)[start : start + 4]
        for i, (day, y) in enumerate(zip(rows["day"], rows["y"], strict=True), start):
            sheet.append([None, "north", day.date(), day + dt.timedelta(hours=i % 2), y])
        sheet.merge_cells(f"B{sheet.max_row - 3}:B{sheet.max_row}")
        sheet.append([None, "Subtotal", None, None, rows["y"].sum()])
    book.save(path)


def western(n, path):
    table = frame(n)[["day", "y"]].assign(town=["Málaga", "Córdoba", "A Coruña", "Vigo"] * (n // 4))
    table.to_csv(path, index=False, encoding="cp1252")


#: For each input: what writes it, and the further options of its run.
INPUTS = {
    "typed.parquet": (typed, "--decimal ,"),
    "groups.parquet": (
        lambda n, path: frame(n).set_axis(frame(n).index ** 2).to_parquet(path),
        "--by shop",
    ),
    "counted.parquet": (counted, ""),
    "wide.parquet": (
        lambda n, path: frame(n)[["day", "price", "y"]].to_parquet(path),
        "--target price",
    ),
    "pandas.xlsx": (lambda n, path: frame(n).to_excel(path, engine="openpyxl"), "--by shop"),
    "report.xlsx": (report, ""),
    "western.csv": (western, ""),
}


def command(name, file):
    output = f"{name}.out.{'parquet' if name == 'typed.parquet' else 'csv'}"
    return f"run {file} --target y --state {name}.state --output {output} {INPUTS[name][1]}".split()


if __name__ == "__main__":
    with (
        zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        for name, (write, _) in INPUTS.items():
            write(N_LEARNT, name)
            write(N_LEARNT + N_NEW, f"grown-{name}")
            subprocess.run([sys.executable, "-m", "river_tpmoe", *command(name, name)], check=True)
        for path in sorted(Path().glob("[!.]*")):
            archive.write(path)
