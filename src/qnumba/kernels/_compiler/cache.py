"""The disk cache of compiled kernels, in place of numba's own.

numba's cache checks only a kernel's own file, though the machine code holds all that it calls.
Here a file's path says all that went into it, so there is nothing to check and no index:

    <place>/<hash of all the kernels' source>/<function>-<hash of its types and the compiler>.nbc

A file holds a checksum and then a pickle. Any fault in reading or writing one means "compile".
No place is inside the package, where pip would leave it behind as an importable folder.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils
from numba.misc import appdirs

_KERNELS = Path(__file__).absolute().parent.parent
_HASH_LENGTH = 20  # Hexadecimal digits in a name.
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# numba's settings that change machine code. Not every version has them all.
_SETTINGS = """
    BOUNDSCHECK DEBUGINFO_DEFAULT DEBUG_JIT DEBUG_NRT ENABLE_AVX ENABLE_PROFILING
    EXTEND_VARIABLE_LIFETIMES JIT_COVERAGE LLVM_REFPRUNE_FLAGS LLVM_REFPRUNE_PASS LOOP_VECTORIZE
    NRT_STATS OPT SLP_VECTORIZE USING_SVML
"""

failed_saves: list[Exception] = []  # Why kernels of this process are missing from the cache.


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_HASH_LENGTH]


def _sources(folder: Any) -> Iterator[tuple[str, bytes]]:
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.name.endswith(".py"):
            yield item.name, hashlib.sha256(item.read_bytes()).digest()
        elif item.name != "__pycache__" and item.is_dir():
            yield from _sources(item)


def _source_hash() -> str | None:
    """A hash of all that is compiled, or None if the source can't be read."""
    try:
        sources = list(_sources(resources.files(__name__.rsplit(".", 2)[0])))
    except OSError:
        return None
    return _hash(sources) if sources else None


_IMPORTED = _source_hash()


def _places() -> Iterator[Path]:
    """Where the cache may be, in order. A place that installs share has a folder for each."""
    install = _hash(str(_KERNELS))
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "qnumba", install).absolute()
    yield _KERNELS.parent.parent / "__pycache__" / "qnumba"
    if (shared := Path(appdirs.user_cache_dir("qnumba", False))).is_absolute():
        yield shared / install


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """The folders to read, which end at the first that is writable; and that one."""
    readable: list[Path] = []
    if _IMPORTED is not None:
        for place in _places():
            readable.append(folder := place / _IMPORTED)
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                _clear_outdated(folder)
                return readable, folder
    return readable, None


def writable_folder() -> Path | None:
    """Where compiled kernels are saved, if anywhere."""
    return _folders()[1]


def _clear_outdated(current: Path) -> None:
    """Delete what other versions of the source left, those that used numba's cache included."""
    with contextlib.suppress(OSError):
        for folder in current.parent.iterdir():
            if folder != current and re.fullmatch(f"[0-9a-f]{{{_HASH_LENGTH}}}", folder.name):
                shutil.rmtree(folder, ignore_errors=True)
        name = f"kernels_{hashlib.sha1(bytes(_KERNELS), usedforsecurity=False).hexdigest()}"
        roots = numba.config.CACHE_DIR, appdirs.user_cache_dir("numba", False)
        for folder in _KERNELS / "__pycache__", *(Path(root, name) for root in roots if root):
            for file in folder.glob("*.nb[ic]"):
                file.unlink()


class Cache(caching.NullCache):
    """One function's compiled forms, with the methods that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @property
    def cache_path(self) -> str | None:
        folder = writable_folder()
        return None if folder is None else str(folder)

    def _file_name(self, types: tuple[Any, ...], codegen: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS.split()]
        key = _hash(self._function.__module__, types, versions, settings, codegen.magic_tuple())
        return f"{self._function.__name__}-{key}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The function compiled for these types, or None."""
        context.refresh()
        types = tuple(sigutils.normalize_signature(signature)[0])
        name = self._file_name(types, context.codegen())
        for folder in _folders()[0] if _source_is_unchanged() else ():
            with contextlib.suppress(Exception):
                content = (folder / name).read_bytes()
                checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(data).digest():
                    saved_types, state = pickle.loads(data)
                    if saved_types == types:  # Two types can print alike.
                        return compiler.CompileResult._rebuild(context, *state)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save it if that is possible. Other processes see the whole file or none."""
        folder = writable_folder()
        # Dynamic globals are addresses in this process.
        if folder is None or compiled.library.has_dynamic_globals or not _source_is_unchanged():
            return
        types = tuple(sigutils.normalize_signature(signature)[0])
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            data = serialize.dumps((types, compiled._reduce()))
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(folder / self._file_name(types, compiled.codegen))
        except Exception as error:
            failed_saves.append(error.with_traceback(None))
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def _source_is_unchanged() -> bool:
    """After an upgrade or an edit, a running process may hold modules of both versions."""
    return _source_hash() == _IMPORTED
