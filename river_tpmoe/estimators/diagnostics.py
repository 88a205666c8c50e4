"""The particle filter's clusters, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from river_tpmoe.ensemble.model import Ensemble
from river_tpmoe.experts.particles.expert import Particles
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process.kernels import log_stretch
from river_tpmoe.experts.particles.process.likelihood import overall_scale
from river_tpmoe.experts.particles.state import EMPTY
from river_tpmoe.experts.particles.storage import latest_rows
from river_tpmoe.options import FAMILIES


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


def heaviest(model: Ensemble) -> tuple[int, int]:
    """The current buffer, and the heaviest particle in it."""
    model.catch_up()
    particles = model.expert(Particles).filter
    return int(particles.control["step"]) & 1, int(particles.weights().argmax())


def effective_sample_size(model: Ensemble) -> float:
    """How many equally weighted particles the weighted ones are worth."""
    return float(1.0 / (model.expert(Particles).filter.weights() ** 2).sum())


def experts(model: Ensemble, names: Iterable[Hashable]) -> list[Expert]:
    """The heaviest particle's clusters, oldest first."""
    particle = heaviest(model)
    _, blocks, population, _ = model.expert(Particles).filter.state
    spec, columns = (
        np.rec.array(model.expert(Particles).filter.control["spec"]),
        model.inputs.data.columns,
    )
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


def assignments(model: Ensemble) -> list[int]:
    """The labels that the heaviest particle gives the rows it still remembers, oldest first."""
    particle = heaviest(model)
    particles = model.expert(Particles).filter
    labels = particles.state.population.labels[particle]
    return labels[latest_rows(int(particles.control["step"]), len(labels))].tolist()
