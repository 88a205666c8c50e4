"""The readers. Each gives a `Source` of records, and the content tells which one a file needs."""

from __future__ import annotations

import io

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadChoice
from river_tpmoe.files.formats import delimited, json_lines, lines, parquet, source, workbook


def open_source(stream: io.BufferedIOBase, choices: Choices) -> source.Source:
    """Read as far as the columns' names."""
    magic = b""
    if stream.seekable() and not stream.tell():
        magic = stream.read(5)
        stream.seek(0)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook.Sheet(stream, choices)
    if choices.sheet is not None:
        raise BadChoice("--sheet is for a workbook that is given as a file, and the input is none")
    if magic == b"PAR1\x15":
        return parquet.Parquet(stream, choices.targets[0])
    text = lines.Lines(stream, choices.encoding)
    reader = json_lines.JsonLines if json_lines.is_json_lines(text) else delimited.Delimited
    return reader(text, choices)
