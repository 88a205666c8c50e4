"""What is odd about a frame, but no error."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Iterator, Mapping

import numpy as np

from river_tpmoe.estimators.forecaster import misspellings
from river_tpmoe.panel.frames.reading import Frame, where_is
from river_tpmoe.panel.names import NearKeys
from river_tpmoe.panel.table import Key

_MOST_NEAR_KEYS = 5


def of_frame(frame: Frame, known: Mapping[Key, object]) -> Iterator[str]:
    """Describe new keys that are near others, and the first tie."""
    if new := [key for key in frame.places if key not in known]:
        near = NearKeys()
        for key in known:
            near.add(key)
        yield from itertools.islice(filter(None, map(near.add, new)), _MOST_NEAR_KEYS)
    for key, places in frame.places.items():
        series = frame.series(key)
        for i in np.flatnonzero(np.diff(series.times) == 0.0)[:1].tolist():
            time = frame.schema.time.axis(None).times(series.take(slice(i, i + 1)))[0]
            yield (
                f"{where_is(key, places[i + 1])} has the same time as row {places[i]}, {time}. "
                "Both are used. If they belong to two series, add the column that says so to by"
            )
            return


def of_future(given: Collection[Hashable], learnt: Collection[Hashable]) -> Iterator[str]:
    """Describe the columns that were never learnt, if one that was is absent."""
    near = dict(misspellings([given], learnt))
    absent = ", ".join(repr(column) for column in learnt if column not in given)
    for column in given:
        if absent and column not in learnt:
            hint = f"Did you mean {near[column]!r}?" if column in near else f"It lacks {absent}"
            yield f"future has {column!r}, which was never learnt and is ignored. {hint}"
