"""`river-tpmoe kafka`: one model for each key of a topic."""

from __future__ import annotations

import contextlib
import math
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from river_tpmoe.cli.errors import EnvironmentFailure, StateError, UsageError
from river_tpmoe.cli.model_options import model_option
from river_tpmoe.cli.notices import announce_compilation

_BROKER = re.compile(r"(\w+://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(?P<port>\d{1,5})")
_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")


def _brokers(_: click.Context, __: click.Parameter, value: str) -> str:
    """Insist on host and port: the client libraries would fill in defaults of their own."""
    addresses = [address.strip() for address in value.split(",")]
    for address in addresses:
        match = _BROKER.fullmatch(address)
        if not match or not 0 < int(match["port"]) < 65536:
            raise click.BadParameter("expected HOST:PORT, or several with commas between them")
    return ",".join(addresses)


def _name(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    """Apply Kafka's rule for topics. The group is part of the changelog topic's name."""
    if value is not None and not _NAME.fullmatch(value):
        raise click.BadParameter("use 1 to 249 letters, digits, '.', '_' or '-'")
    return value


def _seconds(_: click.Context, __: click.Parameter, value: float) -> float:
    if math.isnan(value) or not 0 < value <= 3600:
        raise click.BadParameter("expected a number of seconds above 0 and up to 3600")
    return value


def _named(
    *flags: str, help: str, required: bool = True, metavar: str = "TOPIC"
) -> Callable[..., Any]:
    return click.option(*flags, required=required, metavar=metavar, callback=_name, help=help)


@click.command()
@click.option(
    "--brokers",
    required=True,
    metavar="HOST:PORT",
    callback=_brokers,
    help="Bootstrap brokers, with commas between them.",
)
@_named("--input", "input_topic", help="The topic of observations. It must exist.")
@_named("--output", "output_topic", help="The topic for results.")
@_named("--group", metavar="NAME", help="The consumer group. Its instances share the keys.")
@click.option(
    "--state-dir",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="A local copy of the models, rebuilt from Kafka if it is lost.",
)
@_named(
    "--dead-letter",
    "dead_letter_topic",
    required=False,
    help="The topic for unusable messages.  [default: OUTPUT-dead-letter]",
)
@click.option("--target", metavar="FIELD", help="Read flat records, and predict this field.")
@click.option("--features", metavar="A,B", help="Use only these fields as features.")
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The seed of every key's model.",
)
@model_option(
    help="An argument of TPMoERegressor for new keys, such as window=30. Repeatable.",
)
@click.option(
    "--max-models",
    metavar="N",
    type=click.IntRange(min=1),
    default=200,
    show_default=True,
    help="Models held in memory. Idle keys make room, and lose nothing.",
)
@click.option(
    "--client-config",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="librdkafka settings (TLS, SASL, timeouts), as name=value lines. Never logged.",
)
@click.option(
    "--commit-interval",
    metavar="SECONDS",
    default=10.0,
    show_default=True,
    callback=_seconds,
    help="How often models and offsets are stored.",
)
@click.option(
    "--broker-timeout",
    metavar="SECONDS",
    default=20.0,
    show_default=True,
    callback=_seconds,
    help="Give up after this long without a broker.",
)
@click.option(
    "--exactly-once", is_flag=True, help="Use transactions, so that a crash repeats no result."
)
@click.option(
    "--reset-corrupt", is_flag=True, help="Start a key afresh if its stored model is corrupt."
)
def kafka(
    target: str | None,
    features: str | None,
    seed: int,
    model_options: dict[str, Any],
    client_config: Path | None,
    **options: Any,
) -> None:
    """Predict and learn from a Kafka topic, with one model for each key.

    Messages are JSON, {"x": {...}, "y": 1.2}; without y they are only predicted. Results go out
    under the same key. SIGTERM or Ctrl-C commits and exits.
    """
    options["dead_letter_topic"] = (
        options["dead_letter_topic"] or f"{options['output_topic']}-dead-letter"
    )
    if len({options[f"{role}_topic"] for role in ("input", "output", "dead_letter")}) < 3:
        raise UsageError("--input, --output and --dead-letter must be three different topics")
    _import_quix_streams()
    from river_tpmoe import TPMoERegressor
    from river_tpmoe.kafka import logs, messages, service
    from river_tpmoe.kafka.settings import ClientSettings

    job = service.Job(**options)
    try:
        names = None if features is None else [name.strip() for name in features.split(",")]
        reader = messages.Reader(target, names)
        model = TPMoERegressor(**{"seed": seed, **model_options})
    except (TypeError, ValueError) as error:
        raise UsageError(str(error)) from None
    _check_writable(job.state_dir)
    settings = ClientSettings()

    def redact(text: str) -> str:
        return settings.redact(text)

    with logs.logging_to_stderr(redact), _explaining_failures(redact):
        if client_config is not None:
            settings = ClientSettings.read(client_config)
        service.check_brokers(job, settings)
        announce_compilation()  # before joining the group, which would wait for it
        service.serve(job, settings, model, reader)


def _import_quix_streams() -> None:
    try:
        with warnings.catch_warnings(record=True):  # its dependencies' deprecations
            import river_tpmoe.kafka  # noqa: F401
    except ModuleNotFoundError as error:
        raise EnvironmentFailure(str(error)) from None


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise EnvironmentFailure(
            f"cannot write to --state-dir {folder}: {error.strerror}"
        ) from None


@contextlib.contextmanager
def _explaining_failures(redact: Callable[[str], str]) -> Iterator[None]:
    """Turn each failure that is not a bug into one line and an exit code."""
    from confluent_kafka import KafkaError, KafkaException
    from quixstreams.exceptions import QuixException
    from quixstreams.kafka.exceptions import KafkaBrokerUnavailableError
    from quixstreams.models.topics.exceptions import TopicConfigurationMismatch
    from quixstreams.state.exceptions import InvalidStoreChangelogOffset

    from river_tpmoe import CheckpointError
    from river_tpmoe.kafka import commits, service, settings, storage

    try:
        yield
    except settings.SettingsError as error:
        raise UsageError(f"--client-config: {error}") from None
    except (storage.IncompatibleState, CheckpointError) as error:
        raise StateError(str(error)) from None
    except InvalidStoreChangelogOffset:
        raise StateError(
            "--state-dir is ahead of the changelog topic, so it belongs to another cluster or to "
            "a topic that was deleted: use an empty folder"
        ) from None
    except TopicConfigurationMismatch as error:
        raise StateError(
            f"{error}. Keys change partition when the count changes: use a new --group"
        ) from None
    except (service.BrokerError, commits.PartitionsLost) as error:
        raise EnvironmentFailure(str(error)) from None
    except KafkaBrokerUnavailableError:
        raise EnvironmentFailure(
            "no Kafka broker has answered for longer than --broker-timeout. A restart resumes "
            "from the last commit"
        ) from None
    except (KafkaException, QuixException, OSError) as error:
        cause = error.args[0] if error.args else None
        text = redact(cause.str() if isinstance(cause, KafkaError) else str(error))
        what = "a file operation" if isinstance(error, OSError) else "work with the Kafka brokers"
        raise EnvironmentFailure(
            f"{what} failed: {text}. A restart resumes from the last commit"
        ) from None
