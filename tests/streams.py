"""Small streams and loops that many tests use."""

import re

import numpy as np


def series(targets):
    return [({"t": i}, float(y)) for i, y in enumerate(targets)]


def noisy_sine(n, seed=0):
    return np.sin(np.arange(n) / 10) + np.random.default_rng(seed).normal(0, 0.1, n)


def regression(n, seed=0, features=3):
    """y = 2 x0 + sin(2 x1) + noise of sd 0.1; any other feature is irrelevant."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, features))
    y = 2 * x[:, 0] + np.sin(2 * x[:, 1]) + rng.normal(0, 0.1, n)
    return [({f"x{d}": v for d, v in enumerate(x[i].tolist())}, float(y[i])) for i in range(n)]


def learn(model, stream):
    for x, y in stream:
        model.learn_one(x, y)
    return model


def predictives(model, stream):
    """Predict each row, then learn it."""
    dists = []
    for x, y in stream:
        dists.append(model.predict_dist_one(x))
        model.learn_one(x, y)
    return dists


def errors(model, stream):
    dists = predictives(model, stream)
    return np.array([dist.mean - y for dist, (_, y) in zip(dists, stream, strict=True)])


def rmse(values):
    return np.sqrt(np.mean(np.square(values)))


def learnt_state(model):
    """All that a model stores, but for the tickets of predictions whose targets have not come."""
    arrays = model._snapshot().arrays
    return {name: a.tobytes() for name, a in arrays.items() if not name.startswith("tickets/")}


def expert(model, name):
    """The expert of a regressor that has this name."""
    return next(one for one in model._core.learnt.model.experts if one.name == name)


def opinions(model, x):
    """Each expert's share and mean, as `debug_one` prints them."""
    return parse_shares(model.debug_one(x, 12))


def parse_shares(text):
    [line] = [line for line in text.splitlines() if line.startswith("Shares: ")]
    found = re.findall(r"([a-z][a-z ]*) (\S+)% \((\S+)\)", line)
    return {name: (float(share) / 100, float(mean)) for name, share, mean in found}
