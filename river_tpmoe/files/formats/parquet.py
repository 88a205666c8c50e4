"""Parquet, batch by batch."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import io
import zoneinfo
from collections.abc import Iterator
from typing import Any

from river_tpmoe.files import names
from river_tpmoe.files.formats.source import Record, Source, check_width, reading

FIRST_LINE = 2  # as in the same table saved as CSV

_PANDAS_INDEX = "__index_level_0__"  # if it has no name
_BATCH_CELLS = 1 << 15
_BLANK = (None, "")
_reading = functools.partial(reading, "a Parquet file", "pyarrow", "parquet")


class Parquet(Source):
    """The index of a pandas frame comes first, as it does in CSV."""

    def __init__(self, stream: io.BufferedIOBase, target: str) -> None:
        with _reading():
            import pyarrow as pa
            from pyarrow import parquet

            self._file = parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            schema = self._file.schema_arrow
            pandas = schema.pandas_metadata or {}
            described = {column["field_name"]: column for column in pandas.get("columns", [])}
            index = pandas.get("index_columns", [])
            # An index in equal steps is stored only as its description.
            levels = [level for level in index if isinstance(level, dict)]
            spans = {i["name"]: range(i["start"], i["stop"], i["step"]) for i in levels}
        self._ranges = [
            (str(name), span)
            for name, span in spans.items()
            if name not in (None, *schema.names) and len(span) == self._file.metadata.num_rows
        ]
        order = sorted(range(len(schema)), key=lambda i: schema[i].name not in index)
        fields = [schema[i] for i in order]
        header = [n for n, _ in self._ranges] + [f.name * (f.name != _PANDAS_INDEX) for f in fields]
        check_width(1, len(header))
        self.names = names.distinct(header, target)
        self.row_names = self.names[0] if header[:1] == [""] else None
        stored = dict(zip(self.names[len(self._ranges) :], fields, strict=True))
        self.places = dict(zip(stored, order, strict=True))  # in the file
        self.categories, self.zones, self._periods = set[str](), dict[str, dt.tzinfo](), {}
        for name, field in stored.items():
            about = described.get(field.name, {})
            if pa.types.is_dictionary(field.type) or about.get("pandas_type") == "categorical":
                self.categories.add(name)
            if (kind := about.get("numpy_type", "")).startswith("period["):
                self._periods[name] = kind.removeprefix("period[").removesuffix("]")
            with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError):  # or an offset
                self.zones[name] = zoneinfo.ZoneInfo(getattr(field.type, "tz", None) or "")

    def arrays(self) -> Iterator[list[Any]]:
        """Yield the columns of each batch, as Arrow has them. Periods become their starts."""
        import pyarrow as pa

        start, size = 0, max(_BATCH_CELLS // len(self.names), 64)
        with _reading():
            for batch in self._file.iter_batches(size, use_threads=False):
                arrays = [pa.array(steps[start : start + len(batch)]) for _, steps in self._ranges]
                for name, place in self.places.items():
                    frequency = self._periods.get(name)
                    arrays.append(_starts(batch[place], frequency) if frequency else batch[place])
                start += len(batch)
                yield arrays

    def records(self, *, ahead: bool) -> Iterator[Record]:
        line = FIRST_LINE - 1
        for arrays in self.arrays():
            with _reading():
                rows = zip(*map(python_values, arrays), strict=True)
            if not ahead:
                self._share_read = line / self._file.metadata.num_rows
            for row in rows:
                line += 1
                if row[-1] not in _BLANK or any(cell not in _BLANK for cell in row):
                    yield Record(line, dict(zip(self.names, row, strict=False)))


def _starts(periods: Any, frequency: str) -> Any:
    import pandas as pd
    import pyarrow as pa

    counts = getattr(periods, "storage", periods).fill_null(pd.NaT.value).to_numpy()
    starts = pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp()
    return pa.array(starts).cast(pa.timestamp("us"), safe=False)


def python_values(array: Any) -> list[Any]:
    """Return an array's cells. One that Python has no value for stays a cell: it may be unused."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    with contextlib.suppress(ValueError, OverflowError, pa.ArrowException):
        if pa.types.is_timestamp(kind):
            return _moments(array.cast(pa.timestamp("us", kind.tz), safe=False))
        if pa.types.is_duration(kind):
            counts = array.cast(pa.duration("us"), safe=False).cast(pa.int64())
            return [None if count is None else count / 1e6 for count in counts.to_pylist()]
        if pa.types.is_time(kind):
            return array.cast(pa.time64("us"), safe=False).to_pylist()
        if pa.types.is_float32(kind):  # 0.1, and not 0.10000000149
            array = array.cast(pa.string()).cast(pa.float64())
        return array.to_pylist()
    if len(array) == 1:
        return [f"<{kind}>"]
    return python_values(array[: len(array) // 2]) + python_values(array[len(array) // 2 :])


def _moments(array: Any) -> list[Any]:
    """Each has its UTC offset, and not its zone, in which the hour that recurs has no order."""
    from pyarrow import compute

    local = compute.local_timestamp(array).to_numpy(zero_copy_only=False)
    moments = local.tolist()
    if int in map(type, moments):  # as NumPy gives those outside the years 1 to 9999
        raise OverflowError
    if array.type.tz is None:
        return moments
    offsets = (local - array.to_numpy(zero_copy_only=False)).tolist()
    zones = {offset: dt.timezone(offset) for offset in set(offsets) - {None}}
    return [m and m.replace(tzinfo=zones[o]) for m, o in zip(moments, offsets, strict=True)]
