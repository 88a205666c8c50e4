"""Keyed streams, and what plain models with no Kafka make of them."""

import collections
import math
import random

import pytest

import river_tpmoe

SMALL = {"n_particles": 8, "window": 20, "seed": 3}
SMALL_OPTIONS = ["--seed=3", "--model-option=n_particles=8", "--model-option=window=20"]


def stream(n_keys, steps):
    """Return (key, value) pairs. Every seventh step has no target."""
    messages = []
    for t in steps:
        for k in range(n_keys):
            y = 10 * k + math.sin(t / 5 + k) + random.Random(f"{k} {t}").gauss(0, 0.1)
            value = {"x": {"t": t}} if t % 7 == 6 else {"x": {"t": t}, "y": y}
            messages.append((f"key-{k}".encode(), value))
    return messages


def check(results, messages, places, **options):
    """Every copy of every result equals the offline one. A lost or repeated row would show."""
    from river_tpmoe.anomaly import tail_score

    assert results.keys() == set(places)
    models = collections.defaultdict(lambda: river_tpmoe.TPMoERegressor(n_jobs=1, **options))
    for (key, value), (partition, offset) in zip(messages, places, strict=True):
        dist = models[key].predict_dist_one(value["x"])
        interval = dist.interval(0.95)
        expected = {"partition": partition, "offset": offset}
        expected |= {"prediction": dist.mean, "lower": interval.lower, "upper": interval.upper}
        if "y" in value:
            expected["anomaly_score"] = tail_score(dist, value["y"])
            models[key].learn_one(value["x"], value["y"])
        for result in results[partition, offset]:
            numbers = dict(result)
            assert numbers.pop("key") == key
            assert numbers == pytest.approx(expected, rel=1e-8, abs=1e-8)


class Feed:
    """Sends a stream bit by bit, so that whatever is awaited happens in mid-stream."""

    def __init__(self, pipeline, n_keys=8):
        self.pipeline, self.n_keys, self.messages, self.places = pipeline, n_keys, [], []

    def send(self, n_steps):
        start = len(self.messages) // self.n_keys
        batch = stream(self.n_keys, range(start, start + n_steps))
        self.messages += batch
        self.places += self.pipeline.send(batch)

    def until(self, condition, what):
        def step():
            if len(self.messages) < 120:
                self.send(1)
            return condition()

        self.pipeline.wait(step, what)

    def drain(self):
        return self.pipeline.wait_for(self.pipeline.output, self.places)

    def settle(self):
        self.pipeline.wait(lambda: self.pipeline.committed() == len(self.places), "a commit")

    def check(self):
        results = self.drain()
        check(results, self.messages, self.places, **SMALL)
        return results
