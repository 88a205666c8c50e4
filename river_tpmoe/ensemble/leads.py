"""The knots at which the stack and the calibration are fitted, as logarithms of the lead.

Each knot has the one before as its prior, so a lead without errors takes after shorter ones.
"""

from __future__ import annotations

import math

from river_tpmoe.runtime.jit import inner

N_KNOTS, SPACING = 6, math.log(3.0)
#: The errors at a knot fade over this many rows.
LEAD_ROWS = 1000.0


@inner
def between(log_lead: float) -> tuple[int, float]:
    """The knot below a lead, and how far the lead lies towards the next."""
    position = min(max(log_lead / SPACING, 0.0), N_KNOTS - 1.0)
    knot = min(int(position), N_KNOTS - 2)
    return knot, position - knot
