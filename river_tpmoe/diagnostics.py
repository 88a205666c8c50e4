"""Readable views of a model's experts."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from river_tpmoe.memory.step import sensitivities
from river_tpmoe.model import hyper as at
from river_tpmoe.model.expert import overall_scale
from river_tpmoe.model.kernels import log_stretch
from river_tpmoe.smc.state import EMPTY
from river_tpmoe.stream import timing
from river_tpmoe.stream.combine import blend
from river_tpmoe.stream.ensemble import feature_columns
from river_tpmoe.stream.frame import FEATURE_ROWS
from river_tpmoe.stream.history import OFFSET, TARGET, latest_rows
from river_tpmoe.stream.learner import Learner


class Expert(NamedTuple):
    """One expert of the heaviest particle. Lengths and noise are in the user's units."""

    label: int
    n_samples: int
    kernel: str
    length_scales: dict[Hashable, float]
    noise_sd: float
    dof: float


def _heaviest(learner: Learner) -> tuple[int, int]:
    """The current buffer, and the heaviest particle in it."""
    return learner.settle() & 1, int(learner.filter.weights().argmax())


def effective_sample_size(learner: Learner) -> float:
    """How many equally weighted particles the weighted ones are worth."""
    return float(1.0 / (learner.filter.weights() ** 2).sum())


def experts(learner: Learner, names: Iterable[Hashable]) -> list[Expert]:
    """The heaviest particle's experts, oldest first."""
    particle = _heaviest(learner)
    _, blocks, population, _ = learner.filter.state
    spec, columns = np.rec.array(learner.filter.control["spec"]), learner.frame.columns
    used = [(d, name) for d, name in enumerate(names) if columns["presence"][d] > 0]
    found = []
    for block in population.slots[particle][population.slots[particle] != EMPTY]:
        expert, evidence, hyper = blocks.experts[block], blocks.evidence[block], blocks.hyper[block]
        stretch = np.array([log_stretch(relevance) for relevance in hyper[at.RELEVANCE :]])
        lengths = columns["scale"] * np.exp(hyper[at.LENGTH] + stretch)
        overall, dof = overall_scale(spec, hyper, evidence["squares"], evidence["count"])
        found.append(
            Expert(
                label=int(expert["label"]),
                n_samples=int(expert["count"]),
                kernel=at.FAMILIES[int(hyper[at.FAMILY])],
                length_scales={
                    name: float(lengths[d] / math.sqrt(spec["feature_weight"])) for d, name in used
                },
                noise_sd=float(spec["unit"] * math.sqrt(overall * math.exp(hyper[at.NOISE]))),
                dof=float(hyper[at.DOF]) if dof < math.inf else math.inf,
            )
        )
    return sorted(found, key=lambda expert: expert.label)


def assignments(learner: Learner) -> list[int]:
    """The labels that the heaviest particle gives the rows it still remembers, oldest first."""
    particle = _heaviest(learner)
    labels, step = learner.filter.state.population.labels[particle], learner.step
    return labels[latest_rows(step, len(labels) - 1, len(labels))].tolist()


@np.errstate(all="ignore")
def _relevance(learner: Learner, n_features: int) -> np.ndarray:
    """Each feature's share in how quickly the prediction changes."""
    if learner.ensemble is None or not n_features:
        found = np.zeros(n_features)
        for expert in experts(learner, range(n_features)):
            lengths = [expert.length_scales.get(d, math.inf) for d in range(n_features)]
            found += expert.n_samples * (learner.frame.columns["scale"] / lengths) ** 2
        found = np.nan_to_num(found)
    else:
        memory, combination = learner.ensemble
        # With no share for either of the memory's experts, they count alike.
        shares = combination.row[0]["shares"][[blend.LOCAL, blend.LINEAR]] + 1e-3
        by_column = shares @ sensitivities(memory)
        found = np.add.reduceat(by_column, feature_columns(memory))  # a category has two
    return found / (found.sum() or 1.0)


