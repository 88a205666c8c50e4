"""How the command fails before it serves: options, settings, and a broker that is not there."""

import logging
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner
from quixstreams.state.rocksdb import RocksDBStorePartition

from river_tpmoe.cli.kafka import kafka
from river_tpmoe.kafka.logs import logging_to_stderr
from river_tpmoe.kafka.settings import ClientSettings
from tests.kafka import rig


@pytest.fixture
def arguments(tmp_path):
    with socket.socket() as reserved:  # bound and not listening, so it refuses connections
        reserved.bind(("127.0.0.1", 0))
        yield [
            f"--brokers=127.0.0.1:{reserved.getsockname()[1]}",
            *("--input=in", "--output=out", "--group=g", "--broker-timeout=0.5"),
            f"--state-dir={tmp_path / 'state'}",
        ]


def fail(*arguments):
    result = CliRunner().invoke(kafka, arguments)
    assert isinstance(result.exception, SystemExit), result.exception
    return result.exit_code, result.output


def test_an_unreachable_broker(arguments):
    code, output = fail(*arguments)
    assert code == 5
    assert f"cannot reach a Kafka broker at {arguments[0].removeprefix('--brokers=')}" in output
    assert len(output.splitlines()) == 1


def test_a_wrong_address_does_not_wait_as_long_as_an_outage(arguments, monkeypatch):
    monkeypatch.setattr(sys.modules[kafka.callback.__module__], "_START_SECONDS", 0.2)
    code, output = fail(*(each for each in arguments if "--broker-timeout" not in each))
    assert code == 5 and "within 0.2 s" in output
    assert next(p for p in kafka.params if p.name == "broker_timeout").default > 120


def test_a_missing_input_topic_is_not_created(arguments, noida):
    for _ in range(2):
        code, output = fail(*arguments, f"--brokers={noida.address}", "--broker-timeout=120")
        assert code == 5 and "the input topic 'in' does not exist" in output


def test_a_changed_partition_count(arguments, noida):
    keep = {"retention.ms": "-1"}
    noida.create(2, {"grown": keep, "out": keep, "out-dead-letter": keep})
    noida.create(1, {"changelog__g--grown--tpmoe": {"cleanup.policy": "compact"}})
    code, output = fail(
        *arguments, f"--brokers={noida.address}", "--broker-timeout=120", "--input=grown"
    )
    assert code == 4 and "use a new --group" in output


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_changelog_that_would_expire_is_refused_with_the_cure(arguments, noida, policy):
    name = policy.replace(",", "-")
    topic = f"changelog__g--{name}--tpmoe"
    week = {"retention.ms": "604800000"}
    noida.create(1, {name: rig.KEEP, f"{name}-out": week, f"{name}-out-dead-letter": week})
    noida.create(1, {topic: week | {"cleanup.policy": policy}})
    topics = f"--input={name}", f"--output={name}-out"
    code, output = fail(*arguments, f"--brokers={noida.address}", "--broker-timeout=120", *topics)
    assert code == 4 and f"--topic {topic} --add-config cleanup.policy=compact" in output
    assert f"{name}-out has retention.ms=604800000, which is less than the input's -1" in output


def test_a_metrics_port_that_is_taken(arguments, noida):
    noida.create(1, {"watched": rig.KEEP})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = "--input=watched", f"--metrics-port={taken.getsockname()[1]}"
        code, output = fail(
            *arguments, f"--brokers={noida.address}", "--broker-timeout=120", *options
        )
    assert code == 5 and "cannot serve metrics on 127.0.0.1" in output


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--brokers=", "HOST:PORT"),
        ("--brokers=127.0.0.1", "HOST:PORT"),
        ("--output=in", "three different topics"),
        ("--dead-letter=out", "three different topics"),
        ("--group=../g", "letters, digits"),
        ("--commit-interval=nan", "seconds"),
        ("--max-models=0", "--max-models"),
        ("--id=y", "id must be the name of a field of its own"),
        ("--level=95", "level must be above 0 and below 1"),
        ("--level=nan", "level must be above 0 and below 1"),
        ("--horizon=-1", "horizon must be a whole number"),
        ("--horizon=1001", "from 0 to 1000"),
        ("--schema-registry=127.0.0.1:1", "http://HOST:PORT"),
        ("--metrics-port=65536", "--metrics-port"),
        ("--metrics-host=127.0.0.1", "needs --metrics-port"),
        ("--model-option=window", "NAME=VALUE"),
        ("--model-option=windows=3", "windows"),
        ("--model-option=n_particles=0", "n_particles"),
    ],
)
def test_bad_options(arguments, option, message):
    code, output = fail(*arguments, option)
    assert code == 2 and message in output


