"""The two facts about a sheet that calamine does not give, from the workbook's XML."""

from __future__ import annotations

import functools
import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_WITHOUT_RESULT = re.compile(rb"[/:]f>\s*(<(\w+:)?v ?/>|<(\w+:)?v>0?</|</(\w+:)?c>)")

Place = tuple[int, int]  # a row and a column, from 0


def _part(stream: io.BufferedIOBase, path: str) -> bytes:
    if not zipfile.is_zipfile(stream):
        return b""
    with zipfile.ZipFile(stream) as archive:
        return archive.read(path) if path in archive.namelist() else b""


def unsaved_formulas(stream: io.BufferedIOBase, name: str) -> Iterator[Place]:
    """Yield the places of an .xlsx sheet's formulas that were never calculated.

    A library that writes one gives it no value, or gives them all 0 and asks for a calculation.
    """
    if not (book := _part(stream, "xl/workbook.xml")):
        return
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    link = next(sheet.get(_RELATION) for sheet in sheets if sheet.get("name") == name)
    links = ElementTree.fromstring(_part(stream, "xl/_rels/workbook.xml.rels"))
    path = next((other.attrib["Target"] for other in links if other.get("Id") == link), "")
    xml = _part(stream, path[1:] if path.startswith("/") else f"xl/{path}")
    if not _WITHOUT_RESULT.search(xml):
        return
    results = {}
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[{*}f][@r]"):
                results[cell.attrib["r"]] = cell.findtext("{*}v") or cell.get("t") == "str"
            element.clear()
    are_stand_ins = b'fullCalcOnLoad="1"' in book and set(results.values()) == {"0"}
    for place in (place for place, result in results.items() if are_stand_ins or not result):
        letters = place.rstrip("0123456789")
        column = functools.reduce(lambda n, letter: 26 * n + ord(letter) - 64, letters, 0)
        yield int(place[len(letters) :]) - 1, column - 1


def merged_in_ods(stream: io.BufferedIOBase, name: str) -> list[tuple[Place, Place]] | None:
    """Return the ends of each cell that spans rows, or None if the workbook is no .ods."""
    if b"number-rows-spanned" not in (xml := _part(stream, "content.xml")):
        return [] if xml else None
    tables = ElementTree.fromstring(xml).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == name)
    found, top = [], 0
    for row in table.iter(f"{_TABLE}table-row"):
        left = 0
        for cell in row:
            if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                found.append(((top, left), (top + height - 1, left)))
            left += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        top += int(row.get(f"{_TABLE}number-rows-repeated", 1))
    return found
