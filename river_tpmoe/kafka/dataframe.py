"""The step that predicts and learns inside a Quix Streams dataframe."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

from quixstreams import message_context
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models import MessageContext, Topic
from quixstreams.utils.json import dumps

from river_tpmoe.estimators.regressor import GPMoERegressor, TPMoERegressor
from river_tpmoe.kafka import messages
from river_tpmoe.kafka.cache import Address, Entry, StateCache
from river_tpmoe.kafka.commits import Committer
from river_tpmoe.kafka.faults import Unreachable, Waits
from river_tpmoe.kafka.messages import Observation, Reader, Rejected
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.results import Results
from river_tpmoe.panel.models import check_blank

Place = tuple[str, int, int]  # topic, offset, timestamp


def predict_and_learn(
    dataframe: StreamingDataFrame,
    model: TPMoERegressor | GPMoERegressor,
    *,
    target: str | None = None,
    features: Sequence[str] | None = None,
    max_models: int = 200,
    dead_letters: Topic | None = None,
    reset_corrupt: bool = False,
    name: str = "tpmoe",
    level: float = 0.95,
    alarms: bool = False,
    horizon: int = 0,
    delete_on_tombstone: bool = False,
) -> StreamingDataFrame:
    """Give each message key a model, which predicts each message and then learns from it.

    The models are stored once a commit, in a store with a changelog topic, so they survive
    crashes and move with their partitions. docs/kafka.md has an example and the guarantees.

    Parameters
    ----------
    dataframe
        Its values are dicts, or JSON as bytes or text: `{"x": {...}, "y": 1.2}`. A message
        without a target is only predicted. ISO 8601 strings are dates, and other text is a
        category. Kafka Connect's envelope is unwrapped.
    model
        A new key gets an untrained clone of it, which runs in this process. A stored model keeps
        the options that it was made with.
    target
        For flat records, the field to predict. The other fields are the features, except for
        text, lists and objects, which are named in the log and left out.
    features
        Use only these fields as features. Text in them is a category.
    max_models
        How many models to hold in memory. The idlest key makes room, and loses nothing.
    dead_letters
        The topic for unusable messages, each with its reason. Without one they raise
        `ValueError`, which goes to the application's `on_processing_error`.
    reset_corrupt
        Whether a key whose stored model is corrupt starts afresh. By default its messages are
        unusable, and the stored bytes are left as they are.
    name
        The store's name, which ends the changelog topic's. Two calls on one stream need two.
    level
        The probability that an interval holds.
    alarms
        Whether to add `alarm`, which is true once for each incident.
    horizon
        How many steps to put in `forecast`, after the key's latest target.
    delete_on_tombstone
        Whether a null value erases its key's model. By default it is an unusable message.

    Returns
    -------
    A dataframe with the same keys, timestamps and headers. Its values are dicts of `prediction`,
    the interval's `lower` and `upper`, the source's `partition` and `offset`, any `forecast` and,
    if the target came, `anomaly_score` and any `alarm`.

    """
    reader, results = Reader(target, features), Results(level, alarms, horizon)
    options = StepOptions(
        model, reader, results, max_models, reset_corrupt, delete_on_tombstone, name
    )
    step = Step(dataframe, options, dead_letters, Meter(level), Waits())
    return dataframe.apply(step.process, metadata=True, expand=True)


@dataclasses.dataclass(frozen=True)
class StepOptions:
    """The arguments of `predict_and_learn` that belong to no one application."""

    model: TPMoERegressor
    reader: Reader
    results: Results
    max_models: int
    reset_corrupt: bool
    delete_on_tombstone: bool
    name: str = "tpmoe"

    def __post_init__(self) -> None:
        check_blank(self.model, "model")
        if not isinstance(self.max_models, int) or self.max_models < 1:
            raise ValueError(f"max_models must be a positive integer, got {self.max_models!r}")


class Step:
    """Takes a message to its result: none for a dead letter, a tombstone or one learnt before."""

    def __init__(
        self,
        dataframe: StreamingDataFrame,
        options: StepOptions,
        dead_letters: Topic | None,
        meter: Meter,
        waits: Waits,
    ) -> None:
        self._options, self._dead_letters = options, dead_letters
        self._meter, self._waits = meter, waits
        self._producer = dataframe.processing_context.producer
        template = options.model.clone({"n_jobs": 1})  # partitions spread the work over cores
        self.committer = Committer(
            dataframe,
            options.name,
            lambda state: StateCache(
                state, template.clone, options.max_models, options.reset_corrupt
            ),
            meter,
            waits,
        )
        self.committer.between_messages(self._keep_count)
        # One message can become several rows, which share its offset and are no replays.
        self._message: MessageContext | None = None
        self._keys_learnt: set[bytes] = set()

    def _keep_count(self) -> None:
        self._meter.models = len(self.committer.cache)
        if self._meter.is_due():
            self._meter.report()
            self._options.reader.warn_if_untaught()

    def process(self, value: Any, key: Any, timestamp: int, headers: Any) -> list[dict[str, Any]]:
        message = message_context()
        if message is not self._message:
            self._message, self._keys_learnt = message, set()
        if not isinstance(key, bytes):
            key = b"" if key is None or key == "" else dumps(key)
        self._meter.count()
        try:
            messages.check_key(key)
            messages.check_size(message.size, headers)
            observation = self._read(value, headers)
            self.committer.begin(message.topic, message.partition, message.offset)
            address, place = (message.partition, key), (message.topic, message.offset, timestamp)
            if observation is None:
                self._delete(address, place)
                return []
            entry = self.committer.cache.get(address)
            if self._is_replay(entry, key, place):
                return []
            result = self._options.results.predict_and_learn(entry, *observation, self._meter)
        except Rejected as error:
            if self._dead_letters is None:
                raise
            where = (message.topic, message.partition, message.offset)
            self._meter.reject("{}[{}] offset {}: {}".format(*where, error))
            letter = messages.dead_letter(str(error), value, *where)
            short_key = key[: messages.MAX_KEY_BYTES] or _absent_key(self._dead_letters)
            self._producer.produce(self._dead_letters.name, letter, short_key)
            return []
        if observation.y is not None:
            entry.mark_learnt(*place)
            self._keys_learnt.add(key)
        result["partition"], result["offset"] = message.partition, message.offset
        return [result]

    def _read(self, value: Any, headers: Any) -> Observation | None:
        read = self._options.reader.read
        try:
            observation = read(value, headers)
        except Unreachable:
            self.committer.commit()  # the wait may be long, and may end in a stop
            observation = self._waits.retry(
                "a schema", lambda: read(value, headers), through_stop=False
            )
        if observation is None and not self._options.delete_on_tombstone:
            raise Rejected("the message is a tombstone: it has no value. The key's model is kept")
        return observation

    def _is_replay(self, entry: Entry, key: bytes, place: Place) -> bool:
        """The result of a message that was learnt was delivered before its model was stored."""
        if key in self._keys_learnt or not entry.has_learnt(*place):
            return False
        self._meter.skip()
        return True

    def _delete(self, address: Address, place: Place) -> None:
        cache = self.committer.cache
        with contextlib.suppress(Rejected):  # a corrupt model can be deleted too
            if self._is_replay(cache.get(address), address[1], place):
                return  # this model is the key's next one
        cache.delete(address)
        self._meter.deleted += 1


def _absent_key(topic: Topic) -> bytes | None:
    """A compacted topic refuses a record without a key, and takes an empty one."""
    policy = topic.broker_config.extra_config.get("cleanup.policy") or ""
    return b"" if "compact" in policy else None
