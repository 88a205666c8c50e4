"""The models' changelog topic: how it is set up, and what a commit's records say in their headers.

`recovery` explains the use of the headers, and `commits` lists what this assumes of Quix Streams.
"""

from __future__ import annotations

import json
from typing import Any

from confluent_kafka import Message, TopicPartition
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models.topics import TopicConfig, TopicManager
from quixstreams.state.metadata import CHANGELOG_CF_MESSAGE_HEADER

from river_tpmoe.kafka.folder import FAMILY

# Compaction leaves a partition's last segment alone, and by default that holds up to 1 GiB.
SEGMENT_BYTES = 64 * 2**20
_REPLACES = "tpmoe.replaces"
_ORIGIN = "tpmoe.origin"
_FLUSH_SECONDS = 5


class UncompactedChangelog(ValueError):
    """The changelog topic exists, with settings under which models would be lost."""


def register_store(dataframe: StreamingDataFrame, name: str) -> tuple[Any, str | None]:
    """Return a store for the models, apart from the user's state, and its changelog's name."""
    manager, stream_id = dataframe.processing_context.state_manager, dataframe.stream_id
    if name in manager.stores.get(stream_id, {}):
        raise ValueError(f"this stream already has a store called {name!r}: pass another name")
    TopicManager.ensure_topics_copartitioned(*dataframe.topics)
    source = dataframe.topics[0].broker_config
    settings = {"segment.bytes": str(SEGMENT_BYTES)}
    config = TopicConfig(source.num_partitions, source.replication_factor, settings)
    manager.register_store(stream_id, name, changelog_config=config)
    store = manager.get_store(stream_id, name)
    if not manager.using_changelogs:
        return store, None
    topic = dataframe._topic_manager.changelog_topics[stream_id][name]
    _check_compaction(topic.name, topic.broker_config.extra_config)
    _keep_from_the_dataframe(dataframe.processing_context.consumer, topic.name)
    return store, topic.name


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


def label_records(transaction: Any, replaces: dict[str, int], origin: str) -> None:
    """Have a transaction's records carry `origin`, and the offsets that their commit replaces.

    They are followed by a tombstone, by which recovery tells whether later ones have been purged.
    It has a batch of its own: Tansu gives a partition's end as if its last batch held one record,
    and after a longer one the state folder would seem to be ahead of the changelog.
    """
    prepare, changelog = transaction.prepare, transaction.changelog_producer
    produce, label = changelog.produce, {_REPLACES: json.dumps(replaces), _ORIGIN: origin}

    def prepare_labelled(processed_offsets: dict[str, int] | None = None) -> None:
        del transaction.prepare  # no reference cycle is left to hold the stored copies
        changelog.produce = lambda headers, **record: produce(headers=headers | label, **record)
        try:
            prepare(processed_offsets=processed_offsets)
        finally:
            del changelog.produce
        changelog.flush(timeout=_FLUSH_SECONDS)
        produce(key=b"end", headers={CHANGELOG_CF_MESSAGE_HEADER: FAMILY, _ORIGIN: origin})

    transaction.prepare = prepare_labelled


def origin_of(record: Message) -> str | None:
    return dict(record.headers() or ()).get(_ORIGIN, b"").decode(errors="replace") or None


def is_of_failed_commit(record: Message, committed: dict[str, int]) -> bool:
    """Whether the group's offsets are still those that the record's commit was to replace."""
    replaces = json.loads(dict(record.headers() or ()).get(_REPLACES, "{}"))
    # A group without offsets may have lost them to expiry, so that shows no failure.
    return bool(replaces) and all(0 <= at == committed.get(topic) for topic, at in replaces.items())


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
