"""From a message to its result, with its key's model."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

from quixstreams import message_context
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models import Topic
from quixstreams.utils.json import dumps

from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.kafka import messages, requests, topics
from river_tpmoe.kafka.adapter import Store
from river_tpmoe.kafka.cache import Address, Entry, StateCache
from river_tpmoe.kafka.commits import Committer
from river_tpmoe.kafka.faults import Unreachable, Waits
from river_tpmoe.kafka.marks import START
from river_tpmoe.kafka.messages import Observation, Reader, Rejected
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.recovery import Recovery
from river_tpmoe.kafka.results import Results, Served
from river_tpmoe.panel.models import check_blank
from river_tpmoe.panel.predictor import Features, Result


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
    """Takes a message to its result: none for a dead letter, a tombstone or one seen before."""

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
        settings = {"segment.bytes": str(topics.SEGMENT_BYTES)}
        self.store = store = Store(dataframe, options.name, settings)
        if store.changelog is not None:
            topics.check_changelog(store.changelog)
        store.retry_requests(waits)
        template = options.model.clone({"n_jobs": 1})  # partitions spread the work over cores
        self._cache = StateCache(store, template.clone, options.max_models, options.reset_corrupt)
        self._recovery = Recovery(store, waits, options.delete_on_tombstone)
        self.committer = Committer(store, self._cache, self._recovery, meter)
        self.committer.each_second.append(self._report)
        # One message can become several rows, which share its offset and are no replays.
        self._record: object = None
        self._keys_seen: set[bytes] = set()

    def _report(self) -> None:
        if self._meter.is_due():
            self._meter.report()
            self._options.reader.warn_if_untaught()

    def process(self, value: Any, key: Any, timestamp: int, headers: Any) -> list[dict[str, Any]]:
        message, record = message_context(), self.store.record
        if record is not self._record:
            self._record, self._keys_seen = record, set()
        if not isinstance(key, bytes):
            key = b"" if key is None or key == "" else dumps(key)
        place = message.topic, message.partition, message.offset
        address = message.partition, key
        self._meter.count()
        try:
            messages.check(key, message.size, headers)
            observation = self._read(value, headers)
            self.committer.begin(*place)
            if observation is None:
                self._delete(address, timestamp)
                return []
            entry = self._cache.get(address)
            if self._is_replay(entry, key, timestamp):
                return []
            x, result = self._answer(entry, address, observation)
        except Rejected as error:
            if self._dead_letters is None:
                raise
            self._meter.reject("{}[{}] offset {}: {}".format(*place, error))
            letter = messages.dead_letter(str(error), value, *place)
            short_key = key[: messages.MAX_KEY_BYTES] or _absent_key(self._dead_letters)
            self.store.producer.produce(self._dead_letters.name, letter, short_key)
            return []
        entry.marks[message.topic] = entry.marks.get(message.topic, START).after(record, timestamp)
        entry.has_changed = True
        entry.intact.clear()
        self._keys_seen.add(key)
        fields = self._options.results.fields(entry, x, observation.y, result, self._meter)
        if self._options.reader.id is not None:
            fields["id"] = observation.id
        fields["partition"], fields["offset"] = message.partition, message.offset
        return [fields]

    def _answer(self, entry: Entry, address: Address, said: Observation) -> tuple[Features, Result]:
        """Serve a request, or learn a target. Return the row's features and its result."""
        (x, y, id), results, waiting = said, self._options.results, entry.requests
        core, n_open = core_of(entry.regressor), len(waiting.open)
        try:
            if id is None and y is not None and not (n_open and core.row_key(x) in waiting.open):
                return x, results.learn(entry, x, y, None)
            code = core.row_key(x) if id is None else requests.code_of(id)
            state, offset = self.store.state(*address), message_context().offset
            if y is not None:
                served = Served.from_bytes(waiting.read(state, code, id))
                result = results.learn(entry, x := x or served.x, y, served)
                waiting.close(code)
            elif id is not None and not x and code in waiting.open:
                raise Rejected(f"the request {id!r} is open, and this has no target for it")
            else:
                served = results.serve(entry, x)
                if id is None:  # the target will bring the features again
                    served = served._replace(x={})
                room = core.ticket_room if id is None else requests.MAX_OPEN
                result, data = served.result, served.to_bytes()
                self._meter.expired += waiting.add(state, code, offset, data, room)
                self._cache.uncommitted_bytes += len(data)
        except (ValueError, TypeError, OverflowError) as error:  # the model is as it was
            raise Rejected(str(error)) from error
        self._cache.newly_open += len(waiting.open) - n_open
        return x, result

    def _read(self, value: Any, headers: Any) -> Observation | None:
        read = self._options.reader.read
        try:
            observation = read(value, headers)
        except Unreachable:
            self.store.commit()  # the wait may be long, and may end in a stop
            observation = self._waits.retry(
                "a schema", lambda: read(value, headers), through_stop=False
            )
        if observation is None and not self._options.delete_on_tombstone:
            raise Rejected("the message is a tombstone: it has no value. The key's model is kept")
        return observation

    def _is_replay(self, entry: Entry, key: bytes, timestamp: int) -> bool:
        """The result of a message that a model has seen was delivered before that was stored."""
        message = message_context()
        topic, mark = message.topic, entry.marks.get(message.topic)
        if mark is None or message.offset > mark.offset or key in self._keys_seen:
            return False
        if topic not in entry.intact:
            entry.intact[topic] = mark.intact_until(self._recovery.reader, topic, message.partition)
        if (intact := entry.intact[topic]) is None:
            del entry.marks[topic]
            return False
        # Past that, the topic may have lost messages and gained others, which are likely later.
        if message.offset > intact and timestamp > mark.timestamp:
            return False
        self._meter.skip()
        return True

    def _delete(self, address: Address, timestamp: int) -> None:
        with contextlib.suppress(Rejected):  # a corrupt model can be deleted too
            if self._is_replay(self._cache.get(address), address[1], timestamp):
                return  # this model is the key's next one
        self._cache.delete(address)
        self._meter.deleted += 1


def _absent_key(topic: Topic) -> bytes | None:
    """A compacted topic refuses a record without a key, and takes an empty one."""
    policy = topic.broker_config.extra_config.get("cleanup.policy") or ""
    return b"" if "compact" in policy else None
