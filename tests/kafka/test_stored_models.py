"""The stored layout and the cache over it, on a real Quix Streams store with no broker."""

import json
import types
import zlib

import pytest
from quixstreams.state.rocksdb import RocksDBStorePartition

import river_tpmoe
from river_tpmoe.checkpoint import container
from river_tpmoe.kafka import storage
from river_tpmoe.kafka.cache import StateCache
from river_tpmoe.kafka.faults import UnusableState
from river_tpmoe.kafka.messages import Rejected
from tests.kafka import offline

KEY = (0, b"key")


@pytest.fixture
def transaction(tmp_path):
    with RocksDBStorePartition(str(tmp_path)) as partition:
        yield partition.begin()


@pytest.fixture
def state(transaction):
    return transaction.as_state(KEY[1])


def trained(n_rows):
    model = river_tpmoe.TPMoERegressor(**offline.SMALL)
    for t in range(n_rows):
        model.learn_one({"t": t}, t % 3)
    return model


def cache_over(transaction, capacity=1, reset_corrupt=False):
    store = types.SimpleNamespace(
        state=lambda _, key: transaction.as_state(key), scan=lambda *_: ()
    )
    return StateCache(store, lambda: trained(0), capacity, reset_corrupt)


def learn(cache, address, offset):
    cache.get(address).learn({"t": offset}, 1.0)


def store_by_hand(state, data):
    """Write version 1 as the first release did. Every later release must read this."""
    head = {"version": 1, "generation": 3, "chunks": 2, "crc32": zlib.crc32(data)}
    state.set_bytes(b"b", json.dumps(head | {"learnt": {"in": [41, 1700]}}).encode())
    state.set_bytes(b"b0", data[:100])
    state.set_bytes(b"b1", data[100:])


def test_version_1_is_readable(state):
    store_by_hand(state, trained(5).to_bytes())
    model, head, _ = storage.read(state)
    assert (model.n_samples, head.generation, head.learnt["in"][:2]) == (5, 3, (41, 1700))


def test_chunks_come_and_go(state, monkeypatch):
    for generation, chunk_bytes in (1, 500), (3, 10**7):
        monkeypatch.setattr(storage, "CHUNK_BYTES", chunk_bytes)
        storage.write(state, trained(generation), generation, {})
        assert state.exists(b"b1") == (chunk_bytes == 500)
        assert storage.read(state)[0].n_samples == generation


def test_the_committed_copy_outlives_any_number_of_uncommitted_ones(transaction, state):
    cache = cache_over(transaction)
    learn(cache, KEY, 0)
    cache.store_changed()
    cache.start_checkpoint(keep_models=True)
    for offset in range(1, 9):  # two keys take turns in a cache of one
        learn(cache, KEY if offset % 2 else (0, b"other"), offset)
    assert storage.read(state)[0].n_samples == 5

    # Compaction keeps only the last record of slot a, and recovery skips it as uncommitted.
    state.delete(b"a")
    state.delete(b"a0")
    assert storage.read(state)[0].n_samples == 1


def test_the_idlest_key_makes_room(transaction):
    cache = cache_over(transaction, capacity=2)
    for offset, key in enumerate([b"busy", b"idle", b"busy", b"new"]):
        learn(cache, (0, key), offset)
    assert [key for key in (b"busy", b"idle", b"new") if transaction.exists(b"b", key)] == [b"idle"]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (b"b1", None),
        (b"b1", b"other bytes"),
        (b"b", b"\xff"),
        (b"b", b"[]"),
        (b"b", b'{"version":1}'),
    ],
)
def test_corrupt_state_is_kept_unless_a_reset_is_wanted(transaction, state, name, damage):
    store_by_hand(state, trained(5).to_bytes())
    state.delete(name) if damage is None else state.set_bytes(name, damage)
    with pytest.raises(Rejected, match="key b'key' in partition 0 is corrupt"):
        cache_over(transaction).get(KEY)
    assert state.exists(b"b0")

    cache = cache_over(transaction, reset_corrupt=True)
    learn(cache, KEY, 50)
    cache.store_changed()
    assert storage.read(state)[0].n_samples == 1


@pytest.mark.parametrize("newer", ["layout", "checkpoint"])
def test_newer_state_is_never_reset(transaction, state, monkeypatch, newer):
    with monkeypatch.context() as patch:
        patch.setattr(storage if newer == "layout" else container, "VERSION", 99)
        storage.write(state, trained(1), 1, {})
    with pytest.raises(UnusableState, match="key b'key'.*99.*upgrade river-tpmoe"):
        cache_over(transaction, reset_corrupt=True).get(KEY)


def test_deleting_a_key_also_covers_a_copy_that_only_the_changelog_has(tmp_path):
    """Recovery passes over a failed commit, and applies it once the group's offsets have moved."""
    records = {}
    changelog = types.SimpleNamespace(
        changelog_name="changelog",
        partition=0,
        produce=lambda key, value, headers: records.update({key: value}),
    )
    with RocksDBStorePartition(str(tmp_path), changelog_producer=changelog) as partition:
        failed, redone = partition.begin(), partition.begin()
        storage.write(failed.as_state(KEY[1]), trained(1), 1, {})
        failed.prepare()
        assert any(records.values())
        cache_over(redone).delete(KEY)
        redone.prepare()
    assert not any(records.values())
