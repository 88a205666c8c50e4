"""What the readers of all formats have in common."""

from __future__ import annotations

import abc
import contextlib
import datetime as dt
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from river_tpmoe.files.errors import BadInput, BadRow, Unavailable, missing_package
from river_tpmoe.files.formats.lines import Lines

MAX_COLUMNS = 10_000
SAMPLE_LINES = 200


class Record(NamedTuple):
    line: int
    cells: dict[str, Any]  # by column name: text as it was written, or a value of the file's type
    problem: BadRow | None = None  # if the cells do not fit the columns


class Source(abc.ABC):
    """The records of an input, and what its format says about the columns."""

    names: list[str]
    lines: Lines | None = None  # of a format that is text
    is_file = True  # and no pipe, whose next row may take hours to come
    delimiter: str | None = ","
    row_names: str | None = None  # the column that holds them
    aside: Collection[str] = ()  # columns that stand beside the table
    categories: Collection[str] = ()
    zones: Mapping[str, dt.tzinfo] = {}
    _share_read = 0.0

    def share_read(self) -> float | None:
        """Return how far the records have got, or None for a pipe."""
        return self.lines.share_read() if self.lines else self._share_read

    @abc.abstractmethod
    def records(self, *, ahead: bool) -> Iterator[Record]:
        """Yield the records. Looking `ahead` takes none of them, says nothing and never waits.

        It starts at a file's first record, and at a pipe's next.
        """


def check_width(line: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise BadInput(f"line {line} has too many columns: {width:,}, over {MAX_COLUMNS:,}")


@contextlib.contextmanager
def reading(what: str, package: str, extra: str) -> Iterator[None]:
    """A damaged file makes a library raise almost anything."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name == "pandas":
            raise Unavailable("reading pandas' periods needs `pip install pandas`") from error
        raise missing_package(f"reading {what}", package, extra) from error
    except Exception as error:
        reason = " ".join(str(error).split())[:200]
        raise BadInput(f"the input is {what} that cannot be read: {reason}") from error
