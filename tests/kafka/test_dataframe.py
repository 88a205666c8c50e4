"""`predict_and_learn` inside an application of the user's, in this process."""

import datetime
import json
import math
import re
from functools import partialmethod
from pathlib import Path

import pytest
from quixstreams import Application
from quixstreams.sinks import BaseSink, SinkBackpressureError
from quixstreams.state import PartitionTransaction

import river_tpmoe
from river_tpmoe.kafka import cache, commits, predict_and_learn, storage
from tests.kafka import offline, rig
from tests.kafka.inline import application, clients, run, small_model


@pytest.fixture
def pipeline(request, tmp_path, own_signal_handlers):
    broker = request.getfixturevalue(getattr(request, "param", "noida"))
    with rig.Pipeline(broker, tmp_path, partitions=1) as pipeline:
        yield pipeline


def check(pipeline, messages, places):
    results = pipeline.wait_for(pipeline.output, places)
    offline.check(results, messages, places, **offline.SMALL)


def spy(monkeypatch, owner, name, events, label):
    original = getattr(owner, name)

    def wrapper(*args, **kwargs):
        events.append(label(*args))
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, name, wrapper)


def test_each_commit_stores_each_model_once_before_the_changelog(pipeline, monkeypatch):
    events = []
    spy(monkeypatch, storage, "write", events, lambda state, model, *_: model.n_jobs)
    spy(monkeypatch, storage, "read", events, lambda state: "load")
    spy(monkeypatch, PartitionTransaction, "prepare", events, lambda _: "changelog")
    messages = [each for each in offline.stream(2, range(23)) if "y" in each[1]]
    places = pipeline.send(messages)
    pipeline.send([(b"key-0", {"x": {"t": "soon"}})] * 2)
    run(pipeline, until=41, commit_every=20)
    # Every model has n_jobs=1, and the last commit, of dead letters alone, stores none.
    assert events == ["load", "load", 1, 1, "changelog", 1, 1, "changelog", "changelog"]
    assert pipeline.size(pipeline.changelog) == 2 * (2 * 2 + 1)
    check(pipeline, messages, places)


def test_evictions_lose_nothing_and_bring_the_commit_forward(pipeline, monkeypatch):
    monkeypatch.setattr(commits, "MAX_UNCOMMITTED_BYTES", 1)
    held = []
    spy(monkeypatch, cache.StateCache, "store_changed", held, len)
    messages = offline.stream(5, range(8))
    places = pipeline.send(messages)
    run(pipeline, until=39, max_models=2)
    assert len(held) > 5 and max(held) == 2
    check(pipeline, messages, places)


@pytest.mark.parametrize("pipeline", ["tansu"], indirect=True)
def test_a_restart_with_the_same_state_folder(pipeline):
    messages = offline.stream(2, range(10))
    for start in 0, 10:
        pipeline.send(messages[start : start + 10])
        run(pipeline, until=start + 9)
    check(pipeline, messages, [(0, offset) for offset in range(20)])


def test_a_changelog_that_comes_unpaused_does_not_reach_the_dataframe(pipeline):
    messages, seen = offline.stream(2, range(3)), []
    places = pipeline.send(messages[:4])
    app, dataframe = application(pipeline, until=5, commit_every=2)
    consumer = dataframe.processing_context.consumer
    pause = consumer.pause

    def pause_late(partitions):
        """The pause at the assignment is lost, and the last rows wait for the next one."""
        seen.append(partitions)
        if len(seen) == 2:
            places.extend(pipeline.send(messages[4:]))
        if len(seen) > 1:
            pause(partitions)

    consumer.pause = pause_late
    predict_and_learn(dataframe, small_model()).to_topic(app.topic(pipeline.output))
    app.run(timeout=rig.PATIENCE)
    assert [each.topic for each in seen[1]] == [pipeline.changelog]
    check(pipeline, messages, places)


def test_a_rewound_group_keeps_its_models_without_its_folder(pipeline, tmp_path):
    messages = offline.stream(2, range(20))
    places = pipeline.send(messages[:20])
    run(pipeline, until=19, commit_every=8)
    pipeline.rewind(3)
    (tmp_path / "state").rename(tmp_path / "lost")
    places += pipeline.send(messages[20:])
    run(pipeline, until=39)
    check(pipeline, messages, places)
    assert pipeline.size(pipeline.output) == 40


def test_a_group_whose_changelog_is_gone_is_told(pipeline, caplog):
    pipeline.send(offline.stream(1, range(2)))
    pipeline.rewind(1)
    run(pipeline, until=1)
    assert f"{pipeline.changelog} has no model for it" in caplog.text


def test_a_tombstone_deletes_for_good_and_only_once(pipeline, tmp_path):
    first, second = offline.stream(2, range(4)), offline.stream(2, range(4, 8))
    places = pipeline.send(first)
    pipeline.send([(b"key-0", None), (b"key-1", None), (b"never-seen", None)])
    later = pipeline.send(second[:1])
    run(pipeline, until=11, commit_every=3, delete_on_tombstone=True)
    latest = {record.key(): record.value() for record in pipeline.read_all(pipeline.changelog)}
    assert {key for key, value in latest.items() if value} == {b"key-0|b", b"key-0|b0"}

    pipeline.rewind(8)  # to before the tombstone of key-0, which has a new model since
    (tmp_path / "state").rename(tmp_path / "lost")
    later += pipeline.send(second[1:])
    run(pipeline, until=18, delete_on_tombstone=True)
    results = pipeline.wait_for(pipeline.output, later)
    for messages, at in (first, places), (second, later):
        offline.check({place: results[place] for place in at}, messages, at, **offline.SMALL)
    assert pipeline.size(pipeline.dead_letters) == 0


