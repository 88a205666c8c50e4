"""`--output`: the input's rows with their predictions, in the format that the file's name says."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from pathlib import Path

from river_tpmoe.files.errors import BadChoice, missing_package
from river_tpmoe.files.output.base import Output
from river_tpmoe.files.output.packing import ending_of
from river_tpmoe.files.output.text import TextOutput
from river_tpmoe.files.table import Table

_PARQUET = {".parquet", ".pq"}
_UNWRITTEN = {".zip", ".bz2", ".xz", ".zst", ".xlsx", ".xls", ".ods", ".feather", ".arrow"}


def check_format(path: Path) -> None:
    """Refuse the name of a format that is not written. Any other name gets CSV."""
    ending = ending_of(path)
    if ending in _UNWRITTEN or (ending in _PARQUET and ending != path.suffix.lower()):
        raise BadChoice(
            "--output writes .csv, .tsv, .jsonl or .json, each also with .gz after it, or "
            f".parquet, not {path.name[path.name.lower().rindex(ending) :]}"
        )
    if ending in _PARQUET and importlib.util.find_spec("pyarrow") is None:
        raise missing_package("writing Parquet", "pyarrow", "parquet")


def open_output(path: Path, table: Table, added: Sequence[str]) -> Output:
    """`added` names the columns after the input's. The file is not touched before the first row."""
    if path.suffix.lower() not in _PARQUET:
        return TextOutput(path, table.names, added)
    from river_tpmoe.files.output.parquet import ParquetOutput

    return ParquetOutput(path, table.names, added, table.source)
