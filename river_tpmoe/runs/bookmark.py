"""How far into its input a saved model got, so that a second reading learns no row twice."""

from __future__ import annotations

import dataclasses
import datetime as dt
import hashlib
import itertools
import json
from collections.abc import Callable, Iterator

from river_tpmoe.runs.errors import BadState
from river_tpmoe.runs.notices import note, warn
from river_tpmoe.runs.options import DEFAULT_LEVEL
from river_tpmoe.runs.output.base import Position
from river_tpmoe.runs.tracker import SavedSeries
from river_tpmoe.tables import cells
from river_tpmoe.tables.notes import counted, quoted
from river_tpmoe.tables.selection import Usage
from river_tpmoe.tables.table import Row, as_label

_NO_COINCIDENCE = 16  # two inputs that start with this many equal rows are versions of one file


@dataclasses.dataclass
class Bookmark:
    """The input up to its last learnt row."""

    target: str
    rows: int = 0
    # The digest of the first n rows, for n = `rows` and each power of two below. With them a pipe
    # that brings other rows is told from a replay early, without waiting for `rows` of them.
    digests: dict[str, str] = dataclasses.field(default_factory=dict)
    last_dates: dict[str, str] = dataclasses.field(default_factory=dict)  # in UTC, so they sort
    output: Position = Position()
    level: float = DEFAULT_LEVEL  # of that output's intervals
    usage: Usage = Usage()
    holidays: str | None = None
    series: SavedSeries = SavedSeries()
    # Whether a row with a placeholder such as `***` was a bad one, which the digests leave out.
    lacks_placeholders: bool = False

    def counts(self, row: Row) -> bool:
        """Whether the digests include this row, if they reach it."""
        if not self.lacks_placeholders:
            return True
        used = set(map(cells.fold, [self.target, *self.usage.features]))
        return not any(
            cells.is_placeholder(as_label(raw)) and cells.fold(name) in used
            for name, raw in row.cells.items()
        )


class BookmarkKeeper:
    """Follows the rows of this run, and keeps `bookmark` at the last learnt one."""

    def __init__(self, target: str) -> None:
        self.bookmark = Bookmark(target)
        self.rows = 0
        self._hash = hashlib.sha256()
        self._milestones: dict[str, str] = {}

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    def add(self, row: Row, output: Position) -> None:
        self.rows += 1
        self._hash.update(json.dumps(list(row.cells.values())).encode())
        if self.rows.bit_count() == 1:
            self._milestones[str(self.rows)] = self.digest
        if row.y is not None:
            self.bookmark = Bookmark(
                self.bookmark.target,
                self.rows,
                {**self._milestones, str(self.rows): self.digest},
                {name: moment.isoformat() for name, moment in _dates(row).items()},
                output,
            )


def skip_learnt(
    rows: Iterator[Row], saved: Bookmark, visit: Callable[[Row], None]
) -> tuple[Iterator[Row], BookmarkKeeper | None]:
    """Return the rows still to do and, if the input began with the learnt ones, their bookmark.

    `visit` is shown each row that may be one of those.
    """
    keeper = BookmarkKeeper(saved.target)
    compared = BookmarkKeeper(saved.target) if saved.lacks_placeholders else keeper
    held: list[Row] = []
    matched = 0
    for row in rows:
        visit(row)
        if matched < _NO_COINCIDENCE:
            held.append(row)
        if compared is not keeper:
            keeper.add(row, saved.output)
        if not saved.counts(row):
            continue
        compared.add(row, saved.output)
        if (expected := saved.digests.get(str(compared.rows))) is None:
            continue
        if expected != compared.digest:
            break
        matched = compared.rows
        if matched == saved.rows:
            note(
                f"Skipped {counted(matched, 'row')} that the state has learnt, up to line "
                f"{row.line}. --relearn would learn them again."
            )
            return rows, keeper
    if matched >= _NO_COINCIDENCE:
        raise BadState(
            f"the input starts with rows that the state has learnt, but differs or ends between "
            f"rows {matched + 1:,} and {min(2 * matched, saved.rows):,}. Give only the new rows, "
            "start another --state, or pass --relearn to learn every row again"
        )
    if held:
        note("The input does not repeat the last one, so all its rows count as new.")
        _warn_of_overlap(held[0], saved)
    return itertools.chain(held, rows), None


def _dates(row: Row) -> dict[str, dt.datetime]:
    return {name: cells.in_utc(v) for name, v in row.x.items() if isinstance(v, dt.datetime)}


def _last_dates(first: Row, saved: Bookmark) -> dict[str, str]:
    """Return those of the last learnt row, or the latest of the first row's own group."""
    if not first.group:
        return saved.last_dates
    for info in saved.series.infos:
        if tuple(map(as_label, info["cells"])) == first.group and isinstance(info["latest"], str):
            latest = cells.in_utc(dt.datetime.fromisoformat(info["latest"]))
            return {saved.series.structure.clock or "": latest.isoformat()}
    return {}


def _warn_of_overlap(first: Row, saved: Bookmark) -> None:
    starts = _dates(first)
    for name, last in _last_dates(first, saved).items():
        now = starts.get(name)
        if now is not None and now.isoformat() < last:
            warn(
                f"{quoted(name)} starts at {now}, but the state has learnt up to "
                f"{last.replace('T', ' ')}. Rows that the two inputs share are learnt twice."
            )
            return
