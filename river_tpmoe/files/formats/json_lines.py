"""JSON Lines."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from river_tpmoe.files import cells, names
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadInput, BadRow
from river_tpmoe.files.formats.lines import Line, Lines
from river_tpmoe.files.formats.source import SAMPLE_LINES, Record, Source, check_width
from river_tpmoe.files.notes import listed, quoted, warn

_SEARCHED_FOR_TARGET = 100_000  # records
_NOT_DATA = re.compile(r"\s*($|//|#|```)")
_OBJECT = re.compile(r"""\s*\{\s*["'}]""")
_DOCUMENT = re.compile(r"\s*(\[\s*(\{|$)|\{\s*$)")


def is_json_lines(lines: Lines) -> bool:
    """Tell from the first line that holds anything, and wait for that line if need be."""
    while True:
        sample = lines.sample(SAMPLE_LINES)
        if first := next((line for line in sample if not _NOT_DATA.match(line.text)), None):
            break
        if len(sample) == SAMPLE_LINES or not lines.fetch():
            if not any(line.text.strip() for line in sample):
                raise BadInput("the input is empty")
            return False
    if _DOCUMENT.match(first.text):
        raise BadInput(
            f"line {first.number} starts a JSON document, but JSON Lines has one object on each "
            "line. `jq -c '.[]'` converts an array"
        )
    return bool(_OBJECT.match(first.text))


class JsonLines(Source):
    """Keys are columns. `names` starts with those of the first lines and grows with new ones."""

    lines: Lines
    delimiter = None

    def __init__(self, lines: Lines, choices: Choices) -> None:
        self.lines, self.is_file = lines, lines.seekable
        self.names, target = [], choices.targets[0]
        self._known: set[str] = set()
        self._spellings: dict[str, str] = {}
        first, *_ = self._parse(Lines.of(lines.sample(SAMPLE_LINES)), register=True)
        if not self.names and first.problem:
            raise BadInput(str(first.problem))
        if not names.whole_matches(target, self.names) + names.partial_matches(target, self.names):
            self._look_for(target)

    def _look_for(self, target: str) -> None:
        """The first rows may be ones to predict, which need no key for the target."""
        if not self.is_file:
            warn(
                f"the rows so far have no key {quoted(target)}, only {listed(self.names)}. "
                "Rows without it are predicted and not learnt."
            )
            self._name_cells(0, {target: None}, register=True)
            return
        for record in itertools.islice(self.records(ahead=True), _SEARCHED_FOR_TARGET):
            if names.whole_matches(target, list(record.cells)):
                self._name_cells(record.line, record.cells, register=True)
                break

    def records(self, *, ahead: bool) -> Iterator[Record]:
        return self._parse(self.lines.reader(ahead), register=not ahead)

    def _parse(self, lines: Lines, *, register: bool) -> Iterator[Record]:
        while line := lines.take():
            try:
                if not _NOT_DATA.match(line.text):
                    yield Record(line.number, self._name_cells(line.number, _load(line), register))
            except BadRow as problem:
                yield Record(line.number, {}, problem)

    def _name_cells(self, line: int, found: dict[str, Any], register: bool) -> dict[str, Any]:
        """Return the object with each key in the spelling that it first had."""
        check_width(line, len(found))
        named = {}
        for key, value in found.items():
            name = self._spellings.get(cells.fold(key), key)
            if name != key and (name in found or name in named):
                name = key  # two keys of one object that differ only in letter case
            if register and name not in self._known:
                self._spellings.setdefault(cells.fold(key), name)
                self._known.add(name)
                self.names.append(name)
            named[name] = value
        check_width(line, len(self.names))
        return named


def _load(line: Line) -> dict[str, Any]:
    try:
        found = json.loads(line.text)
    except json.JSONDecodeError as error:
        raise BadRow(line.number, f"invalid JSON at column {error.colno}: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BadRow(line.number, "the JSON is nested too deeply or has a huge number") from None
    if not isinstance(found, dict):
        raise BadRow(line.number, "not a JSON object")
    return found
