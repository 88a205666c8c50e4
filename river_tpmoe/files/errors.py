"""Why a file cannot be used. Each message is one line, fit to show to the user."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from river_tpmoe.files.notes import quoted


class BadChoice(Exception):
    """The target or a feature that was asked for does not fit the input's columns."""


class Unavailable(Exception):
    """A file, the disk or an optional package is not available."""


class BadState(Exception):
    """The saved state is unreadable, in use, or belongs to another job."""


class BadInput(Exception):
    """The input is malformed or ambiguous."""


class BadRow(BadInput):
    """One row is wrong, and the next may be fine. `unread` is a cell that holds no value at all."""

    def __init__(
        self, line: int, problem: str, column: str | None = None, unread: str | None = None
    ) -> None:
        self.unread = unread
        where = f"line {line}" if column is None else f"line {line}, column {quoted(column)}"
        super().__init__(f"{where}: {problem}")


def missing_package(purpose: str, package: str, extra: str) -> Unavailable:
    return Unavailable(
        f"{purpose} needs {package}: install river-tpmoe's {extra} extra, or "
        f"`pip install {package}`"
    )


@contextlib.contextmanager
def explaining_os_errors(action: str) -> Iterator[None]:
    """Turn a failure of the file system into "cannot `action`: why"."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Unavailable(f"cannot {action}: {error.strerror or error}") from error
