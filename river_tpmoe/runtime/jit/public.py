"""Compile through numba's documented interfaces alone. It takes longer, and steps are slower."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from typing import Any

import numba

from river_tpmoe.runtime.jit import store

INNER_OPTIONS: dict[str, Any] = {"error_model": "numpy"}


def _dispatcher(function: Callable[..., Any], types: tuple[Any, ...], cache: bool) -> Any:
    return numba.njit(types, nogil=True, cache=cache, **INNER_OPTIONS)(function)


def build(function: Callable[..., Any], types: tuple[Any, ...], *, keep: bool) -> Any:
    """Compile or load it. numba's cache goes in this version's folder, so it cannot be stale."""
    folder = store.writable_folder() if keep else None
    if folder is None:
        return _dispatcher(function, types, cache=False)
    own = folder / f"{function.__module__}.{function.__name__}"
    settings: Any = numba.config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(own)
    try:
        dispatcher = _dispatcher(function, types, cache=True)
    except Exception:  # a damaged file; any other error comes again
        shutil.rmtree(own, ignore_errors=True)
        return _dispatcher(function, types, cache=False)
    finally:
        settings.CACHE_DIR = before
    store.write(function, b"")  # it only says that the code is there
    return dispatcher