def _shares(learner: Learner, digits: int) -> str:
    """What each kind of expert says of the row in hand."""
    if learner.ensemble is None:
        return "Shares: particle filter 100.0%"
    row = learner.ensemble.combination.row[0]
    kinds = ", ".join(
        f"{name} {share:.1%} ({mean:.{digits}g})"
        for name, share, mean in zip(blend.NAMES, row["shares"], row["means"], strict=True)
    )
    size = learner.ensemble.memory.stored.status[0]["size"]
    return f"Shares: {kinds}\nLong memory: {size:,} rows"


def _clock(learner: Learner, names: list[Hashable]) -> list[str]:
    """What tells the time, and why any other date does not."""
    measures, chosen = learner.frame.measures[0], learner.options.clock
    line = "Clock: none, so rows are counted"
    if measures["clock"] >= 0:
        line = f"Clock: {names[measures['clock']]!r}, in ticks of {measures['tick']:g}"
        if measures["dated"]:
            line += " seconds"
        if measures["dated"] and learner.recent(FEATURE_ROWS)[:, OFFSET].any():
            line += ", by UTC" if measures["solar"] else ", by local time"
    elif chosen not in ("auto", None):
        line += f": {chosen!r} has not " + ("moved" if chosen in names else "been seen")
    lines = [line]
    unused = [d for d in learner.kinds.dates if d != measures["clock"]]
    reasons = dict.fromkeys(unused, f"clock={chosen!r}")
    if unused and chosen == "auto":
        targets = learner.recent(FEATURE_ROWS)[:, TARGET]
        with np.errstate(all="ignore"):
            found = timing.choose(
                measures.copy(), learner.recent_features(), targets, learner.kinds, True
            )
        reasons = {d: found.get(d, "it has only just begun to look like one") for d in unused}
    return lines + [f"Not the clock: {names[d]!r}: {reason}" for d, reason in reasons.items()]


def _time(learner: Learner, names: list[Hashable]) -> list[str]:
    """The clock, the series and the periods."""
    measures = learner.frame.measures[0]
    lines = _clock(learner, names) if learner.options.uses_time else []
    if columns := timing.series_columns(measures):
        lines.append("Series: told apart by " + " and ".join(repr(names[d]) for d in columns))
    periods = [
        f"{period:.5g}" + " (the calendar month)" * monthly
        for period, monthly in zip(measures["periods"], measures["monthly"].tolist(), strict=True)
        if period
    ]
    return lines + [f"Period: {' and '.join(periods)} ticks"] * bool(periods)


def explain(
    learner: Learner, names: list[Hashable], x: list[float], mean: float, digits: int
) -> str:
    """The text of `debug_one`, for the row `x` whose predictive mean is `mean`."""
    from river.utils.pretty import print_table

    learner.predict(x)
    particle = _heaviest(learner)
    _, blocks, population, _ = learner.filter.state
    measures, unit = learner.frame.measures[0], learner.filter.control["spec"]["unit"]
    odds, birth = population.odds[particle[1]], population.births[particle[1]]
    parts = [
        (
            str(blocks.experts[block]["label"]),
            blocks.experts[block]["size"],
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
        f"Prediction: {mean:.{digits}g}, from {learner.options.n_particles} particles "
        f"(effective sample size {effective_sample_size(learner):.1f})"
    ]
    lines += _time(learner, names)
    if missing := [repr(name) for name, value in zip(names, x, strict=True) if math.isnan(value)]:
        lines.append(f"Missing: {', '.join(missing)}")
    lines.append(_shares(learner, digits))
    relevance = _relevance(learner, len(names))
    if relevance.any():
        order = [d for d in np.argsort(-relevance, kind="stable") if d != measures["clock"]]
        lines.append("Relevance: " + ", ".join(f"{names[d]!r} {relevance[d]:.0%}" for d in order))
    headers = ["Expert", "Points", "Gate", "Mean", "Scale", "Dof"]
    table = print_table(headers, [list(column) for column in zip(*rows, strict=True)])
    return "\n".join([*lines, "The heaviest particle:", table])
