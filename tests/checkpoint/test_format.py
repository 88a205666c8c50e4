"""The format and its reader, on an estimator that stores whatever it is given."""

import collections
import datetime as dt
import decimal
import enum
import hashlib
import json
import math
import pickle
import re
import struct
import subprocess
import sys
import tracemalloc
import zlib
import zoneinfo

import numpy as np
import pandas as pd
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_numpy

from river_tpmoe import CheckpointError, from_bytes, load
from river_tpmoe.checkpoint import container, persistent

quickly = settings(max_examples=100, derandomize=True, deadline=None, database=None)


class TPMoERegressor(persistent.Persistent):
    def __init__(self, value=None, **arrays):
        self.value, self.arrays = value, arrays

    def _snapshot(self):
        return persistent.Snapshot({"value": self.value}, self.arrays)

    def _restore(self, snapshot):
        self.value, self.arrays = snapshot.values["value"], snapshot.arrays


Box = TPMoERegressor


@pytest.fixture(autouse=True, scope="module")
def box_as_the_regressor():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(persistent._ESTIMATORS, "TPMoERegressor", f"{__name__}:TPMoERegressor")
        yield


def sealed(header, blocks=b"", version=3):
    """Write a checkpoint as docs/checkpoints.md describes it, with none of the package's code."""
    head = header if isinstance(header, bytes) else json.dumps(header).encode()
    sizes = struct.pack("<IIQ", version, len(head), 24 + len(head) + len(blocks) + 32)
    body = b"\x89TPMOE\r\n" + sizes + head + blocks
    return body + hashlib.sha256(body).digest()


def header(value=None, *arrays):
    return {"estimator": "TPMoERegressor", "values": {"value": value}, "arrays": arrays}


def sample():
    return Box(("t", 1.5), labels=np.zeros(200, np.int16), y=np.array([0.1, 0.7])).to_bytes()


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(st.characters()),
    st.binary(),
    st.decimals(),
    st.dates(),
    st.datetimes().map(lambda when: when.replace(fold=0)),
    st.timedeltas(),
)
plain_data = st.recursive(
    scalars,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)
json_data = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["", "<f8", "|O", "raw", "zlib"]),
    lambda inner: (
        st.lists(inner, max_size=5)
        | st.dictionaries(
            st.sampled_from(["int", "Decimal", "timedelta", "frozenset", "dict", "object"]), inner
        )
    ),
    max_leaves=6,
)


@quickly
@given(plain_data)
def test_plain_data_keeps_its_value_and_type(value):
    assert repr(from_bytes(Box(value).to_bytes()).value) == repr(value)


@quickly
@given(
    st_numpy.arrays(
        st.sampled_from(["?", "i1", "u2", "i4", "i8", "u8", "f4", "f8", "c16"]),
        st_numpy.array_shapes(min_dims=0, min_side=0, max_side=30),
    )
)
def test_arrays_keep_every_bit_and_are_writable(array):
    back = from_bytes(Box(a=array.T).to_bytes()).arrays["a"]
    assert (back.dtype, back.shape) == (array.dtype, array.T.shape)
    assert back.tobytes() == array.T.tobytes()
    assert back.flags.writeable and back.flags.aligned and back.flags.c_contiguous


@pytest.mark.parametrize(
    "key",
    [
        pytest.param(10**5000, id="huge"),
        frozenset({"a", 1, (2, None)}),
        np.float32(0.1),
        np.int64(3),
        np.True_,
        np.str_("a"),
        np.datetime64("2024-02-29T12:00", "us"),
        enum.StrEnum("Column", "load").load,
        enum.Enum("Column", {"LOAD": "kW"}, type=str).LOAD,
        enum.IntEnum("Lag", "one").one,
        collections.namedtuple("Key", "name lag")("load", 1),
        pd.Timestamp("2024-02-29 12:00"),
        dt.datetime(2024, 2, 29, tzinfo=zoneinfo.ZoneInfo("Europe/Paris")),
    ],
)
def test_a_restored_key_finds_the_same_feature(key):
    assert from_bytes(Box(key).to_bytes()).value in {key}


class Sensor(enum.Enum):
    LOAD = 1


@pytest.mark.parametrize("key", [Sensor.LOAD, pd.Timestamp(1), dt.time(12), 1j])
def test_another_key_is_named_by_to_bytes_and_kept_by_pickle(key):
    box = Box([("lag", key)])
    with pytest.raises(CheckpointError, match=re.escape(repr(key))):
        box.to_bytes()
    assert pickle.loads(pickle.dumps(box)).value == [("lag", key)]


def test_the_documented_layout_is_read():
    values = [{"tuple": [1, {"float": "-inf"}]}, {"Decimal": "1.50"}, {"int": "0x40000000000000"}]
    packed = zlib.compress(bytes([1, 2, 3, 4]))
    entries = ["a", "<f8", [1], "raw", 8], ["b", "|u1", [2, 2], "zlib", len(packed)]
    box = from_bytes(sealed(header(values, *entries), struct.pack("<d", 2.5) + packed))
    assert box.value == [(1, -math.inf), decimal.Decimal("1.50"), 2**54]
    assert (box.arrays["a"].tolist(), box.arrays["b"].tolist()) == ([2.5], [[1, 2], [3, 4]])


