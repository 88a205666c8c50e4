"""The models' changelog topic: how it is set up, what a commit writes, and what recovery applies.

Quix Streams' recovery passes over every record that lies beyond the group's offsets, taking it for
a commit that failed. After a rewind that is all the latest models, and compaction has removed the
older ones. So each record says which offsets its commit replaces, and only the records of a commit
that did not move them are passed over. Any other is safe to apply: its results were delivered
before it was written, and its model knows which messages it has learnt.

`commits` lists what this assumes of Quix Streams.
"""

from __future__ import annotations

import functools
import json
import logging
from typing import Any

from confluent_kafka import TopicPartition
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models.topics import TopicConfig, TopicManager
from quixstreams.state.metadata import CHANGELOG_CF_MESSAGE_HEADER

logger = logging.getLogger("river_tpmoe.kafka")

# Compaction leaves a partition's last segment alone, and by default that holds up to 1 GiB.
SEGMENT_BYTES = 64 * 2**20
_REPLACES = "tpmoe.replaces"
_FAMILY = "default"  # RocksDB's column family
_FLUSH_SECONDS = 5


class UncompactedChangelog(ValueError):
    """The changelog topic exists, with settings under which models would be lost."""


def register_store(dataframe: StreamingDataFrame, name: str) -> Any:
    """Give the models a store and a changelog topic of their own, apart from the user's state."""
    manager, stream_id = dataframe.processing_context.state_manager, dataframe.stream_id
    if name in manager.stores.get(stream_id, {}):
        raise ValueError(f"this stream already has a store called {name!r}: pass another name")
    TopicManager.ensure_topics_copartitioned(*dataframe.topics)
    source = dataframe.topics[0].broker_config
    settings = {"segment.bytes": str(SEGMENT_BYTES)}
    config = TopicConfig(source.num_partitions, source.replication_factor, settings)
    manager.register_store(stream_id, name, changelog_config=config)
    store = manager.get_store(stream_id, name)
    if manager.using_changelogs:
        topic = dataframe._topic_manager.changelog_topics[stream_id][name]
        _check_compaction(topic.name, topic.broker_config.extra_config)
        _take_over_recovery(manager, store, topic.name)
        _keep_from_the_dataframe(dataframe.processing_context.consumer, topic.name)
    return store


def _check_compaction(topic: str, settings: dict[str, str]) -> None:
    policy = settings.get("cleanup.policy") or "compact"  # not every broker reports it
    expires = any(
        settings.get(limit, "-1") != "-1" for limit in ("retention.ms", "retention.bytes")
    )
    if "compact" not in policy or ("delete" in policy and expires):
        raise UncompactedChangelog(
            f"the changelog topic {topic} has cleanup.policy={policy}, and it must be compact, or "
            "idle keys' models expire. Set it with: kafka-configs.sh --bootstrap-server HOST:PORT "
            f"--alter --topic {topic} --add-config cleanup.policy=compact,"
            f"segment.bytes={SEGMENT_BYTES}"
        )


def label_records(transaction: Any, replaces: dict[str, int]) -> None:
    """Have a transaction's records say which offsets, by topic, their commit replaces.

    They are followed by a tombstone in a batch of its own. Tansu gives a partition's end as if its
    last batch held one record, and after a longer one Quix Streams would find the local store ahead
    of the changelog, and refuse to start.
    """
    prepare, changelog = transaction.prepare, transaction.changelog_producer
    produce, label = changelog.produce, {_REPLACES: json.dumps(replaces)}

    def prepare_labelled(processed_offsets: dict[str, int] | None = None) -> None:
        del transaction.prepare  # no reference cycle is left to hold the stored copies
        changelog.produce = lambda headers, **record: produce(headers=headers | label, **record)
        try:
            prepare(processed_offsets=processed_offsets)
        finally:
            del changelog.produce
        changelog.flush(timeout=_FLUSH_SECONDS)
        produce(key=b"end", headers={CHANGELOG_CF_MESSAGE_HEADER: _FAMILY})

    transaction.prepare = prepare_labelled


def _take_over_recovery(manager: Any, store: Any, topic: str) -> None:
    assign = manager.on_partition_assign

    def on_assign(stream_id: str, partition: int, committed_offsets: dict[str, int]) -> Any:
        assigned = assign(stream_id, partition, committed_offsets)
        if stream_id != store.stream_id:
            return assigned
        local = store.partitions[partition]
        if recovery := manager._recovery_manager.partitions.get(partition, {}).get(topic):
            recovery.recover_from_changelog_message = functools.partial(
                _recover, local, committed_offsets
            )
        elif local.get_changelog_offset() is None and max(committed_offsets.values()) > 0:
            logger.warning(
                "The group has read partition %d before, but %s has no model for it: its keys "
                "start afresh. Unless none had learnt anything, that topic was deleted or emptied",
                partition,
                topic,
            )
        return assigned

    manager.on_partition_assign = on_assign


def _keep_from_the_dataframe(consumer: Any, topic: str) -> None:
    """Quix Streams pauses a changelog outside recovery, and dies if a record comes all the same."""
    poll_row = consumer.poll_row

    def poll_input(*args: Any, **kwargs: Any) -> Any:
        row = poll_row(*args, **kwargs)
        if getattr(row, "topic", None) != topic:
            return row
        consumer.pause([TopicPartition(topic, row.partition)])
        return None

    consumer.poll_row = poll_input


def _recover(local: Any, committed: dict[str, int], changelog_message: Any) -> None:
    record = changelog_message
    replaces = json.loads(dict(record.headers() or ()).get(_REPLACES, "{}"))
    # A group without offsets may have lost them to expiry, so that shows no failure.
    if replaces and all(0 <= offset == committed.get(t) for t, offset in replaces.items()):
        local.write_changelog_offset(record.offset())
    else:
        local.recover_from_changelog_message(record.key(), record.value(), _FAMILY, record.offset())
