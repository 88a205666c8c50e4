"""The model's options, from `--seed`, `--time` and `--model-option`."""

from __future__ import annotations

import ast
import contextlib
import difflib
from pathlib import Path
from typing import Any

import river_tpmoe
from river_tpmoe.files.cells import fold
from river_tpmoe.files.errors import BadChoice, BadState
from river_tpmoe.files.notes import quoted
from river_tpmoe.runs.options import DEFAULT_SEED


class ModelOptions:
    """The options that the user has given. `time` is the text that names the clock, if any does."""

    def __init__(self, given: dict[str, Any], seed: int | None, time: str | None) -> None:
        self._given = {name: _with_tuples(value) for name, value in given.items()}
        if seed is not None and self._given.setdefault("seed", seed) != seed:
            raise BadChoice("--seed and --model-option seed differ: give one of them")
        self.time = time
        if "clock" in given and time is not None:
            raise BadChoice("--time and --model-option clock both name the clock: give one")
        if given.get("clock") not in (None, "auto"):
            self.time = str(self._given.pop("clock"))
        if given:
            self._check()

    def _check(self) -> None:
        from river_tpmoe.options import PARAMETERS

        for name in self._given.keys() - PARAMETERS:
            close = difflib.get_close_matches(name, PARAMETERS, n=1)
            advice = f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(PARAMETERS)}."
            raise BadChoice(f"--model-option: the model has no option {quoted(name)}. {advice}")
        try:
            self.new_model(None)
        except (TypeError, ValueError) as error:
            raise BadChoice(f"--model-option: {error}") from None

    def new_model(self, clock: str | None) -> Any:
        options = {"seed": DEFAULT_SEED, **self._given, **({"clock": clock} if clock else {})}
        return river_tpmoe.TPMoERegressor(**options)

    def adapt(self, model: Any) -> None:
        """Set the one option that may differ from the state's, since results do not use it."""
        model.n_jobs = self._given.get("n_jobs", model.n_jobs)

    def check_fits(self, model: Any, path: Path) -> None:
        """Refuse a saved model that has other options."""
        for name, value in self._given.items():
            if name != "n_jobs" and (saved := _with_tuples(getattr(model, name))) != value:
                flag = "--seed" if name == "seed" else f"--model-option {name}"
                raise BadState(
                    f"--state {path} was started with {name} {saved}, not {value}. Leave {flag} "
                    "out to resume it, or start another --state"
                )


def check_clock(wanted: str, model: Any, path: Path) -> None:
    """Refuse a saved model that tells the time by another feature, or by none on purpose."""
    from river_tpmoe.estimators.layout import layout_of

    saved = (layout_of(model).clock or wanted) if model.clock == "auto" else model.clock
    if fold(str(saved)) != fold(wanted):
        raise BadState(
            f"--state {path} has the clock {saved!r}, not {quoted(wanted)}. Leave --time out to "
            "resume it, or start another --state"
        )


def _with_tuples(value: Any) -> Any:
    """Take `[0, null]` and `(0, None)` alike."""
    if isinstance(value, str) and value.startswith(("(", "[")):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            value = ast.literal_eval(value)
    return tuple(value) if isinstance(value, list) else value
