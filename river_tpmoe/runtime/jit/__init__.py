"""The two ways a function is compiled.

`private` builds and loads machine code, `groups` passes named tuples to it, and `store` says where
it is kept.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from river_tpmoe.runtime.jit import private, store

F = TypeVar("F", bound=Callable[..., Any])

NOTICE = "Compiling the model for this machine. This happens once and takes about 15 s."

_log = logging.getLogger("river_tpmoe")
_lock = threading.RLock()
_entries: list[Callable[..., Any]] = []
_unregistered: list[Callable[..., Any]] = []
_announced = False


def inner(function: F) -> F:
    """Mark a function that compiled code calls."""
    _unregistered.append(function)
    return function


def entry(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    It must always be given arguments of the same types: checking them takes numba longer than a
    cheap phase takes to run, so only the first call is checked.
    """
    _entries.append(function)
    compiled = None

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _load_or_compile(function, tuple(map(numba.typeof, args)))
        return compiled(*args)

    return cast(F, call)


def uncached(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function as an entry is, but keep nothing on disk. Tests and benchmarks use it."""

    @functools.cache
    def compiled(types: tuple[Any, ...]) -> Any:
        with _lock:
            return _compile(function, types).entry_point

    return lambda *args: compiled(tuple(map(numba.typeof, args)))(*args)


def all_cached() -> bool:
    """Whether every entry point defined so far has machine code on disk for this processor."""
    return all(map(store.holds, _entries))


def is_cold() -> bool:
    """Whether most of them have none. Making up a few missing pieces is quick."""
    return 2 * sum(map(store.has_file, _entries)) < len(_entries)


def announce(say: Callable[[str], object] = _log.warning) -> None:
    """Explain the pause, once in a process, if it is a long one."""
    global _announced
    if not _announced and 2 * sum(map(store.holds, _entries)) < len(_entries):
        _announced = True
        say(NOTICE)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Garbage collection would walk numba's objects again and again."""
    collecting = gc.isenabled()
    try:
        gc.disable()
        yield
    finally:
        if collecting:
            gc.enable()


def _compile(function: Callable[..., Any], types: tuple[Any, ...]) -> Any:
    while _unregistered:  # only now, since most processes find all their code on disk
        register_jitable(**private.INNER_OPTIONS)(_unregistered[-1])
        _unregistered.pop()
    return private.compile_for(function, types)


def _load_or_compile(function: Callable[..., Any], types: tuple[Any, ...]) -> Any:
    if getattr(numba.config, "DISABLE_JIT", False):
        raise RuntimeError(
            "river_tpmoe cannot run with NUMBA_DISABLE_JIT=1, because its vector arithmetic exists "
            "only as machine code: unset that variable"
        )
    with _lock, _without_collection():
        if (data := store.read(function)) and (loaded := private.from_bytes(data, types)):
            return loaded
        announce()
        result = _compile(function, types)
        store.write(function, private.to_bytes(result, types))
        return result.entry_point
