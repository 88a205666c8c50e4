"""Which model answers a row that has no target.

A forecast needs a model whose latest rows are those of the series, in the order of time. The run's
own is no such model if it has learnt other series since, or if the rows came newest first. Then
another one learns the series' rows so far, when it is first needed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from river_tpmoe.files.table import Group
from river_tpmoe.keyed.models import KeyedModels
from river_tpmoe.keyed.predictor import Entry
from river_tpmoe.runs.series import SeriesInfo
from river_tpmoe.runs.tracker import Tracker

# With this many of a series' rows in the input, older ones in the state are not needed.
_ENOUGH_ROWS = 200


class Forecasters:
    """`models` has the run's models, and `spare` is an empty one."""

    def __init__(self, models: KeyedModels, spare: KeyedModels, tracker: Tracker) -> None:
        self.has_sorted = False
        self._models = models
        self._spare = spare
        self._tracker = tracker
        self._n_taught: dict[Group, int] = {}

    def for_row(self, series: Group) -> Entry:
        """Return the model for a series' row in the input."""
        tracker = self._tracker
        if not tracker.structure.series:
            return self._models.get(series)
        if (info := tracker.infos.get(series)) is None or not _is_known(info):
            return self._models.get(())
        name = (
            *tracker.structure.series,
            tracker.structure.clock or "",
            *series,
        )  # those may change
        model = self._teach(self._spare.get(name), series, self._n_taught.get(name, 0))
        self._n_taught[name] = info.n_in_input
        return model

    def must_sort(self, series: Group) -> bool:
        """Whether a series' future needs a model that learns its rows in the order of time."""
        info = self._tracker.infos[series]
        return _is_known(info) and not info.is_in_order()

    @contextlib.contextmanager
    def for_future(self, series: Group) -> Iterator[Entry]:
        """Give the model for the rows that follow a series' latest time."""
        if not self.must_sort(series):
            yield self.for_row(series)
            return
        self.has_sorted, model = True, Entry(self._spare.blank.clone())
        with model.regressor:
            yield self._teach(model, series, 0)

    def _teach(self, model: Entry, series: Group, n_taught: int) -> Entry:
        for x, y in self._tracker.history.after(series, n_taught):
            model.learn(x, y)
        return model


def _is_known(info: SeriesInfo) -> bool:
    """Whether this input has enough of a series' rows for a model of its own."""
    return 0 < min(info.n_learnt, _ENOUGH_ROWS) <= info.n_in_input
