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


def late(messages, delay, by_id=True):
    """Split each message in two. Its target comes up to `delay` messages later, if it has one."""
    rng, timed = random.Random(0), []
    for i, (key, value) in enumerate(messages):
        name = {"id": i if i % 2 else f"r{i}"} if by_id else {}
        timed.append((i, key, name | {"x": value["x"]}))
        if "y" in value:
            target = name | {"y": value["y"]} if by_id else value
            timed.append((i + delay * rng.random(), key, target))
    return [(key, value) for _, key, value in sorted(timed, key=lambda each: each[0])]


def check(results, messages, places, **options):
    """Every copy of every result equals the offline one. A lost or repeated row would show."""
    from river_tpmoe.anomaly import tail_score

    assert results.keys() == set(places)
    models = collections.defaultdict(lambda: river_tpmoe.TPMoERegressor(n_jobs=1, **options))
    served = {}
    for (key, value), (partition, offset) in zip(messages, places, strict=True):
        model, request = models[key], (key, value.get("id", repr(value.get("x"))))
        if "y" not in value or request not in served:
            served[request] = value["x"], model.predict_dist_one(value["x"]), model.n_samples
        x, dist, n_learnt = served[request]
        interval = dist.interval(0.95)
        expected = {"partition": partition, "offset": offset}
        expected |= {"prediction": dist.mean, "lower": interval.lower, "upper": interval.upper}
        expected |= {"id": value["id"]} if "id" in value else {}
        if "y" in value:
            expected["anomaly_score"] = tail_score(dist, value["y"]) if n_learnt > 1 else None
            model.learn_one(x, value["y"])
            del served[request]
        close = {
            name: pytest.approx(field, rel=1e-8, abs=1e-8) if isinstance(field, float) else field
            for name, field in expected.items()
        }
        for result in results[partition, offset]:
            assert result == {"key": key, **close}


class Feed:
    """Sends a stream bit by bit, so that whatever is awaited happens in mid-stream."""

    def __init__(self, pipeline, n_keys=8, delay=0):
        self.pipeline, self.n_keys, self.messages, self.places = pipeline, n_keys, [], []
        self._all = late(stream(n_keys, range(99)), delay) if delay else stream(n_keys, range(99))

    def send(self, n_steps):
        batch = self._all[len(self.messages) :][: n_steps * self.n_keys]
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
