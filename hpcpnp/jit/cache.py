"""How kernels are kept for the next run.

Numba's own cache misses an edit to a callee or a constant in another file, and its index can be spoilt by
two processes that compile at once. So each compiled kernel is kept in a file of its own, named by a digest
of all that went into it.
"""

import enum
import hashlib
import inspect
import logging
import os
import pickle
import sys
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from hpcpnp.jit import compiler, lowering

ABANDONED = 3600  # seconds, after which a draft can only be that of a process that was killed
TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


def cache_folders() -> list[Path]:
    """Kernels are read from any of these, and written to the first that takes them."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "hpcpnp")]
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hpcpnp")
    return [
        folder
        for folder in (Path(__file__).parent.with_name("__pycache__"), personal)
        if folder.is_absolute()
    ]


class Cache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards. No failure here is fatal."""

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled
        self.compiler = [_source(module.__name__) for module in (compiler, lowering)]
        self.package = compiled.__module__.partition(".")[0]
        for value in list(inspect.unwrap(compiled).__globals__.values()):
            if _is_ours(module := _module_of(value), self.package):
                _source(module)  # as it was imported, even if an upgrade comes before the first call

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in cache_folders():
            with suppress(Exception):
                checksum, _, stored = (folder / self._name(signature, context)).read_bytes().partition(b"\n")
                if checksum == _digest(stored).encode():
                    stored_signature, parts = pickle.loads(stored)
                    if stored_signature == signature:
                        if b"NRT_" in stored:  # it calls numba's runtime, which is slow to load
                            context.refresh()
                        return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if not result.library.has_dynamic_globals:  # these are addresses in this process
                stored = dumps((signature, result._reduce()))
                _keep(self._name(signature, result.target_context), _digest(stored).encode() + b"\n" + stored)

    def _name(self, signature: Any, context: Any) -> str:
        settings = {
            name: value
            for name, value in os.environ.items()
            if name.startswith("NUMBA_") and "CACHE" not in name and "THREAD" not in name
        }
        processor = context.codegen().magic_tuple()
        ingredients = _Ingredients(self.package)
        ingredients.add((TOOLS, self.compiler, settings, processor, signature, self.compiled))
        return f"{self.compiled.__name__}-{_digest(repr(ingredients.facts).encode())}.kernel"


class _Ingredients:
    """All that decides a kernel's machine code, as text: its code, and what that names, to any depth."""

    def __init__(self, package: str) -> None:
        self.package = package
        self.facts: list[str] = []
        self.seen: set[int] = set()

    def add(self, value: Any) -> None:
        if isinstance(value, numba.types.Type):
            self.facts.append(str(value))
            self.add([getattr(value, part, None) for part in ("instance_class", "types")])
        elif isinstance(value, dict):
            self.add(sorted(value.items(), key=lambda item: str(item[0])))
        elif isinstance(value, set | frozenset):
            self.add(sorted(value, key=repr))
        elif isinstance(value, tuple | list):
            self.facts.append(f"{type(value).__name__} {getattr(value, '_fields', len(value))}")
            for item in value:
                self.add(item)
        elif isinstance(value, np.ndarray):
            self.facts.append(f"{value.dtype} {value.shape} {value.strides} {_digest(value.tobytes())}")
        elif isinstance(value, CodeType):
            self.add((value.co_code, value.co_argcount, value.co_names, value.co_consts))
        elif callable(value) or isinstance(value, ModuleType):
            self.facts.append(f"{_module_of(value)} {getattr(value, '__name__', type(value).__name__)}")
            if _is_ours(_module_of(value), self.package) and id(value) not in self.seen:
                self.seen.add(id(value))
                self._add_definition(value)
        elif (
            value is None or value is ... or isinstance(value, str | bytes | enum.Enum) or np.isscalar(value)
        ):
            self.facts.append(repr(value))
        else:
            self.facts.append(str(value) if isinstance(value, np.dtype) else type(value).__name__)

    def _add_definition(self, value: Any) -> None:
        if isinstance(value, enum.EnumMeta):
            self.add(list(value))
        elif isinstance(value, type):
            self.add(getattr(value, "_fields", None))
        elif isinstance(function := inspect.unwrap(value), FunctionType):
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            named = _named(function.__globals__, _names(function.__code__), self.package)
            self.add((function.__code__, function.__defaults__, cells, named))
            if hasattr(value, "targetoptions"):
                self.add((value.targetoptions, value.locals))
            else:  # an intrinsic, or a stub that is overloaded: its code may be anywhere in its module
                self.facts.append(_source(function.__module__))
                self.add([each for each in function.__globals__.values() if callable(each)])


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _named(scope: dict[str, Any], names: set[str], package: str) -> dict[str, Any]:
    """What the `names` may stand for in a scope, or as attributes of the package's modules in it."""
    found = {name: scope[name] for name in names if name in scope}
    for name, value in list(found.items()):
        if isinstance(value, ModuleType) and _is_ours(value.__name__, package):
            found[name] = _named(vars(value), names - {name}, package) | {"": vars(value).get(name)}
    return found


def _module_of(value: Any) -> str:
    return value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))


def _is_ours(module: str, package: str) -> bool:
    return module.partition(".")[0] in (package, "hpcpnp")


@cache
def _source(module: str) -> str:
    try:
        return _digest(Path(inspect.getfile(sys.modules[module])).read_bytes())
    except (OSError, KeyError, TypeError):
        return uuid.uuid4().hex  # what cannot be read matches nothing


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _keep(name: str, content: bytes) -> None:
    for folder in cache_folders():
        draft = folder / f".{uuid.uuid4().hex}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
            draft.replace(folder / name)  # unsynced, since the checksum tells if a power cut spoilt it
        except OSError:
            with suppress(OSError):
                draft.unlink()
            continue
        for left in folder.glob(".*.part"):
            with suppress(OSError):
                if time.time() - left.stat().st_mtime > ABANDONED:
                    left.unlink()
        return
    _warn_once()


@cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        "Warning: the compiled kernels cannot be kept in %s, so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write.",
        " or ".join(map(str, cache_folders())),
    )
