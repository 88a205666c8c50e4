"""Whether a column of text is a category, whose values recur, or identifiers or free text."""

from __future__ import annotations

_FEWEST = 5  # values; fewer are often all different by chance
_ENOUGH = 20  # values that settle it, if they recur
_RECURRING, _UNIQUE = 0.5, 0.75  # distinct values, as a share of all
_MOST = 10_000  # values counted: enough to see the names of thousands of series come round again
_MOST_WHILE_IN_USE = 1000
_SENTENCE_WORDS, _SENTENCE_LENGTH = 4, 60


class Variety:
    """Counts a column's distinct values until the answer is clear, and then forgets them."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._n_values = self._n_sentences = 0
        self._most = _MOST
        self._verdict: bool | None = None

    def add(self, text: str) -> None:
        if self._verdict is not None:
            return
        self._seen.add(text if len(text) <= _SENTENCE_LENGTH else str(hash(text)))
        self._n_values += 1
        self._n_sentences += len(text) > _SENTENCE_LENGTH or len(text.split()) >= _SENTENCE_WORDS
        recurs = self._n_values >= _ENOUGH and len(self._seen) <= _RECURRING * self._n_values
        if recurs or self._n_values >= self._most:
            self._verdict = self.is_category()
            self._seen = set()

    def is_settled(self) -> bool:
        return self._verdict is not None

    def hurry(self) -> None:
        """Settle sooner, since the column is in use before its values have been seen."""
        self._most = _MOST_WHILE_IN_USE

    def is_category(self) -> bool:
        """Return the answer, or the best guess so far."""
        if self._verdict is not None:
            return self._verdict
        if 2 * self._n_sentences > self._n_values:
            return len(self._seen) <= _RECURRING * self._n_values
        return self._n_values < _FEWEST or len(self._seen) <= _UNIQUE * self._n_values
