"""Keep a bookmark at the last learnt row, and skip an input's rows up to a saved one."""

from __future__ import annotations

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from river_tpmoe.files.bookmark import legacy
from river_tpmoe.files.bookmark.digest import Digest
from river_tpmoe.files.errors import BadState
from river_tpmoe.files.notes import counted, note
from river_tpmoe.files.output.base import Position
from river_tpmoe.files.selection import Usage
from river_tpmoe.files.table import Row, Table

VERSION = 4

_NO_COINCIDENCE = 16  # two inputs that start with this many equal rows are versions of one file


@dataclasses.dataclass
class Bookmark:
    """The input up to its last learnt row."""

    target: str
    rows: int = 0
    # The digest of the first n rows, for n = `rows` and each power of two below. With them a pipe
    # that brings other rows is told from a replay early, without waiting for `rows` of them.
    digests: dict[str, str] = dataclasses.field(default_factory=dict)
    output: Position = Position()
    level: float = 0.95  # of that output's intervals
    usage: Usage = Usage()
    holidays: str | None = None
    series: dict[str, Any] = dataclasses.field(default_factory=dict)  # the run's, as plain data
    digest_version: int = VERSION  # the format version whose way the digests were made in


class BookmarkKeeper:
    """Follows the rows of this run, and keeps `bookmark` at the last learnt one."""

    def __init__(self, target: str) -> None:
        self.bookmark = Bookmark(target)
        self._digest = Digest()
        self._milestones: dict[str, str] = {}

    def add(self, row: Row, output: Position) -> None:
        self._digest.add(row)
        rows, digest = self._digest.rows, self._digest.value
        if rows.bit_count() == 1:
            self._milestones[str(rows)] = digest
        if row.y is not None:
            self.bookmark = Bookmark(
                self.bookmark.target,
                rows,
                {**self._milestones, str(rows): digest},
                output,
            )


class Resumed(NamedTuple):
    """How a run goes on."""

    rows: Iterator[Row]  # that are still to do
    keeper: BookmarkKeeper | None = None  # if the input began with all the learnt rows
    is_same_file: bool = False  # whether it is a later version of the last input


def skip_learnt(
    table: Table,
    rows: Iterator[Row],
    saved: Bookmark,
    visit: Callable[[Row], None],
    visited: Callable[[], Iterator[Row]] | None,
) -> Resumed:
    """Pass over the learnt rows, if the input begins with them.

    `visit` is shown each row that may be one of those. If the caller can tell learnt rows by their
    times, `visited` gives these again, and the input may differ from the last one anywhere.
    """
    keeper, held, matched = BookmarkKeeper(saved.target), list[Row](), 0
    digests: list[Digest] = []
    totals, unread = legacy.LearntTotals(table), collections.deque[Row]()
    for row, is_total in _with_totals(table, rows, unread):
        if not (digests or held):
            strict = [saved.target, *saved.usage.features] * (saved.digest_version == 1)
            is_legacy = saved.digest_version < 4
            digests = list(legacy.digests(table, row, strict)) if is_legacy else [Digest()]
        if not is_total:
            visit(row)
            keeper.add(row, saved.output)
            if matched < _NO_COINCIDENCE:
                held.append(row)
        was_row = totals.was_row(row, is_total)
        for digest in [d for d in digests if was_row and (d.has_totals or not is_total)]:
            if not digest.add(row) or (expected := saved.digests.get(str(digest.rows))) is None:
                continue
            if expected != digest.value:
                digests.remove(digest)
            elif (matched := max(matched, digest.rows)) == saved.rows:
                if digest.advice:
                    raise BadState(digest.advice)
                note(
                    f"Skipped {counted(keeper.bookmark.rows, 'row')} that the state has learnt, "
                    f"up to line {row.line}. --relearn would learn them again."
                )
                return Resumed(itertools.chain(unread, rows), keeper, is_same_file=True)
        if not digests:
            break
    if visited:
        return Resumed(itertools.chain(visited(), unread, rows), is_same_file=matched > 0)
    if matched >= _NO_COINCIDENCE:
        raise BadState(
            f"the input starts with rows that the state has learnt, but differs or ends between "
            f"rows {matched + 1:,} and {min(2 * matched, saved.rows):,}. Give only the new rows, "
            "start another --state, or pass --relearn to learn every row again"
        )
    if held:
        note("The input does not repeat the last one, so all its rows count as new.")
    return Resumed(itertools.chain(held, unread, rows))


def _with_totals(
    table: Table, rows: Iterator[Row], unread: collections.deque[Row]
) -> Iterator[tuple[Row, bool]]:
    """Yield each row, and each skipped total in its place. A row waits in `unread` meanwhile."""
    while True:
        unread.extend(itertools.islice(rows, 1))
        while table.totals and not (unread and unread[0].line < table.totals[0].line):
            yield table.totals.popleft(), True
        if not unread:
            return
        yield unread.popleft(), False
