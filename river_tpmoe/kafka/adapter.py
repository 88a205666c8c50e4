"""All that this package assumes of Quix Streams beyond its documented API.

Each method says what it relies on, and tests/kafka tries that against a broker. It is why the
`kafka` extra pins the minor version.
"""

from __future__ import annotations

import contextlib
import functools
import json
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import quixstreams
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models import Topic, TopicConfig, TopicManager
from quixstreams.state.metadata import CHANGELOG_CF_MESSAGE_HEADER, METADATA_CF_NAME

from river_tpmoe.kafka.faults import BROKERS_REPLY, REQUEST_SECONDS, Unreachable, Waits, has_code

Offsets = dict[str, int]  # in one partition, by topic
#: A changelog's watermarks, what takes each record, and whether the first may be long in coming.
Plan = tuple[tuple[int, int], Callable[[Message], None], bool]
_FAMILY = "default"  # RocksDB's column family for a store's own records
_FLUSH_SECONDS = 5


def _around(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """Put the decorated function in place of a method. Its first argument is that method."""
    return lambda wrapper: setattr(owner, name, functools.partial(wrapper, getattr(owner, name)))


class Store:
    """A store in a dataframe's application, apart from the user's state."""

    def __init__(self, dataframe: StreamingDataFrame, name: str, settings: dict[str, str]) -> None:
        """`settings` are for its `changelog` topic, which is None if the application keeps none."""
        self._context: Any = dataframe.processing_context
        self._manager: Any = self._context.state_manager
        stream = dataframe.stream_id
        if name in self._manager.stores.get(stream, {}):
            raise ValueError(f"this stream already has a store called {name!r}: pass another name")
        TopicManager.ensure_topics_copartitioned(*dataframe.topics)
        shape = dataframe.topics[0].broker_config
        config = TopicConfig(shape.num_partitions, shape.replication_factor, settings)
        self._manager.register_store(stream, name, changelog_config=config)
        self._store: Any = self._manager.get_store(stream, name)
        self.changelog = dataframe._topic_manager.changelog_topics.get(stream, {}).get(name)
        self.consumer, self.producer = self._context.consumer, self._context.producer
        self.consumer_settings: dict[str, Any] = self.consumer._consumer_config
        self.topics = [topic.name for topic in dataframe.topics]
        self.transactions: dict[int, Any] = {}  # by partition, since the last commit
        self.record: Message  # the message in hand, as it came from the broker
        for poll in "_poll_unbuffered", "_poll_buffered":
            _around(self.consumer, poll)(self._receive)

    def _receive(self, poll: Callable[..., Any], timeout: float | None) -> Message | None:
        """Every record outside a recovery passes here. One of a changelog would end the process."""
        if (record := poll(timeout)) is None:
            return None
        if self.changelog and record.topic() == self.changelog.name:
            self.consumer.pause([TopicPartition(record.topic(), record.partition())])
            return None
        self.record = record
        return record

    @property
    def partitions(self) -> dict[int, object]:
        """An object for each assigned partition, which is a new one after each rebalance."""
        return self._store.partitions

    @property
    def is_recovering(self) -> bool:
        return self._manager.recovery_required

    def state(self, partition: int, key: bytes) -> quixstreams.State:
        """The records named `KEY|...`, or all with an empty key. The next commit writes them."""
        if partition not in self.transactions:
            self.transactions[partition] = self._context.checkpoint.get_store_transaction(
                self._store.stream_id, partition, self._store.name
            )
        return self.transactions[partition].as_state(prefix=key)

    def scan(self, partition: int, key: bytes, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Yield the names and values of that state's committed records that begin with `start`."""
        prefix = key and key + b"|"
        items = self._store.partitions[partition].iter_items(prefix + start, prefix + start + b"~")
        for name, value in items:
            if b"|" not in (name := name.removeprefix(prefix)):  # else it is a longer key's
                yield name, value

    def folder(self, partition: int) -> Folder:
        return Folder(self._store, partition)

    def commit(self) -> None:
        self._context.commit_checkpoint(force=True)

    def between_messages(self, task: Callable[[], None]) -> None:
        """Run `task` after each message, and after each poll that brought none."""
        self._context.dataframe_registry.register_periodic_task(task)

    def around_commits(self, before: Callable[[], None], after: Callable[[bool], None]) -> None:
        """`before` may still add to the state. `after` is told whether the folder has all of it.

        A commit flushes the sinks, writes the changelogs, waits for the producer, and commits the
        offsets. `init_checkpoint` follows unless that raises, even if a sink called it off.
        """
        sink = types.SimpleNamespace(flush=before, start=lambda: None, on_paused=lambda: None)
        self._context.sink_manager.register(sink)

        @_around(self._context, "init_checkpoint")
        def _(init_checkpoint: Callable[[], None]) -> None:
            ended, self.transactions = self.transactions, {}
            after(all(transaction.completed for transaction in ended.values()))
            init_checkpoint()

    @staticmethod
    def label(transaction: Any, headers: dict[str, str], at_end: dict[str, str]) -> None:
        """Add `headers` to a transaction's changelog records, and a tombstone with `at_end`.

        `prepare` writes them, with each key's in order and the deletions last. The tombstone has a
        batch of its own, as Tansu gives a partition's end as if its last batch held one record.
        """
        changelog, ours = transaction.changelog_producer, headers
        if changelog is None or not transaction.changed:
            return
        produce = changelog.produce

        @_around(transaction, "prepare")
        def _(prepare: Callable[..., None], **offsets: Any) -> None:
            del transaction.prepare  # no reference cycle is left to hold the stored copies
            changelog.produce = lambda headers, **record: produce(headers=headers | ours, **record)
            try:
                prepare(**offsets)
            finally:
                del changelog.produce
            changelog.flush(timeout=_FLUSH_SECONDS)
            produce(key=b"end", headers={CHANGELOG_CF_MESSAGE_HEADER: _FAMILY, **at_end})

    def retry_requests(self, waits: Waits) -> None:
        """Quix Streams repeats none of these when a leader or a coordinator moves."""

        def attempt(request: Callable[..., Any], *args: Any, **options: Any) -> Any:
            reply = request(*args, **options)
            for partition in reply if isinstance(reply, list) else ():
                if partition.error:
                    raise KafkaException(partition.error)
            return reply

        def retry(*args: Any, **options: Any) -> Any:
            return waits.retry(BROKERS_REPLY, lambda: attempt(*args, **options))

        for name in "commit", "committed", "get_watermark_offsets":
            _around(self.consumer, name)(retry)

    def recover_by(self, topic: str, plan: Callable[[int, Offsets], Plan]) -> None:
        """`plan` is given each partition that is gained, and the group's offsets in it.

        `on_partition_assign` asks the consumer for the changelog's watermarks, and makes a recovery
        if the folder is behind them. That gives up after a minute without a record.
        """
        planned: list[tuple[int, int]] = []

        @_around(self.consumer, "get_watermark_offsets")
        def _(ask: Callable[..., Any], partition: Any, *args: Any, **options: Any) -> Any:
            is_planned = planned and partition.topic == topic
            return planned[0] if is_planned else ask(partition, *args, **options)

        @_around(self._manager, "on_partition_assign")
        def _(assign: Any, stream_id: str, partition: int, committed_offsets: Offsets) -> None:
            if stream_id != self._store.stream_id:
                return assign(stream_id, partition, committed_offsets)
            watermarks, take, is_patient = plan(partition, committed_offsets)
            planned.append(watermarks)
            try:
                assign(stream_id, partition, committed_offsets)
            finally:
                planned.clear()
            if own := self._manager._recovery_manager.partitions.get(partition, {}).get(topic):
                own.recover_from_changelog_message = lambda **record: take(*record.values())
                if is_patient:
                    own.increment_invalid_offset_count = lambda: 0


class Folder:
    """One partition's part of the state folder. Its metadata takes notes of ours."""

    def __init__(self, store: Any, partition: int) -> None:
        self._store, self._partition = store, partition
        self._local = store.assign_partition(partition)  # which opens it, unless it is open
        self.path = Path(self._local.path)

    @property
    def offset(self) -> int | None:
        """That of the last changelog record that it has taken in, or None if it is empty."""
        return self._local.get_changelog_offset()

    def move_to(self, offset: int) -> None:
        self._local.write_changelog_offset(offset)

    def apply(self, record: Message) -> None:
        key, value, offset = record.key(), record.value(), record.offset()
        self._local.recover_from_changelog_message(key, value, _FAMILY, offset)

    def __getitem__(self, note: str) -> Any:
        notes = self._local.get_or_create_column_family(METADATA_CF_NAME)
        return json.loads(notes.get(note.encode()) or "null")

    def __setitem__(self, note: str, value: Any) -> None:
        notes = self._local.get_or_create_column_family(METADATA_CF_NAME)
        notes[note.encode()] = json.dumps(value).encode()

    def clear(self, keep_as: Path | None = None) -> None:
        self._store.revoke_partition(self._partition)
        if keep_as:
            self.path.rename(keep_as)
        self._store.destroy_partition(self._partition)
        self._local = self._store.assign_partition(self._partition)


class Application(quixstreams.Application):
    """One of a service's applications, which follow each other after faults."""

    _failure: BaseException | None = None

    def settings_of(self, topic: Topic) -> dict[str, str]:
        """Ask the broker, since a `Topic` keeps only the settings for retention."""
        found = self._topic_manager._admin.inspect_topics([topic.name], timeout=REQUEST_SECONDS)
        return getattr(found[topic.name], "extra_config", {})

    def poll_through(self, poll: Callable[..., Any]) -> None:
        """`poll` is given the consumer's own, from which every message is taken, and a timeout."""
        _around(self._consumer, "poll")(poll)

    def serve(self) -> None:
        @_around(self._consumer, "get_watermark_offsets")
        def _(ask: Callable[..., Any], partition: Any, **options: Any) -> tuple[int, int]:
            """An assignment deletes the folder if the input starts after the group's offset."""
            start, end = ask(partition, **options)
            is_input = partition.topic in self._topic_manager.non_changelog_topics
            return 0 if is_input and not options.get("cached") else start, end

        try:
            self._producer.poll()  # connects it, so a refusal comes before the group rebalances
            self.run()
        except Exception as error:
            if str(error).startswith("Recovery stuck"):  # it has no class of its own
                raise Unreachable(str(error)) from None
            # Closing the consumer fails a waiting assignment, which must not hide why it closed.
            if not has_code(error, KafkaError._DESTROY):
                raise
            if self._failure is not None:
                raise self._failure from self._failure.__cause__ or self._failure.__context__
        finally:
            # What a failed commit left queued must not reach the changelog after a later one.
            if self._producer.instantiated:
                with contextlib.suppress(KafkaException):
                    self._producer.purge()

    def _exception_handler(self, exc_type: Any, exc_val: Any, exc_tb: Any) -> bool:
        is_harmless = super()._exception_handler(exc_type, exc_val, exc_tb)
        self._failure = None if is_harmless else exc_val
        return is_harmless

    def _setup_signal_handlers(self) -> None:
        """Leave the signals to the service."""
