"""When a run says nothing, and what it says before a long pause."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

from river_tpmoe.files.notes import log, note


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Drop what this thread says."""
    own = threading.get_ident()
    log.addFilter(is_others := lambda record: record.thread != own)
    try:
        yield
    finally:
        log.removeFilter(is_others)


def announce_compilation() -> None:
    """Compile the model if its on-disk cache is cold, and say so: the pause looks like a hang."""
    from river_tpmoe import compilation
    from river_tpmoe.runtime import jit

    if not compilation.is_compiled():
        jit.announce(note)
        compilation.compile_all()
