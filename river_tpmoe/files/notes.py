"""Where the readers say what they skipped or assumed, and how a message shows names and counts."""

from __future__ import annotations

import logging
from collections.abc import Sequence

log = logging.getLogger("river_tpmoe.runs")  # the command line prints it to standard error
note = log.info  # what was done with the input
warn = log.warning  # what may be a wrong guess


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    """Return a user's text as a message may show it: short, and with no control character."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def spelt(value: object) -> str:
    """Return a number without a needless ".0", and a date without a needless midnight."""
    return str(value).removesuffix(" 00:00:00").removesuffix(".0")


def listed(names: Sequence[str], limit: int = 20) -> str:
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(quoted, names[:limit])) + more
