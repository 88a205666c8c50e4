"""Arrays, and workers that run a function over ranges of them. Internal to the package."""

from river_tpmoe.parallel.workspace import Workspace

__all__ = ["Workspace"]
