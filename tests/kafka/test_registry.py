"""Schema Registry messages, against a stub of the registry on loopback."""

import base64
import datetime
import http.server
import io
import json
import threading
import uuid
from decimal import Decimal

import fastavro
import pytest

from river_tpmoe.kafka.faults import Unreachable
from river_tpmoe.kafka.messages import Reader, Rejected
from river_tpmoe.kafka.registry import Registry, RegistryError
from tests.kafka import offline, rig


def record(name, **fields):
    fields = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


NESTED = record("Row", x=record("Features", t="long"), y=["null", "double"])
FLAT = record(
    "Reading",
    at={"type": "long", "logicalType": "timestamp-millis"},
    id={"type": "string", "logicalType": "uuid"},
    load={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
)
SCHEMAS = {
    1: {"schema": json.dumps(NESTED)},
    2: {"schema": json.dumps({"type": "object", "required": ["x"]}), "schemaType": "JSON"},
    3: {"schema": json.dumps(FLAT)},
    4: {"schema": 'syntax = "proto3"; message Row {}', "schemaType": "PROTOBUF"},
}


def framed(number, value):
    if isinstance(value, bytes):
        body = value
    elif SCHEMAS[number].get("schemaType") == "JSON":
        body = json.dumps(value).encode()
    else:
        fastavro.schemaless_writer(
            file := io.BytesIO(), json.loads(SCHEMAS[number]["schema"]), value
        )
        body = file.getvalue()
    return b"\0" + number.to_bytes(4) + body


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.logins.add(self.headers["Authorization"])
        if self.server.answer == "hang up":
            return
        schema = SCHEMAS.get(int(self.path.partition("?")[0].removeprefix("/schemas/ids/")))
        found = (200, schema) if schema else (404, {"error_code": 40403, "message": "Not found"})
        status, body = self.server.answer or found
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *args):
        pass


@pytest.fixture
def stub():
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.answer, server.logins = None, set()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_the_service_waits_for_the_registry_and_can_be_stopped_meanwhile(noida, stub, tmp_path):
    messages = offline.stream(3, range(6))
    encodings = [lambda value: value, lambda value: framed(1, value), lambda v: framed(2, v)]
    sent = [(key, encodings[i % 3](value)) for i, (key, value) in enumerate(messages)]
    options = [*offline.SMALL_OPTIONS, f"--schema-registry={stub.url}", "--metrics-port=0"]
    settings = {"basic.auth.user.info": "ann:hunter2", "basic.auth.credentials.source": "USER_INFO"}
    stub.answer = "hang up"
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        places = pipeline.send(sent)
        first = pipeline.start(*options, settings=settings)
        pipeline.wait(lambda: "waiting for a schema" in first.log, "the first wait")
        assert (first.end(), pipeline.committed()) == (0, 1)

        second = pipeline.start(*options, settings=settings, state=first.folder / "state")
        pipeline.wait(lambda: "waiting for a schema" in second.log, "the second wait")
        assert second.get("/health")[0] == 503
        stub.answer = None
        offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **offline.SMALL)
        assert second.end() == 0
        assert (pipeline.size(pipeline.output), pipeline.size(pipeline.dead_letters)) == (18, 0)
    assert stub.logins == {"Basic " + base64.b64encode(b"ann:hunter2").decode()}
    assert "hunter2" not in first.log + second.log


def reader(url, target=None):
    return Reader(target, None, Registry(url, {}, "in").decode)


def test_avros_logical_types(stub):
    at = datetime.datetime(2025, 3, 1, tzinfo=datetime.UTC)
    value = framed(3, {"at": at, "id": uuid.UUID(int=1), "load": Decimal("41.25")})
    assert reader(stub.url, "load").read(value) == ({"at": at}, 41.25)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (framed(9, b"\2"), "schema 9: Not found"),
        (framed(4, b"\0"), "PROTOBUF, and only Avro and JSON Schema"),
        (framed(1, b"\2"), "cannot be read with schema 1"),
        (framed(1, b"\2\x7e"), "cannot be read with schema 1"),
        (framed(2, b"{"), "cannot be read with schema 2"),
        (framed(2, b"[]"), "cannot be read with schema 2"),
    ],
)
def test_what_is_the_messages_fault_makes_a_dead_letter(stub, value, reason):
    with pytest.raises(Rejected, match=reason):
        reader(stub.url).read(value)


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        ("hang up", Unreachable),
        ((503, b"<html>"), Unreachable),
        ((429, {"error_code": 42901, "message": "Slow down"}), Unreachable),
        ((401, {"error_code": 40101, "message": "Unauthorized"}), RegistryError),
        ((404, b"<html>"), RegistryError),
        ((200, b"<html>"), RegistryError),
        ((200, {}), RegistryError),
    ],
)
def test_what_is_the_registrys_fault_does_not(stub, answer, error):
    stub.answer = answer
    with pytest.raises(error, match=f"the Schema Registry at {stub.url} ") as caught:
        reader(stub.url.replace("//", "//ann:hunter2@")).read(framed(1, {"x": {"t": 1}}))
    assert "hunter2" not in str(caught.value)
