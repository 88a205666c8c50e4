"""The one error of checkpoints."""


class CheckpointError(ValueError):
    """A checkpoint cannot be read, or a model cannot be written as one."""

    __module__ = "river_tpmoe"
