"""The inputs' arrays, as compiled code is given them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs.categories import Levels
from river_tpmoe.inputs.table import Table
from river_tpmoe.runtime.arrays import Floats, Records

#: Kinds of row that may call for other experts than an ordinary one does. A row is NEW if its
#: series or one of its levels is, RARE if a feature is far out, and STALE after a long lead.
ORDINARY, NEW, RARE, STALE = range(4)
N_CONTEXTS = 4

#: From this probability, experts act on a change of concept.
SURE_CHANGE = 0.65

#: About the row in hand.
QUERY = np.dtype(
    [
        ("slot", "i8"),  # of its series among the summaries
        ("known", "i8"),  # whether that series has had a row
        ("context", "i8"),
        ("ahead", "f8"),  # the rows that it lies ahead, which count if it does not tell the time
        ("lead", "f8"),  # ticks since its series' latest target
        ("excess", "f8"),  # the logarithm of that over the usual lead, or 0
        ("staleness", "f8"),  # from 0 to 1, as the latest targets cease to count
        ("weight", "f8"),  # over an ordinary row's
        ("size", "f8"),  # its series' typical change, over the usual series'
        ("drift", "f8"),  # how much less sure `history.SMOOTHED` is than for an ordinary row
        ("change", "f8"),  # once its target is known: the probability that the concept has changed
    ]
)


class Data(NamedTuple):
    """D features, of which K are categories."""

    status: Records  # (1,) of history.STATUS
    query: Records  # (1,) of QUERY
    units: Records  # (1,) of units.UNITS
    timing: Records  # (1,) of timing.TIMING
    columns: Records  # (D,) of columns.COLUMN, measured on the latest rows
    rows: Floats  # the history: (rows and spare places, history.FIRST_FEATURE + D + K)
    summaries: Records  # of lags.SUMMARY
    levels: Levels
    table: Table
