"""The lock that makes each call on a model atomic."""

from __future__ import annotations

import _thread
import itertools
import os
import threading
import weakref
from typing import Any

_numbers = itertools.count()
_locks: weakref.WeakValueDictionary[int, ModelLock] = weakref.WeakValueDictionary()
_forking = threading.local()


class ModelLock(_thread.RLock):  # type: ignore[misc]
    """A reentrant lock. A copy of it is a new one, and a forked child finds it free.

    A fork waits for other threads' calls to end, so that the child gets whole models. An object
    whose state is whole at every instant can do without that: it passes `delays_forks=False`.
    """

    def __new__(cls, delays_forks: bool = True) -> ModelLock:
        return super().__new__(cls)

    def __init__(self, delays_forks: bool = True) -> None:
        self.delays_forks, self.number = delays_forks, next(_numbers)
        _locks[self.number] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelLock, (self.delays_forks,)


def _live_locks() -> list[ModelLock]:
    found = (reference() for reference in _locks.valuerefs())
    return sorted((lock for lock in found if lock is not None), key=lambda lock: lock.number)


def _take_all() -> None:
    """The oldest first, as a call that copies a model does, and then any made meanwhile."""
    _forking.held = held = {}
    while new := [lock for lock in _live_locks() if lock.delays_forks and lock.number not in held]:
        for lock in new:
            lock.acquire()
            held[lock.number] = lock


def _release_all() -> None:
    for lock in vars(_forking).pop("held", {}).values():
        lock.release()


def _free_in_child() -> None:
    _release_all()
    for lock in _live_locks():
        if lock.acquire(blocking=False):
            lock.release()
        else:  # its thread does not exist here
            lock._at_fork_reinit()  # type: ignore[attr-defined]


# Hooks for before a fork run in reverse order. So this one precedes that of `workspace`, which the
# package imports first, and which must not copy arrays that a call is writing.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_take_all, after_in_parent=_release_all, after_in_child=_free_in_child
    )
