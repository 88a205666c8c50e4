"""Which model answers a row that has no target.

A forecast needs a model whose latest rows are those of the series. The run's own is no such model
if it has learnt other series since. Then another one learns the series' rows so far.
"""

from __future__ import annotations

from river_tpmoe.files.table import Group
from river_tpmoe.panel.models import KeyedModels
from river_tpmoe.panel.predictor import Entry
from river_tpmoe.runs.series import SeriesInfo
from river_tpmoe.runs.tracker import Tracker

# With this many of a series' rows in the input, older ones in the state are not needed.
_ENOUGH_ROWS = 200


class Forecasters:
    """`models` has the run's models, and `spare` is an empty one."""

    def __init__(self, models: KeyedModels, spare: KeyedModels, tracker: Tracker) -> None:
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
        name = (*tracker.structure.series, tracker.structure.clock or "", *series)  # all may change
        model = self._spare.get(name)
        for x, y in tracker.history.after(series, self._n_taught.get(name, 0)):
            model.learn(x, y)
        self._n_taught[name] = info.n_in_input
        return model


def _is_known(info: SeriesInfo) -> bool:
    """Whether this input has enough of a series' rows for a model of its own."""
    return 0 < min(info.n_learnt, _ENOUGH_ROWS) <= info.n_in_input
