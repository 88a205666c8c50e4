"""How many processes this one may keep busy."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MOST_AUTOMATIC = 4  # processes, of which each takes some 200 MB


def count_processes(n_jobs: int | None, worth: int) -> int:
    """The processes that `n_jobs` stands for, the caller included.

    For None, that is `worth`: as many as the work is large enough to keep busy.
    """
    if n_jobs is None:
        return min(worth, usable_cores(), _MOST_AUTOMATIC) if worth > 1 else 1
    if n_jobs == 0:
        raise ValueError("n_jobs must be None, a positive number, or -1 for all cores; got 0")
    if n_jobs < 0:
        return max(1, usable_cores() + 1 + n_jobs)
    # A few more processes than cores do no harm; hundreds would exhaust the memory.
    return n_jobs if n_jobs <= 4 else min(n_jobs, max(4, usable_cores()))


def usable_cores() -> int:
    """Return the number of whole cores that CPU affinity and cgroup quotas allow."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, min([cores, *cgroup_quotas(Path("/"))]))


def cgroup_quotas(root: Path) -> Iterator[int]:
    """Yield the CPU quota, in whole cores, of each cgroup (v1 or v2) that holds this process."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, files = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, files = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # Every ancestor's limit binds. A container often sees its own group at the mount's top.
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            match " ".join(_read(folder / name) for name in files).split():
                case [quota, period] if quota.isdigit():  # no limit is "max" or "-1"
                    yield int(quota) // int(period)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def may_have_workers() -> bool:
    """Tell whether this process is one that should start others.

    A daemonic process is itself a worker of a pool (Celery's is `billiard`), and a frozen
    application has no interpreter to start but itself.
    """
    if getattr(sys, "frozen", False) or not sys.executable:
        return False
    for library in ("multiprocessing", "multiprocess", "billiard"):
        current_process = getattr(sys.modules.get(f"{library}.process"), "current_process", None)
        if current_process is not None and current_process().daemon:
            return False
    return True
