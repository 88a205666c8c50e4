"""The topics for results, dead letters and models."""

from __future__ import annotations

from quixstreams import Application
from quixstreams.models.topics import Topic, TopicConfig

from river_tpmoe.kafka.faults import UnusableState
from river_tpmoe.kafka.logs import logger

_LIMITS = ("retention.ms", "retention.bytes")
_UNLIMITED = "-1"
# Compaction leaves a partition's last segment alone, and by default that holds up to 1 GiB.
SEGMENT_BYTES = 64 * 2**20


def check_changelog(topic: Topic) -> None:
    policy = topic.broker_config.extra_config.get("cleanup.policy")  # not every broker reports it
    expires = set(_retention(topic).values()) - {_UNLIMITED}
    if policy and ("compact" not in policy or expires):
        raise UnusableState(
            f"the changelog topic {topic.name} has cleanup.policy={policy}, and it must be "
            "compact, or idle keys' models expire. Set it with: kafka-configs.sh "
            f"--bootstrap-server HOST:PORT --alter --topic {topic.name} --add-config "
            f"cleanup.policy=compact,segment.bytes={SEGMENT_BYTES}"
        )


def open_like(app: Application, name: str, source: Topic) -> Topic:
    """Open a topic, or create it with the partitions, replicas and retention of `source`."""
    shape = source.broker_config
    settings = {"cleanup.policy": "delete", **_retention(source)}
    config = TopicConfig(shape.num_partitions, shape.replication_factor, settings)
    return app.topic(name, config=config)


def warn_if_shorter(output: Topic, source: Topic) -> None:
    """A result has its input's timestamp, so one for an old message may expire as it is written."""
    kept, wanted = (_retention(topic).get("retention.ms") for topic in (output, source))
    if kept and wanted and int(kept) >= 0 and not 0 <= int(wanted) <= int(kept):
        logger.warning(
            f"{output.name} has retention.ms={kept}, which is less than the input's {wanted}. "
            "Results carry their input's timestamp, so those for older messages expire at once"
        )


def _retention(topic: Topic) -> dict[str, str]:
    settings = topic.broker_config.extra_config
    if settings.get("cleanup.policy") == "compact":  # the limits then have no effect
        return dict.fromkeys(_LIMITS, _UNLIMITED)
    return {limit: settings[limit] for limit in _LIMITS if settings.get(limit)}
