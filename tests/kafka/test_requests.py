"""Requests that are answered at once, and whose targets come later."""

import functools
import os
import random
import re
import signal
import statistics

import pytest
from quixstreams.internal_producer import InternalProducer

from river_tpmoe.kafka import requests
from tests.kafka import inline, offline, rig
from tests.kafka.test_service import STATIC, commit_every_12

OPTIONS = [*offline.SMALL_OPTIONS, "--id=id", "--commit-interval=0.2"]


@pytest.fixture
def pipeline(noida, tmp_path, own_signal_handlers):
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        yield pipeline


def die_after(n_records):
    """Of results and of the changelog alike, so it may be in mid-commit."""
    produce, left = InternalProducer.produce, iter(range(n_records))

    def fatal(self, *args, **kwargs):
        if next(left, None) is None:
            self.flush()
            os.kill(os.getpid(), signal.SIGKILL)
        produce(self, *args, **kwargs)

    InternalProducer.produce = fatal


def allow_three():
    requests.MAX_OPEN = 3


def test_each_target_is_learnt_once_through_crashes(pipeline):
    messages, rng = offline.late(offline.stream(3, range(40)), delay=20), random.Random(2)
    places, options = pipeline.send(messages), [*OPTIONS, "--max-models=2"]
    for state in "a", "b":
        hooks = [commit_every_12, functools.partial(die_after, rng.randrange(80, 200))]
        doomed = pipeline.start(
            *options, settings=STATIC, hooks=hooks, state=pipeline.folder / state
        )
        assert doomed.end(None) == -9
    heir = pipeline.start(
        *options, "--metrics-port=0", settings=STATIC, state=pipeline.folder / "a"
    )
    offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **offline.SMALL)
    assert pipeline.size(pipeline.dead_letters) == 0
    n_open = sum(-1 if "y" in value else 1 for _, value in messages)
    pipeline.wait(lambda: heir.metrics()["tpmoe_open_requests"] == n_open, "the count")


def test_without_an_id_a_target_finds_its_request_by_the_features(pipeline):
    messages, places = offline.late(offline.stream(1, range(150)), delay=9, by_id=False), []
    for part in messages[:200], messages[200:]:
        places += pipeline.send(part)
        inline.run(pipeline, until=places[-1][1], alarms=True)
    results = pipeline.wait_for(pipeline.output, places)
    for (_, value), place in zip(messages, places, strict=True):
        assert results[place][0].pop("alarm", None) is (False if "y" in value else None)
    offline.check(results, messages, places, **offline.SMALL)


def test_requests_with_the_same_features_keep_their_own_predictions(pipeline):
    ask = [{"id": i, "x": {}} for i in range(2)]
    rows = [{"x": {}, "y": y} for y in (1, 2, 30)]
    values = [*rows[:2], ask[0], rows[2], ask[1], {"id": "1", "y": 5}, {"id": 0, "y": 5}]
    places = pipeline.send([(b"key", value) for value in values])
    inline.run(pipeline, until=6, id="id")
    said = [pipeline.wait_for(pipeline.output, places)[place][0] for place in places]
    assert [each["id"] for each in said] == [None, None, 0, None, 1, "1", 0]
    assert said[6]["prediction"] == said[2]["prediction"] != said[4]["prediction"]
    assert said[5]["prediction"] == said[4]["prediction"]


def test_dead_letters_the_log_and_the_metrics(pipeline):
    script = [({"id": i, "km": i}, None) for i in range(4)] + [
        ({"id": 0, "minutes": 1}, "request 0 has expired"),
        ({"id": 1, "minutes": 5}, None),
        ({"id": 1, "minutes": 6}, "request 1 has had its target already"),
        ({"id": 9, "minutes": 1}, "request 9 is unknown"),
        ({"id": 2, "minutes": None}, "has no target for it"),
        ({"id": 2, "minutes": -1}, "outside bounds"),
        ({"id": 2, "minutes": 9}, None),
        ({"id": 4, "km": 4}, None),
    ]
    places = pipeline.send([(b"key", value) for value, _ in script])
    options = *OPTIONS, "--target=minutes", "--metrics-port=0", "--model-option=bounds=[0,null]"
    first = pipeline.start(*options, hooks=[allow_three])
    pipeline.wait(lambda: pipeline.committed() == len(places), "a commit")
    metrics = first.metrics()
    assert first.end() == 0
    reasons = {place: reason for place, (_, reason) in zip(places, script, strict=True) if reason}
    letters = pipeline.wait_for(pipeline.dead_letters, reasons)
    assert all(reasons[place] in letter["reason"] for place, [letter] in letters.items())

    results = pipeline.wait_for(pipeline.output, set(places) - set(reasons))
    mae = statistics.fmean(abs(y - results[0, i][0]["prediction"]) for i, y in ((1, 5), (2, 9)))
    assert float(re.findall(r"MAE (\S+),", first.log)[-1]) == pytest.approx(mae, rel=1e-3)
    assert metrics["tpmoe_absolute_error_sum"] == pytest.approx(2 * mae)
    assert (metrics["tpmoe_open_requests"], metrics["tpmoe_expired_requests_total"]) == (2, 1)
    assert "2 requests open, 1 expired" in first.log and "nothing is learnt" not in first.log


def test_requests_outlast_a_rewind_and_go_with_their_targets_or_their_key(pipeline):
    def stored():
        latest = {each.key(): each.value() for each in pipeline.read_all(pipeline.changelog)}
        return [key for key, value in latest.items() if value]

    messages = offline.late(offline.stream(1, range(14)), delay=8)
    places = pipeline.send(messages[:12])
    inline.run(pipeline, until=11, id="id", commit_every=4)
    pipeline.rewind(4)  # to the start of a commit, which then looks as if it had failed
    places += pipeline.send(messages[12:])
    pipeline.send([(b"key-0", {"id": "unknown", "y": 1})])
    inline.run(pipeline, until=len(places), id="id", commit_every=len(places) - 4, state="new")
    offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **offline.SMALL)
    assert sum(key.startswith(b"key-0|r") for key in stored()) == 2  # these have no target

    pipeline.send([(b"key-0", {"id": "last", "x": {}}), (b"key-0", None)])
    inline.run(pipeline, until=len(places) + 2, id="id", state="new", delete_on_tombstone=True)
    assert stored() == []
