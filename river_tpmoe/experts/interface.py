"""What an expert is: one opinion on a row, which gets weight only by its measured error."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.inputs.query import Outcome, Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats

#: A location and a scale, in the target's units. The scale is a standard deviation, which the
#: ensemble corrects by the expert's past errors.
Opinion = tuple[float, float]
NO_OPINION = math.nan, math.nan
Components = tuple[Floats, Floats, Floats, Floats]  # of a mixture: weights, locations, scales, dofs
#: Given the rows that it was fitted to and later ones, it returns the location of each trial's row
#: as seen from the trial's origin, or NaN for no opinion.
Forecaster = Callable[[Past, Trials], Floats]


class Expert(abc.ABC):
    """Subclass this, and add the class to `experts.registry.EXPERTS`.

    An expert may read the history from `inputs`, and writes nothing but its own state. One that
    needs no state only has to give `name` and `predict`.

    Parameters
    ----------
    inputs
        The stream.
    saved
        What `save` returned, perhaps when the stream had fewer features or other units. Without it,
        the expert starts from the history. Arrays that are invalid must raise `ValueError`.

    """

    #: In `debug_one` and in checkpoints.
    name: ClassVar[str]
    #: Raise it when `save` changes. A state of another version is dropped and rebuilt.
    version: ClassVar[int] = 1
    #: Whether it joins only once the stream `is_mature`.
    needs_history: ClassVar[bool] = True

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        self.inputs = inputs

    @abc.abstractmethod
    def predict(self, query: Query) -> Opinion:
        """Its opinion on a query, at that query's lead. This changes no later result."""

    def forecast_prior(self, is_intermittent: bool) -> float | None:
        """Its share of a series' forecasts before any error is known, or None for no part."""
        return None

    def forecaster(self, past: Past) -> Forecaster:
        """For an expert that takes part: fit to one series' rows, which are in order of time."""
        raise NotImplementedError

    def learn(self, query: Query, outcome: Outcome, share: float) -> None:  # noqa: B027
        """Learn the stream's next row. `share` is this expert's share of the prediction.

        After a `KeyboardInterrupt` this is called again, and must not learn the row twice. The
        query's `step` tells the rows apart.
        """

    def refit(self, inputs: Inputs) -> Self:
        """This expert for a new measurement of the stream. It leaves `self` usable."""
        return type(self)(inputs, self.save() or None)

    def sensitivities(self) -> Floats:
        """How strongly its location depends on each input of the table, as squared slopes."""
        return np.zeros(len(self.inputs.data.table.inputs))

    def save(self) -> dict[str, Any]:
        """The arrays of numbers that cannot be derived from the history."""
        return {}
