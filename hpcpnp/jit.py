"""How kernels are compiled.

Numba's cache misses an edit to a callee in another file: delete `__pycache__` after one.
"""

from typing import Any

import numba

# Sums keep their order, so that a sweep gives the same bits on any tiling.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
INLINE: dict[str, Any] = OPTIONS | {"forceinline": True, "_nrt": False}


def kernel(function: Any) -> Any:
    """Compile on first use, and cache the result wherever numba finds a folder that it may write."""
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # there is no such folder
        return numba.njit(**OPTIONS)(function)


def inline(function: Any) -> Any:
    """A part of a kernel. It may not allocate, and so need not count references to its arrays."""
    return numba.njit(**INLINE)(function)
