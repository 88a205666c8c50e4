import datetime
import json
import math
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from river_tpmoe.kafka.messages import Reader, Rejected, dead_letter

NESTED = Reader(None, None)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (b'{"x": {"a": 1, "b": null}, "y": 2, "id": "z"}', ({"a": 1, "b": None}, 2.0)),
        (b'\xef\xbb\xbf{"x": {}, "y": 0}', ({}, 0.0)),
        ('{"x": {"on": true}, "y": null}', ({"on": True}, None)),
        ({"x": {"city": "Oslo"}, "y": 1}, ({"city": "Oslo"}, 1.0)),
        ({"schema": None, "payload": {"x": {"a": 1}, "y": 2}}, ({"a": 1}, 2.0)),
        ({"schema": None, "payload": None}, None),
        (None, None),
        ({"x": {"d": "2024-02-29"}}, ({"d": datetime.datetime(2024, 2, 29)}, None)),
        (
            {"x": {"d": "2024-02-29T13:00:00+01:00"}},
            ({"d": datetime.datetime(2024, 2, 29, 12, tzinfo=datetime.UTC)}, None),
        ),
    ],
)
def test_nested_messages(value, expected):
    assert NESTED.read(value) == (expected and (*expected, None))


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize(
    ("text", "hour", "offset"),
    [
        ("2024-10-27T02:00:00+02:00", 2, datetime.timedelta(hours=2)),
        ("2024-10-27T02:00:00+01:00", 2, datetime.timedelta(hours=1)),
        ("2024-10-27 02:00:00.000-0330", 2, datetime.timedelta(hours=-3.5)),
        ("2024-10-27T02:00:00Z", 2, datetime.timedelta(0)),
        ("2024-10-27T02:00:00", 2, None),
        ("2024-10-27", 0, None),
    ],
)
def test_a_time_keeps_its_wall_clock_and_its_offset(flat, text, hour, offset):
    reader, value = (Reader("y", None), {"at": text}) if flat else (NESTED, {"x": {"at": text}})
    moment = reader.read(json.dumps(value).encode())[0]["at"]
    assert moment.replace(tzinfo=None) == datetime.datetime(2024, 10, 27, hour)
    assert moment.utcoffset() == offset


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ({"trip": 7, "km": 2}, ({"km": 2}, None, 7)),
        ({"trip": "t7", "km": [2], "minutes": 9}, ({}, 9.0, "t7")),
        ({"trip": uuid.UUID(int=0)}, ({}, None, "00000000-0000-0000-0000-000000000000")),
        ({"trip": None, "km": 2, "minutes": 9}, ({"km": 2}, 9.0, None)),
        ({"km": 2}, "has no id 'trip'"),
        ({"trip": "", "minutes": 9}, "has no id 'trip'"),
        *[({"trip": id}, "the id 'trip' must") for id in (1.5, True, [1], 2**64, "\ud800")],
    ],
)
def test_ids_in_flat_records(value, expected):
    read = Reader("minutes", None, id="trip").read
    if isinstance(expected, str):
        with pytest.raises(Rejected, match=expected):
            read(value)
    else:
        assert read(value) == expected


