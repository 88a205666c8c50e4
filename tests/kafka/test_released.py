"""A key's released changelog records are recovered, and messages keep their released fields."""

import base64
import statistics

import pytest

import river_tpmoe
from river_tpmoe.kafka import storage
from tests import stored
from tests.kafka import inline, rig
from tests.stored import streams

pytestmark = pytest.mark.usefixtures("own_signal_handlers")

RELEASED = stored.read("v1-kafka.json")
KEY = b"oslo"


def restore(pipeline, learnt):
    """Leave the topics and the group's offset as the release left them, with no state folder."""
    pipeline.send([(KEY, value) for value in learnt], timestamp=RELEASED["timestamp"])
    for record in RELEASED["changelog"]:
        value = record["value"] and base64.b64decode(record["value"])
        pipeline.send([(record["key"], value)], pipeline.changelog, headers=record["headers"])
    pipeline.rewind(len(learnt))


def test_a_released_key_goes_on_and_learns_nothing_twice(noida, tmp_path, monkeypatch):
    learnt = stored.LEARNT["kafka"]
    n_old = learnt["n_samples"]
    values = streams.readings(n_old + learnt["next_rows"])
    for_new_keys = river_tpmoe.TPMoERegressor(seed=99)
    written, write = [], storage.write
    monkeypatch.setattr(storage, "write", lambda *args: written.append(args[1:3]) or write(*args))

    with rig.Pipeline(noida, tmp_path, partitions=1, group=RELEASED["group"]) as pipeline:
        restore(pipeline, values[:n_old])
        # A message with no target fetches the records and leaves them as they are. After the
        # rewind, only the release's own mark can tell which messages were learnt.
        question = pipeline.send([(KEY, {"x": values[n_old]["x"]})])
        inline.run(pipeline, until=n_old, model=for_new_keys)
        assert not written
        pipeline.rewind()
        places = pipeline.send([(KEY, value) for value in values[n_old:]])
        inline.run(pipeline, until=len(values), model=for_new_keys)
        results = pipeline.wait_for(pipeline.output, places)

    assert results.keys() == {*question, *places}
    predictions = [results[place][0]["prediction"] for place in places]
    errors = [p - value["y"] for p, value in zip(predictions, values[n_old:], strict=True)]
    assert statistics.fmean(e**2 for e in errors) < stored.MSE_ALLOWANCE * learnt["mse"]
    [(model, generation)] = written
    assert (model.n_samples, generation) == (len(values), 3)  # the release made two commits
    assert stored.options(model, learnt["options"]) == learnt["options"]


def test_results_and_dead_letters_keep_their_fields(noida, tmp_path):
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        good, bad = pipeline.send([(KEY, {"x": {"t": 0}, "y": 1.5}), (KEY, {"x": 1})])
        inline.run(pipeline, until=1)
        [result] = pipeline.wait_for(pipeline.output, [good])[good]
        [letter] = pipeline.wait_for(pipeline.dead_letters, [bad])[bad]
    assert result.keys() >= set(stored.SURFACE["result fields"])
    assert letter.keys() >= set(stored.SURFACE["dead letter fields"])
