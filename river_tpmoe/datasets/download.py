"""Fetch a file from a fixed commit of a public repository, and keep it only if it is intact."""

from __future__ import annotations

import hashlib
import http.client
import pathlib
import sys
import urllib.error
import urllib.parse
import urllib.request

from river_tpmoe.runtime.atomic import write_atomically

HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30


def address(repository: str, commit: str, path: str) -> str:
    """The URL of a file as it was at one commit of a GitHub repository."""
    return f"{HOST}/{repository}/{commit}/{urllib.parse.quote(path)}"


def is_intact(path: pathlib.Path, sha256: str) -> bool:
    """Whether the file exists and has this checksum."""
    return path.is_file() and _checksum(path.read_bytes()) == sha256


def fetch(url: str, path: pathlib.Path, *, sha256: str, max_size: int, verbose: bool) -> None:
    """Download `url` to `path`, or raise `OSError` and leave `path` as it was."""

    def failure(reason: object) -> OSError:
        return OSError(
            f"could not download {url}: {reason}. "
            f"To work offline, put a copy of that file at {path}"
        )

    if verbose:
        print(f"Downloading {url}", file=sys.stderr)
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(max_size + 1)  # so that a longer file fails the check
    except (OSError, http.client.HTTPException) as error:
        if isinstance(error, urllib.error.HTTPError):  # it holds the connection open
            error.close()
        raise failure(error) from error
    if _checksum(content) != sha256:
        raise failure(f"its SHA-256 checksum is not {sha256}")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
