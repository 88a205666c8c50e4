"""The arguments of `KeyedForecaster` and of its methods, checked."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from river_tpmoe.distribution.bounds import read_bounds
from river_tpmoe.estimators.regressor import TPMoERegressor
from river_tpmoe.estimators.wrapper import model_for
from river_tpmoe.panel.frames.reading import Roles
from river_tpmoe.panel.holidays import check_code
from river_tpmoe.panel.models import check_blank
from river_tpmoe.panel.predictor import Predictor, read_levels

OPTIONS = ("by", "time", "target", "regressor", "holidays", "n_jobs", "seed", "missing")


def as_names(given: Any) -> tuple[Hashable, ...]:
    """None, one column or a list of them."""
    return () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)


class Settings(NamedTuple):
    roles: Roles
    blank: TPMoERegressor  # which each series gets a clone of

    @classmethod
    def of(cls, by: Any, time: Any, target: Any, regressor: Any, **others: Any) -> Settings:
        by = as_names(by)
        names = [*by, time, target]
        if not all(isinstance(name, Hashable) and name is not None for name in names):
            raise TypeError(f"by, time and target must name columns, got {names!r:.200}")
        if len(set(names)) < len(names):
            raise ValueError(f"by, time and target must be different columns, got {names!r:.200}")
        if (holidays := others["holidays"]) is not None:
            check_code(holidays)
        if (missing := others["missing"]) not in ("auto", 0, None) or missing is False:
            raise ValueError(f"missing must be 'auto', 0 or None, got {missing!r:.60}")
        model, n_jobs = model_for(regressor, others["seed"]), others["n_jobs"]
        check_blank(model, "regressor")
        clock = time if model.clock == "auto" else model.clock
        model.clone({"n_jobs": n_jobs})  # which checks it
        blank = model.clone({"clock": clock, "n_jobs": 1})
        roles = Roles(by, time, target, read_bounds(blank.bounds))
        return cls(roles, blank)


def check_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, got {value!r}")


def forecast_predictor(levels: Iterable[float] | float | None) -> Predictor:
    levels = () if levels is None else levels
    return Predictor(
        read_levels(levels if isinstance(levels, Iterable) else [levels]), medians=True
    )
