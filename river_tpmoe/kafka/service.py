"""The service behind `river-tpmoe kafka`: topic in, models, topic out."""

from __future__ import annotations

import dataclasses
import logging
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from quixstreams import Application
from quixstreams.models.topics import TopicConfig
from quixstreams.state.rocksdb import RocksDBOptions

from river_tpmoe.kafka.dataframe import Step
from river_tpmoe.kafka.messages import Reader
from river_tpmoe.kafka.settings import ClientSettings, SettingsError

logger = logging.getLogger("river_tpmoe.kafka")

# Quix Streams' defaults allow a 1 GB cache and 192 MB a partition. The hot models are in memory
# already, so a small cache costs nothing.
_ROCKSDB = RocksDBOptions(
    block_cache_size=16 * 2**20, write_buffer_size=8 * 2**20, max_write_buffer_number=2
)


class BrokerError(RuntimeError):
    """The brokers cannot be reached, or lack the input topic."""


@dataclasses.dataclass(frozen=True)
class Job:
    """The command's options, under their own names."""

    brokers: str
    input_topic: str
    output_topic: str
    dead_letter_topic: str
    group: str
    state_dir: Path
    max_models: int
    commit_interval: float
    broker_timeout: float
    exactly_once: bool
    reset_corrupt: bool


def check_brokers(job: Job, settings: ClientSettings) -> None:
    """Fail early and with the cause, where Quix Streams would retry or create the input topic."""
    errors: list[KafkaError] = []
    quiet = logging.Logger("librdkafka")  # it would repeat each failed attempt
    quiet.addHandler(logging.NullHandler())
    ours = {"bootstrap.servers": job.brokers, "error_cb": errors.append, "logger": quiet}
    try:
        admin = AdminClient(settings.for_client() | ours)
    except KafkaException as error:
        raise SettingsError(settings.redact(error.args[0].str())) from None
    except (TypeError, ValueError) as error:
        raise SettingsError(settings.redact(str(error))) from None
    try:
        topics = admin.list_topics(timeout=job.broker_timeout).topics
    except KafkaException as error:
        admin.poll(0)
        causes = [each for each in errors if each.code() != KafkaError._ALL_BROKERS_DOWN]
        cause = settings.redact((causes or error.args)[0].str())
        raise BrokerError(
            f"cannot reach a Kafka broker at {job.brokers} within {job.broker_timeout:g} s. Check "
            f"the address, and the TLS and SASL settings in --client-config. The cause: {cause}"
        ) from None
    if job.input_topic not in topics:
        raise BrokerError(
            f"the input topic {job.input_topic!r} does not exist on {job.brokers}, or these "
            "credentials may not see it. Create it with a partition for each instance you may run"
        )


def serve(job: Job, settings: ClientSettings, model: Any, reader: Reader) -> None:
    """Run until SIGTERM or Ctrl-C, then commit and return."""
    # At a message a millisecond, librdkafka's 5 ms would make a request of every few results.
    producer_config = settings.for_client()
    if "queue.buffering.max.ms" not in producer_config:  # its other name
        producer_config.setdefault("linger.ms", 25)
    if job.exactly_once:  # a transaction lasts from one commit to the next
        producer_config.setdefault("transaction.timeout.ms", int(1000 * (job.commit_interval + 60)))
    else:
        producer_config.pop("transactional.id", None)
    app = Application(
        # Only the address goes here, since Quix Streams logs it.
        broker_address=job.brokers,
        consumer_extra_config=settings.for_client(),
        producer_extra_config=producer_config,
        consumer_group=job.group,
        auto_offset_reset="earliest",
        commit_interval=job.commit_interval,
        consumer_poll_timeout=0.2,  # how long an idle instance takes to notice SIGTERM
        processing_guarantee="exactly-once" if job.exactly_once else "at-least-once",
        broker_availability_timeout=job.broker_timeout,
        state_dir=job.state_dir,
        rocksdb_options=_ROCKSDB,
        loglevel=None,
        # The caller reports an error once, without the traceback that Quix Streams would log.
        on_consumer_error=lambda *_: False,
        on_processing_error=lambda *_: False,
        on_producer_error=lambda *_: False,
    )
    source = app.topic(job.input_topic, value_deserializer="bytes")
    shape = source.broker_config
    config = TopicConfig(shape.num_partitions, shape.replication_factor)
    output = app.topic(job.output_topic, config=config)
    dead_letters = app.topic(job.dead_letter_topic, config=config)
    dataframe = app.dataframe(source)
    step = Step(dataframe, model, reader, job.max_models, dead_letters, job.reset_corrupt)
    step.results.to_topic(output)
    app.run()
    step.report(now=True)
    logger.info("Stopped")
