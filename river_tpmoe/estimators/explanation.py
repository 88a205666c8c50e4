"""The text of `debug_one`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from river_tpmoe.estimators.core import Core
from river_tpmoe.estimators.diagnostics import effective_sample_size, experts, heaviest
from river_tpmoe.experts.particles.state import EMPTY
from river_tpmoe.inputs import history
from river_tpmoe.inputs.units import FEATURE_ROWS
from river_tpmoe.mixture.model import Model, Step
from river_tpmoe.time import structure
from river_tpmoe.time.timing import series_columns

if TYPE_CHECKING:
    from river_tpmoe.forecast.forecaster import Forecast


@np.errstate(all="ignore")
def _relevance(model: Model, n_features: int) -> np.ndarray:
    """Each feature's share in how quickly the prediction changes."""
    if model.combiner is None or not n_features:
        found = np.zeros(n_features)
        for cluster in experts(model, range(n_features)):
            lengths = [cluster.length_scales.get(d, math.inf) for d in range(n_features)]
            found += cluster.n_samples * (model.inputs.data.columns["scale"] / lengths) ** 2
        found = np.nan_to_num(found)
    else:
        table, found = model.inputs.data.table, np.zeros(n_features)
        columns = table.inputs["column"] + history.FIRST_INPUT - history.FIRST_FEATURE
        spread = table.points[:, : table.status[0]["size"]].var(axis=1).clip(max=1.0)
        shares = model.combiner.state.opinions["share"] + 1e-3  # without shares they count alike
        for expert, share in zip(model.experts, shares, strict=True):
            slopes = expert.sensitivities() * spread
            np.add.at(
                found, columns[columns >= 0], share * slopes[columns >= 0] / (slopes.sum() or 1)
            )
    return found / (found.sum() or 1.0)


def _shares(said: Sequence[tuple[str, float, float]], mean: float, digits: int) -> list[str]:
    """Each expert's name, share and mean. Those are moved alike, so that they add up to `mean`."""
    own, places = sum(share * value for _, share, value in said), max(digits - 4, 1)
    parts = (
        f"{name} {share:.{places}%} ({value + (mean - own):.{digits}g})"
        for name, share, value in said
    )
    return [f"Shares: {', '.join(parts)}"]


def _moved(cause: str, before: float, after: float, digits: int) -> list[str]:
    if f"{after:.{digits}g}" == f"{before:.{digits}g}":
        return []
    return [f"{cause} moved each of those means by {after - before:+.{digits}g}"]


def _clock(model: Model, names: list[Hashable]) -> list[str]:
    """What tells the time, and why any other date does not."""
    timing, chosen = model.inputs.timing, model.inputs.options.clock
    rows, kinds = model.inputs.rows[-FEATURE_ROWS:], model.inputs.kinds
    line = "Clock: none, so rows are counted"
    if timing["clock"] >= 0:
        columns = model.inputs.kinds.parts[: timing["parts"]] or [timing["clock"]]
        line = (
            f"Clock: {', '.join(repr(names[d]) for d in columns)}, in ticks of {timing['tick']:g}"
        )
        if timing["dated"]:
            line += " seconds"
        if timing["dated"] and rows[:, history.OFFSET].any():
            line += ", by UTC" if timing["utc"] else ", by local time"
    elif chosen not in ("auto", None):
        line += f": {chosen!r} has not " + ("moved" if chosen in names else "been seen")
    lines = [line]
    unused = [d for d in model.inputs.kinds.dates if d != timing["clock"]]
    reasons = dict.fromkeys(unused, f"clock={chosen!r}")
    if unused and chosen == "auto":
        features, targets = history.raw_features(rows, kinds.categories), rows[:, history.TARGET]
        with np.errstate(all="ignore"):
            found = structure.choose(timing.copy(), features, targets, kinds, True)
        reasons = {d: found.get(d, "it has only just begun to look like one") for d in unused}
    return lines + [f"Not the clock: {names[d]!r}: {reason}" for d, reason in reasons.items()]


def _time(model: Model, names: list[Hashable]) -> list[str]:
    """The clock, the series and the periods."""
    timing = model.inputs.timing
    lines = _clock(model, names) if model.inputs.options.uses_time else []
    if columns := series_columns(timing):
        lines.append("Series: told apart by " + " and ".join(repr(names[d]) for d in columns))
    periods = [
        f"{period:.5g}" + " (the calendar month)" * monthly
        for period, monthly in zip(timing["periods"], timing["monthly"].tolist(), strict=True)
        if period
    ]
    return lines + [f"Period: {' and '.join(periods)} ticks"] * bool(periods)


