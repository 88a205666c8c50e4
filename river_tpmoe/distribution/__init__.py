"""The predictive distribution. `student` is the class; `mixture` and `crps` are its arithmetic."""

import sys

from river_tpmoe.distribution import mixture
from river_tpmoe.distribution.student import StudentTMixture

__all__ = ["StudentTMixture"]

sys.modules["river_tpmoe._mixture"] = mixture  # its name in pickles of format version 1
