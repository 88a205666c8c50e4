"""A model as named parts, and back.

The inputs hold the rows. Any other part that is missing, or has another version, is rebuilt from
those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, require
from river_tpmoe.ensemble.combiner import Combiner, for_experts
from river_tpmoe.ensemble.model import Ensemble, in_use
from river_tpmoe.ensemble.tickets import Book
from river_tpmoe.experts.calendar.days import Days
from river_tpmoe.experts.interface import Expert
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs import storage as of_inputs
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.options import Options
from river_tpmoe.time.timing import Kinds

_REPLAYED_ROWS = 256  # the latest, from which a part learns again
_NO_EXPERTS = of_inputs.NAME, Combiner.name, Days.name, Book.name


def to_arrays(model: Ensemble | None, tickets: Book) -> tuple[dict[str, int], dict[str, Any]]:
    """The version of each part, and all their arrays, each of which is named "part/array"."""
    versions, states = {}, {}
    parts: list[Any] = [tickets] if tickets else []
    if model and model.catch_up():
        versions[of_inputs.NAME] = of_inputs.VERSION
        states[of_inputs.NAME] = of_inputs.to_arrays(model.inputs)
        parts += [*model.experts, model.days, model.combiner]
    for part in parts:
        versions[part.name], states[part.name] = part.version, part.save()
    return versions, {f"{part}/{n}": a for part, own in states.items() for n, a in own.items()}


def _as_it_came(inputs: Inputs, row: Any) -> list[float]:
    x = at.raw_features(row[None], inputs.kinds.categories)
    return at.as_they_came(x, row[None, at.OFFSET], inputs.kinds.dates)[0]


def _replayed(kinds: Sequence[type[Expert]], experts: Sequence[Expert], inputs: Inputs) -> Ensemble:
    """A model with such `experts`, which has learnt the latest rows one by one."""
    first, data = max(len(inputs.rows) - _REPLAYED_ROWS, 1), inputs.data
    earlier = of_inputs.remeasured(
        inputs.options, inputs.kinds, inputs.rows[:first], data.levels, data.units, data.timing
    )
    used = [expert for expert in experts if type(expert) in in_use(kinds, earlier)]
    twin = Ensemble(
        kinds, earlier, [e.refit(earlier) if e.needs_history else type(e)(earlier) for e in used]
    )
    for row in inputs.rows[first:]:
        twin.take(_as_it_came(inputs, row), float(row[at.TARGET]), float(row[at.WEIGHT]))
    twin.finish()
    return twin


def from_arrays(
    experts: Sequence[type[Expert]],
    options: Options,
    kinds: Kinds,
    n_features: int,
    tickets: Book,
    versions: Mapping[str, int],
    arrays: Arrays,
) -> Ensemble | None:
    """Undo `to_arrays`, and fill `tickets`. `kinds` has what follows from the features' names."""
    states: dict[str, dict[str, Any]] = {name: {} for name in versions}
    for name, array in arrays.items():
        part, _, own = name.rpartition("/")
        states[part][own] = array

    def saved(part: Any) -> Arrays | None:
        return states[part.name] if versions.get(part.name) == part.version else None

    model, before = None, [name for name in versions if name not in _NO_EXPERTS]
    if set(versions) - {Book.name}:
        require(versions[of_inputs.NAME] == of_inputs.VERSION, "version of the inputs")
        inputs = of_inputs.from_arrays(options, kinds, n_features, states[of_inputs.NAME])
        restored = [kind(inputs, saved(kind) or None) for kind in in_use(experts, inputs)]
        lost = {type(expert) for expert in restored if saved(expert) is None and expert.save()}
        if (of_stack := saved(Combiner)) is not None:
            of_stack = for_experts(of_stack, before, [expert.name for expert in restored])
        if lost or (of_stack is None and inputs.is_mature and options.learns_from_errors):
            twin = _replayed(experts, restored, inputs)
            learnt = {type(e): e.refit(inputs) for e in twin.experts if type(e) in lost}
            restored = [learnt.get(type(expert), expert) for expert in restored]
            if of_stack is None and twin.inputs.is_mature:
                of_stack = twin.combiner.refit(inputs, twin.experts).save()
        combiner, days = Combiner(inputs, restored, of_stack), Days(inputs, saved(Days) or None)
        _check(model := Ensemble(experts, inputs, restored, combiner, days))
    if (of_book := saved(Book)) is not None:
        tickets.restore(of_book, not model or before == [e.name for e in model.experts])
    return model


def _check(model: Ensemble) -> None:
    """Predict a row, in which whatever else is wrong shows."""
    ticket = model.predict(_as_it_came(model.inputs, model.inputs.rows[-1]), 1.0).ticket
    weights, locs, scales, dofs = model.combiner.components(ticket)
    require(np.isfinite(locs) & np.isfinite(scales), "experts")
    require((weights >= 0) & (scales > 0) & (dofs > 0), "experts")
