"""What a released service stored is resumed, and messages keep their released fields."""

import base64
import json
import shutil
import statistics

import pytest

import river_tpmoe
from river_tpmoe.kafka import storage
from tests import stored
from tests.kafka import inline, offline, record, rig
from tests.stored import streams

pytestmark = pytest.mark.usefixtures("own_signal_handlers")

RELEASED = stored.read("v1-kafka.json")
KEY = b"oslo"


def restore(pipeline, changelog):
    for each in changelog:
        value = each["value"] and base64.b64decode(each["value"])
        pipeline.send([(each["key"], value)], pipeline.changelog, headers=each["headers"])


@pytest.fixture
def written(monkeypatch):
    """Each model that is stored, with its generation."""
    found, write = [], storage.write
    monkeypatch.setattr(storage, "write", lambda *args: found.append(args[1:3]) or write(*args))
    return found


@pytest.mark.parametrize("source", ["state folder", "changelog"])
@pytest.mark.parametrize("path", sorted(stored.FOLDER.glob("v*-kafka.zip")), ids=lambda p: p.name)
def test_a_recorded_group_resumes_with_every_model(tmp_path, written, path, source):
    shutil.unpack_archive(path, tmp_path)
    changelog = json.loads((tmp_path / "changelog.json").read_text())
    if source == "changelog":
        shutil.rmtree(tmp_path / "state")
    else:  # as many records, with no model among them
        changelog = [changelog[-1]] * len(changelog)
    old = record.messages(range(record.N_LEARNT))
    new = record.messages(range(record.N_LEARNT, record.N_LEARNT + 1))
    sent, options = new, {"alarms": "alarms" in path.name}
    if "requests" in path.name:  # the features have come before, and only the targets come now
        old += [(key, {"id": "open", "x": value["x"]}) for key, value in new]
        sent, options = [(key, {"id": "open", "y": value["y"]}) for key, value in new], {"id": "id"}
    with (
        rig.broker("noida", tmp_path) as broker,  # of its own, since the group's name is fixed
        rig.Pipeline(broker, tmp_path, partitions=1, group=record.GROUP) as pipeline,
    ):
        pipeline.send(old, timestamp=record.TIMESTAMP)
        restore(pipeline, changelog)
        pipeline.rewind(len(old))
        places = pipeline.send(sent)
        blank = river_tpmoe.TPMoERegressor(seed=99)
        inline.run(pipeline, until=places[-1][1], model=blank, **options)
        results = pipeline.wait_for(pipeline.output, places)

    for (_, value), place in zip(new, places, strict=True):
        assert results[place][0]["prediction"] == pytest.approx(value["y"], abs=3)
    regressors = [(getattr(model, "regressor", model), generation) for model, generation in written]
    found = [(model.n_samples, model.seed, generation) for model, generation in regressors]
    assert found == [(record.N_LEARNT + 1, offline.SMALL["seed"], 3)] * len(record.LEVELS)


def test_a_released_key_goes_on_after_a_rewind_and_learns_nothing_twice(noida, tmp_path, written):
    learnt = stored.LEARNT["kafka"]
    n_old = learnt["n_samples"]
    values = streams.readings(n_old + learnt["next_rows"])
    with rig.Pipeline(noida, tmp_path, partitions=1, group=RELEASED["group"]) as pipeline:
        pipeline.send([(KEY, value) for value in values[:n_old]], timestamp=RELEASED["timestamp"])
        restore(pipeline, RELEASED["changelog"])
        pipeline.rewind()  # only the release's own mark can now tell which messages were learnt
        places = pipeline.send([(KEY, value) for value in values[n_old:]])
        inline.run(pipeline, until=len(values) - 1, model=river_tpmoe.TPMoERegressor(seed=99))
        results = pipeline.wait_for(pipeline.output, places)

    assert results.keys() == set(places)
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
