"""The disk cache of compiled kernels, in place of numba's own.

numba's cache checks only a kernel's own file, though the machine code holds all that it calls.
Here a file's path says all that went into it, so there is nothing to check and no index:

    <folder for this source and these versions>/<function>-<hash of its types and settings>.nbc

A file holds a checksum and then a pickle. Any fault in reading or writing one means "compile", so
on a numba whose internals have changed there is merely no cache.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from . import cache_folders, quick

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# numba's settings that change machine code. Not every version has them all.
_SETTINGS = """
    BOUNDSCHECK DEBUGINFO_DEFAULT DEBUG_JIT DEBUG_NRT ENABLE_AVX ENABLE_PROFILING
    EXTEND_VARIABLE_LIFETIMES JIT_COVERAGE LLVM_REFPRUNE_FLAGS LLVM_REFPRUNE_PASS LOOP_VECTORIZE
    NRT_STATS OPT SLP_VECTORIZE USING_SVML
"""

failed_saves: list[Exception] = []  # Why kernels of this process are missing from the cache.
_thread = threading.local()


class NotCompiled(Exception):
    """A kernel's machine code is neither in memory nor in the cache."""


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    """Have a call on this thread raise NotCompiled, where it would have compiled."""
    try:
        _thread.may_compile = False
        yield
    finally:
        _thread.may_compile = True


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[: cache_folders.HASH_LENGTH]


def _sources(folder: Any) -> Iterator[tuple[str, bytes]]:
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.name.endswith(".py"):
            yield item.name, hashlib.sha256(item.read_bytes()).digest()
        elif item.name != "__pycache__" and item.is_dir():
            yield from _sources(item)


def _version() -> str | None:
    """A hash of all that is compiled and what compiles it, or None if the source can't be read."""
    try:
        sources = list(_sources(resources.files(__name__.rsplit(".", 2)[0])))
    except OSError:
        return None
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return _hash(sources, versions) if sources else None


_IMPORTED = _version()


def _source_is_unchanged() -> bool:
    """After an upgrade or an edit, a running process may hold modules of both versions."""
    return _version() == _IMPORTED


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    return ([], None) if _IMPORTED is None else cache_folders.find(_IMPORTED)


def writable_folder() -> Path | None:
    """Where compiled kernels are saved, if anywhere."""
    return _folders()[1]


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a compiled function a cache, by replacing two methods of the empty one that it has."""

    def load(*arguments: Any, **keywords: Any) -> Any:
        compiled = None
        with contextlib.suppress(Exception):
            compiled = _load(function, *arguments, **keywords)
        if compiled is None and not getattr(_thread, "may_compile", True):
            raise NotCompiled
        return compiled

    def save(*arguments: Any, **keywords: Any) -> None:
        try:
            _save(function, *arguments, **keywords)
        except Exception as error:
            failed_saves.append(error.with_traceback(None))

    with contextlib.suppress(AttributeError):
        dispatcher._cache.load_overload, dispatcher._cache.save_overload = load, save


def _key(function: Callable[..., Any], signature: Any, codegen: Any) -> tuple[Any, str]:
    """The types of the arguments, and the name of the file."""
    from numba.core.sigutils import normalize_signature

    types = tuple(normalize_signature(signature)[0])
    settings = [bool(quick.OPTIONS), *(getattr(numba.config, s, None) for s in _SETTINGS.split())]
    key = _hash(function.__module__, types, settings, codegen.magic_tuple())
    return types, f"{function.__name__}-{key}.nbc"


def _load(function: Callable[..., Any], signature: Any, context: Any) -> Any:
    """The function compiled for these types, or None."""
    from numba.core.compiler import CompileResult

    types, name = _key(function, signature, context.codegen())
    for folder in _folders()[0]:
        with contextlib.suppress(Exception):
            content = (folder / name).read_bytes() if cache_folders.is_safe(folder / name) else b""
            checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(data).digest() and _source_is_unchanged():
                context.refresh()  # This is slow, so it waits until there is something to load.
                saved_types, state = pickle.loads(data)
                if saved_types == types:  # Two types can print alike.
                    return CompileResult._rebuild(context, *state)
    return None


def _save(function: Callable[..., Any], signature: Any, compiled: Any) -> None:
    """Other processes see the whole file or none."""
    from numba.core.serialize import dumps

    folder = writable_folder()
    # Dynamic globals are addresses in this process.
    if folder is None or compiled.library.has_dynamic_globals or not _source_is_unchanged():
        return
    types, name = _key(function, signature, compiled.codegen)
    data, draft = dumps((types, compiled._reduce())), folder / f"{uuid.uuid4().hex}.tmp"
    try:
        with cache_folders.create(draft) as file:
            file.write(hashlib.sha256(data).digest() + data)
        draft.replace(folder / name)
    except PermissionError:
        # Windows can't replace a file that is open. Another process has saved the same code there.
        if not (draft.exists() and (folder / name).is_file()):
            raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
