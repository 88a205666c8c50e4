"""The service behind `river-tpmoe kafka`: topic in, models, topic out.

A request that fails retriably is repeated where it is. Any other fault that passes, such as a
session or a transaction that expired during an outage, has one cure: the clients are replaced, and
the instance rejoins its group at the last commit, as it would after a crash.
"""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import signal
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError
from quixstreams import message_context
from quixstreams.state.rocksdb import RocksDBOptions

from river_tpmoe.kafka import faults, metrics, topics
from river_tpmoe.kafka.adapter import Application
from river_tpmoe.kafka.brokers import Brokers
from river_tpmoe.kafka.faults import REQUEST_SECONDS, Unavailable
from river_tpmoe.kafka.logs import logger
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.outbox import Outbox
from river_tpmoe.kafka.settings import ClientSettings, SettingsError
from river_tpmoe.kafka.step import Step, StepOptions

# Quix Streams' defaults allow a 1 GB cache and 192 MB a partition. The hot models are in memory
# already, so a small cache costs nothing.
_ROCKSDB = RocksDBOptions(
    block_cache_size=16 * 2**20, write_buffer_size=8 * 2**20, max_write_buffer_number=2
)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # before rejoining, which makes the whole group rebalance
_START = "its clients to start"
_COMMIT_SECONDS = 60  # how long a transaction may last beyond the commit interval


@dataclasses.dataclass(frozen=True)
class Job:
    """The command's options that concern the clients, under their own names."""

    brokers: str
    input_topic: str
    output_topic: str
    dead_letter_topic: str
    group: str
    state_dir: Path
    commit_interval: float
    broker_timeout: float
    exactly_once: bool
    metrics_host: str
    metrics_port: int | None