def test_models_go_back_when_another_sink_aborts_the_commit(pipeline):
    class Busy(BaseSink):
        flushes = 0

        def add(self, **message):
            pass

        def flush(self):
            self.flushes += 1
            if self.flushes == 2:
                raise SinkBackpressureError(retry_after=0.1)

    messages = offline.stream(2, range(15))
    places = pipeline.send(messages)
    app, dataframe = application(pipeline, until=29, commit_every=10)
    predict_and_learn(dataframe, small_model()).to_topic(app.topic(pipeline.output)).sink(Busy())
    app.run(timeout=rig.PATIENCE)
    check(pipeline, messages, places)
    assert pipeline.size(pipeline.output) == 40  # the middle ten went round twice


def test_a_model_over_the_brokers_limit_is_recovered(pipeline, tmp_path):
    rows = [{f"f{i}": math.sin(i * t + 0.5) for i in range(1000)} for t in range(6)]
    messages = [(b"wide", {"x": x, "y": x["f1"]}) for x in rows]
    options = {"n_particles": 200, "window": 8, "seed": 1}
    model = river_tpmoe.TPMoERegressor(**options)
    places = pipeline.send(messages[:4])
    run(pipeline, until=3, model=model)
    assert pipeline.size(pipeline.changelog) >= 5  # over two chunks of 512 KiB, a head, the end
    (tmp_path / "state").rename(tmp_path / "lost")
    places += pipeline.send(messages[4:])
    run(pipeline, until=5, model=model)
    offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **options)


def test_rows_of_one_message_with_keys_and_dates_of_the_users_making(pipeline):
    days = [datetime.datetime(2024, 1, day) for day in range(1, 7)]
    rows = [{"site": 7, "day": day.isoformat(), "load": day.day**2} for day in days]
    pipeline.send([(b"batch", rows[:3]), (b"batch", rows[3:])])
    app, dataframe = application(pipeline, until=1)
    dataframe = dataframe.apply(lambda batch: batch, expand=True).group_by("site")
    predict_and_learn(dataframe, small_model(), target="load", features=["day"])
    results = app.run(timeout=rig.PATIENCE)

    model = small_model()
    for day, result in zip(days, results, strict=True):
        assert result["prediction"] == pytest.approx(model.predict_one({"day": day}))
        model.learn_one({"day": day}, day.day**2)


def test_numbers_that_json_lacks_become_null(pipeline, monkeypatch):
    monkeypatch.setattr(river_tpmoe.StudentTMixture, "mean", math.nan)
    places = pipeline.send([(b"key", {"x": {}})])
    app, dataframe = application(pipeline, until=0)
    predict_and_learn(dataframe, small_model())
    (result,) = app.run(timeout=rig.PATIENCE)
    assert json.loads(json.dumps(result, allow_nan=False))["prediction"] is None
    assert (result["partition"], result["offset"]) == places[0]


def test_without_a_dead_letter_topic_a_bad_message_raises(pipeline):
    pipeline.send([(b"key", {"x": {"t": 1}, "y": "many"})])
    app, dataframe = application(pipeline)
    predict_and_learn(dataframe, small_model())
    with pytest.raises(ValueError, match="target 'y' must be a finite number"):
        app.run(timeout=rig.PATIENCE)
    assert pipeline.committed() == 0


def test_bad_arguments(pipeline):
    _, dataframe = application(pipeline)
    with pytest.raises(TypeError, match="must be a TPMoERegressor"):
        predict_and_learn(dataframe, river_tpmoe.TPMoERegressor)
    with pytest.raises(ValueError, match="max_models"):
        predict_and_learn(dataframe, small_model(), max_models=0)
    with pytest.raises(ValueError, match="horizon must be a whole number"):
        predict_and_learn(dataframe, small_model(), horizon=1.5)
    predict_and_learn(dataframe, small_model())
    with pytest.raises(ValueError, match="pass another name"):
        predict_and_learn(dataframe, small_model())


def test_the_manuals_example(pipeline, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "kafka.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[-1], example := {})
    topics = dict.fromkeys(["readings", "alarms", "unusable"], {})
    topics["changelog__alarms--readings--tpmoe"] = {"cleanup.policy": "compact"}
    pipeline.broker.create(1, topics)
    loads = [10 + math.sin(t) for t in range(120)] + [1000]
    rows = [{"site": "Oslo", "temperature": t % 5, "load": load} for t, load in enumerate(loads)]
    pipeline.send([(b"oslo", row) for row in rows], topic="readings")

    def start(app, *args, init=Application.__init__, **options):
        options |= {"state_dir": tmp_path, "loglevel": None, **clients(pipeline.broker)}
        init(app, *args, on_message_processed=lambda *at: at[2] == 120 and app.stop(), **options)

    monkeypatch.setattr(Application, "__init__", start)
    monkeypatch.setattr(Application, "run", partialmethod(Application.run, timeout=rig.PATIENCE))
    example["main"](pipeline.broker.address)
    assert pipeline.wait_for("alarms", [(0, 120)]).keys() == {(0, 120)}
