"""How a command ends badly: one line on standard error and an exit code that says why."""

from __future__ import annotations

import enum

import click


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
