"""Decide where the cache is, whether it can be trusted, and when it is cleared.

A *place* is a folder that holds one folder for each version of the kernels. No place is inside the
package, where pip would leave it behind as an importable folder.
"""

import contextlib
import hashlib
import os
import re
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numba

HASH_LENGTH = 20  # The hexadecimal digits of a hash in a name, which make 80 bits
# How long another version's folder is kept after its last use: 30 days. A longer time would take
# more disk, and a shorter one would have a rarely used environment compile again.
_KEPT_SECONDS = 30 * 24 * 3600
_KERNELS = Path(__file__).absolute().parent.parent


def _users_cache() -> Path:
    """Return this system's folder for the user's caches. If it is unknown, the path is relative."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""))
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"))
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def _places() -> Iterator[Path]:
    """Yield the folders that may hold the cache, in the order in which to try them.

    They are in NUMBA_CACHE_DIR if that is set, in ``__pycache__`` beside the package, and in the
    user's folder for caches if that is known.
    """
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "qnumba").absolute()
    yield _KERNELS.parent.parent / "__pycache__" / "qnumba"
    users_cache = _users_cache()
    if users_cache.is_absolute():
        yield users_cache / "qnumba"


def find(version: str) -> tuple[list[Path], Path | None]:
    """Return the folders to read a version's kernels from, and the first writable one, or None.

    Each place for the cache has one folder for each version. The places are tried in order, and the
    folders to read end at the first writable one. Finding it also deletes the versions in its place
    that have long been unused, and any files that qnumba 0.1 left in numba's own cache.
    """
    readable: list[Path] = []
    for place in _places():
        folder = place / version
        readable.append(folder)
        with contextlib.suppress(OSError):
            # Writing a file also dates the folder as used. ``tempfile`` would retry a refusal for
            # ever on Windows.
            probe = folder / f"{uuid.uuid4().hex}.tmp"
            create(probe).close()
            probe.unlink()
            _clear_unused(place)
            _clear_numbas_cache()
            return readable, folder
    return readable, None


def create(file: Path) -> BinaryIO:
    """Open a new file for writing, and make its folders. Raise PermissionError if it isn't safe.

    Whatever the umask, neither the file nor those folders are writable by everyone.

    It isn't safe if just any user could write to it or replace it, as ``is_safe`` decides. The file
    must not exist yet.
    """
    for folder in reversed(file.parents):
        if not folder.exists() and is_safe(file):
            folder.mkdir(0o775, exist_ok=True)
    if not is_safe(file):
        raise PermissionError(f"any user can write to {file.parent}, or to a folder above it")
    return open(file, "xb", opener=lambda name, flags: os.open(name, flags, 0o664))


def is_safe(file: Path) -> bool:
    """Return whether a file is out of the reach of just any user. Loading a file runs its code.

    It is not if everyone can write to the file, to its folder, or to a folder above, by the path as
    given or with its links followed. A sticky folder above, such as /tmp, is allowed if what leads
    on from it belongs to this user or root. The file need not exist. On Windows the answer is
    always True.
    """
    if sys.platform == "win32":  # Its permissions are not in a file's mode.
        return True
    if (_mode(file) | _mode(file.parent)) & stat.S_IWOTH:
        return False

    real_file = Path(os.path.realpath(file))
    for folder in {*file.parents, *real_file.parents}:
        mode_above = _mode(folder.parent)
        if mode_above & stat.S_IWOTH:
            # In a folder like /tmp, the sticky bit guards what this user or root has put there.
            is_sticky = mode_above & stat.S_ISVTX
            owner = folder.lstat().st_uid if os.path.lexists(folder) else 0
            if not (is_sticky and owner in (0, os.geteuid())):
                return False
    return True


def _mode(path: Path) -> int:
    """Return a path's bits of permission, or 0 if it doesn't exist."""
    return path.stat().st_mode if path.exists() else 0


def _clear_unused(place: Path) -> None:
    """Delete the cache's folders for versions of the kernels that have long been unused.

    ``place`` holds one folder for each version, named by a hash. Such a folder is deleted if it
    hasn't been modified for _KEPT_SECONDS. Anything with another kind of name is left alone.
    """
    for folder in place.iterdir():
        with contextlib.suppress(OSError):
            is_ours = re.fullmatch(f"[0-9a-f]{{{HASH_LENGTH}}}", folder.name)
            if is_ours and folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder)


def _clear_numbas_cache() -> None:
    """Delete any files that qnumba 0.1 left in numba's own cache."""
    path_hash = hashlib.sha1(bytes(_KERNELS), usedforsecurity=False).hexdigest()
    name = f"kernels_{path_hash}"  # As numba names the folder
    folders = [_KERNELS / "__pycache__"]
    if numba.config.CACHE_DIR:
        folders.append(Path(numba.config.CACHE_DIR, name))
    folders.append(_users_cache() / "numba" / name)

    for folder in folders:
        with contextlib.suppress(OSError):
            for file in folder.glob("*.nb[ic]"):
                file.unlink()
