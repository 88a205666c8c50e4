"""What commands say on standard error, so that standard output holds only results."""

from __future__ import annotations

import sys

import click


def note(message: str) -> None:
    # `err=True` would go around the progress bar, which stands in for `sys.stderr`.
    if sys.stderr is not None:
        click.echo(message, file=sys.stderr)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def announce_compilation() -> None:
    """Compile the model if its on-disk cache is cold, and say so: the pause looks like a hang."""
    from river_tpmoe import compilation, jit

    if not compilation.is_compiled():
        jit.announce(note)
        compilation.compile_all()