def test_a_state_folder_that_cannot_be_made(arguments, tmp_path):
    (tmp_path / "file").touch()
    code, output = fail(*arguments, f"--state-dir={tmp_path / 'file' / 'state'}")
    assert code == 5 and "cannot write to --state-dir" in output


def test_without_the_extra(arguments):
    script = "import sys; sys.modules['quixstreams'] = None\n"
    script += "from river_tpmoe.cli.kafka import kafka; kafka()"
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 5
    assert "`kafka` extra" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        ("sasl.password=one\nhunter2", 2, "line 2"),
        ("sasl.password=one\nhunter2==", 2, "line 2"),
        ("sasl.pasword=hunter2", 2, "sasl.pasword"),
        ('sasl.jaas.config=Module required password="hunter2";', 2, "set sasl.username"),
        ("security.protocol=hunter2", 2, "security.protocol"),
        ("security.protocol=" + "hunter2" * 200, 2, "client-config"),
        ("debug=broker,hunter2", 2, "debug"),
        ("max.poll.interval.ms=hunter2", 2, "whole number"),
        ("security.protocol=ssl\nssl.key.pem=hunter2", 2, "ssl.key.pem"),
        ("security.protocol=sasl_plaintext\nsasl.mechanism=hunter2", 2, "SASL"),
        (
            "security.protocol=sasl_plaintext\nsasl.mechanism=PLAIN\n"
            "sasl.username=hunter2\nsasl.password=hunter2!\ndebug=all",
            5,
            "cannot reach",
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_errors_hold_no_setting(arguments, tmp_path, capfd, text, code, message):
    (tmp_path / "client").write_text(text)
    found, output = fail(*arguments, f"--client-config={tmp_path / 'client'}")
    assert found == code and message in output
    assert "hunter2" not in output + "".join(capfd.readouterr())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_a_properties_file(tmp_path, caplog, encoding):
    text = "# from the provider\r\n\r\ngroup.id=theirs\r\n sasl.password = é=#\\b \r\nacks=all"
    (tmp_path / "client").write_bytes(text.encode(encoding))
    settings = ClientSettings.read(tmp_path / "client")
    assert settings.values == {"sasl.password": "é=#\\b", "acks": "all"}
    assert "Ignoring the client setting group.id" in caplog.text
    assert "#" not in repr(settings)


def test_the_libraries_log_is_redacted_with_its_tracebacks(capsys):
    settings = ClientSettings({"sasl.password": "1234", "sasl.username": "ann", "linger.ms": "5"})
    with logging_to_stderr(settings.redact):
        error = RuntimeError("bad password 1234")
        logging.getLogger("quixstreams.kafka").error("ann cannot log in after 5", exc_info=error)
    log = capsys.readouterr().err
    assert "*** cannot log in after 5" in log and "bad password ***" in log


def test_the_libraries_repeats_are_logged_once_a_minute(capsys):
    with logging_to_stderr(str):
        for second in 0, 1, 59, 60:
            text = f"host:1/{second}: all down (after {second}ms in state CONNECT)"
            fields = {"msg": text, "levelno": logging.ERROR, "created": second}
            logging.getLogger("quixstreams").handle(logging.makeLogRecord(fields))
    assert capsys.readouterr().err.count("all down") == 2


def test_reopening_a_recovered_folder_logs_nothing(tmp_path, capsys):
    with RocksDBStorePartition(str(tmp_path)) as folder:
        folder.recover_from_changelog_message(b"key|a", b'{"version": 1}', "default", 0)
        folder.complete_recovery()
    with logging_to_stderr(str), RocksDBStorePartition(str(tmp_path)):
        assert capsys.readouterr().err == ""
