"""Small streams and loops that many tests use."""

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
