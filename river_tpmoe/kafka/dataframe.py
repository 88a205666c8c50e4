"""The step that predicts and learns inside a Quix Streams dataframe."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from quixstreams import message_context
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models import MessageContext, Topic
from quixstreams.utils.json import dumps

import river_tpmoe
from river_tpmoe.anomaly import tail_score
from river_tpmoe.kafka import messages
from river_tpmoe.kafka.cache import Entry, ModelCache
from river_tpmoe.kafka.commits import Committer
from river_tpmoe.kafka.messages import Rejected
from river_tpmoe.kafka.meter import Meter

if TYPE_CHECKING:
    from river_tpmoe import GPMoERegressor, TPMoERegressor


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
) -> StreamingDataFrame:
    """Give each message key a model, which predicts each message and then learns from it.

    The models are stored once a commit, in a store with a changelog topic, so they survive
    crashes and move with their partitions. docs/kafka.md has an example and the guarantees.

    Parameters
    ----------
    dataframe
        Its values are dicts, or JSON as bytes or text: `{"x": {...}, "y": 1.2}`. A message
        without a target is only predicted. ISO 8601 strings are read as dates.
    model
        A new key gets an untrained clone of it, which runs in this process. A stored model keeps
        the options that it was made with.
    target
        For flat records, the field to predict. The other fields are the features, except for
        text, lists and objects, which are named in the log and left out.
    features
        Use only these fields as features.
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

    Returns
    -------
    A dataframe with the same keys, timestamps and headers. Its values are dicts of `prediction`,
    the 95% interval's `lower` and `upper`, `anomaly_score` if the target came, and the source's
    `partition` and `offset`.

    """
    reader = messages.Reader(target, features)
    step = Step(dataframe, model, reader, max_models, dead_letters, reset_corrupt, name)
    return step.results


class Step:
    """Takes a message to its result, or to none if it is a dead letter or was learnt before."""

    def __init__(
        self,
        dataframe: StreamingDataFrame,
        model: TPMoERegressor | GPMoERegressor,
        reader: messages.Reader,
        max_models: int,
        dead_letters: Topic | None,
        reset_corrupt: bool,
        name: str = "tpmoe",
    ) -> None:
        # Checkpoints hold nothing else, and the first commit is too late to find that out.
        if type(model) not in (river_tpmoe.TPMoERegressor, river_tpmoe.GPMoERegressor):
            raise TypeError(
                f"model must be a TPMoERegressor or a GPMoERegressor, got {type(model).__name__}"
            )
        if not isinstance(max_models, int) or max_models < 1:
            raise ValueError(f"max_models must be a positive integer, got {max_models!r}")
        template = model.clone({"n_jobs": 1})  # partitions are what spreads the work over cores
        self._reader = reader
        self._dead_letters = dead_letters
        self._meter = Meter()
        self._committer = Committer(
            dataframe,
            name,
            lambda state: ModelCache(state, template.clone, max_models, reset_corrupt),
        )
        self._committer.between_messages(self.report)
        # One message can become several rows, which share its offset and are no replays.
        self._message: MessageContext | None = None
        self._keys_learnt: set[bytes] = set()
        self.results = dataframe.apply(self._process, metadata=True, expand=True)

    def report(self, *, now: bool = False) -> None:
        self._meter.report(len(self._committer.cache), now=now)

    def _process(self, value: Any, key: Any, timestamp: int, headers: Any) -> list[dict[str, Any]]:
        message = message_context()
        if message is not self._message:
            self._message, self._keys_learnt = message, set()
        if not isinstance(key, bytes):
            key = b"" if key is None or key == "" else dumps(key)
        self._meter.count()
        try:
            messages.check_key(key)
            messages.check_size(message.size, headers)
            x, y = self._reader.read(value)
            self._committer.begin(message.topic, message.partition, message.offset)
            entry = self._committer.cache.get((message.partition, key))
            place = (message.topic, message.offset, timestamp)
            if key not in self._keys_learnt and entry.has_learnt(*place):
                self._meter.replay()  # its result was delivered before that state was committed
                return []
            result = self._predict_and_learn(entry, x, y)
        except Rejected as error:
            if self._dead_letters is None:
                raise
            self.reject(str(error), value, key, message)
            return []
        if y is not None:
            entry.mark_learnt(*place)
            self._keys_learnt.add(key)
        return [{**result, "partition": message.partition, "offset": message.offset}]

    def _predict_and_learn(
        self, entry: Entry, x: dict[str, Any], y: float | None
    ) -> dict[str, float | None]:
        try:
            dist = entry.model.predict_dist_one(x)
            interval = dist.interval(0.95)
            result = {"prediction": dist.mean, "lower": interval.lower, "upper": interval.upper}
            if y is not None:
                score = tail_score(dist, y)
                entry.model.learn_one(x, y)
                self._meter.score(y, **result)
                result["anomaly_score"] = score
        except (ValueError, TypeError, OverflowError) as error:  # the model is as it was
            raise Rejected(str(error)) from error
        # JSON has no NaN and no infinity.
        return {name: float(v) if math.isfinite(v) else None for name, v in result.items()}

    def reject(self, reason: str, value: Any, key: bytes, message: MessageContext) -> None:
        assert self._dead_letters is not None
        where = (message.topic, message.partition, message.offset)
        self._meter.reject("{}[{}] offset {}: {}".format(*where, reason))
        letter = messages.dead_letter(reason, value, *where)
        self._committer.produce(
            self._dead_letters.name, key[: messages.MAX_KEY_BYTES] or None, letter
        )
