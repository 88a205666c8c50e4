"""What each expert says of a row, and how far its own scale can be trusted."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.inputs.lags import WHOLE_STREAM
from river_tpmoe.inputs.query import ORDINARY
from river_tpmoe.runtime.arrays import Record, Records
from river_tpmoe.runtime.jit import inner

SMALLEST, LARGEST = 1e-290, 1e295  # of a scale

OPINION = np.dtype(
    [
        # Learnt: running means over the rows on which the expert had an opinion.
        ("count", "f8"),
        ("ratio", "f8"),  # of its absolute error to its scale
        ("usual", "f8"),  # of `log_scale`, less the logarithm of the running scale
        # Working space, about one row.
        ("active", "i8"),  # whether it has an opinion
        ("mean", "f8"),  # its location, within the plausible range
        ("beyond", "f8"),  # how far outside that range its location was
        ("log_scale", "f8"),  # of the absolute error to expect of it
        ("doubt", "f8"),  # how much larger that is than usual, as a logarithm
        ("share", "f8"),
    ]
)
LEARNT = ("count", "ratio", "usual")

_RANGE_ROWS = 8.0  # a range from this few rows may be half of the true one
_MARGIN = 0.5  # of the range, on each side
_LENT_RANGE = 0.5  # each row of a series leaves this much of its need for the whole stream's range
_PRIOR_ROWS, _RATIO_ROWS = 50.0, 100.0  # that `ratio` rests on: at the start, and for good
_WIDEST_RATIO = 10.0
# An error counts as within these many of its scales. The mean logarithm of a Gaussian one is -0.4.
_LEAST_ERROR, _MOST_ERROR, _USUAL_LOG = 0.02, 4.0, -0.4


@inner
def plausible_range(summaries: Records, facts: Record) -> tuple[float, float]:
    """The range of the series' targets, widened by half, and by more if it moves or is short."""
    whole = summaries[WHOLE_STREAM]
    own = summaries[facts.slot]
    if facts.context != ORDINARY or not own.weight:
        own = whole
    low, high = min(own.low, own.newest), max(own.high, own.newest)
    margin = (high - low) * (_MARGIN + (_RANGE_ROWS + abs(facts.lead)) / own.count)
    margin += abs(own.change * facts.lead)
    margin += (whole.high - whole.low) * _LENT_RANGE**own.count
    return max(low - margin, -LARGEST), min(high + margin, LARGEST)


@inner
def take(
    opinion: Record, location: float, scale: float, low: float, high: float, usual: float
) -> None:
    """Read an expert's location and scale. `usual` stands in for a scale that is missing."""
    opinion.active = not math.isnan(location)
    opinion.mean = min(max(location, low), high) if opinion.active else 0.0
    opinion.beyond = min(abs(location - opinion.mean), LARGEST) if opinion.active else 0.0
    scale = min(max(scale * opinion.ratio, SMALLEST), LARGEST) if scale > 0.0 else usual
    opinion.log_scale = math.log(scale)
    opinion.doubt = opinion.log_scale - math.log(usual) - opinion.usual


@inner
def learn(opinion: Record, target: float) -> None:
    """Compare an active expert's scale with its error."""
    opinion.count += 1.0
    opinion.usual += opinion.doubt / min(opinion.count, _RATIO_ROWS)
    error = abs(target - opinion.mean) / math.exp(opinion.log_scale)
    surprise = math.log(min(max(error, _LEAST_ERROR), _MOST_ERROR)) - _USUAL_LOG
    opinion.ratio *= math.exp(surprise / min(opinion.count + _PRIOR_ROWS, _RATIO_ROWS))
    opinion.ratio = min(max(opinion.ratio, 1.0 / _WIDEST_RATIO), _WIDEST_RATIO)
