"""With fixed hyperparameters, the filter against a sum over all partitions."""

import collections

import numpy as np
import pytest
from scipy import special

from river_tpmoe import TPMoERegressor
from tests import oracle, streams

X = np.array([[-1.0, 0.2], [-0.6, 0.0], [0.9, -0.4], [1.2, 0.3], [-0.8, 0.5], [0.7, 0.0]])
Y = np.array([0.8, 1.1, -0.9, 0.6, 0.2, -0.5])
ALPHA, NU, LENGTH, NOISE = 1.5, 4.0, 0.8, 0.1


def partitions(n):
    if n == 0:
        yield ()
        return
    for head in partitions(n - 1):
        for label in range(max(head, default=-1) + 2):
            yield (*head, label)


def log_joint(labels, with_last_target=True):
    """log p(z, x, y), up to a constant that depends on the number of points."""
    total = 0.0
    for label in set(labels):
        members = np.flatnonzero(np.equal(labels, label))
        total += np.log(ALPHA) + special.gammaln(len(members))
        total += sum(oracle.gate_density(X[members[:i]], X[m]) for i, m in enumerate(members))
        if not with_last_target:
            members = members[members < len(labels) - 1]
        if len(members):
            squared = ((X[members, None] - X[members]) ** 2).sum(axis=2)
            matrix = np.exp(-squared / 2 / LENGTH**2) + NOISE * np.eye(len(members))
            total += oracle.log_likelihood(matrix, Y[members], NU)
    return total


def predictive(new_expert):
    """Algorithm 2's density of the last target, averaged over the exact posterior."""
    total = 0.0
    posterior = special.softmax([log_joint(partition) for partition in partitions(5)])
    for partition, weight in zip(partitions(5), posterior, strict=True):
        extended = [(*partition, label) for label in range(max(partition) + 1 + new_expert)]
        joint = special.logsumexp([log_joint(labels) for labels in extended])
        margin = special.logsumexp([log_joint(labels, False) for labels in extended])
        total += weight * np.exp(joint - margin)
    return total


def filtered(**options):
    model = TPMoERegressor.paper(
        seed=3,
        n_particles=20_000,
        n_jobs=1,
        window=6,
        alpha_prior=ALPHA,
        dof_prior=NU,
        length_scale_prior=np.log(LENGTH),
        noise_prior=np.log(NOISE),
        **options,
    )
    return streams.learn(model, [(dict(enumerate(X[i])), Y[i]) for i in range(5)])


@pytest.mark.parametrize("resample_below", [0.0, 1.0])
@pytest.mark.parametrize("assign_on_target", [False, True])
def test_partitions_and_predictive(assign_on_target, resample_below):
    model = filtered(
        assign_on_target=assign_on_target, resample_below=resample_below, predict_new_expert=True
    )
    particles = model._core.learnt.model.experts[0].filter
    found = collections.Counter()
    labels = particles.state.population.labels[5 & 1, :, :5].tolist()
    for partition, weight in zip(labels, particles.weights(), strict=True):
        found[tuple(partition)] += weight
    exact = special.softmax([log_joint(partition) for partition in partitions(5)])
    assert np.abs([found[partition] for partition in partitions(5)] - exact).sum() / 2 < 0.025

    dist = model.predict_dist_one(dict(enumerate(X[5])))
    assert dist(Y[5]) == pytest.approx(predictive(new_expert=True), rel=0.01)


def test_algorithm_2_leaves_out_the_new_expert():
    dist = filtered().predict_dist_one(dict(enumerate(X[5])))
    assert dist(Y[5]) == pytest.approx(predictive(new_expert=False), rel=0.01)
