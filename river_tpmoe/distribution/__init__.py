"""The predictive distribution.

`student` is the class. `component`, `mixture`, `quantiles` and `crps` are its arithmetic. `bounds`
reads its bounds, `clipped` has its moments within them, and `fitting` fits a model within them.

The class loads on first use, because River's `proba` imports `scipy.stats`, which is slow and which
the other modules do without.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from river_tpmoe.distribution.student import StudentTMixture

__all__ = ["StudentTMixture"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from river_tpmoe.distribution.student import StudentTMixture

    globals()[name] = StudentTMixture
    return StudentTMixture
