"""A model as named parts, and back.

The arrays of a part are stored as "part/array", and its version beside them. The inputs hold the
rows. Any other part that is missing, or has another version, is rebuilt from those.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, require
from river_tpmoe.experts import registry
from river_tpmoe.experts.particles.expert import Particles
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs import storage as of_inputs
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.mixture.combiner import Combiner, for_experts
from river_tpmoe.mixture.model import Model, is_ready
from river_tpmoe.options import Options
from river_tpmoe.time.timing import Kinds

_REPLAYED_ROWS = 256  # the latest, from which a part learns again


def to_arrays(model: Model) -> tuple[dict[str, int], dict[str, Any]]:
    """The version of each part, and all their arrays."""
    model.catch_up()
    versions = {of_inputs.NAME: of_inputs.VERSION}
    states = {of_inputs.NAME: of_inputs.to_arrays(model.inputs)}
    parts: list[Any] = [*model.experts, *filter(None, [model.combiner])]
    for part in parts:
        versions[part.name], states[part.name] = part.version, part.save()
    return versions, {f"{part}/{n}": a for part, own in states.items() for n, a in own.items()}


def _split(arrays: Arrays) -> dict[str, dict[str, Any]]:
    states: dict[str, dict[str, Any]] = {}
    for name, array in arrays.items():
        part, _, own = name.rpartition("/")
        states.setdefault(part, {})[own] = array
    return states


def _as_it_came(inputs: Inputs, row: Any) -> list[float]:
    x = at.raw_features(row[None], inputs.kinds.categories)[0].tolist()
    for d in inputs.kinds.dates:
        x[d] = at.Moment(x[d], row[at.OFFSET])
    return x


def _replayed(model: Model) -> Model:
    """A model with the same kinds of expert, which has learnt the latest rows one by one."""
    inputs, data = model.inputs, model.inputs.data
    first = max(len(inputs.rows) - _REPLAYED_ROWS, 1)
    earlier = of_inputs.remeasured(
        inputs.options, inputs.kinds, inputs.rows[:first], data.levels, data.units, data.timing
    )
    twin = Model(model.seed, Particles(earlier, seed=model.seed), (), None)
    if model.others and is_ready(earlier):
        twin.others = [expert.refit(earlier) for expert in model.others]
        twin.combiner = Combiner(earlier, twin.experts, None)
    for row in inputs.rows[first:]:
        twin.learn(_as_it_came(inputs, row), float(row[at.TARGET]), float(row[at.WEIGHT]))
    return twin


def from_arrays(
    options: Options,
    seed: int,
    kinds: Kinds,
    n_features: int,
    versions: Mapping[str, int],
    arrays: Arrays,
) -> Model:
    """The model that `to_arrays` gave these for. `kinds` has what follows from the names."""
    states = _split(arrays)
    require(versions[of_inputs.NAME] == of_inputs.VERSION, "version of the inputs")
    inputs = of_inputs.from_arrays(options, kinds, n_features, states[of_inputs.NAME])

    def saved(part: Any) -> Arrays | None:
        return states.get(part.name) if versions.get(part.name) == part.version else None

    started = Combiner.name in versions or is_ready(inputs)
    require(inputs.data.table.status[0]["fitted"] or not started, "table")
    others = [kind(inputs, saved(kind)) for kind in registry.EXPERTS if started]
    model = Model(seed, Particles(inputs, saved(Particles), seed), others, None)
    if (of_stack := saved(Combiner)) is not None:
        before = [name for name in versions if name not in (of_inputs.NAME, Combiner.name)]
        of_stack = for_experts(of_stack, before, [expert.name for expert in model.experts])
    lost = {e.name for e in model.experts if versions.get(e.name) != e.version and e.save()}
    if lost or (Combiner.name in versions and of_stack is None):
        twin = _replayed(model)
        learnt = {e.name: e.refit(inputs) for e in twin.others if e.name in lost}
        model.others = [learnt.get(expert.name, expert) for expert in others]
        if Particles.name in lost:
            model.particles = twin.particles.refit(inputs)
        if of_stack is None and twin.combiner:
            of_stack = twin.combiner.save()
    if started:
        model.combiner = Combiner(inputs, model.experts, of_stack)
    _check(model)
    return model


def _check(model: Model) -> None:
    """Predict a row, in which whatever else is wrong shows."""
    inputs = model.inputs
    model.predict(_as_it_came(inputs, inputs.rows[-1]))
    weights, locs, scales, dofs = model.mixture()
    require(np.isfinite(locs) & np.isfinite(scales), "experts")
    require((weights >= 0) & (scales > 0) & (dofs > 0), "experts")
