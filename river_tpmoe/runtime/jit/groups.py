"""Named tuples that compiled code holds by address.

numba copies a tuple of arrays at every call and assignment, as hundreds of numbers. That is a large
part of the time to compile. A `Group` has the same fields, and can be unpacked likewise.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)


class Group(types.NamedTuple):
    """The type of such a tuple."""


def grouped(kind: Any) -> Any:
    """A type, with its named tuples as groups."""
    if type(kind) is not types.NamedTuple:
        return kind
    return Group(tuple(map(grouped, kind.types)), kind.instance_class)


@register_model(Group)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        fields = [manager.lookup(field).get_value_type() for field in kind]
        super().__init__(manager, kind, ir.LiteralStructType(fields).as_pointer())


@unbox(Group)
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    plain = c.unbox(types.Tuple(kind.types), value)
    address = cgutils.alloca_once_value(c.builder, plain.value)
    return NativeValue(address, plain.is_error, plain.cleanup)


def _field(builder: Any, address: Any, index: int) -> Any:
    field = builder.load(cgutils.gep_inbounds(builder, address, 0, index))
    # Or a loop that writes to one array would read every other's address again at each turn.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@lower_getattr_generic(Group)
def _by_name(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    return _field(builder, address, kind.fields.index(name))


@lower_builtin("static_getitem", Group, types.IntegerLiteral)
def _by_position(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _field(builder, *args)
