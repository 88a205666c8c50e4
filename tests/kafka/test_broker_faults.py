"""The service while brokers fail, on the mock cluster. Results are checked against plain models."""

import signal
import time

import pytest
from confluent_kafka import KafkaError

from tests.kafka import mock, offline, rig

OPTIONS = [*offline.SMALL_OPTIONS, "--commit-interval=0.2", "--max-models=2"]


@pytest.fixture
def feed(cluster, tmp_path):
    with rig.Pipeline(cluster, tmp_path) as pipeline:
        cluster.move_to(1, pipeline.group)
        yield offline.Feed(pipeline, n_keys=4)


def test_retriable_errors_and_a_rolling_restart_end_nothing_and_repeat_nothing(cluster, feed):
    pipeline = feed.pipeline
    moving = KafkaError.NOT_COORDINATOR, KafkaError.COORDINATOR_LOAD_IN_PROGRESS
    feed.send(3)
    cluster.answer(mock.LIST_OFFSETS, KafkaError.NOT_LEADER_FOR_PARTITION)
    service = pipeline.start(*OPTIONS, settings={"session.timeout.ms": 120_000})
    feed.drain()
    feed.settle()

    cluster.answer(mock.OFFSET_FETCH, *moving)
    cluster.answer(mock.OFFSET_COMMIT, *moving, *moving)
    cluster.answer(mock.PRODUCE, KafkaError.NOT_ENOUGH_REPLICAS)
    commits = pipeline.size(pipeline.changelog)
    feed.send(3)
    # Asking for the group's offsets now could take the errors that are meant for the service.
    pipeline.wait(lambda: pipeline.size(pipeline.changelog) > commits, "the models")
    feed.settle()
    assert "waiting for the brokers' reply" in service.log

    for node in mock.NODES:
        feed.send(2)
        with cluster.without(node):
            cluster.move_to(node % 3 + 1, pipeline.group)
            feed.send(2)
            feed.drain()
    assert service.end() == 0
    feed.settle()
    assert all(len(copies) == 1 for copies in feed.check().values())
    assert "Rejoining" not in service.log


def test_an_outage_longer_than_the_session_is_ridden_out(cluster, feed):
    pipeline = feed.pipeline
    options = *offline.SMALL_OPTIONS, "--commit-interval=3600", "--metrics-port=0"
    service = pipeline.start(*options)
    feed.send(5)
    feed.drain()
    with cluster.without(*mock.NODES):
        pipeline.wait(lambda: "Rejoining" in service.log, "the session to expire")
        pipeline.wait(lambda: "waiting for a Kafka broker" in service.log, "a word of the wait")
        status, text = service.get("/health")
        assert status == 503 and "a Kafka broker" in text
    feed.send(5)
    feed.check()
    pipeline.wait(lambda: service.get("/health") == (200, "ok\n"), "health")
    assert service.metrics()["tpmoe_rejoins_total"] >= 1
    assert service.end() == 0


def test_a_refused_commit_is_redone_and_a_crash_loses_nothing(cluster, feed):
    pipeline = feed.pipeline
    service = pipeline.start(*OPTIONS)
    feed.send(3)
    feed.settle()
    cluster.answer(mock.OFFSET_COMMIT, KafkaError.ILLEGAL_GENERATION)
    feed.send(3)
    feed.settle()
    assert "Rejoining the group at the last commit" in service.log
    feed.send(6)
    pipeline.wait_for(pipeline.output, feed.places[:28])
    service.end(signal.SIGKILL)
    feed.send(3)
    pipeline.start(*OPTIONS)
    feed.check()


def test_an_error_that_will_not_pass_ends_the_service(cluster, feed):
    cluster.answer(mock.OFFSET_COMMIT, KafkaError.GROUP_AUTHORIZATION_FAILED)
    feed.send(1)
    service = feed.pipeline.start(*OPTIONS)
    assert service.end(None) == 5
    assert "Group authorization failed" in service.log.splitlines()[-1]


def test_the_timeout_holds_even_while_a_commit_waits(cluster, feed):
    options = *offline.SMALL_OPTIONS, "--commit-interval=3600", "--broker-timeout=4"
    service = feed.pipeline.start(*options)
    feed.send(1)
    feed.drain()
    start = time.monotonic()
    with cluster.without(*mock.NODES):
        assert service.end() == 5
    assert time.monotonic() - start > 3.5, "it gave up early"
    assert "no Kafka broker has answered for 4 s" in service.log.splitlines()[-1]
