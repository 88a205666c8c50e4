"""Keys in messages, and keys that are probably one series spelt in two ways."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Sequence


def _labels(key: Hashable) -> list[str]:
    return [str(label) for label in (key if isinstance(key, tuple) else (key,))]


def key_name(key: Hashable) -> str:
    """Return a key's labels as one line, with no control character."""
    shown = (label if label.isprintable() else repr(label) for label in _labels(key))
    return " / ".join(label or "(empty)" for label in shown)


class NearKeys:
    """Finds keys that differ only in letter case or spacing."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, ...], Hashable] = {}

    def add(self, key: Hashable) -> str | None:
        """Return a warning if the key is near an earlier one."""
        labels = (unicodedata.normalize("NFKC", label).casefold() for label in _labels(key))
        first = self._first.setdefault(tuple("".join(label.split()) for label in labels), key)
        if first == key:
            return None
        if _labels(first) == _labels(key):
            one, other = (k[0] if isinstance(k, tuple) and len(k) == 1 else k for k in (first, key))
            return f"{one!r} and {other!r} differ only in type, and are taken for two series"
        return (
            f"{key_name(first)!r} and {key_name(key)!r} differ only in case or spacing, and are "
            "taken for two series"
        )


def key_names(keys: Sequence[Hashable], limit: int = 20) -> str:
    more = f" and {len(keys) - limit:,} more" if len(keys) > limit else ""
    return ", ".join(repr(key_name(key)) for key in keys[:limit]) + more
