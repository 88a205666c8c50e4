"""What a run says. It goes to a logger, which the command line prints to standard error."""

from __future__ import annotations

import logging

log = logging.getLogger("river_tpmoe.runs")


def note(message: str) -> None:
    log.info(message)


def warn(message: str) -> None:
    log.warning(message)


def announce_compilation() -> None:
    """Compile the model if its on-disk cache is cold, and say so: the pause looks like a hang."""
    from river_tpmoe import compilation
    from river_tpmoe.runtime import jit

    if not compilation.is_compiled():
        jit.announce(note)
        compilation.compile_all()
