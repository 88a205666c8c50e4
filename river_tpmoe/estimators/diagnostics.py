"""Readable views of a model: the particle filter's clusters, and the text of `debug_one`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process.kernels import log_stretch
from river_tpmoe.experts.particles.process.likelihood import overall_scale
from river_tpmoe.experts.particles.state import EMPTY
from river_tpmoe.experts.particles.storage import latest_rows
from river_tpmoe.inputs import history
from river_tpmoe.inputs.units import FEATURE_ROWS
from river_tpmoe.mixture.model import Model
from river_tpmoe.options import FAMILIES
from river_tpmoe.time import structure
from river_tpmoe.time.timing import series_columns


class Expert(NamedTuple):
    """One cluster of the heaviest particle, which the paper calls an expert.

    Lengths and noise are in the user's units.
    """

    label: int
    n_samples: int
    kernel: str
    length_scales: dict[Hashable, float]
    noise_sd: float
    dof: float


def _heaviest(model: Model) -> tuple[int, int]:
    """The current buffer, and the heaviest particle in it."""
    model.catch_up()
    particles = model.particles.filter
    return int(particles.control["step"]) & 1, int(particles.weights().argmax())


def effective_sample_size(model: Model) -> float:
    """How many equally weighted particles the weighted ones are worth."""
    return float(1.0 / (model.particles.filter.weights() ** 2).sum())


def experts(model: Model, names: Iterable[Hashable]) -> list[Expert]:
    """The heaviest particle's clusters, oldest first."""
    particle = _heaviest(model)
    _, blocks, population, _ = model.particles.filter.state
    spec, columns = np.rec.array(model.particles.filter.control["spec"]), model.inputs.data.columns
    used = [(d, name) for d, name in enumerate(names) if columns["presence"][d] > 0]
    found = []
    for block in population.slots[particle][population.slots[particle] != EMPTY]:
        cluster, evidence, hyper = (
            blocks.clusters[block],
            blocks.evidence[block],
            blocks.hyper[block],
        )
        stretch = np.array([log_stretch(relevance) for relevance in hyper[at.RELEVANCE :]])
        lengths = columns["scale"] * np.exp(hyper[at.LENGTH] + stretch)
        overall, dof = overall_scale(spec, hyper, evidence["squares"], evidence["count"])
        found.append(
            Expert(
                label=int(cluster["label"]),
                n_samples=int(cluster["count"]),
                kernel=FAMILIES[int(hyper[at.FAMILY])],
                length_scales={
                    name: float(lengths[d] / math.sqrt(spec["feature_weight"])) for d, name in used
                },
                noise_sd=float(spec["unit"] * math.sqrt(overall * math.exp(hyper[at.NOISE]))),
                dof=float(hyper[at.DOF]) if dof < math.inf else math.inf,
            )
        )
    return sorted(found, key=lambda cluster: cluster.label)


def assignments(model: Model) -> list[int]:
    """The labels that the heaviest particle gives the rows it still remembers, oldest first."""
    particle = _heaviest(model)
    particles = model.particles.filter
    labels = particles.state.population.labels[particle]
    return labels[latest_rows(int(particles.control["step"]), len(labels))].tolist()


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


def _shares(model: Model, own: float, mean: float, digits: int) -> list[str]:
    """What each expert says. Bounds move the stack's `own` mean to `mean`, and these with it."""
    lines, said = [], [(model.particles.name, 1.0, own)]
    if model.combiner:
        said = [
            (expert.name, opinion["share"], opinion["mean"])
            for expert, opinion in zip(model.experts, model.combiner.state.opinions, strict=True)
            if opinion["active"]
        ]
        lines.append(f"Long memory: {model.inputs.data.table.status[0]['size']:,} rows")
    if f"{mean:.{digits}g}" != f"{own:.{digits}g}":
        lines.insert(0, f"Bounds: they have moved each of those means by {mean - own:+.{digits}g}")
    places = max(digits - 4, 1)
    parts = (
        f"{name} {share:.{places}%} ({value + (mean - own):.{digits}g})"
        for name, share, value in said
    )
    return [f"Shares: {', '.join(parts)}", *lines]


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


def explain(model: Model, names: list[Hashable], x: list[float], mean: float, digits: int) -> str:
    """The text of `debug_one`, for the row `x` whose predictive mean is `mean`."""
    from river.utils.pretty import print_table

    own = model.predict(x)
    particle = _heaviest(model)
    _, blocks, population, _ = model.particles.filter.state
    timing, unit = model.inputs.timing, model.particles.filter.control["spec"]["unit"]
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
    lines = [
        f"Prediction: {mean:.{digits}g}, from {model.inputs.options.n_particles} particles "
        f"(effective sample size {effective_sample_size(model):.1f})"
    ]
    lines += _time(model, names)
    if missing := [repr(name) for name, value in zip(names, x, strict=True) if math.isnan(value)]:
        lines.append(f"Missing: {', '.join(missing)}")
    lines += _shares(model, own, mean, digits)
    relevance = _relevance(model, len(names))
    if relevance.any():
        order = [
            d
            for d in np.argsort(-relevance, kind="stable")
            if d != timing["clock"] or timing["parts"]
        ]
        lines.append("Relevance: " + ", ".join(f"{names[d]!r} {relevance[d]:.0%}" for d in order))
    headers = ["Expert", "Points", "Gate", "Mean", "Scale", "Dof"]
    table = print_table(headers, [list(column) for column in zip(*rows, strict=True)])
    return "\n".join([*lines, "The heaviest particle:", table])
