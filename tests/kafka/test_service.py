"""The service as a process, on the broker that compacts, limits sizes and aborts transactions."""

import functools
import os
import re
import signal
import sys
import uuid

import pytest
from quixstreams import Application
from quixstreams.checkpointing import Checkpoint
from quixstreams.internal_consumer import InternalConsumer
from quixstreams.internal_producer import InternalProducer

from river_tpmoe.kafka import topics
from tests.kafka import offline, rig

# This broker hands partitions over only to a consumer with the same static id.
STATIC = {"group.instance.id": "only"}


def commit_every_12():
    Application.__init__ = functools.partialmethod(Application.__init__, commit_every=12)


def die_at_offset_24():
    def fatal(commit):
        def wrapper(self, *args, **kwargs):
            if (args[0] if args else kwargs["offsets"])[0].offset == 24:
                os.kill(os.getpid(), signal.SIGKILL)
            return commit(self, *args, **kwargs)

        return wrapper

    InternalConsumer.commit = fatal(InternalConsumer.commit)
    InternalProducer.commit_transaction = fatal(InternalProducer.commit_transaction)


def freeze_before_the_first_commit():
    commit = Checkpoint.commit

    def frozen(*args, **kwargs):
        Checkpoint.commit = commit
        print("freezing", file=sys.stderr, flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
        commit(*args, **kwargs)

    Checkpoint.commit = frozen


def test_bad_messages_become_dead_letters_and_sigterm_commits(noida, tmp_path):
    key = b"key-0"
    bad = [
        (key, b"{not json", "not valid JSON"),
        (key, b"\xff\xfe\xfd", "not valid JSON"),
        (None, {"x": {"t": 1}, "y": 1}, "no key"),
        (key, None, "tombstone"),
        (key, {"x": {"t": "soon"}, "y": 1}, "feature 't'"),
        (key, b"\0\0\0\0\x07\x02", "schema 7: pass --schema-registry URL"),
        (key, b'{"x": {"t": Infinity}, "y": 1}', "'t'"),
        (key, b'{"x": {"t": 1}, "y": NaN}', "target 'y'"),
        (key, {"x": {f"f{i}": 1 for i in range(1001)}, "y": 1}, "features"),
        (key, b"\x01" * 3_000_000, "too large"),
        (b"k" * 2_000_000, {"x": {"t": 1}, "y": 1}, "key is too large"),
    ]
    before, after = offline.stream(3, range(8)), offline.stream(3, range(8, 16))
    year = {"retention.ms": "31536000000", "retention.bytes": "-1"}
    with rig.Pipeline(noida, tmp_path, partitions=1, create_all=False, keep=year) as pipeline:
        places = pipeline.send(before, headers={"trace": b"7"}, timestamp=1_900_000_000_000)
        bad_places = pipeline.send([message[:2] for message in bad])
        bad_places += pipeline.send(after[:1], headers={"padding": b"x" * 2_000_000})
        places += pipeline.send(after)
        secrets = {"sasl.username": "ann-the-admin", "sasl.password": "hunter2", "debug": "conf"}
        settings = secrets | {"max.poll.interval.ms": 200_000, "linger.ms": 1}
        service = pipeline.start("--seed=5", "--commit-interval=3600", settings=settings)
        pipeline.wait(lambda: "now processing" in service.log, "the topics to be created")
        for topic in pipeline.output, pipeline.dead_letters:
            assert noida.settings_of(topic).items() >= year.items()
        compacted = {"cleanup.policy": "compact", "segment.bytes": str(topics.SEGMENT_BYTES)}
        assert noida.settings_of(pipeline.changelog).items() >= compacted.items()

        results = pipeline.wait_for(pipeline.output, places)
        offline.check(results, before + after, places, seed=5)
        first = pipeline.read(pipeline.output)[0]
        assert (first.headers(), first.timestamp()[1]) == ([("trace", b"7")], 1_900_000_000_000)
        letters = pipeline.wait_for(pipeline.dead_letters, bad_places)
        reasons = [reason for *_, reason in bad] + ["too large"]
        for place, reason in zip(bad_places, reasons, strict=True):
            assert reason in letters[place][0]["reason"]
        assert letters[bad_places[0]][0].items() >= {("key", key), ("value", "{not json")}

        assert pipeline.committed() == pipeline.size(pipeline.changelog) == 0
        assert service.end() == 0
        assert pipeline.committed() == len(places) + len(bad_places)
        assert pipeline.size(pipeline.changelog) == 3 * 5 + 1
        # Each key has a head, a chunk, two requests and their count. One more ends the commit.

    pairs = zip(before + after, places, strict=True)
    errors = [
        value["y"] - results[place][0]["prediction"] for (_, value), place in pairs if "y" in value
    ]
    mse = float(
        re.findall(r"60 messages \([\d,.]+/s\), 12 dead letters.*MSE (\S+),", service.log)[-1]
    )
    assert mse == pytest.approx(sum(e * e for e in errors) / len(errors), rel=1e-3)
    assert not re.search(
        "hunter2|ann-the-admin|Traceback|will be ignored|Serving|nothing is learnt", service.log
    )


@pytest.mark.parametrize("exactly_once", [False, True])
def test_a_crash_between_the_changelog_and_the_offset_commit(noida, tmp_path, exactly_once):
    options = [*offline.SMALL_OPTIONS, "--commit-interval=600", "--max-models=2"]
    options += ["--exactly-once"] * exactly_once
    settings = STATIC | {"transactional.id": uuid.uuid4()}
    messages = offline.stream(4, range(9))
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        places = pipeline.send(messages)
        hooks = [commit_every_12, die_at_offset_24]
        assert pipeline.start(*options, settings=settings, hooks=hooks).end(None) == -9
        assert pipeline.committed() == 12
        assert exactly_once or pipeline.size(pipeline.changelog) == 2 * (4 * 2 + 1)  # both commits

        pipeline.start(*options, settings=settings, hooks=[commit_every_12])
        # Read only at the end: from a reader that is past an abort, this broker hides the same
        # producer's later transactions.
        pipeline.wait(lambda: pipeline.committed() == 36, "the last commit")
        results = pipeline.wait_for(pipeline.output, places)
    offline.check(results, messages, places, **offline.SMALL)
    copies = [len(results[place]) for place in places]
    assert copies == [1] * 12 + [1 if exactly_once else 2] * 12 + [1] * 12


def test_an_instance_that_wakes_from_a_freeze_stores_nothing(noida, tmp_path):
    options = [*offline.SMALL_OPTIONS, "--commit-interval=0.5"]
    messages = offline.stream(4, range(6))
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        places = pipeline.send(messages[:12])
        sleeper = pipeline.start(*options, settings=STATIC, hooks=[freeze_before_the_first_commit])
        pipeline.wait(lambda: "freezing" in sleeper.log, "the freeze")
        places += pipeline.send(messages[12:])
        pipeline.start(*options, settings=STATIC)
        pipeline.wait(lambda: pipeline.committed() == len(places), "the takeover")
        stored = pipeline.size(pipeline.changelog)

        sleeper.send(signal.SIGCONT)
        pipeline.wait(lambda: "Rejoining" in sleeper.log, "the sleeper to notice")
        assert "lost its partitions" in sleeper.log
        assert pipeline.size(pipeline.changelog) == stored > 0
        offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **offline.SMALL)


def test_state_from_a_newer_release_stops_the_service(noida, tmp_path):
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        headers = {"__column_family__": b"default"}
        pipeline.send([(b"key-1|a", {"version": 99})], pipeline.changelog, headers=headers)
        pipeline.send(offline.stream(2, range(1))[::-1])
        service = pipeline.start("--reset-corrupt")
        assert service.end(None) == 4
        assert "upgrade river-tpmoe" in service.log and "Traceback" not in service.log
        assert (pipeline.committed(), pipeline.size(pipeline.changelog)) == (0, 1)