def _clusters(model: Model, digits: int) -> list[str]:
    """What the heaviest particle's clusters say of the row in hand."""
    from river.utils.pretty import print_table

    particle = heaviest(model)
    _, blocks, population, _ = model.particles.filter.state
    unit = model.particles.filter.control["spec"]["unit"]
    odds, birth = population.odds[particle[1]], population.births[particle[1]]
    parts = [
        (
            str(blocks.clusters[block]["label"]),
            blocks.clusters[block]["size"],
            share,
            blocks.predictives[block],
        )
        for block, share in zip(population.slots[particle], odds[:-1], strict=True)
        if block != EMPTY
    ]
    if birth["weight"] > 0.0:
        parts.append(("new", 0, odds[-1], birth))
    total = sum(part[2] for part in parts)
    rows = [
        (
            label,
            str(size),
            f"{share / total:.1%}",
            f"{predictive['loc']:.{digits}g}",
            f"{unit * math.sqrt(predictive['variance']):.{digits}g}",
            f"{predictive['dof']:.1f}",
        )
        for label, size, share, predictive in sorted(parts, key=lambda part: -part[2])
    ]
    headers = ["Expert", "Points", "Gate", "Mean", "Scale", "Dof"]
    table = print_table(headers, [list(column) for column in zip(*rows, strict=True)])
    return ["The heaviest particle:", table]


def _of_stack(
    model: Model, names: list[Hashable], step: Step, mean: float, digits: int
) -> list[str]:
    own, timing = model.predict(step.x, float(step.ahead)), model.inputs.timing
    said, memory = [(model.particles.name, 1.0, own)], []
    if model.combiner:
        said = [
            (expert.name, opinion["share"], opinion["mean"])
            for expert, opinion in zip(model.experts, model.combiner.state.opinions, strict=True)
            if opinion["active"]
        ]
        memory = [f"Long memory: {model.inputs.data.table.status[0]['size']:,} rows"]
    lines = _shares(said, mean, digits) + _moved("Bounds: they have", own, mean, digits) + memory
    relevance = _relevance(model, len(names))
    if relevance.any():
        order = [
            d
            for d in np.argsort(-relevance, kind="stable")
            if d != timing["clock"] or timing["parts"]
        ]
        lines.append("Relevance: " + ", ".join(f"{names[d]!r} {relevance[d]:.0%}" for d in order))
    return lines + _clusters(model, digits)


def _of_forecast(found: Forecast, names: list[Hashable], mean: float, digits: int) -> list[str]:
    process, own = found.blend.process, sum(share * value for _, share, value in found.opinions)
    lines = _shares(found.opinions, mean, digits)
    lines += _moved("Skew and bounds: they have", own, mean, digits)
    parts, known = process.parts(), {f"feature {d}": repr(name) for d, name in enumerate(names)}
    seasons = [
        season.name + f" ({season.period:.5g} ticks)" * (not season.name.startswith("period"))
        for season in process.design.seasons
        if season.name in parts
    ]
    lines.append(f"Seasons in use: {', '.join(seasons) or 'none'}")
    listed = ", ".join(f"{known.get(name, name)} {part:.0%}" for name, part in parts.items())
    lines.append(f"Variation, as the calendar expert divides it: {listed}")
    if not math.isnan(broke_at := process.design.setting.broke_at):
        lines.append(f"Break: {found.tick - broke_at:.5g} ticks before this row")
    return lines


def explain(core: Core, step: Step, found: Forecast | None, digits: int) -> str:
    """The text of `debug_one` for a row, which has the forecast `found` or else is the stack's."""
    (model, columns), mean = core.learnt, core.mean_of(step, found)
    names = list(columns)
    if found:
        basis = f"at a lead of {found.lead:.5g} ticks"
    else:
        basis = (
            f"from {model.inputs.options.n_particles} particles "
            f"(effective sample size {effective_sample_size(model):.1f})"
        )
    lines = [f"Prediction: {mean:.{digits}g}, {basis}", *_time(model, names)]
    if missing := [repr(name) for name, v in zip(names, step.x, strict=True) if math.isnan(v)]:
        lines.append(f"Missing: {', '.join(missing)}")
    if found:
        return "\n".join(lines + _of_forecast(found, names, mean, digits))
    return "\n".join(lines + _of_stack(model, names, step, mean, digits))
