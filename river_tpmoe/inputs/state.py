"""The inputs' arrays, as compiled code is given them."""

from __future__ import annotations

from typing import NamedTuple

from river_tpmoe.inputs.categories import Levels
from river_tpmoe.inputs.table import Table
from river_tpmoe.runtime.arrays import Floats, Records


class Data(NamedTuple):
    """D features, of which K are categories."""

    status: Records  # (1,) of history.STATUS
    units: Records  # (1,) of units.UNITS
    timing: Records  # (1,) of timing.TIMING
    columns: Records  # (D,) of columns.COLUMN, measured on the latest rows
    rows: Floats  # the history: (rows and spare places, history.FIRST_FEATURE + D + K)
    summaries: Records  # of lags.SUMMARY
    levels: Levels
    table: Table
