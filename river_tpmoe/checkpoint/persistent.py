"""From an estimator to a checkpoint or a pickle, and back.

An estimator reduces itself to a `Snapshot` of plain data, and that is all a checkpoint holds:
loading one runs no code from it.
"""

from __future__ import annotations

import abc
import contextlib
import inspect
import os
import pkgutil
from collections.abc import Iterator, Sequence
from typing import Any

from river_tpmoe.checkpoint import container, plain
from river_tpmoe.checkpoint.errors import CheckpointError
from river_tpmoe.checkpoint.legacy.migrations import MIGRATIONS
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.runtime.atomic import write_atomically

# The only classes that a checkpoint can name. Each is imported when a checkpoint first names it.
_ESTIMATORS = {
    "GPMoERegressor": "river_tpmoe.estimators.regressor:GPMoERegressor",
    "KeyedForecaster": "river_tpmoe.panel.frames.forecaster:KeyedForecaster",
    "TPMoEAnomalyDetector": "river_tpmoe.estimators.anomaly:TPMoEAnomalyDetector",
    "TPMoEForecaster": "river_tpmoe.estimators.forecaster:TPMoEForecaster",
    "TPMoERegressor": "river_tpmoe.estimators.regressor:TPMoERegressor",
}


class Persistent(abc.ABC):
    """Checkpoints and pickles for an estimator. It goes before River's class among the bases."""

    @property
    def _lock(self) -> contextlib.AbstractContextManager[Any]:
        """Each public call holds it, so that threads can share the estimator."""
        return contextlib.nullcontext()

    @abc.abstractmethod
    def _snapshot(self) -> Snapshot:
        """Return the whole state. Its arrays may be the model's own, so keep holding the lock."""

    @abc.abstractmethod
    def _restore(self, snapshot: Snapshot) -> None:
        """Set every attribute of an instance that `__init__` has not run on.

        Content that is inconsistent raises `ValueError`, `TypeError` or `LookupError`.
        """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that `river_tpmoe.load` reads.

        The write is atomic and durable: a crash or a full disk leaves the previous file whole.
        """
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        """Return a checkpoint that `river_tpmoe.from_bytes` reads."""
        model = next(filter(_is_subclassed, [self, *vars(self).values()]), None)
        if model is not None:
            raise CheckpointError(
                f"{type(model).__qualname__} is a subclass, and a checkpoint would bring it back "
                f"as a plain {_estimator_class(model).__name__}: use pickle"
            )
        with self._lock:
            return _write(type(self), self._snapshot(), objects=None)

    def __getstate__(self) -> dict[str, Any]:
        """Return a checkpoint, the feature keys it cannot hold, and attributes a user added."""
        with self._lock:
            return self._to_pickle()

    def _to_pickle(self) -> dict[str, Any]:
        estimator, snapshot = _estimator_class(self), self._snapshot()
        if type(self) is estimator:
            ours = {name for name in vars(self) if name.startswith("_")}
            ours.update(inspect.signature(estimator).parameters)
        else:
            # A subclass has underscored attributes too. Ours are those that restoring sets.
            twin = estimator.__new__(estimator)
            twin._restore(snapshot)
            ours = set(vars(twin))
        # A forecaster's snapshot holds its regressor's state, but not a user's class for it.
        ours -= {name for name, value in vars(self).items() if _is_subclassed(value)}
        state = object.__getstate__(self)
        attributes = {**vars(self), **(state[1] if isinstance(state, tuple) else {})}  # and slots
        objects: list[Any] = []
        return {
            "_checkpoint": (_write(estimator, snapshot, objects), objects),
            **{name: value for name, value in attributes.items() if name not in ours},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        data, objects = attributes.pop("_checkpoint")
        _, snapshot = _read(data, objects, limited=False)
        with _blaming_the_content():
            self._restore(snapshot)
        for name, value in attributes.items():
            object.__setattr__(self, name, value)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the estimator that `save` wrote to `path`.

    Raises
    ------
    CheckpointError
        If the file is truncated, corrupt, too large, from a newer release, or no checkpoint.
    OSError
        If the file cannot be opened.

    """
    with open(path, "rb") as file:
        try:
            start = file.read(container.PREAMBLE.size)
            size = container.declared_size(start)
            # One byte more than declared shows whether anything follows.
            most = min(size, os.fstat(file.fileno()).st_size or size)
            return from_bytes(start + file.read(most - len(start) + 1))
        except CheckpointError as error:
            raise CheckpointError(f"{os.fsdecode(path)}: {error}") from error.__cause__


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """Return the estimator that `to_bytes` gave `data` for. It raises as `load` does."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"data must be bytes, got {type(data).__name__}; to read a file, use load")
    name, snapshot = _read(bytes(data), objects=(), limited=True)
    estimator = pkgutil.resolve_name(_ESTIMATORS[name])
    model = estimator.__new__(estimator)
    with _blaming_the_content():
        model._restore(snapshot)
    return model


def _estimator_class(model: Persistent) -> type[Persistent]:
    """Return the nearest of the estimators among the classes of `model`."""
    for cls in type(model).__mro__:
        if _ESTIMATORS.get(cls.__name__) == f"{cls.__module__}:{cls.__qualname__}":
            return cls
    raise CheckpointError(f"{type(model).__qualname__} is not an estimator of river_tpmoe")


def _is_subclassed(value: object) -> bool:
    return isinstance(value, Persistent) and type(value) is not _estimator_class(value)


def _write(estimator: type, snapshot: Snapshot, objects: list[Any] | None) -> bytes:
    """Return a checkpoint. With `objects` it is for a pickle, which takes any key and any size."""
    try:
        values = {name: plain.encode(value, objects) for name, value in snapshot.values.items()}
    except TypeError as error:
        raise CheckpointError(
            f"cannot write a checkpoint: {error}. Name features with strings, numbers, dates or "
            "tuples of those, or use pickle"
        ) from None
    header = {"estimator": estimator.__name__, "values": values}
    return container.pack(header, snapshot.arrays, limited=objects is None)


def _read(data: bytes, objects: Sequence[Any], *, limited: bool) -> tuple[str, Snapshot]:
    """Return the estimator's name and its snapshot, brought up to the current version."""
    with _blaming_the_content():
        version, header, arrays = container.unpack(data, limited=limited)
        name = header["estimator"]
        if not isinstance(name, str) or name not in _ESTIMATORS:
            raise CheckpointError(f"the checkpoint holds an unknown estimator, {name!r:.80}")
        snapshot = Snapshot(plain.decode({"dict": header["values"]}, objects), arrays)
        for old in range(version, container.VERSION):
            snapshot = MIGRATIONS[old](snapshot)
    return name, snapshot


@contextlib.contextmanager
def _blaming_the_content() -> Iterator[None]:
    """Turn whatever wrong content under a right checksum can raise into `CheckpointError`."""
    try:
        yield
    except CheckpointError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise CheckpointError(
            f"the checkpoint's content is invalid ({type(error).__name__}: {error!s:.200})"
        ) from error
