"""Which model answers a row that has no target.

A forecast needs a model whose latest rows are those of the series, in the order of time. The run's
own is no such model if it has learnt other series since, or if the rows came newest first. Then
another one learns the series' rows so far, when it is first needed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from river_tpmoe.cli.ledger import Ledger
from river_tpmoe.cli.predictor import Predictor
from river_tpmoe.cli.shelf import Shelf
from river_tpmoe.cli.tracks import Track
from river_tpmoe.tables.table import Group

_ENOUGH_ROWS = 200  # in this input, to do without those that only the state has learnt


class Forecasters:
    """`shelf` has the run's models, and `spare` is an empty one."""

    def __init__(self, shelf: Shelf, spare: Shelf, ledger: Ledger) -> None:
        self.has_sorted = False
        self._shelf = shelf
        self._spare = spare
        self._ledger = ledger
        self._n_taught: dict[Group, int] = {}

    def for_row(self, series: Group) -> Predictor:
        """Return the model for a series' row in the input."""
        ledger = self._ledger
        if not ledger.structure.series:
            return self._shelf[series]
        if (track := ledger.tracks.get(series)) is None or not _is_known(track):
            return self._shelf[()]
        name = (*ledger.structure.series, ledger.structure.clock or "", *series)  # those may change
        model = self._teach(self._spare[name], series, self._n_taught.get(name, 0))
        self._n_taught[name] = track.n_in_input
        return model

    @contextlib.contextmanager
    def for_future(self, series: Group) -> Iterator[Predictor]:
        """Give the model for the rows that follow a series' latest time."""
        track = self._ledger.tracks[series]
        if track.is_in_order() or not _is_known(track):
            yield self.for_row(series)
            return
        self.has_sorted, model = True, self._spare.new_model()
        with model.regressor:
            yield self._teach(model, series, 0)

    def _teach(self, model: Predictor, series: Group, n_taught: int) -> Predictor:
        for x, y in self._ledger.history.after(series, n_taught):
            model.learn(x, y)
        return model


def _is_known(track: Track) -> bool:
    """Whether this input has enough of a series' rows for a model of its own."""
    return 0 < min(track.n_learnt, _ENOUGH_ROWS) <= track.n_in_input
