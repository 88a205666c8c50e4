"""Where machine code is kept: a file for each entry point, in a folder for each version.

numba's own cache does not fit a library. It watches only the file of the outermost function, so an
upgrade that changes an inner one would run stale code; it raises when no folder is writable, and
when a file is damaged; and it ignores a warm cache in a read-only folder, as in a container image.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pathlib
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import numba
import platformdirs
from llvmlite import binding

from river_tpmoe.runtime.atomic import write_atomically

_PACKAGE = pathlib.Path(__file__).parents[2]
# Compiled code may hold a function or a constant of any module, but for those in these folders.
_ABOVE_THE_MODEL = {"cli", "runs", "kafka", "files", "plot", "datasets", "panel", "estimators"}
_DIGEST_BYTES = 32


def _processor() -> list[str]:
    features = ""
    with contextlib.suppress(RuntimeError):  # not every system tells them
        features = binding.get_host_cpu_features().flatten()
    return [binding.get_process_triple(), binding.get_host_cpu_name(), features]


@functools.cache
def _version() -> str:
    """A hash of all that machine code depends on."""
    chosen = [getattr(numba.config, name, None) for name in ("CPU_NAME", "CPU_FEATURES")]
    checked = getattr(numba.config, "BOUNDSCHECK", None)
    target = chosen if None not in chosen else chosen + _processor()
    digest = hashlib.sha256(repr([numba.__version__, checked, target]).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.relative_to(_PACKAGE).parts[0] not in _ABOVE_THE_MODEL:
            digest.update(path.read_bytes())
    return f"{sys.implementation.cache_tag}-{digest.hexdigest()[:16]}"


def _folders() -> list[pathlib.Path]:
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        roots = [pathlib.Path(chosen)]
    else:
        roots = [_PACKAGE / "__pycache__"]
    with contextlib.suppress(RuntimeError, KeyError):  # no home folder
        roots.append(platformdirs.user_cache_path())
    return [root / "river_tpmoe" / _version() for root in roots]


@functools.cache
def writable_folder() -> pathlib.Path | None:
    """The first of the folders that can be written to."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}.bin"


def read(function: Callable[..., Any]) -> bytes | None:
    """What `write` was given, unless it is missing or damaged."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            data = (folder / _name(function)).read_bytes()
            if hashlib.sha256(data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
                return data[_DIGEST_BYTES:]
    return None


def has_file(function: Callable[..., Any]) -> bool:
    """Whether a file is kept for `function`, sound or not."""
    return any(os.path.exists(folder / _name(function)) for folder in _folders())


def holds(function: Callable[..., Any]) -> bool:
    """Whether a sound file is kept for `function`."""
    return read(function) is not None


def write(function: Callable[..., Any], data: bytes) -> None:
    """Keep `data`. Other processes may do the same at once, so it appears whole or not at all."""
    if (folder := writable_folder()) is None:
        return
    with contextlib.suppress(OSError):  # a full disk only costs the next start
        write_atomically(folder / _name(function), hashlib.sha256(data).digest() + data)
