"""Which failures pass by themselves, and waiting for them to."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from confluent_kafka import KafkaError
from quixstreams.checkpointing.exceptions import CheckpointProducerTimeout, InvalidStoredOffset
from quixstreams.internal_producer import KafkaProducerTransactionCommitFailed
from quixstreams.kafka.exceptions import BaseKafkaException
from quixstreams.models.topics.exceptions import CreateTopicTimeout, TopicNotFoundError

from river_tpmoe.kafka.logs import logger

T = TypeVar("T")

REQUEST_SECONDS = 10
# One call is retried for this long, which is well within max.poll.interval.ms.
RETRY_SECONDS = 120.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_REMINDER_SECONDS = 30.0
BROKERS_REPLY = "the brokers' reply"  # what a request that is repeated waits for

# What Kafka's protocol marks as retriable, and the client's own failures to get through.
# `KafkaError.retriable()` is set only by the transactional calls.
_RETRIABLE = {
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.CONCURRENT_TRANSACTIONS,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.LISTENER_NOT_FOUND,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.NOT_CONTROLLER,
    KafkaError.NOT_COORDINATOR,
    KafkaError.NOT_ENOUGH_REPLICAS,
    KafkaError.NOT_ENOUGH_REPLICAS_AFTER_APPEND,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNSTABLE_OFFSET_COMMIT,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._RESOLVE,
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._WAIT_COORD,
}
# The client's place in the group, its transaction or its queued messages expired in the meantime.
_EXPIRED = {
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.INVALID_PRODUCER_EPOCH,
    KafkaError.INVALID_PRODUCER_ID_MAPPING,
    KafkaError.INVALID_TXN_STATE,
    KafkaError.OUT_OF_ORDER_SEQUENCE_NUMBER,
    KafkaError.PRODUCER_FENCED,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.UNKNOWN_PRODUCER_ID,
    KafkaError._ASSIGNMENT_LOST,
    KafkaError._FENCED,
    KafkaError._MAX_POLL_EXCEEDED,
    KafkaError._MSG_TIMED_OUT,
}


class Unavailable(RuntimeError):
    """The brokers, a topic, the registry or a port cannot be used. That is no message's fault."""


class UnusableState(RuntimeError):
    """The stored state is from a newer release, or its topic would lose it."""


class Unreachable(ConnectionError):
    """The registry, or a changelog, does not answer for now."""


class PartitionsLost(Unavailable):
    """The group gave this instance's partitions away before it had committed its work."""

    def __init__(self) -> None:
        super().__init__(
            "this instance lost its partitions, as it was frozen or cut off from the brokers for "
            "longer than session.timeout.ms. Their next owner redoes its uncommitted work"
        )


_PASSING = (
    CheckpointProducerTimeout,
    CreateTopicTimeout,
    InvalidStoredOffset,  # a partition was taken away and given back within one commit
    KafkaProducerTransactionCommitFailed,
    PartitionsLost,
    TopicNotFoundError,  # the topic is new, or the broker has only just started
)


def is_retriable(error: BaseException) -> bool:
    """Whether the same call may succeed later."""
    if (cause := _kafka_error(error)) is None:
        return isinstance(error, Unreachable)
    return cause.code() in _RETRIABLE or cause.retriable()


def is_passing(error: BaseException) -> bool:
    """Whether new clients that start from the last commit may succeed."""
    expired = any(has_code(error, code) for code in _EXPIRED)
    return expired or any(is_retriable(e) or isinstance(e, _PASSING) for e in _chain(error))


def has_code(error: BaseException, code: int) -> bool:
    """Whether Kafka gave this code, for `error` or for a failure that led to it."""
    return any(cause.code() == code for cause in filter(None, map(_kafka_error, _chain(error))))


def describe(error: BaseException) -> str:
    """Return Kafka's own words for a failure, which the libraries wrap, or else the exception's."""
    cause = next(filter(None, map(_kafka_error, _chain(error))), None)
    return str(error) if cause is None else cause.str()


def _kafka_error(error: BaseException) -> KafkaError | None:
    cause = error.error if isinstance(error, BaseKafkaException) else next(iter(error.args), None)
    return cause if isinstance(cause, KafkaError) else None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the exceptions that a traceback would show: cleaning up after one can raise another."""
    while error is not None:
        yield error
        error = error.__cause__ if error.__suppress_context__ else error.__context__


class Waits:
    """What an instance is waiting for. It tells the log, and the health check asks it."""

    def __init__(self, redact: Callable[[str], str] = str) -> None:
        self.stopping = False
        self._redact = redact
        self._told: dict[str, float] = {}  # when each was last logged, if ever

    @property
    def current(self) -> list[str]:
        return list(self._told)

    def begin(self, what: str, cause: BaseException | str | None = None) -> None:
        """Note that `what` is missing, or still is. Only a `cause` is worth a line in the log."""
        told, now = self._told.setdefault(what, -math.inf), time.monotonic()
        if cause is not None and now - told >= _REMINDER_SECONDS:
            self._told[what] = now
            words = cause if isinstance(cause, str) else self._redact(describe(cause))
            logger.warning("This instance is waiting for %s: %s", what, words)

    def end(self, what: str) -> None:
        if self._told.pop(what, -math.inf) > -math.inf:
            logger.info("No longer waiting for %s", what)

    def sleep(self, seconds: float) -> None:
        """Pause, but not past a request to stop."""
        deadline = time.monotonic() + seconds
        while not self.stopping and time.monotonic() < deadline:
            time.sleep(_FIRST_PAUSE)

    def retry(self, what: str, call: Callable[[], T], *, through_stop: bool = True) -> T:
        """Repeat `call` while it fails retriably, for up to two minutes."""
        deadline, pause = time.monotonic() + RETRY_SECONDS, _FIRST_PAUSE
        while True:
            try:
                result = call()
            except Exception as error:
                given_up = time.monotonic() > deadline or (self.stopping and not through_stop)
                if not is_retriable(error) or given_up:
                    self._told.pop(what, None)
                    raise
                self.begin(what, error)
            else:
                self.end(what)
                return result
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
