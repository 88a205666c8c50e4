"""`river-tpmoe kafka`: one model for each key of a topic."""

from __future__ import annotations

import dataclasses
import math
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from river_tpmoe.cli.errors import EnvironmentFailure, UsageError
from river_tpmoe.cli.model_options import model_option
from river_tpmoe.cli.notices import announce_compilation

if TYPE_CHECKING:
    from river_tpmoe.kafka.step import StepOptions

_BROKER = re.compile(r"(\w+://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(?P<port>\d{1,5})")
_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_URL = re.compile(r"https?://([^/\s]*@)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:\d{1,5})?(/[^\s?#]*)?")
_START_SECONDS = 20.0  # for the first answer, by default: silence is then likely a wrong address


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


def _url(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    if value is not None and not all(map(_URL.fullmatch, value.split(","))):
        raise click.BadParameter("expected http://HOST:PORT or https://HOST:PORT")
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
@click.option(
    "--features", metavar="A,B", help="Use only these fields as features. Text is a category."
)
@click.option(
    "--id",
    metavar="FIELD",
    help="The field that names a request. Its later target needs only that.",
)
@click.option(
    "--schema-registry",
    metavar="URL",
    callback=_url,
    help="Read Avro and JSON Schema messages with this registry.",
)
@click.option(
    "--level",
    metavar="SHARE",
    default=0.95,
    show_default=True,
    help="The probability that the interval holds.",
)
@click.option("--alarms", is_flag=True, help="Add alarm, which is true once for each incident.")
@click.option(
    "--horizon", metavar="N", default=0, help="Add a forecast of the next N steps to each result."
)
@click.option(
    "--delete-on-tombstone", is_flag=True, help="Forget a key's model when its value is null."
)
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
    default=180.0,
    show_default=True,
    callback=_seconds,
    help="Give up after this long without a broker. Unless it is given, the start waits only "
    f"{_START_SECONDS:g} s.",
)
@click.option(
    "--exactly-once", is_flag=True, help="Use transactions, so that a crash repeats no result."
)
@click.option(
    "--reset-corrupt", is_flag=True, help="Start a key afresh if its stored model is corrupt."
)
@click.option(
    "--metrics-port",
    metavar="PORT",
    type=click.IntRange(0, 65535),
    help="Serve Prometheus metrics at /metrics, and a health check at /health.",
)
@click.option(
    "--metrics-host",
    metavar="ADDRESS",
    default="127.0.0.1",
    show_default=True,
    help="Where --metrics-port listens. 0.0.0.0 is every interface.",
)
@click.pass_context
def kafka(ctx: click.Context, /, client_config: Path | None, **options: Any) -> None:
    """Predict and learn from a Kafka topic, with one model for each key.

    Messages are JSON, {"x": {...}, "y": 1.2}; one without y is answered, and learnt when its y
    comes. Results go out under the same key. SIGTERM or Ctrl-C commits and exits.
    """

    def is_given(name: str) -> bool:
        return ctx.get_parameter_source(name) is not ParameterSource.DEFAULT

    options["dead_letter_topic"] = (
        options["dead_letter_topic"] or f"{options['output_topic']}-dead-letter"
    )
    if len({options[f"{role}_topic"] for role in ("input", "output", "dead_letter")}) < 3:
        raise UsageError("--input, --output and --dead-letter must be three different topics")
    if is_given("metrics_host") and options["metrics_port"] is None:
        raise UsageError("--metrics-host needs --metrics-port")
    _import_extra()
    from river_tpmoe.cli import kafka_errors
    from river_tpmoe.kafka import logs, service
    from river_tpmoe.kafka.settings import ClientSettings

    job = service.Job(**{f.name: options[f.name] for f in dataclasses.fields(service.Job)})
    settings = ClientSettings()

    def redact(text: str) -> str:
        return settings.redact(text)

    with logs.logging_to_stderr(redact), kafka_errors.explaining(redact):
        if client_config is not None:
            settings = ClientSettings.read(client_config)
        step_options = _step_options(options, settings.for_registry())
        _check_writable(job.state_dir)
        instance = service.Service(job, settings, step_options)
        instance.brokers.check(job.broker_timeout if is_given("broker_timeout") else _START_SECONDS)
        announce_compilation()  # before joining the group, which would wait for it
        instance.run(give_up=kafka_errors.exit_at_once)


def _step_options(options: dict[str, Any], registry_settings: dict[str, str]) -> StepOptions:
    from river_tpmoe import TPMoERegressor
    from river_tpmoe.kafka import messages, registry, results, step

    decode, names = None, options["features"]
    if url := options["schema_registry"]:
        decode = registry.Registry(url, registry_settings, options["input_topic"]).decode
    try:
        features = None if names is None else [name.strip() for name in names.split(",")]
        return step.StepOptions(
            TPMoERegressor(**{"seed": options["seed"], **options["model_options"]}),
            messages.Reader(options["target"], features, decode, options["id"]),
            results.Results(options["level"], options["alarms"], options["horizon"]),
            options["max_models"],
            options["reset_corrupt"],
            options["delete_on_tombstone"],
        )
    except (TypeError, ValueError) as error:
        raise UsageError(str(error)) from None


def _import_extra() -> None:
    try:
        import river_tpmoe.cli.kafka_errors  # noqa: F401
    except ModuleNotFoundError as error:
        raise EnvironmentFailure(
            f"the Kafka service needs {error.name}: install river-tpmoe with its `kafka` extra, "
            'for example with pip install ".[kafka]" in a clone'
        ) from None


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise EnvironmentFailure(
            f"cannot write to --state-dir {folder}: {error.strerror}"
        ) from None
