"""Whether any broker answers: at the start, and for as long as the service runs."""

from __future__ import annotations

import collections
import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from quixstreams.models.topics.exceptions import TopicNotFoundError

from river_tpmoe.kafka.faults import Unavailable, Waits, describe
from river_tpmoe.kafka.settings import ClientSettings, SettingsError

_PROBE_EVERY, _PROBE_SECONDS = 1.0, 3.0


class Brokers:
    """A client of its own, so that it is heard while the service's are stuck in a request."""

    def __init__(self, address: str, settings: ClientSettings, input_topic: str) -> None:
        self._address, self._settings, self._topic = address, settings, input_topic
        self._errors: collections.deque[KafkaError] = collections.deque(maxlen=10)
        quiet = logging.Logger("librdkafka")  # it would repeat each failed attempt
        quiet.addHandler(logging.NullHandler())
        ours = {
            "bootstrap.servers": address,
            "allow.auto.create.topics": False,
            "reconnect.backoff.ms": 100,
            "reconnect.backoff.max.ms": 500,
            "error_cb": self._errors.append,
            "logger": quiet,
        }
        try:
            self._admin = AdminClient(settings.for_client() | ours)
        except (KafkaException, TypeError, ValueError) as error:
            raise SettingsError(f"--client-config: {settings.redact(describe(error))}") from None

    def check(self, seconds: float) -> None:
        """Fail early and with the cause, where Quix Streams would retry."""
        try:
            self.check_input(seconds)
        except TopicNotFoundError as error:
            raise Unavailable(str(error)) from None
        except KafkaException as error:
            raise Unavailable(
                f"cannot reach a Kafka broker at {self._address} within {seconds:g} s. Check the "
                "address, and the TLS and SASL settings in --client-config. The cause: "
                f"{self._settings.redact(self._cause(error).str())}"
            ) from None

    def check_input(self, seconds: float) -> None:
        """Quix Streams would create a missing input topic."""
        if self._topic not in self._admin.list_topics(timeout=seconds).topics:
            raise TopicNotFoundError(
                f"the input topic {self._topic!r} does not exist on {self._address}, or these "
                "credentials may not see it. Create it with a partition for each instance you "
                "may run"
            )

    @contextlib.contextmanager
    def watching(
        self, seconds: float, waits: Waits, give_up: Callable[[Unavailable], Any]
    ) -> Iterator[None]:
        """Probe from a thread, which calls `give_up` once no broker has answered for `seconds`."""
        done = threading.Event()

        def watch() -> None:
            silence = 0.0
            while not done.wait(0.0 if silence else _PROBE_EVERY):
                patience = min(max(seconds - silence, 0.1), _PROBE_SECONDS)
                start = time.monotonic()
                try:
                    self._admin.list_topics(self._topic, timeout=patience)
                except KafkaException as error:
                    cause = self._cause(error)
                    done.wait(start + patience - time.monotonic())
                    silence += patience  # not the wall time, which passes in a frozen process too
                    waits.begin(what, KafkaException(cause))
                else:
                    self._admin.poll(0)
                    self._errors.clear()
                    silence = 0.0
                    waits.end(what)
                if silence >= seconds and not done.is_set():
                    return give_up(
                        Unavailable(
                            f"no Kafka broker has answered for {seconds:g} s, which is "
                            "--broker-timeout. A restart resumes from the last commit"
                        )
                    )

        what = f"a Kafka broker (for up to {seconds:g} s)"
        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _cause(self, error: KafkaException) -> KafkaError:
        """A request only times out. Why the connections failed comes by the callback."""
        self._admin.poll(0)
        causes = [each for each in self._errors if each.code() != KafkaError._ALL_BROKERS_DOWN]
        return (causes or error.args)[0]
