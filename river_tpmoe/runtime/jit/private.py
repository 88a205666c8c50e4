"""Compile and load through interfaces that numba does not promise to keep.

Left to itself, numba optimises every function twice and makes machine code of it, each time with
all that it calls. Here an inner function is only tidied, and the rest is done once for each entry.
The public interfaces take half as long again to compile the package, at their best.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from river_tpmoe.runtime.jit import groups

# numba's passes that find nothing to do in this package's code.
_IDLE_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "Rewrite dynamic raises",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "nopython_supported_feature_validation",
    "annotate_types",
}


class _Library(codegen.JITCodeLibrary):
    """An entry's code."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._exported = {f.name for f in self.get_defined_functions()}
        callees = list(dict.fromkeys(self._linking_libraries))
        for callee in callees:  # it grows
            if isinstance(callee, _InnerLibrary):
                callees += [c for c in dict.fromkeys(callee._linking_libraries) if c not in callees]
        self._linking_libraries = callees
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._exported:
                function.linkage = "internal"  # so that arguments that go unused are not passed
        builder = self._codegen._pass_builder(opt=1)  # more only takes longer
        builder.getModulePassManager().run(self._final_module, builder)


class _InnerLibrary(_Library):
    """An inner function's, which is only ever linked into an entry's."""

    # With no machine code, there is nowhere to put the address of its Python environment.
    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _Compiler(compiler.Compiler):
    library_class = _Library

    def define_pipelines(self) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), "river_tpmoe")
        self.state.library.enable_object_caching()
        [pipeline] = super().define_pipelines()
        pipeline.passes = [p for p in pipeline.passes if p[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class _InnerCompiler(_Compiler):
    library_class = _InnerLibrary


# Compiled code never allocates, so reference counting (`_nrt`) would be pure overhead.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INNER_OPTIONS = {**_OPTIONS, "pipeline_class": _InnerCompiler}


def compile_for(function: Callable[..., Any], types: tuple[Any, ...]) -> Any:
    """numba's result of compiling an entry."""
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=_Compiler, **_OPTIONS)(function)
    types = tuple(map(groups.grouped, types))
    dispatcher.compile(types)
    return dispatcher.overloads[types]


def to_bytes(result: Any, types: tuple[Any, ...]) -> bytes:
    """What `from_bytes` needs of a result."""
    return bytes(serialize.dumps((types, result._reduce())))


@global_compiler_lock
def from_bytes(data: bytes, types: tuple[Any, ...]) -> Any:
    """The compiled function, or None if it was compiled for other types."""
    known, parts = pickle.loads(data)
    if known != types:
        return None
    cpu_target.target_context.refresh()
    return compiler.CompileResult._rebuild(cpu_target.target_context, *parts).entry_point
