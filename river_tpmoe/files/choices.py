"""What the user has said about an input."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

from river_tpmoe.files import cells
from river_tpmoe.inputs.text import reads_as

_reads_as = functools.lru_cache(maxsize=32)(reads_as)


class Missing:
    """What `--na` names. Text matches in any letter case, and a number in any spelling."""

    def __init__(self, spellings: Iterable[str] = ()) -> None:
        self.use(spellings)

    def use(self, spellings: Iterable[str]) -> None:
        self.spellings = list(map(cells.clean, spellings))
        self.texts = {spelling.casefold() for spelling in self.spellings}
        self.numbers = {n for s in self.spellings for n in [*cells.number_readings(s).values()][:1]}

    def present(self, raw: Any) -> Any:
        """Return what `cells.present` does, or None for one of these spellings."""
        cell = cells.present(raw)
        return None if self.texts and cells.as_text(cell).casefold() in self.texts else cell

    def level(self, raw: Any) -> str | None:
        """Return a cell as the model takes a level. It would refuse one that reads as a number."""
        if raw != raw or not (label := cells.as_label(raw)) or label.casefold() in self.texts:
            return None
        return f"'{label}" if _reads_as(label) else label


@dataclasses.dataclass(frozen=True)
class Choices:
    """The options of these names. `time` is the clock's column, or its date and its time of day."""

    targets: Sequence[str]
    features: Sequence[str] | None = None
    by: Sequence[str] = ()
    time: Sequence[str] = ()
    missing: Missing = dataclasses.field(default_factory=Missing)
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
