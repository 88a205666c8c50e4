"""Parquet files and Excel workbooks, which are written to a temporary file as CSV and read so.

Titles, units, missing values and messages then work alike in every format. A line of that CSV is a
row of the sheet.
"""

from __future__ import annotations

import contextlib
import csv
import datetime as dt
import decimal
import io
import itertools
import json
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

from river_tpmoe.tables import names
from river_tpmoe.tables.errors import BadInput, TableError, Unavailable
from river_tpmoe.tables.notes import Notes, quoted
from river_tpmoe.tables.records import SAMPLE_LINES

_PANDAS_INDEX = "__index_level_0__"  # if it has no name
_BATCH_ROWS = 4096


class Converted(NamedTuple):
    """UTF-8 text. `column_types` are Arrow's, for a Parquet file."""

    stream: io.BufferedIOBase
    column_types: dict[str, Any]


def missing_package(purpose: str, package: str, extra: str) -> Unavailable:
    return Unavailable(
        f"{purpose} needs {package}: install river-tpmoe's {extra} extra, or "
        f"`pip install {package}`"
    )


def convert(stream: io.BufferedIOBase, target: str, mark: str, notes: Notes) -> Converted | None:
    """Return the table as CSV with the decimal `mark`, unless the file is in neither format."""
    if not stream.seekable() or stream.tell():
        return None
    magic, types = stream.read(5), dict[str, Any]()
    is_workbook = magic.startswith(b"PK\x03\x04") and _is_workbook(stream)
    stream.seek(0)
    if not is_workbook and magic != b"PAR1\x15":
        return None
    rows = _of_workbook(stream, target, notes) if is_workbook else _of_parquet(stream, types)
    with contextlib.ExitStack() as on_failure:
        try:
            file = on_failure.enter_context(tempfile.TemporaryFile())
            text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
            csv.writer(text).writerows([_as_text(cell, mark) for cell in row] for row in rows)
            text.detach().seek(0)
        except OSError as error:
            raise Unavailable(
                f"cannot write a temporary file: {error.strerror}. Set TMPDIR to a folder with room"
            ) from error
        on_failure.pop_all()
    return Converted(cast(io.BufferedIOBase, file), types)


def _as_text(cell: Any, mark: str) -> str:
    if isinstance(cell, bool | list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    if isinstance(cell, dt.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float | decimal.Decimal):
        return str(cell).replace(".", mark)
    return "" if cell is None else str(cell)


@contextlib.contextmanager
def _reading(what: str, package: str, extra: str) -> Iterator[None]:
    """A damaged file makes these libraries raise almost anything."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like that are not read
            yield
    except ModuleNotFoundError as error:
        raise missing_package(f"reading {what}", package, extra) from error
    except TableError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200]
        raise BadInput(f"the input is {what} that cannot be read: {reason}") from error


def _of_parquet(stream: io.BufferedIOBase, types: dict[str, Any]) -> Iterator[Sequence[Any]]:
    with _reading("a Parquet file", "pyarrow", "parquet"):
        import pyarrow as pa
        from pyarrow import parquet

        file = parquet.ParquetFile(stream)
        periods = _period_columns(file.schema_arrow)
        types.update({field.name: field.type for field in file.schema_arrow})
        types.update(dict.fromkeys(periods, pa.timestamp("us")))
        order = sorted(types, key=lambda name: name != _PANDAS_INDEX)
        yield ["" if name == _PANDAS_INDEX else name for name in order]
        for batch in file.iter_batches(_BATCH_ROWS):
            columns = {name: batch[name] for name in order}
            columns |= {name: _starts(name, batch[name], freq) for name, freq in periods.items()}
            yield from zip(*map(_python_values, columns.values()), strict=True)


def _period_columns(schema: Any) -> dict[str, str]:
    """The frequency of each column of pandas' periods, which Parquet holds as counts since 1970."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    kinds = {column["field_name"]: column["numpy_type"] for column in described}
    return {name: kind[7:-1] for name, kind in kinds.items() if kind.startswith("period[")}


def _starts(name: str, periods: Any, frequency: str) -> Any:
    import pyarrow as pa

    try:
        import pandas as pd
    except ModuleNotFoundError:
        raise Unavailable(
            f"reading the periods in {quoted(name)} needs `pip install pandas`"
        ) from None
    counts = getattr(periods, "storage", periods).fill_null(pd.NaT.value).to_numpy()
    return pa.array(pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp())


def _python_values(column: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    elif pa.types.is_float32(column.type):  # 0.1, and not 0.10000000149
        column = column.cast(pa.string()).cast(pa.float64())
    return column.to_pylist()


def _is_workbook(stream: io.BufferedIOBase) -> bool:
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(stream) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def _of_workbook(stream: io.BufferedIOBase, target: str, notes: Notes) -> Iterator[Sequence[Any]]:
    """The rows of the first sheet that names the target, or else of the first."""
    with _reading("an Excel workbook", "openpyxl", "excel"):
        import openpyxl

        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state a wrong size
        sheet = max(sheets, key=lambda sheet: _match(sheet, target))
        if len(sheets) > 1:
            notes.note(f"Reading the sheet {quoted(sheet.title)}, of {len(sheets)}.")
        width = max(map(len, itertools.islice(sheet.values, SAMPLE_LINES)), default=0)
        for row in sheet.rows:
            yield [*map(_shown, row), *[None] * (width - len(row))]


def _match(sheet: Any, target: str) -> tuple[bool, bool]:
    rows: Iterable[Any] = itertools.islice(sheet.values, SAMPLE_LINES)
    texts = [cell for row in rows for cell in row if isinstance(cell, str)]
    return bool(names.whole_matches(target, texts)), bool(names.partial_matches(target, texts))


def _shown(cell: Any) -> Any:
    """A cell's value. A date has a time of day only if it is not midnight, or is shown."""
    value = cell.value
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value if "h" in cell.number_format.lower() else value.date()
    return " ".join(value.splitlines()) if isinstance(value, str) else value
