"""Which encoding a file has, when the user does not say."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

from river_tpmoe.tables.errors import BadInput

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is the start of this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows and spreadsheets write, the commonest first.
_CODE_PAGES = [
    "cp1252", "cp1251", "cp1250", "gb18030", "cp932", "cp949", "cp950",
    "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
]  # fmt: skip
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    head = head[:1024]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROL_BYTE.findall(head)) > max(4, len(head) / 25):
        raise BadInput("the input is not text. Give CSV, TSV or JSON Lines, or a gzip of it")
    return None


def undecoded(text: str) -> bytes | None:
    """Return the bytes of a line that `surrogateescape` could not decode, None for any other."""
    if text.isascii() or not _ESCAPED_BYTE.search(text):
        return None
    return text.encode("utf-8", "surrogateescape")


def guess_code_page(lines: Sequence[bytes], hints: Sequence[str]) -> str:
    """Return the likeliest code page of lines that are not UTF-8."""
    import charset_normalizer

    sample = b"\n".join(lines)
    words = [hint.casefold() for hint in hints if not hint.isascii()]
    for page in _CODE_PAGES:
        if any(word in sample.decode(page, "replace").casefold() for word in words):
            return page
    # A few accents or no-break spaces among ASCII are too little for statistics.
    if not _FOREIGN_WORD.search(sample) and "\ufffd" not in sample.decode("cp1252", "replace"):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
