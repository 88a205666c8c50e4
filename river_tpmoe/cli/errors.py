"""How a command ends badly: one line on standard error and an exit code that says why."""

from __future__ import annotations

import contextlib
import enum
import os
import sys
from collections.abc import Iterator
from typing import IO, Any

import click

from river_tpmoe.files.errors import BadChoice, BadInput, BadState, Unavailable


class ExitCode(enum.IntEnum):
    """What the shell sees. A command stopped by signal N exits with 128 + N."""

    OK = 0
    BUG = 1
    USAGE = 2
    DATA = 3
    STATE = 4
    ENVIRONMENT = 5
    INTERRUPTED = 130
    BROKEN_PIPE = 141
    TERMINATED = 143


class UsageError(click.ClickException):
    """The options are wrong, or do not fit the input."""

    exit_code = ExitCode.USAGE


class DataError(click.ClickException):
    """The input is malformed or ambiguous."""

    exit_code = ExitCode.DATA


class StateError(click.ClickException):
    """The saved state is unreadable, or belongs to another job."""

    exit_code = ExitCode.STATE


class EnvironmentFailure(click.ClickException):
    """A file, a disk, a broker or an optional dependency is not available."""

    exit_code = ExitCode.ENVIRONMENT


@contextlib.contextmanager
def explaining_errors() -> Iterator[None]:
    """Give each way in which a run can fail its exit code."""
    from river_tpmoe.checkpoint import CheckpointError
    from river_tpmoe.panel.scratch import ScratchFailure
    from river_tpmoe.panel.times import TooFar

    try:
        yield
    except (BadChoice, TooFar) as error:
        raise UsageError(str(error)) from error
    except BadInput as error:
        raise DataError(str(error)) from error
    except BadState as error:
        raise StateError(str(error)) from error
    except CheckpointError as error:
        raise StateError(f"--state, {error}") from error
    except (Unavailable, ScratchFailure) as error:
        raise EnvironmentFailure(str(error)) from error


def abandon(stream: IO[str]) -> None:
    """Drop what `stream` still holds: Python's flush at exit would fail or wait for a reader."""
    with (
        contextlib.suppress(AttributeError, OSError, ValueError),
        open(os.devnull, "wb") as nowhere,
    ):
        os.dup2(nowhere.fileno(), stream.fileno())


class Group(click.Group):
    """Exits as other Unix commands do on Ctrl-C and on a closed pipe, where click exits with 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(ExitCode.INTERRUPTED)
        except BrokenPipeError:
            abandon(sys.stdout)
            abandon(sys.stderr)
            ctx.exit(ExitCode.BROKEN_PIPE)
