"""The categories' mixed model as an expert. `inputs.categories` fits it."""

from __future__ import annotations

import math

from river_tpmoe.experts.interface import NO_OPINION, Expert, Opinion
from river_tpmoe.inputs import categories
from river_tpmoe.inputs.categories import Levels
from river_tpmoe.inputs.query import Query
from river_tpmoe.runtime.arrays import Ints
from river_tpmoe.runtime.jit import entry


@entry
def _predict(levels: Levels, found: Ints) -> tuple[float, float]:
    mean, variance = categories.predict(levels, found)
    return mean, levels.fit[0].noise * math.sqrt(1.0 + variance)


class Effects(Expert):
    """The mean target, plus the effect of each of the row's levels.

    It is the expert that foresees a rare level's third row, such as that of a yearly holiday.
    """

    name = "categories"

    def predict(self, query: Query) -> Opinion:
        return (
            _predict(self.inputs.data.levels, query.levels) if len(query.levels) > 1 else NO_OPINION
        )
