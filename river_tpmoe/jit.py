"""The two ways a function is compiled, and where the machine code is kept.

numba's own `cache=True` does not fit a library. It watches only the file of the outermost
function, so an upgrade that changes an inner one would run stale code; it raises at import when
no folder is writable; and it ignores a warm cache in a read-only folder, as in a container image.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import os
import pathlib
import sys
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code never allocates, so reference counting (`_nrt`) would be pure overhead.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_PACKAGE = pathlib.Path(__file__).parent
_ENTRIES: list[Any] = []


def inner(function: F) -> F:
    """Mark a function that compiled code calls."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def entry(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    It must always be given arguments of the same types: checking them takes numba longer than a
    cheap phase takes to run, so only the first call is checked.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    if _cache_folder() is not None:
        dispatcher._cache = _Cache(function)
    _ENTRIES.append(dispatcher)
    compiled = None

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _compile(dispatcher, args)
        return compiled(*args)

    return cast(F, call)


def _compile(dispatcher: Any, args: tuple[Any, ...]) -> Any:
    """Compile, or load. Garbage collection waits: it would walk numba's objects again and again."""
    collecting = gc.isenabled()
    try:
        gc.disable()
        return dispatcher.compile(tuple(map(numba.typeof, args)))
    finally:
        if collecting:
            gc.enable()


def all_cached() -> bool:
    """Whether every entry point defined so far has machine code on disk for this processor."""
    return all(isinstance(e._cache, _Cache) and e._cache.is_warm(e) for e in _ENTRIES)


@functools.cache
def _source_hash() -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for pattern in (
        "jit.py",
        "model/*.py",
        "smc/**/*.py",
        "memory/*.py",
        "series/*.py",
        "stream/**/*.py",
    ):
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _cache_folder() -> pathlib.Path | None:
    """The first folder that already holds this version's code or can be written to."""
    roots = [_PACKAGE / "__pycache__"]
    with contextlib.suppress(RuntimeError, KeyError):  # no home folder
        roots.append(platformdirs.user_cache_path())
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        roots.insert(0, pathlib.Path(chosen))
    for root in roots:
        folder = root / "river_tpmoe" / f"{sys.implementation.cache_tag}-{_source_hash()}"
        with contextlib.suppress(OSError):
            if not any(folder.glob("*.nbi")):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _Locator(caching._CacheLocator):
    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> _Locator:
        return cls()

    def get_cache_path(self) -> str:
        return os.fspath(cast(pathlib.Path, _cache_folder()))

    def get_source_stamp(self) -> str:
        return _source_hash()

    def get_disambiguator(self) -> str:
        return "0"


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # type: ignore[list-item]


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a read-only or full disk only costs the next start
            super().save_overload(sig, data)

    def is_warm(self, dispatcher: Any) -> bool:
        processor = dispatcher.targetctx.codegen().magic_tuple()
        return any(key[1] == processor for key in self._cache_file._load_index())
