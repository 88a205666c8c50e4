"""The bytes of a checkpoint: preamble, JSON header, arrays, SHA-256. See docs/checkpoints.md."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from typing import Any

import numpy as np
import zstandard

from river_tpmoe.checkpoint.errors import CheckpointError
from river_tpmoe.checkpoint.legacy import version_1

VERSION = 4
MAX_BYTES = 1 << 36  # of a checkpoint as it is stored
MAX_GROWTH = 1 << 30  # the bytes that unpacking its arrays may add to that
MAX_HEADER_BYTES = 1 << 24

_MAGIC = b"\x89TPMOE\r\n"  # as in PNG, a transfer in text mode breaks it
PREAMBLE = struct.Struct("<8sIIQ")  # magic, version, size of the header, size of the whole
_DIGEST_BYTES = 32
_LOOKALIKES = {
    b"\x80": " (it looks like a pickle)",
    b"PK": " (it is a zip file: a state of `river-tpmoe run --by` has its checkpoints inside)",
}
# An array is compressed if some stretches of so many bytes shrink to this share.
_SAMPLES, _SAMPLED, _WORTH_IT = 4, 1024, 0.8
_DTYPES = {"|b1", "|i1", "|u1", "<f2", "<f4", "<f8", "<c8", "<c16"} | {
    f"<{kind}{size}" for kind in "iu" for size in (2, 4, 8)
}


def pack(header: dict[str, Any], arrays: dict[str, np.ndarray], *, limited: bool) -> bytes:
    """Return the bytes for a JSON header and arrays; if `limited`, only ones that `load` takes."""
    entries, blocks, compressor = [], [], zstandard.ZstdCompressor()
    for name, array in sorted(arrays.items()):
        if array.dtype.str not in _DTYPES:
            raise TypeError(f"array {name!r} has dtype {array.dtype}, which cannot be stored")
        codec, block = _compress(compressor, array.tobytes())
        entries.append([name, array.dtype.str, array.shape, codec, len(block)])
        blocks.append(block)
    text = json.dumps({**header, "arrays": entries}, separators=(",", ":"), ensure_ascii=False)
    head = text.encode("utf-8", "surrogatepass")
    size = PREAMBLE.size + len(head) + sum(map(len, blocks)) + _DIGEST_BYTES
    if limited:
        _check_limits(len(head), size, sum(array.nbytes for array in arrays.values()))
    parts, digest = (
        [PREAMBLE.pack(_MAGIC, VERSION, len(head), size), head, *blocks],
        hashlib.sha256(),
    )
    for part in parts:
        digest.update(part)
    return b"".join([*parts, digest.digest()])


def _compress(compressor: zstandard.ZstdCompressor, raw: bytes) -> tuple[str, bytes]:
    """Compress if a sample says that it pays: on noisy floats it takes long and saves little."""
    if len(raw) < _SAMPLED:
        return "raw", raw
    stride = max(len(raw) // _SAMPLES, _SAMPLED)
    sample = b"".join(raw[start : start + _SAMPLED] for start in range(0, len(raw), stride))
    packed = compressor.compress(sample)
    if len(packed) >= _WORTH_IT * len(sample):
        return "raw", raw
    return "zstd", packed if len(sample) == len(raw) else compressor.compress(raw)


def _check_limits(header_size: int, size: int, unpacked: int = 0) -> None:
    for what, found, limit in (
        ("state", size, MAX_BYTES),
        ("unpacked state", unpacked, size + MAX_GROWTH),
        ("header", header_size, MAX_HEADER_BYTES),
    ):
        if found > limit:
            raise CheckpointError(
                f"too large for a checkpoint: the {what} takes {found:,} bytes, "
                f"and the limit is {limit:,}"
            )


def declared_size(start: bytes, *, limited: bool = True) -> int:
    """Check the preamble, so that a wrong file is refused unread, and return the whole size."""
    if not start:
        raise CheckpointError("not a river-tpmoe checkpoint: it is empty")
    if not _MAGIC.startswith(start[: len(_MAGIC)]):
        hint = next((text for mark, text in _LOOKALIKES.items() if start.startswith(mark)), "")
        raise CheckpointError(f"not a river-tpmoe checkpoint{hint}")
    if len(start) < PREAMBLE.size:
        raise CheckpointError(f"the checkpoint is truncated: it has only {len(start)} bytes")
    _, version, header_size, size = PREAMBLE.unpack_from(start)
    if version > VERSION:
        raise CheckpointError(
            f"the checkpoint has format version {version}, and this river-tpmoe reads up to "
            f"version {VERSION}: upgrade river-tpmoe"
        )
    if limited:
        _check_limits(header_size, size)
    if version < 1 or size < PREAMBLE.size + header_size + _DIGEST_BYTES:
        raise CheckpointError("the checkpoint is corrupt: its preamble makes no sense")
    return size


def unpack(data: bytes, *, limited: bool) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    """Return the format version, the header and writable arrays.

    A header that is malformed under a valid checksum raises whatever parsing it does.
    """
    size = declared_size(data, limited=limited)
    if len(data) < size:
        raise CheckpointError(
            f"the checkpoint is truncated: it has {len(data):,} of {size:,} bytes"
        )
    if len(data) > size:
        raise CheckpointError(f"the checkpoint is corrupt: data follows its {size:,} bytes")
    body = memoryview(data)[:-_DIGEST_BYTES]
    if hashlib.sha256(body).digest() != data[-_DIGEST_BYTES:]:
        raise CheckpointError("the checkpoint is corrupt: its checksum does not match")

    _, version, header_size, _ = PREAMBLE.unpack_from(data)
    position = PREAMBLE.size + header_size
    header = json.loads(str(body[PREAMBLE.size : position], "utf-8", "surrogatepass"))
    entries = header["arrays"]
    sizes = [_unpacked_size(dtype, shape) for _, dtype, shape, _, _ in entries]
    if limited:
        _check_limits(header_size, size, sum(sizes))
    arrays, decompressor = {}, zstandard.ZstdDecompressor()
    for (name, dtype, shape, codec, length), n_bytes in zip(entries, sizes, strict=True):
        if not 0 <= length <= len(body) - position:
            raise ValueError(f"array {name!r} lies outside the checkpoint")
        raw = _decompress(decompressor, codec, body[position : position + length], n_bytes)
        arrays[name] = np.frombuffer(raw, dtype).reshape(shape).copy()
        position += length
    if position != len(body):
        raise ValueError("the arrays do not fill the checkpoint")
    return version, header, arrays


def _unpacked_size(dtype: str, shape: list[int]) -> int:
    if dtype not in _DTYPES:
        raise ValueError(f"an array has dtype {dtype!r:.40}")
    if len(shape) > 32 or not all(type(n) is int and 0 <= n < 2**63 for n in shape):
        raise ValueError(f"an array has shape {shape!r:.40}")
    return math.prod(shape) * np.dtype(dtype).itemsize


def _decompress(
    decompressor: zstandard.ZstdDecompressor, codec: str, block: memoryview, n_bytes: int
) -> bytes | memoryview:
    if codec == "raw":
        return block
    if codec == "zstd":
        try:
            if zstandard.frame_content_size(block) != n_bytes:
                raise ValueError("an array does not unpack to the size of its shape")
            return decompressor.decompress(block, allow_extra_data=False)
        except zstandard.ZstdError as error:
            raise ValueError(error) from None
    if codec == "zlib":
        return version_1.inflate(block, n_bytes)
    raise ValueError(f"an array has codec {codec!r:.40}")
