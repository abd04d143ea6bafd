"""Kernels: loops that numba compiles on their first use, and that are kept for the next run."""

from typing import Any

import numba

from hpcpnp.jit.cache import Cache, cache_folders
from hpcpnp.jit.compiler import KernelCompiler, PartCompiler

__all__ = ["cache_folders", "inline", "kernel"]

# Sums keep their order, so that a sweep gives the same bits on any tiling. No references are counted.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}
INLINE: dict[str, Any] = OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}


def kernel(function: Any) -> Any:
    """Only Python calls it. It works in its caller's arrays, and may not allocate."""
    compiled = numba.njit(**OPTIONS, pipeline_class=KernelCompiler)(function)
    compiled._cache = Cache(compiled)
    return compiled


def inline(function: Any) -> Any:
    """A part of a kernel, never called from Python."""
    return numba.njit(**INLINE, pipeline_class=PartCompiler)(function)
