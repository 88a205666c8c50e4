"""The service against a broker's limits on timestamps, transactions and retention."""

import contextlib
import functools
import re
import time

import pytest
from confluent_kafka import KafkaError, KafkaException
from quixstreams.internal_consumer import InternalConsumer
from quixstreams.internal_producer import InternalProducer

from river_tpmoe.kafka.outbox import Outbox
from tests.kafka import offline, rig

OPTIONS = [*offline.SMALL_OPTIONS, "--commit-interval=0.2"]
MINUTE, HOUR = 60_000, 3_600_000
LIMITS = {"message.timestamp.before.max.ms": str(HOUR), "message.timestamp.after.max.ms": str(HOUR)}


def now():
    return int(1000 * time.time())


def validate_as_kafka_does(limit):
    """No test broker refuses a timestamp, or a record without a key for a compacted topic."""
    produce = InternalProducer.produce

    def validating(self, topic, value=None, key=None, *args, timestamp=None, **kwargs):
        if abs((timestamp or now()) - now()) > limit:
            return self._on_delivery(KafkaError(KafkaError.INVALID_TIMESTAMP), None)
        if key is None:
            return self._on_delivery(KafkaError(KafkaError.INVALID_RECORD), None)
        produce(self, topic, value, key, *args, timestamp=timestamp, **kwargs)

    InternalProducer.produce = validating


def join_the_group_first():
    """Kafka is slower to start a transaction, so an assignment is waiting when that fails."""
    begin = InternalProducer.begin_transaction
    InternalProducer.begin_transaction = lambda self: time.sleep(1) or begin(self)


def fail_to_close():
    """As the consumer does if an assignment is waiting. The earlier exception is then lost."""
    close = InternalConsumer.close

    def failing(self):
        close(self)
        raise KafkaException(KafkaError(KafkaError._DESTROY)) from None

    InternalConsumer.close = failing


@contextlib.contextmanager
def limited(broker, folder):
    with rig.Pipeline(broker, folder, partitions=1, create_all=False) as pipeline:
        compact = {"cleanup.policy": "compact"}
        topics = {pipeline.output: rig.KEEP | LIMITS, pipeline.dead_letters: compact | LIMITS}
        broker.create(1, topics | {pipeline.changelog: compact})
        yield pipeline


def test_no_timestamp_blocks_a_partition(noida, tmp_path):
    messages, start = offline.stream(1, range(5)), now()
    stamps = [start + 9 * HOUR, start - 9 * HOUR, start - MINUTE, start + 40 * MINUTE, start - 5]
    with limited(noida, tmp_path) as pipeline:

        def send(index):
            return pipeline.send([messages[index]], timestamp=stamps[index])

        def commit():
            pipeline.wait(lambda: pipeline.committed() == pipeline.size(pipeline.input), "a commit")

        places = send(0) + send(1) + send(2)
        bad = pipeline.send([(b"early", b"{")], timestamp=stamps[1])
        bad += pipeline.send([(None, b"{")], timestamp=stamps[0])
        service = pipeline.start(
            *OPTIONS, hooks=[functools.partial(validate_as_kafka_does, 20 * MINUTE)]
        )
        commit()
        pipeline.wait_for(pipeline.dead_letters, bad)
        assert "Rejoining" not in service.log
        assert service.log.count("get the present time") == 1

        places += send(3)  # within the topic's limit, as if that had been lowered since the start
        commit()
        places += send(4)
        offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **offline.SMALL)
        assert re.search("Rejoining.*Invalid timestamp", service.log)
        found = [result.timestamp()[1] for result in pipeline.read(pipeline.output)]
    assert (found[2], found[4]) == (stamps[2], stamps[4])
    assert all(start <= found[index] <= now() for index in (0, 1, 3))


def test_a_clock_that_the_broker_refuses_is_blamed_even_if_closing_fails_too(noida, tmp_path):
    with limited(noida, tmp_path) as pipeline:
        pipeline.send(offline.stream(1, range(1)))
        hooks = [functools.partial(validate_as_kafka_does, -1), fail_to_close]
        service = pipeline.start(*OPTIONS, hooks=hooks)
        assert service.end(None) == 5
    assert "this machine's clock" in service.log.splitlines()[-1]


@pytest.mark.parametrize(
    ("settings", "hours_kept"),
    [
        ({}, [-9, 0, 9]),
        ({"message.timestamp.after.max.ms": str(HOUR)}, [-9, 0]),
        ({"message.timestamp.before.max.ms": str(HOUR)}, [0, 9]),
        ({"message.timestamp.difference.max.ms": str(HOUR)}, [0]),
        (LIMITS | {"message.timestamp.type": "LogAppendTime"}, [-9, 0, 9]),
    ],
)
def test_each_limit_of_a_topic(settings, hours_kept):
    outbox = Outbox(print, "out", settings)
    assert [h for h in (-9, 0, 9) if outbox.allows(now() + h * HOUR)] == hours_kept


@pytest.mark.parametrize(
    ("interval", "settings", "culprit"),
    [
        (900, {}, "--commit-interval 900"),
        (10, {"transaction.timeout.ms": 960_000}, "transaction.timeout.ms in --client-config"),
    ],
)
def test_a_transaction_that_is_too_long_for_the_broker(
    noida, tmp_path, interval, settings, culprit
):
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        options = "--exactly-once", f"--commit-interval={interval}"
        service = pipeline.start(*options, settings=settings, hooks=[join_the_group_first])
        code, line = service.end(None), service.log.splitlines()[-1]
    assert culprit in line and "transaction.max.timeout.ms" in line and "15 minutes" in line
    assert code == 2


def test_retention_overtakes_the_group(noida, tmp_path):
    messages = offline.stream(2, range(9))
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        places = pipeline.send(messages[:4])
        first = pipeline.start(*OPTIONS)
        pipeline.wait(lambda: pipeline.committed() == 4, "a commit")
        assert first.end() == 0

        places += pipeline.send(messages[4:12])[-2:]
        noida.expire(pipeline.input, before=10)
        second = pipeline.start(*OPTIONS, state=first.folder / "state")
        pipeline.wait(lambda: pipeline.committed() == 12, "a commit")
        [warning] = re.findall(
            "(?:WARNING|ERROR|CRITICAL) (?!This instance is waiting).*", second.log
        )
        assert "6 messages" in warning and "The models are kept" in warning

        with second.frozen():
            # The first may reach the instance all the same, in a fetch that was waiting.
            places += pipeline.send(messages[12:13])
            time.sleep(0.2)
            places += pipeline.send(messages[13:])[-1:]
            noida.expire(pipeline.input, before=17)
        results = pipeline.wait_for(pipeline.output, places[-1:])
        assert f"{17 - 12 - ((0, 12) in results)} messages of" in second.log
        assert second.end() == 0
        pipeline.rewind(100)  # the group has read further than the input now goes
        third = pipeline.start(*OPTIONS, state=first.folder / "state")
        pipeline.wait(lambda: pipeline.committed() == 18, "a commit")
        assert third.log.count("has no offset 100, as it was truncated") == 1
        assert pipeline.size(pipeline.output) == len(results)
    read = [place for place in places if place in results]
    offline.check(results, [messages[offset] for _, offset in read], read, **offline.SMALL)
