"""How `river-tpmoe kafka` ends badly. Importing this needs the `kafka` extra."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import NoReturn

from confluent_kafka import KafkaException
from quixstreams.exceptions import QuixException
from quixstreams.models.topics.exceptions import TopicConfigurationMismatch
from quixstreams.state.exceptions import InvalidChangelogOffset, InvalidStoreChangelogOffset

from river_tpmoe import CheckpointError
from river_tpmoe.cli.errors import EnvironmentFailure, StateError, UsageError
from river_tpmoe.kafka import faults, settings


@contextlib.contextmanager
def explaining(redact: Callable[[str], str]) -> Iterator[None]:
    """Turn each failure that is not a bug into one line and an exit code."""
    try:
        yield
    except settings.SettingsError as error:
        raise UsageError(str(error)) from None
    except (faults.UnusableState, CheckpointError) as error:
        raise StateError(str(error)) from None
    except (InvalidStoreChangelogOffset, InvalidChangelogOffset):
        raise StateError(
            "--state-dir is ahead of the changelog topic, so it belongs to another cluster or to "
            "a topic that was deleted: check --brokers, or use an empty folder to go on without "
            "its models"
        ) from None
    except TopicConfigurationMismatch as error:
        raise StateError(
            f"{error}. Keys change partition when the count changes: use a new --group"
        ) from None
    except faults.Unavailable as error:
        raise EnvironmentFailure(redact(str(error))) from None
    except (KafkaException, QuixException, OSError) as error:
        what = "a file operation" if isinstance(error, OSError) else "work with the Kafka brokers"
        raise EnvironmentFailure(
            f"{what} failed: {redact(faults.describe(error))}. A restart resumes from the last "
            "commit"
        ) from None


def exit_at_once(error: Exception) -> NoReturn:
    """End the process from any thread. With no broker, there is nothing that it could commit."""
    failure = EnvironmentFailure(str(error))
    with contextlib.suppress(OSError):
        failure.show()
    os._exit(failure.exit_code)
