"""The topics for results and dead letters."""

from __future__ import annotations

import logging
import math

from quixstreams import Application
from quixstreams.models.topics import Topic, TopicConfig

logger = logging.getLogger("river_tpmoe.kafka")

_LIMITS = ("retention.ms", "retention.bytes")
_UNLIMITED = "-1"


def open_like(app: Application, name: str, source: Topic) -> Topic:
    """Open a topic, or create it with the partitions, replicas and retention of `source`."""
    shape = source.broker_config
    settings = {"cleanup.policy": "delete", **_retention(source)}
    config = TopicConfig(shape.num_partitions, shape.replication_factor, settings)
    return app.topic(name, config=config)


def all_settings(app: Application, topic: Topic, seconds: float) -> dict[str, str]:
    """Ask the broker, since Quix Streams keeps only the settings for retention."""
    found = app._topic_manager._admin.inspect_topics([topic.name], timeout=seconds)[topic.name]
    return {} if found is None else found.extra_config


def warn_if_shorter(output: Topic, source: Topic) -> None:
    """A result has its input's timestamp, so one for an old message may expire as it is written."""
    kept, wanted = (_retention(topic).get("retention.ms") for topic in (output, source))
    if kept and wanted and _milliseconds(kept) < _milliseconds(wanted):
        logger.warning(
            "%s has retention.ms=%s, which is less than the input's %s. Results carry their "
            "input's timestamp, so those for older messages expire at once",
            output.name,
            kept,
            wanted,
        )


def _retention(topic: Topic) -> dict[str, str]:
    settings = topic.broker_config.extra_config
    if settings.get("cleanup.policy") == "compact":  # the limits then have no effect
        return dict.fromkeys(_LIMITS, _UNLIMITED)
    return {limit: settings[limit] for limit in _LIMITS if settings.get(limit)}


def _milliseconds(limit: str) -> float:
    return math.inf if int(limit) < 0 else int(limit)
