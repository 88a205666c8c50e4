"""The options of a model, checked. `TPMoERegressor` documents them."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Hashable
from typing import Any

from river_tpmoe.distribution.bounds import Bounds, read_bounds

Prior = float | tuple[float, float]

#: The kernels on the features that the particle filter can use.
FAMILIES = ("rbf", "matern32", "matern12")
#: The most rows between two measurements of a stream's units, clock and seasons.
LONGEST_INTERVAL = 128
_MOST_PERIODS = 6
_LOOKBACK = 2200  # rows, in which seasons are looked for
# A cluster's points may lie among this many times as many rows, and this many rows at least.
_ROWS_PER_POINT, _FEWEST_ROWS = 4, 384

#: The paper's experiments, as constructor arguments.
PAPER: dict[str, Any] = {
    "n_particles": 100,
    "window": 50,
    "period": None,
    "memory": 0,
    "max_experts": None,
    "standardize": False,
    "kernels": ("rbf",),
    "feature_scales": False,
    "local_mean": False,
    "linear": False,
    "drift": False,
    "trend": False,
    "cycle": False,
    "sparse_priors": False,
    "volatility": False,
    "calibrate": False,
    "gate": "crp",
    "assign_on_target": False,
    "predict_new_expert": False,
    "subsample": True,
    "sampler": "elliptical",
    "move_rate": 1.0,
    "length_scale_prior": (-2.0, 1.5),
    "amplitude_prior": 0.0,
    "noise_prior": None,
    "dof_prior": (2.0, 0.1),
}

#: What can change on a trained model: nothing that is learnt depends on these.
MUTABLE = frozenset({"n_jobs", "bounds"})


def too_late(name: str, n_samples: int) -> ValueError:
    """The error for an option that cannot take effect any more."""
    return ValueError(
        f"{name} cannot be changed on a model that has learnt (n_samples={n_samples}): "
        f"clone({{{name!r}: ...}}), without include_attributes, gives an untrained one that has it"
    )


def _is_whole(value: Any, least: int, most: float) -> bool:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return whole and least <= value <= most


def _is_number(value: Any, least: float, most: float) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and least <= value <= most


def _is_tuple(value: Any, *ranges: tuple[float, float]) -> bool:
    if not isinstance(value, tuple | list) or len(value) != len(ranges):
        return False
    return all(_is_number(part, *ends) for part, ends in zip(value, ranges, strict=True))


def _is_period(value: Any) -> bool:
    if isinstance(value, str | None):
        return value in ("auto", None)
    periods = value if isinstance(value, tuple | list) else [value]
    return 0 < len(periods) <= _MOST_PERIODS and all(_is_number(p, 2, 100_000) for p in periods)


_POSITIVE = (1e-6, 1e6)
_LOG = (-30.0, 30.0)


def _whole(least: int, most: int, *others: Any) -> tuple[Any, str]:
    wanted = " or ".join([f"a whole number from {least} to {most:,}", *map(repr, others)])
    return (
        lambda v: _is_whole(v, least, most) or (isinstance(v, str | None) and v in others),
        wanted,
    )


def _one_of(*names: str) -> tuple[Any, str]:
    return lambda v: isinstance(v, str) and v in names, " or ".join(map(repr, names))


_FLAG = (lambda v: isinstance(v, bool), "True or False")
_LOG_NORMAL = (
    lambda v: _is_number(v, *_LOG) or _is_tuple(v, _LOG, (0.0, 10.0)),
    "a (mean, sd) pair for the logarithm, or one logarithm to fix it at (within 30; sd up to 10)",
)
_GAMMA = (
    lambda v: _is_number(v, *_POSITIVE) or _is_tuple(v, _POSITIVE, _POSITIVE),
    "a pair of positive numbers, or one to fix it at (from 1e-6 to 1e6)",
)
_RULES: dict[str, tuple[Any, str]] = {
    "n_particles": _whole(1, 100_000),
    "window": _whole(2, 2_000, None),
    "period": (
        _is_period,
        "a whole number from 2 to 100,000 or 'auto' or None, or a fraction in that range, or a "
        f"list of up to {_MOST_PERIODS} such numbers",
    ),
    "memory": _whole(0, 1_000_000),
    "bounds": (read_bounds, ""),  # it raises its own error
    "clock": (lambda v: isinstance(v, Hashable), "'auto', a feature's key or None"),
    "max_experts": _whole(1, 1_000, None),
    "n_jobs": (
        lambda v: v is None or (_is_whole(v, -1, math.inf) and v != 0),
        "None, -1 or a positive whole number",
    ),
    "seed": (lambda v: v is None or _is_whole(v, -(2**127), 2**128), "None or a whole number"),
    "kernels": (
        lambda v: isinstance(v, tuple | list) and v and all(name in FAMILIES for name in v),
        f"a tuple of one or more of {FAMILIES}",
    ),
    "gate": _one_of("sticky", "crp"),
    "sampler": _one_of("metropolis", "elliptical"),
    "move_rate": (lambda v: _is_number(v, 0.0, 100.0), "a number from 0 to 100"),
    "resample_below": (lambda v: _is_number(v, 0.0, 1.0), "a number from 0 to 1"),
    "length_scale_prior": _LOG_NORMAL,
    "amplitude_prior": _LOG_NORMAL,
    "noise_prior": (lambda v: v is None or _LOG_NORMAL[0](v), f"None, {_LOG_NORMAL[1]}"),
    "noise_spread_prior": _GAMMA,
    "dof_prior": _GAMMA,
    "alpha_prior": _GAMMA,
    "input_prior": (
        lambda v: _is_tuple(v, (-1e100, 1e100), _POSITIVE, (0.0, 1e6), (1e-100, 1e100)),
        "four numbers (mu_0, lambda_0 > 0, nu_0 - D >= 0, Psi_0 > 0)",
    ),
}


@dataclasses.dataclass(frozen=True)
class Options:
    """A regressor's arguments, and whether its clusters are Gaussian."""

    gaussian: bool
    n_particles: int
    window: int | None
    period: float | tuple[float, ...] | str | None
    memory: int
    clock: Hashable
    bounds: Bounds | None
    n_jobs: int | None
    seed: int | None
    max_experts: int | None
    standardize: bool
    kernels: tuple[str, ...]
    feature_scales: bool
    local_mean: bool
    linear: bool
    drift: bool
    trend: bool
    cycle: bool
    sparse_priors: bool
    volatility: bool
    calibrate: bool
    gate: str
    assign_on_target: bool
    predict_new_expert: bool
    subsample: bool
    sampler: str
    move_rate: float
    resample_below: float
    length_scale_prior: Prior
    amplitude_prior: Prior
    noise_prior: Prior | None
    noise_spread_prior: Prior
    dof_prior: Prior
    alpha_prior: Prior
    input_prior: tuple[float, float, float, float]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            holds, wanted = _RULES.get(name, _FLAG)
            if not holds(value):
                raise ValueError(f"{name} must be {wanted}, got {value!r}")
            if isinstance(value, list) or (name == "bounds" and value is not None):
                object.__setattr__(self, name, tuple(value))  # the caller may change its own
        if self.subsample and self.gate != "crp":
            raise ValueError("subsample=True needs gate='crp': the sticky gate's experts overlap")

    @property
    def uses_time(self) -> bool:
        """Whether any cluster depends on when a row comes."""
        return bool(self.drift or self.trend or self.cycle or self.period or self.memory)

    @property
    def learns_from_errors(self) -> bool:
        """Whether a prediction is more than the particle filter's own."""
        return bool(self.memory or self.calibrate)

    @property
    def filter_rows(self) -> int:
        """How many rows the particle filter keeps at a measurement, unless it keeps them all."""
        return max(_ROWS_PER_POINT * (self.window or 0), _FEWEST_ROWS) + LONGEST_INTERVAL - 2

    @property
    def given_periods(self) -> list[float]:
        """Those of `period`, shortest first."""
        if isinstance(self.period, str | None):
            return []
        return sorted(
            map(float, set(self.period if isinstance(self.period, tuple) else [self.period]))
        )

    @property
    def lookback(self) -> int:
        """How many rows before a row its seasons are read from."""
        if self.period is None:
            return 0
        return max(_LOOKBACK, 3 * int(max(self.given_periods, default=0)))

    @property
    def season_rows(self) -> int:
        """How many of the latest rows the seasons and the smoothers are fitted to."""
        return _FEWEST_ROWS + LONGEST_INTERVAL + self.lookback

    @property
    def keeps_every_cluster(self) -> bool:
        """Whether a particle may come to hold any number of clusters."""
        return self.max_experts is None and self.gate == "crp"

    @property
    def keeps_every_point(self) -> bool:
        """Whether a cluster may need a point of any age."""
        return self.subsample or self.window is None


#: The names of the constructor's arguments.
PARAMETERS = [field.name for field in dataclasses.fields(Options) if field.name != "gaussian"]
