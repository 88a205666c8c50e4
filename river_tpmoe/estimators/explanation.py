"""The text of `debug_one`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from river_tpmoe.ensemble.model import Ensemble, Prediction
from river_tpmoe.ensemble.tickets import MEAN, SHARE
from river_tpmoe.estimators.core import Answer, Core
from river_tpmoe.estimators.diagnostics import effective_sample_size, experts, heaviest
from river_tpmoe.experts.particles.expert import Particles
from river_tpmoe.experts.particles.state import EMPTY
from river_tpmoe.inputs import history
from river_tpmoe.inputs.units import FEATURE_ROWS
from river_tpmoe.time import structure
from river_tpmoe.time.timing import series_columns

if TYPE_CHECKING:
    from river_tpmoe.ensemble.forecast import Forecast


@np.errstate(all="ignore")
def _relevance(model: Ensemble, n_features: int, shares: np.ndarray) -> np.ndarray:
    """Each feature's share in how quickly the prediction changes."""
    if len(model.experts) == 1 or not n_features:
        found = np.zeros(n_features)
        for cluster in experts(model, range(n_features)):
            lengths = [cluster.length_scales.get(d, math.inf) for d in range(n_features)]
            found += cluster.n_samples * (model.inputs.data.columns["scale"] / lengths) ** 2
        found = np.nan_to_num(found)
    else:
        table, found = model.inputs.data.table, np.zeros(n_features)
        columns = table.inputs["column"] + history.FIRST_INPUT - history.FIRST_FEATURE
        spread = table.points[:, : table.status[0]["size"]].var(axis=1).clip(max=1.0)
        shares = shares + 1e-3  # without shares they count alike
        for expert, share in zip(model.experts, shares, strict=True):
            slopes = expert.sensitivities() * spread
            np.add.at(
                found, columns[columns >= 0], share * slopes[columns >= 0] / (slopes.sum() or 1)
            )
    return found / (found.sum() or 1.0)


def _shares(said: Sequence[tuple[str, float, float]], digits: int) -> tuple[list[str], float]:
    """Each expert's name, share and mean, and the average of those."""
    places = max(digits - 4, 1)
    parts = (f"{name} {share:.{places}%} ({mean:.{digits}g})" for name, share, mean in said)
    return [f"Shares: {', '.join(parts)}"], sum(share * mean for _, share, mean in said)


def _moved(cause: str, before: float, after: float, digits: int) -> list[str]:
    if f"{after:.{digits}g}" == f"{before:.{digits}g}":
        return []
    return [f"{cause} moved the prediction by {after - before:+.{digits}g}"]


def _clock(model: Ensemble, names: list[Hashable]) -> list[str]:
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


def _time(model: Ensemble, names: list[Hashable]) -> list[str]:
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


def _clusters(model: Ensemble, digits: int) -> list[str]:
    """What the heaviest particle's clusters say of the row that they last predicted."""
    from river.utils.pretty import print_table

    particle = heaviest(model)
    _, blocks, population, _ = model.expert(Particles).filter.state
    unit = model.expert(Particles).filter.control["spec"]["unit"]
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


def _of_stream(model: Ensemble, names: list[Hashable], found: Prediction, digits: int) -> list[str]:
    timing, shares, lines = model.inputs.timing, found.ticket.opinions[SHARE], []
    if len(model.experts) > 1:
        lines.append(f"Long memory: {model.inputs.data.table.status[0]['size']:,} rows")
    if delay := model.inputs.data.status[0]["delay"]:
        lines.append(f"Targets usually come {delay:,} rows after their predictions")
    relevance = _relevance(model, len(names), shares)
    if relevance.any():
        order = [
            d
            for d in np.argsort(-relevance, kind="stable")
            if d != timing["clock"] or timing["parts"]
        ]
        lines.append("Relevance: " + ", ".join(f"{names[d]!r} {relevance[d]:.0%}" for d in order))
    model.expert(Particles).predict(found.query)
    return lines + _clusters(model, digits)


def _of_forecast(found: Forecast, names: list[Hashable]) -> list[str]:
    if found.blend is None:
        return [
            "Too few rows for a backtest: the shares and the spread are its siblings' at that age"
        ]
    process, lines = found.blend.process, []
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


def explain(core: Core, answer: Answer, digits: int) -> str:
    """The text of `debug_one`."""
    (model, columns), (step, found, _) = core.learnt, answer
    names, mean, unbounded = list(columns), core.mean_of(answer), core.unbounded_mean(answer)
    if isinstance(found, Prediction):
        basis = (
            f"from {core.options.n_particles} particles "
            f"(effective sample size {effective_sample_size(model):.1f})"
        )
        own = zip(model.experts, *found.ticket.opinions[[SHARE, MEAN]].tolist(), strict=True)
        said = [(expert.name, share, value) for expert, share, value in own if value == value]
        details = _of_stream(model, names, found, digits)
    else:
        basis, said = f"at a lead of {found.lead:.5g} ticks", found.opinions
        details = _of_forecast(found, names)
    lines = [f"Prediction: {mean:.{digits}g}, {basis}", *_time(model, names)]
    if missing := [repr(name) for name, v in zip(names, step.x, strict=True) if math.isnan(v)]:
        lines.append(f"Missing: {', '.join(missing)}")
    shares, average = _shares(said, digits)
    lines += shares + _moved("The skew of past errors", average, unbounded, digits)
    return "\n".join(lines + _moved("The bounds", unbounded, mean, digits) + details)