class Service:
    """One instance. Its counts outlast the applications that it runs."""

    def __init__(self, job: Job, settings: ClientSettings, step_options: StepOptions) -> None:
        self.brokers = Brokers(job.brokers, settings, job.input_topic)
        self._job, self._settings, self._step_options = job, settings, step_options
        self._meter = Meter(step_options.results.level)
        self._waits = faults.Waits(settings.redact)
        self._refused_at = -1  # the number of commits when the broker last refused a timestamp
        # A new producer with the same id aborts its predecessor's transaction.
        self._transactional_id = f"{job.group}-{uuid.uuid4()}"
        self._app: Application | None = None

    def run(self, give_up: Callable[[Unavailable], Any]) -> None:
        """Run until SIGTERM or Ctrl-C, then commit and return.

        Once the brokers have been gone for too long, another thread calls `give_up`. That must end
        the process, since a client that waits for a broker cannot be interrupted.
        """
        job, waits = self._job, self._waits
        with contextlib.ExitStack() as stack:
            for number in signal.SIGINT, signal.SIGTERM:
                stack.callback(signal.signal, number, signal.signal(number, self._stop))
            waits.begin(_START)
            if job.metrics_port is not None:
                address = job.metrics_host, job.metrics_port
                stack.enter_context(metrics.serving(*address, self._meter, waits))
            stack.enter_context(self.brokers.watching(job.broker_timeout, waits, give_up))
            self._run_until_stopped()
        self._meter.report()
        self._step_options.reader.warn_if_untaught()
        logger.info("Stopped")

    def _run_until_stopped(self) -> None:
        meter, waits, pause = self._meter, self._waits, 0.0
        while not waits.stopping:
            commits = meter.commits
            try:
                return self._run_application()
            except Exception as error:
                if waits.stopping and isinstance(error, faults.Unreachable):
                    return  # all was committed before the wait for a schema
                if waits.stopping or not self._can_rejoin_after(error):
                    raise
                cause = self._settings.redact(faults.describe(error))
            logger.warning("Rejoining the group at the last commit, after: %s", cause)
            waits.begin(_START)
            meter.rejoins, meter.lag = meter.rejoins + 1, {}
            gc.collect()  # the old clients and models, before there are new ones
            pause = min(2 * pause, _LONGEST_PAUSE) if meter.commits == commits else 0.0
            waits.sleep(pause := max(pause, _FIRST_PAUSE))

    def _can_rejoin_after(self, error: Exception) -> bool:
        if faults.has_code(error, KafkaError.INVALID_TRANSACTION_TIMEOUT):
            request = f"--commit-interval {self._job.commit_interval:g} plus {_COMMIT_SECONDS} s"
            if "transaction.timeout.ms" in self._settings.values:
                request = "transaction.timeout.ms in --client-config"
            raise SettingsError(
                f"with --exactly-once, {request} is over the broker's transaction.max.timeout.ms "
                "(15 minutes by default). Lower the first, or raise the second"
            ) from None
        if not faults.has_code(error, KafkaError.INVALID_TIMESTAMP):
            return faults.is_passing(error)
        if self._refused_at == self._meter.commits:
            raise Unavailable(
                "the broker refuses even the present time as an invalid timestamp: check this "
                "machine's clock, and the message.timestamp settings of the output, dead-letter "
                "and changelog topics. A restart resumes from the last commit"
            ) from None
        self._refused_at = self._meter.commits  # results get the present time until the next
        return True

    def _run_application(self) -> None:
        job = self._job
        self.brokers.check_input(REQUEST_SECONDS)
        app = self._new_application()
        source = app.topic(job.input_topic, value_deserializer="bytes")
        output = topics.open_like(app, job.output_topic, source)
        topics.warn_if_shorter(output, source)
        dead_letters = topics.open_like(app, job.dead_letter_topic, source)
        dataframe = app.dataframe(source)
        step = Step(dataframe, self._step_options, dead_letters, self._meter, self._waits)
        store, committer = step.store, step.committer
        outbox = Outbox(store.producer.produce, output.name, app.settings_of(output))
        outbox.keeps_timestamps = lambda: self._refused_at != self._meter.commits
        app.poll_through(outbox.poll)
        committer.release_results = outbox.flush

        def answer(value: Any, key: Any, timestamp: int, headers: Any) -> None:
            committer.warn_of_gap(message_context())
            for result in step.process(value, key, timestamp, headers):
                outbox.add(result, key, timestamp, headers)

        dataframe.update(answer, metadata=True)
        committer.each_second.append(lambda: self._each_second(app))
        self._app = app
        try:
            app.serve()
        finally:
            self._app = None

    def _each_second(self, app: Application) -> None:
        self._waits.end(_START)
        if self._waits.stopping:  # the signal came before the application could take it
            app.stop()

    def _new_application(self) -> Application:
        job = self._job
        consumer_config, producer_config = self._settings.for_client(), self._settings.for_client()
        # At a message a millisecond, librdkafka's 5 ms would make a request of every few results.
        if "queue.buffering.max.ms" not in producer_config:  # its other name
            producer_config.setdefault("linger.ms", 25)
        if job.exactly_once:  # a transaction lasts from one commit to the next
            milliseconds = int(1000 * (job.commit_interval + _COMMIT_SECONDS))
            producer_config.setdefault("transaction.timeout.ms", milliseconds)
            producer_config.setdefault("transactional.id", self._transactional_id)
            # Recovery must not read an aborted commit, whose results were aborted with it.
            if consumer_config.pop("isolation.level", "").lower() == "read_uncommitted":
                logger.warning("Ignoring the client setting isolation.level: the service sets it")
        else:
            producer_config.pop("transactional.id", None)
        return Application(
            # Only the address goes here, since Quix Streams logs it.
            broker_address=job.brokers,
            consumer_extra_config=consumer_config,
            producer_extra_config=producer_config,
            consumer_group=job.group,
            auto_offset_reset="earliest",
            commit_interval=job.commit_interval,
            consumer_poll_timeout=0.2,  # how long an idle instance takes to notice SIGTERM
            processing_guarantee="exactly-once" if job.exactly_once else "at-least-once",
            broker_availability_timeout=0,  # it probes too seldom, and not during a commit
            state_dir=job.state_dir,
            rocksdb_options=_ROCKSDB,
            loglevel=None,
            # The caller reports an error once, without the traceback that Quix Streams would log.
            on_consumer_error=lambda *_: False,
            on_processing_error=lambda *_: False,
            on_producer_error=lambda *_: False,
        )

    def _stop(self, number: int, _: Any) -> None:
        if number == signal.SIGINT:  # a second Ctrl-C does not wait for the commit
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._waits.stopping = True
        if self._app is not None:
            self._app.stop()
