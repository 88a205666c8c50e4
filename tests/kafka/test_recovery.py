"""An instance gains a partition whose changelog has moved on without its state folder."""

import shutil
import sys
import time
import types

import pytest
from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from quixstreams import message_context
from quixstreams.exceptions import QuixException
from quixstreams.internal_consumer import InternalConsumer
from quixstreams.state.exceptions import InvalidStoreChangelogOffset
from quixstreams.state.recovery import RecoveryManager
from quixstreams.state.rocksdb import RocksDBStore, RocksDBStorePartition

from river_tpmoe.kafka import predict_and_learn, recovery
from river_tpmoe.kafka.adapter import Folder
from river_tpmoe.kafka.faults import PartitionsLost
from tests.kafka import inline, offline, rig

FAMILY = {"__column_family__": b"default"}
COMPACT = {"cleanup.policy": "compact"}


@pytest.fixture
def pipeline(noida, tmp_path, own_signal_handlers):
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        yield pipeline


def serve(pipeline, state, messages, **options):
    """Send messages, and have an instance with the folder `state` commit them."""
    places = pipeline.send(messages)
    inline.run(pipeline, until=places[-1][1], state=state, **options)
    return places


def share(pipeline, state):
    """Return the name of another instance's folder, which is as far as `state` is."""
    shutil.copytree(pipeline.folder / state, pipeline.folder / "other")
    return "other"


def check(pipeline, messages, places):
    """These results are those of new models that are given only these messages."""
    results = pipeline.wait_for(pipeline.output, places)
    offline.check({place: results[place] for place in places}, messages, places, **offline.SMALL)


def fail_to_commit(pipeline, state, messages, monkeypatch):
    """Leave the models that learnt `messages` in the changelog, and the offsets as they were."""

    def refuse(*args, **kwargs):
        raise KafkaException(KafkaError(KafkaError.ILLEGAL_GENERATION))

    places = pipeline.send(messages)
    with monkeypatch.context() as patch, pytest.raises(QuixException, match="generation id"):
        patch.setattr(InternalConsumer, "commit", refuse)
        inline.run(pipeline, until=places[-1][1], state=state)
    return places


def renew_changelog(pipeline, settings=COMPACT):
    pipeline.broker.delete(pipeline.changelog)
    pipeline.broker.create(1, {pipeline.changelog: settings})


def report_idle_recovery():
    """Say when a recovery finds nothing to read, and let Quix Streams call it stuck at once."""
    update = RecoveryManager._update_recovery_status

    def reporting(manager):
        update(manager)
        print("nothing to read", file=sys.stderr, flush=True)

    RecoveryManager._update_recovery_status = reporting
    RecoveryManager.MAX_INVALID_OFFSET_ATTEMPTS = 0


def test_recovery_waits_for_the_commits_behind_an_open_transaction(pipeline):
    options = [
        *offline.SMALL_OPTIONS,
        "--exactly-once",
        "--commit-interval=0.2",
        "--metrics-port=0",
    ]
    feed = offline.Feed(pipeline, n_keys=2)
    crashed = Producer(
        pipeline.broker.config
        | {"transactional.id": f"{pipeline.group}-crashed", "transaction.timeout.ms": 600_000}
    )
    crashed.init_transactions(rig.PATIENCE)
    first = pipeline.start(*options)
    feed.send(3)
    feed.settle()
    crashed.begin_transaction()
    crashed.produce(pipeline.changelog, b"never committed", b"key-0|a", headers=FAMILY)
    crashed.flush(rig.PATIENCE)
    feed.send(3)
    feed.settle()
    assert first.end() == 0

    feed.send(3)
    unsafe = {"isolation.level": "read_uncommitted"}  # it would recover the open transaction
    restart, newcomer = {"state": first.folder / "state"}, {"settings": unsafe}
    for how in restart, newcomer:
        heir = pipeline.start(*options, **how, hooks=[report_idle_recovery])
        pipeline.wait(lambda heir=heir: "nothing to read" in heir.log, "the recovery")
        assert "Recovery process complete" not in heir.log and "Rebuilding" not in heir.log
        assert "waiting for an open transaction in partition 0" in heir.log
        status, text = heir.get("/health")
        assert status == 503 and "an open transaction" in text
        assert how is newcomer or heir.end() == 0

    crashed.abort_transaction(rig.PATIENCE)  # as the broker does when it times out
    feed.settle()
    assert all(len(copies) == 1 for copies in feed.check().values())
    pipeline.wait(lambda: heir.get("/health")[0] == 200, "health")
    assert "Rejoining" not in heir.log and "Ignoring the client setting isolation" in heir.log


