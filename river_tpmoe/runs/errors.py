"""Why a run cannot go on. Each message is one line, fit to show to the user."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from river_tpmoe.tables.errors import BadChoice as BadChoice
from river_tpmoe.tables.errors import BadInput as BadInput
from river_tpmoe.tables.errors import Unavailable as Unavailable


class BadState(Exception):
    """The saved state is unreadable, in use, or belongs to another job."""


@contextlib.contextmanager
def explaining_os_errors(action: str) -> Iterator[None]:
    """Turn a failure of the file system into "cannot `action`: why"."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Unavailable(f"cannot {action}: {error.strerror or error}") from error