def test_one_state_gives_the_same_bytes():
    a, b = np.arange(3), np.ones(2)
    first, second = frozenset([0, 8]), frozenset([8, 0])
    assert list(first) != list(second)
    assert Box(first, a=a, b=b).to_bytes() == Box(second, b=b, a=a).to_bytes()


def test_labels_are_compressed_and_noise_is_left_alone():
    noise = np.random.default_rng(0).normal(size=10_000)
    data = Box(labels=np.arange(100_000) // 500, noise=noise).to_bytes()
    assert noise.tobytes() in data
    assert len(data) < noise.nbytes + 20_000


def test_every_truncation_is_refused():
    data = sample()
    for size in range(len(data)):
        with pytest.raises(CheckpointError, match="truncated" if size else "empty"):
            from_bytes(data[:size])


def test_every_flipped_bit_is_refused():
    data = sample()
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(CheckpointError):
            from_bytes(damaged)


@quickly
@given(json_data, st.integers(0, 4), json_data)
def test_any_header_under_a_valid_checksum_loads_or_is_refused(value, field, content):
    entry = ["a", "<f8", [1], "raw", 8]
    entry[field] = content
    for data in sealed(header(value)), sealed(header(None, entry), bytes(8)), sealed(value):
        try:
            assert type(from_bytes(data)) is Box
        except CheckpointError as error:
            assert "content is invalid" in str(error) or "too large" in str(error)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"t,y\n0,1\n", "not a river-tpmoe checkpoint"),
        (pickle.dumps({}), "looks like a pickle"),
        (b"PK\x03\x04" + bytes(40), "zip file: a state of `river-tpmoe run --by`"),
        (sealed(header()) + b"\n", "data follows"),
        (sealed(header(), version=99), "version 99.*upgrade"),
        (sealed(header(), version=0), "corrupt"),
        (sealed({**header(), "estimator": "load"}), "unknown estimator, 'load'"),
        (sealed({**header(), "values": {}}), "invalid.*'value'"),
        (sealed(header({"object": 0})), "invalid"),
        (sealed(b"[" * 100_000), "invalid"),
        (sealed(header(), b"spare"), "do not fill"),
        (sealed(header(None, ["a", "|O", [1], "raw", 8]), bytes(8)), "dtype"),
        (sealed(header(None, ["a", "<f8", [-1], "raw", 8]), bytes(8)), "shape"),
        (sealed(header(None, ["a", "<f8", [2], "raw", 8]), bytes(8)), "invalid"),
        (sealed(header(None, ["a", "<f8", [2], "raw", 16]), bytes(8)), "outside"),
        (sealed(header(None, ["a", "<f8", [1], "zlib", 8]), bytes(8)), "invalid"),
        (sealed(header(None, ["a", "<f8", [1], "zstd", 8]), bytes(8)), "invalid"),
        (sealed(header(None, ["a", "<f8", [10**6, 10**6], "zlib", 8]), bytes(8)), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_refused_with_its_name_and_the_reason(tmp_path, data, message):
    (tmp_path / "wrong.tpmoe").write_bytes(data)
    with pytest.raises(CheckpointError, match=f"wrong.tpmoe: .*{message}"):
        load(tmp_path / "wrong.tpmoe")


@pytest.mark.parametrize("case", ["zlib", "zstd", "foreign", "declared", "padded"])
def test_something_huge_is_refused_without_being_held(tmp_path, case):
    bomb = (zlib if case == "zlib" else zstandard).compress(bytes(20_000_000), 1)
    starts = {
        case: sealed(header(None, ["a", "<f8", [1], case, len(bomb)]), bomb),
        "foreign": b"t,y\n",
        "declared": sample()[:16] + struct.pack("<Q", 2**40),
        "padded": sample(),
    }
    with open(tmp_path / "huge", "wb") as file:
        file.write(starts[case])
        if case not in ("zlib", "zstd"):
            file.truncate(50_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(CheckpointError):
            load(tmp_path / "huge")
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


def test_a_state_too_large_to_load_is_not_written_but_pickles(monkeypatch):
    monkeypatch.setattr(container, "MAX_GROWTH", 1000)
    box = Box(a=np.zeros(1000))
    with pytest.raises(CheckpointError, match="too large"):
        box.to_bytes()
    assert pickle.loads(pickle.dumps(box)).arrays["a"].shape == (1000,)


def test_older_checkpoints_and_pickles_are_migrated(monkeypatch):
    data, pickled = Box(20).to_bytes(), pickle.dumps(Box(20))

    def add_one(snapshot):
        return snapshot._replace(values={"value": snapshot.values["value"] + 1})

    monkeypatch.setattr(container, "VERSION", (now := container.VERSION) + 2)
    monkeypatch.setattr(persistent, "MIGRATIONS", {now: add_one, now + 1: add_one})
    assert from_bytes(data).value == pickle.loads(pickled).value == 22
    assert from_bytes(Box(20).to_bytes()).value == 20


def test_a_path_given_to_from_bytes_points_to_load():
    with pytest.raises(TypeError, match="use load"):
        from_bytes("model.tpmoe")


def test_importing_the_reader_loads_nothing_slow():
    slow = "{'scipy', 'numba', 'river'} & {*sys.modules}"
    code = f"import sys, river_tpmoe; river_tpmoe.load; print({slow})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
