"""Save and restore estimators, as files, as bytes and in pickles.

`persistent` turns an estimator's `snapshot` into a checkpoint and back. `container` lays out the
bytes, `plain` encodes the header's values, and `legacy` reads what earlier releases stored.
docs/checkpoints.md describes the format.

`import river_tpmoe` passes through here, so this module must not import NumPy.
"""

from river_tpmoe.checkpoint.errors import CheckpointError as CheckpointError