def test_a_nan_feature_reaches_the_model_as_missing():
    assert math.isnan(NESTED.read(b'{"x": {"a": NaN}}')[0]["a"])


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[1]", "must be a JSON object"),
        ({"t": 1, "y": 1}, "for flat records, set a target"),
        ({"x": [1], "y": 1}, '"x" must be an object'),
        ({"x": {"a": [1]}}, "feature 'a'"),
        (b"null", "must be a JSON object"),
        (b"\0\0\0\1\0{}", "schema 256: pass --schema-registry URL"),
        ({"x": {"a" * 257: 1}}, "feature name"),
        ({"x": {}, "y": "1.5"}, "target 'y'"),
        ({"x": {}, "y": True}, "target 'y'"),
        ({"x": {}, "y": 10**400}, "target 'y'"),
        (b'{"x": {}, "y": 1e999}', "target 'y'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_rejections_name_their_cause(value, reason):
    with pytest.raises(Rejected, match=reason):
        NESTED.read(value)


def test_text_in_flat_records_is_named_once_and_left_out(caplog):
    reader = Reader("load", None)
    for _ in range(2):
        assert reader.read({"site": "Oslo", "temp": 3, "load": 9})[:2] == ({"temp": 3}, 9.0)
    assert caplog.text.count("'site' is left out") == 1


def test_chosen_features_must_be_usable():
    reader = Reader("load", ["temp", "wind"])
    assert reader.read({"id": 17, "temp": 3})[:2] == ({"temp": 3}, None)
    assert reader.read({"site": "Oslo", "wind": "calm"})[:2] == ({"wind": "calm"}, None)
    with pytest.raises(Rejected, match="feature 'temp'"):
        reader.read({"temp": [3]})


def test_kafka_connects_envelope_with_its_dates_and_decimals():
    def field(name, kind, **more):
        return {"field": name, "name": f"org.apache.kafka.connect.data.{kind}", **more}

    fields = [field("at", "Timestamp"), field("day", "Date"), field("closed", "Date")]
    fields += [field("load", "Decimal", parameters={"scale": "2"}), {"field": "temp"}]
    payload = {"at": 86_400_500, "day": 2, "closed": None, "load": "+y4=", "temp": 3}
    value = json.dumps({"schema": {"type": "struct", "fields": fields}, "payload": payload})
    at = datetime.datetime(1970, 1, 2, microsecond=500_000, tzinfo=datetime.UTC)
    x = {"at": at, "day": datetime.date(1970, 1, 3), "closed": None, "temp": 3}
    assert Reader("load", None).read(value)[:2] == (x, -12.34)
    assert Reader("payload", None).read({"schema": None, "payload": 7})[:2] == ({"schema": None}, 7)


NOON = datetime.datetime(2025, 3, 1, 12, 0, 0, 123_000, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    ("kind", "sent", "expected"),
    [
        ("Date", 20_148, NOON.date()),
        ("Timestamp", 1_740_830_400_123, NOON),
        ("MicroTimestamp", 1_740_830_400_123_456, NOON.replace(microsecond=123_456)),
        ("NanoTimestamp", 1_740_830_400_123_456_789, NOON.replace(microsecond=123_456)),
        ("ZonedTimestamp", "2025-03-01T13:00:00.123+01:00", NOON),
        ("MicroTimestamp", None, None),
        ("MicroTimestamp", "soon", "soon"),
        ("MicroTimestamp", 2**63 - 1, 2**63 - 1),  # beyond any date
        ("MicroTime", 43_200_000_000, 43_200_000_000),  # as Connect's own time of day
    ],
)
def test_debeziums_dates_in_the_envelope(kind, sent, expected):
    schema = {"fields": [{"field": "at", "name": f"io.debezium.time.{kind}"}]}
    value = json.dumps({"schema": schema, "payload": {"at": sent, "load": 1}})
    assert Reader("load", ["at"]).read(value)[:2] == ({"at": expected}, 1)


def test_a_target_that_never_comes_is_named_with_the_fields_that_do(caplog):
    reader = Reader("lod", None)
    for _ in range(99):
        reader.read({"temp": 3, "load": 9})
        assert caplog.text.count("nothing is learnt") <= 1
    assert "the target 'lod'" in caplog.text and "fields are 'temp', 'load'" in caplog.text
    reader.read({"temp": 3, "wind": 1})
    reader.warn_if_untaught()
    assert "No message of 100 " in caplog.text and "'load', 'wind'" in caplog.text


def test_one_target_is_enough_for_no_warning(caplog):
    reader = Reader("load", None)
    for value in [{"temp": 3}, {"load": 9}] + [{"temp": 3}] * 100:
        reader.read(value)
    reader.warn_if_untaught()
    assert not caplog.text


@pytest.mark.parametrize("unit", [b"\x00", b"\xff", "\U0001f600".encode()])
def test_a_dead_letter_fits_whatever_it_quotes(unit):
    letter = dead_letter("\U0001f600" * 10**5, unit * 2_000_000, "t" * 249, 0, 0)
    assert len(letter) < 900_000
    assert json.loads(letter)["truncated"]


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("xya"), inner),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    st.binary() | JSON.map(lambda value: json.dumps(value).encode()), st.sampled_from([None, "y"])
)
def test_any_bytes_are_read_or_make_a_dead_letter(value, target):
    try:
        x, y, _ = Reader(target, None).read(value)
    except Rejected as error:
        letter = json.loads(dead_letter(str(error), value, "in", 0, 0))
        assert letter["reason"] and letter["value"] == value.decode(errors="backslashreplace")
    else:
        assert y is None or math.isfinite(y)
        assert not any(isinstance(field, list | dict) for field in x.values())