def test_a_deleted_key_stays_deleted_after_its_tombstones_are_purged(pipeline):
    hasty = {"delete.retention.ms": "1", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    renew_changelog(pipeline, COMPACT | hasty)
    before, after = offline.stream(2, range(4)), offline.stream(2, range(4, 8))
    places = serve(pipeline, "absent", before)
    serve(pipeline, share(pipeline, "absent"), [(b"key-0", None)], delete_on_tombstone=True)

    def purged():
        pipeline.send([(b"end", None)], pipeline.changelog, headers=FAMILY)  # rolls the segment
        return not any(b"key-0" in each.key() for each in pipeline.read_again(pipeline.changelog))

    pipeline.wait(purged, "compaction")
    later = serve(pipeline, "absent", after)
    check(pipeline, after[::2], later[::2])  # key-0 starts afresh
    check(pipeline, before[1::2] + after[1::2], places[1::2] + later[1::2])


def test_a_failed_commit_that_another_instance_applied_is_not_lost(pipeline, monkeypatch, caplog):
    messages = offline.stream(2, range(7))
    places = serve(pipeline, "a", messages[:4])
    places += fail_to_commit(pipeline, share(pipeline, "a"), messages[4:6], monkeypatch)
    inline.run(pipeline, until=4, state="a")  # passes over that commit, and redoes only key-0's row
    pipeline.rewind(6)  # as a newcomer does, which applies that commit and so skips key-1's row
    places += serve(pipeline, "a", messages[6:])
    check(pipeline, messages, places)
    assert "Rebuilding" not in caplog.text


def test_a_folder_is_not_mixed_with_a_changelog_that_was_made_anew(pipeline, tmp_path, caplog):
    serve(pipeline, "old", offline.stream(2, range(4)), commit_every=4)
    renew_changelog(pipeline)
    messages = offline.stream(2, range(4, 10))
    places = pipeline.send(messages[:8])
    with pytest.raises(InvalidStoreChangelogOffset):
        inline.run(pipeline, until=places[-1][1], state="old")
    assert (pipeline.committed(), pipeline.size(pipeline.changelog)) == (8, 0)

    inline.run(pipeline, until=places[-1][1], state="new", commit_every=4)  # just as many records
    places += serve(pipeline, "old", messages[8:])
    check(pipeline, messages, places)
    [kept] = (tmp_path / "old").rglob("0.replaced-*")
    assert str(kept) in caplog.text


def test_a_changelog_that_lost_its_start_is_read_from_what_is_left(pipeline, tmp_path, caplog):
    renew_changelog(pipeline, rig.KEEP | {"cleanup.policy": "compact,delete"})
    messages = [each for each in offline.stream(2, range(6)) if each[0] == b"key-1"]
    serve(pipeline, "absent", offline.stream(1, range(2)))
    places = serve(pipeline, share(pipeline, "absent"), messages[:3])
    pipeline.broker.expire(pipeline.changelog, before=3)  # all that the first instance wrote
    places += serve(pipeline, "absent", messages[3:])
    check(pipeline, messages, places)
    assert f"{pipeline.changelog} starts at offset 3" in caplog.text
    [kept] = (tmp_path / "absent").rglob("0.replaced-*")
    with RocksDBStorePartition(str(kept)) as old:
        assert old.begin().as_state(b"key-0").exists(b"b")  # the only copy of that model

    serve(pipeline, "absent", [(b"key-0", None)], delete_on_tombstone=True)
    assert not list((tmp_path / "absent").rglob("*.replaced-*"))


def test_a_topic_made_anew_is_told_from_a_rewind_and_from_one_that_lost_its_end(pipeline):
    def renew(messages, timestamp):
        pipeline.broker.delete(pipeline.input)
        pipeline.broker.create(1, {pipeline.input: rig.KEEP})
        pipeline.rewind()
        pipeline.send(messages, timestamp=timestamp)

    def predictions():
        app, dataframe = inline.application(pipeline, until=pipeline.size(pipeline.input) - 1)
        predict_and_learn(dataframe, inline.small_model())
        return [result["prediction"] for result in app.run(timeout=rig.PATIENCE)]

    rows, now = [(b"key", {"x": {}, "y": t % 5}) for t in range(24)], int(1000 * time.time())
    pipeline.send(rows[:8], timestamp=now)
    found = predictions()
    renew(rows[8:20], now - 1000)  # longer, and with earlier times
    found += predictions()
    renew(rows[8:14], now - 1000)  # the same, but for its end
    pipeline.send(rows[20:], timestamp=now + 1)
    found += predictions()
    pipeline.rewind()
    assert predictions() == []

    model = inline.small_model()
    for (_, value), prediction in zip(rows, found, strict=True):
        assert prediction == pytest.approx(model.predict_one({}))
        model.learn_one({}, value["y"])


def test_a_successor_is_noticed_after_the_input_was_truncated(pipeline):
    pipeline.send(offline.stream(1, range(4)))
    pipeline.rewind(100)  # the group had read further than the input now goes
    app, dataframe = inline.application(pipeline, until=3, commit_every=2)
    context = dataframe.processing_context

    def commit_as_a_successor_does(_):
        if message_context().offset == 3:
            end = TopicPartition(pipeline.input, 0, 4)
            context.consumer.commit(offsets=[end], asynchronous=False)

    predict_and_learn(dataframe.update(commit_as_a_successor_does), inline.small_model())
    with pytest.raises(PartitionsLost):
        app.run(timeout=rig.PATIENCE)
    assert pipeline.size(pipeline.changelog) == 3  # the first commit's chunk, head and end


def test_only_a_recovery_that_was_interrupted_lately_may_go_on(tmp_path, monkeypatch):
    record = types.SimpleNamespace(
        key=lambda: b"key|a0", value=lambda: b"a chunk", offset=lambda: 7, headers=list
    )
    with RocksDBStore("tpmoe", "in", str(tmp_path)) as store:
        recovery._take(Folder(store, 0), {}, record)
        store.revoke_partition(0)
        folder, tomorrow = Folder(store, 0), time.time() + 86_400
        assert folder.offset == 7 and recovery._missed_no_tombstone(folder, record)
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: tomorrow)
            assert not recovery._missed_no_tombstone(folder, record)
        folder.move_to(8)  # as a commit does
        assert not recovery._missed_no_tombstone(folder, record)
