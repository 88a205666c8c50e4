"""Bring what an older release stored up to the current format version, one version at a time.

A migration sees only plain data, and uses no constant of today's model: what it reads is fixed.
"""

from __future__ import annotations

from collections.abc import Callable

from river_tpmoe.checkpoint.legacy import version_1, version_2, version_3
from river_tpmoe.checkpoint.snapshot import Snapshot

#: MIGRATIONS[n] takes a snapshot of format version n to version n + 1. Whoever raises
#: `container.VERSION` adds the entry, and keeps files of the old version as tests.
MIGRATIONS: dict[int, Callable[[Snapshot], Snapshot]] = {
    1: version_1.upgrade,
    2: version_2.upgrade,
    3: version_3.upgrade,
}
