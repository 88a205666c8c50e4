"""Save and restore estimators, as files, as bytes and in pickles.

`persistent` turns an estimator's snapshot into a checkpoint and back. `container` lays out the
bytes, `plain` encodes the header's values, and `migrations` upgrades older versions.
docs/checkpoints.md describes the format.
"""

from river_tpmoe.checkpoint.container import CheckpointError
from river_tpmoe.checkpoint.persistent import from_bytes, load

__all__ = ["CheckpointError", "from_bytes", "load"]
