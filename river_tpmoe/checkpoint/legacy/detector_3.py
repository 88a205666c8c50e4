"""The incident detector's part of the step from format version 3 to 4.

Version 3 kept its latest targets, but not their times, and judged them by other signals. So it gets
those targets and no clock, and the detector sees them again when it is loaded.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.checkpoint.snapshot import Snapshot

_PREFIX, _N_SIGNALS = "watch.", 14


def upgrade(snapshot: Snapshot) -> Snapshot:
    """Any other estimator passes unchanged."""
    old = snapshot.arrays
    if _PREFIX + "targets" not in old:
        return snapshot
    targets = old[_PREFIX + "targets"]
    own = {
        "counts": np.array([old[_PREFIX + "n_rows"], len(targets), 0], np.int64),
        "clock": np.array([0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
        "rows": np.array([np.zeros(len(targets)), targets, targets, np.full(len(targets), np.nan)]),
        "losses": np.zeros(5),
        "departures": np.zeros((4, 64)),
        "maxima": np.full((1, _N_SIGNALS), np.nan),
        "bars": np.full(_N_SIGNALS, np.inf),
        "spent": np.zeros(_N_SIGNALS),
        "episode": np.zeros(0),
        "span": np.zeros(0),
    }
    others = {name: array for name, array in old.items() if not name.startswith(_PREFIX)}
    return Snapshot(snapshot.values, others | {_PREFIX + name: a for name, a in own.items()})
