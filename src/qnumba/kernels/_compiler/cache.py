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
    """Have a call of a kernel on this thread raise NotCompiled, where it would have compiled."""
    try:
        _thread.may_compile = False
        yield
    finally:
        _thread.may_compile = True


def _hash(*parts: object) -> str:
    """Return a short hash of how some values print, for the name of a file or a folder."""
    digest = hashlib.sha256(repr(parts).encode()).hexdigest()
    return digest[: cache_folders.HASH_LENGTH]


def _sources(folder: Any) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the checksum of each Python file under a folder, in a fixed order."""
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.name.endswith(".py"):
            yield item.name, hashlib.sha256(item.read_bytes()).digest()
        elif item.name != "__pycache__" and item.is_dir():
            yield from _sources(item)


def _version() -> str | None:
    """Return a hash of the kernels' source and of the versions of all that compiles it.

    Return None if the source can't be read.
    """
    kernels_package = __name__.rsplit(".", 2)[0]
    try:
        sources = list(_sources(resources.files(kernels_package)))
    except OSError:
        return None
    if not sources:
        return None
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    return _hash(sources, versions)


_IMPORTED = _version()  # The version that was on disk when this module was imported


def _source_is_unchanged() -> bool:
    """Return whether the kernels' source is as it was when this module was imported.

    After an upgrade or an edit, a running process may hold modules of both versions.
    """
    return _version() == _IMPORTED


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read this version's kernels from, and any folder to save them in.

    The version is a hash of the kernels' source and of what compiles it. If the source couldn't be
    read, there are no folders. The second result is None if no folder can be written.
    """
    if _IMPORTED is None:
        return [], None
    return cache_folders.find(_IMPORTED)


def writable_folder() -> Path | None:
    """Return the folder where compiled kernels are saved, or None if there is none."""
    _, writable = _folders()
    return writable


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a function's dispatcher a cache, by replacing two methods of its own empty cache."""

    def load(*arguments: Any, **keywords: Any) -> Any:
        """Return the compiled function from the cache, or None to have numba compile it.

        Within ``without_compiling``, raise NotCompiled in place of returning None.
        """
        compiled = None
        with contextlib.suppress(Exception):
            compiled = _load(function, *arguments, **keywords)
        if compiled is None and not getattr(_thread, "may_compile", True):
            raise NotCompiled
        return compiled

    def save(*arguments: Any, **keywords: Any) -> None:
        """Save the compiled function in the cache, or note why that failed."""
        try:
            _save(function, *arguments, **keywords)
        except Exception as error:
            failed_saves.append(error.with_traceback(None))

    with contextlib.suppress(AttributeError):
        dispatcher._cache.load_overload = load
        dispatcher._cache.save_overload = save


def _key(function: Callable[..., Any], signature: Any, codegen: Any) -> tuple[Any, str]:
    """Return a signature's argument types, and the name of the function's file for those types.

    ``codegen`` is numba's maker of machine code, which knows what processor the code is for.
    """
    from numba.core.sigutils import normalize_signature

    argument_types = tuple(normalize_signature(signature)[0])
    numba_settings = [getattr(numba.config, name, None) for name in _SETTINGS.split()]
    settings = [bool(quick.OPTIONS), *numba_settings]
    key = _hash(function.__module__, argument_types, settings, codegen.magic_tuple())
    return argument_types, f"{function.__name__}-{key}.nbc"


def _read_checked(file: Path) -> bytes | None:
    """Return the pickle in a file of the cache, or None if the file is unsafe or damaged.

    A file is unsafe if just any user could have written it, and damaged if the checksum at its
    start doesn't match the rest. A missing file raises OSError.
    """
    if not cache_folders.is_safe(file):
        return None
    content = file.read_bytes()
    checksum = content[:_CHECKSUM_BYTES]
    data = content[_CHECKSUM_BYTES:]
    return data if checksum == hashlib.sha256(data).digest() else None


def _load(function: Callable[..., Any], signature: Any, context: Any) -> Any:
    """Return a function as it was compiled for this signature, or None if no folder has it.

    ``context`` is numba's target context, into which the code is loaded. A file that can't be used
    is passed over, and nothing is loaded if the kernels' source has changed since it was imported.
    """
    from numba.core.compiler import CompileResult

    argument_types, name = _key(function, signature, context.codegen())
    readable, _ = _folders()
    for folder in readable:
        with contextlib.suppress(Exception):
            data = _read_checked(folder / name)
            if data is not None and _source_is_unchanged():
                context.refresh()  # This is slow, so it waits until there is something to load.
                saved_types, state = pickle.loads(data)
                if saved_types == argument_types:  # Two types can print alike, and share a name.
                    return CompileResult._rebuild(context, *state)
    return None


def _save(function: Callable[..., Any], signature: Any, compiled: Any) -> None:
    """Save a function as it was compiled for this signature, if another process could use it.

    ``compiled`` is numba's result of compiling it. Nothing is saved if no folder is writable, if
    the code holds addresses in this process, or if the kernels' source has changed since it was
    imported.
    """
    from numba.core.serialize import dumps

    folder = writable_folder()
    # Dynamic globals are addresses in this process.
    if folder is None or compiled.library.has_dynamic_globals or not _source_is_unchanged():
        return
    argument_types, name = _key(function, signature, compiled.codegen)
    data = dumps((argument_types, compiled._reduce()))
    _write_whole(folder / name, hashlib.sha256(data).digest() + data)


def _write_whole(file: Path, content: bytes) -> None:
    """Write a file by way of a draft, so that other processes see the whole file or none."""
    draft = file.parent / f"{uuid.uuid4().hex}.tmp"
    try:
        with cache_folders.create(draft) as stream:
            stream.write(content)
        draft.replace(file)
    except PermissionError:
        # Windows can't replace a file that is open. Another process has saved the same code there.
        if not (draft.exists() and file.is_file()):
            raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
