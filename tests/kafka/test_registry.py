"""Schema Registry messages, against a stub of the registry on loopback."""

import base64
import datetime
import http.server
import io
import json
import re
import threading
import urllib.parse
import uuid
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer
from confluent_kafka.schema_registry.serde import SchemaId
from confluent_kafka.serialization import SerializationContext

from river_tpmoe.kafka.faults import Unavailable, Unreachable
from river_tpmoe.kafka.messages import Reader, Rejected
from river_tpmoe.kafka.registry import Registry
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
MICROS = "io.debezium.time.MicroTimestamp"
DEBEZIUM = record("Value", at=["null", {"type": "long", "connect.name": MICROS}], load="double")
OPTIONAL_MICROS = {"oneOf": [{"type": "null"}, {"type": "integer", "title": MICROS}]}
SCHEMAS = {
    1: {"schema": json.dumps(NESTED)},
    2: {"schema": json.dumps({"type": "object", "required": ["x"]}), "schemaType": "JSON"},
    3: {"schema": json.dumps(FLAT)},
    4: {"schema": 'syntax = "proto3"; message Row {}', "schemaType": "PROTOBUF"},
    5: {"schema": json.dumps(DEBEZIUM)},
    6: {"schema": json.dumps({"properties": {"at": OPTIONAL_MICROS}}), "schemaType": "JSON"},
    7: {"schema": json.dumps(record("Tiny", load="long"))},
}
ID_HEADER = "__value_schema_id"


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


def by_guid(value):
    """Frame a value with its schema's GUID, which in the stub is the id as a UUID."""
    return b"\1" + value[1:5].rjust(16, b"\0") + value[5:]


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.logins.add(self.headers["Authorization"])
        if self.server.answer == "hang up":
            return
        status, body = self.server.answer or self.look_up(urllib.parse.urlsplit(self.path))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def look_up(self, url):
        kind, name = url.path.split("/")[-2:]
        if kind not in self.server.kinds:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        schema = SCHEMAS.get(int(name) if kind == "ids" else uuid.UUID(name).int)
        # As in a schema context, an id is found only through its subject.
        if schema is None or (kind == "ids" and not re.search("subject=.*in-value", url.query)):
            return 404, {"error_code": 40403, "message": "Not found"}
        return 200, schema

    def log_message(self, *args):
        pass


@pytest.fixture
def stub():
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.answer, server.logins, server.kinds = None, set(), {"ids", "guids"}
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
        places = pipeline.send(sent[:-1])
        last = by_guid(framed(1, messages[-1][1]))
        headers = [("trace", b"7"), (ID_HEADER, last[:17])]
        places += pipeline.send([(messages[-1][0], last[17:])], headers=headers)
        first = pipeline.start(*options, settings=settings)
        pipeline.wait(lambda: "waiting for a schema" in first.log, "the first wait")
        assert (first.end(), pipeline.committed()) == (0, 1)

        second = pipeline.start(*options, settings=settings, state=first.folder / "state")
        pipeline.wait(lambda: "waiting for a schema" in second.log, "the second wait")
        assert second.get("/health")[0] == 503
        stub.answer = None
        offline.check(pipeline.wait_for(pipeline.output, places), messages, places, **offline.SMALL)
        assert pipeline.read(pipeline.output)[-1].headers() == headers[:1]  # it has no schema
        assert second.end() == 0
        assert (pipeline.size(pipeline.output), pipeline.size(pipeline.dead_letters)) == (18, 0)
    assert stub.logins == {"Basic " + base64.b64encode(b"ann:hunter2").decode()}
    assert "hunter2" not in first.log + second.log


def reader(url, target=None):
    return Reader(target, None, Registry(url, {}, "in").decode)


def test_avros_logical_types(stub):
    at = datetime.datetime(2025, 3, 1, tzinfo=datetime.UTC)
    value = framed(3, {"at": at, "id": uuid.UUID(int=1), "load": Decimal("41.25")})
    assert reader(stub.url, "load").read(value)[:2] == ({"at": at}, 41.25)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize(("frame", "length"), [(bytes, 5), (by_guid, 17)], ids=["id", "GUID"])
def test_an_id_or_a_guid_in_front_or_in_a_header(stub, number, frame, length):
    value, read = frame(framed(number, {"x": {"t": 3}, "y": 1.5})), reader(stub.url).read
    assert read(value)[:2] == ({"t": 3}, 1.5)
    assert read(value[length:], [("trace", None), (ID_HEADER, value[:length])])[:2] == (
        {"t": 3},
        1.5,
    )


def test_what_confluents_serializer_writes_with_the_id_in_a_header(stub):
    context = SerializationContext("in", "value", headers=[])
    schema_id = SchemaId("AVRO", guid=str(uuid.UUID(int=7)))
    value = header_schema_id_serializer(framed(7, {"load": 24})[5:], context, schema_id)
    assert value == b"0"  # short, and valid JSON too
    assert reader(stub.url, "load").read(value, context.headers)[:2] == ({}, 24)
    with pytest.raises(Rejected, match=f"schema {schema_id.guid}: pass --schema-registry"):
        Reader("load", None).read(value, context.headers)


@pytest.mark.parametrize("header", [framed(1, b""), b"junk", b"", None])
def test_a_json_object_is_read_whatever_header_was_passed_on(stub, header):
    for each in reader(stub.url), Reader(None, None):
        assert each.read(b'{"x": {}, "y": 2}', [(ID_HEADER, header)])[:2] == ({}, 2)


def test_a_registry_without_guids_is_told_from_a_wrong_address(stub):
    value, stub.kinds = by_guid(framed(1, b"\2\0")), {"ids"}
    with pytest.raises(Rejected, match="does not know GUIDs"):
        reader(stub.url).read(value)
    stub.kinds = set()
    with pytest.raises(Unavailable, match="Check --schema-registry"):
        reader(stub.url).read(value)


@pytest.mark.parametrize("number", [5, 6])
def test_debeziums_timestamps_in_avro_and_json_schema(stub, number):
    read, at = reader(stub.url, "load").read, datetime.datetime(1970, 1, 2, tzinfo=datetime.UTC)
    assert read(framed(number, {"at": 86_400 * 10**6, "load": 2.0}))[:2] == ({"at": at}, 2)
    assert read(framed(number, {"at": None, "load": 2.0}))[:2] == ({"at": None}, 2)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (by_guid(framed(9, b"\2")), "0009: Not found"),
        (b"\1short", "not valid JSON"),
        (framed(9, b"\2"), "schema 9: Not found"),
        (framed(4, b"\0"), "PROTOBUF, and only Avro and JSON Schema"),
        (framed(1, b"\2"), "cannot be read with schema 1"),
        (framed(1, b"\2\x7e"), "cannot be read with schema 1"),
        (framed(2, b"{"), "cannot be read with schema 2"),
        (framed(2, b"[]"), "must be a JSON object"),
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
        ((401, {"error_code": 40101, "message": "Unauthorized"}), Unavailable),
        ((404, b"<html>"), Unavailable),
        ((200, b"<html>"), Unavailable),
        ((200, {}), Unavailable),
    ],
)
def test_what_is_the_registrys_fault_does_not(stub, answer, error):
    stub.answer = answer
    with pytest.raises(error, match=f"the Schema Registry at {stub.url} ") as caught:
        reader(stub.url.replace("//", "//ann:hunter2@")).read(framed(1, {"x": {"t": 1}}))
    assert "hunter2" not in str(caught.value)
