"""Where the cache is, whether it can be trusted, and when it is cleared.

No place is inside the package, where pip would leave it behind as an importable folder.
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

HASH_LENGTH = 20  # Hexadecimal digits in a name.
_KEPT_SECONDS = 30 * 24 * 3600  # After another version's last use
_KERNELS = Path(__file__).absolute().parent.parent


def _users_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""))
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"))
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def _places() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "qnumba").absolute()
    yield _KERNELS.parent.parent / "__pycache__" / "qnumba"
    if _users_cache().is_absolute():
        yield _users_cache() / "qnumba"


def find(version: str) -> tuple[list[Path], Path | None]:
    """A version's folders to read, which end at the first that is writable; and that one."""
    readable: list[Path] = []
    for place in _places():
        readable.append(folder := place / version)
        with contextlib.suppress(OSError):
            # This also dates the folder. ``tempfile`` would retry a refusal for ever on Windows.
            create(probe := folder / f"{uuid.uuid4().hex}.tmp").close()
            probe.unlink()
            _clear_unused(place)
            return readable, folder
    return readable, None


def create(file: Path) -> BinaryIO:
    """Open a new file, and make its folders. Whatever the umask, not everyone can write to them."""
    for folder in reversed(file.parents):
        if not folder.exists() and is_safe(file):
            folder.mkdir(0o775, exist_ok=True)
    if not is_safe(file):
        raise PermissionError(f"any user can write to {file.parent}, or to a folder above it")
    return open(file, "xb", opener=lambda name, flags: os.open(name, flags, 0o664))


def is_safe(file: Path) -> bool:
    """Whether this file is out of the reach of just any user. Loading one runs its code."""
    if sys.platform == "win32":  # Its permissions are not in a file's mode.
        return True
    if (_mode(file) | _mode(file.parent)) & stat.S_IWOTH:
        return False
    for folder in {*file.parents, *Path(os.path.realpath(file)).parents}:
        if (above := _mode(folder.parent)) & stat.S_IWOTH:
            # In a folder like /tmp, the sticky bit guards what we or root have put there.
            owner = folder.lstat().st_uid if os.path.lexists(folder) else 0
            if not (above & stat.S_ISVTX and owner in (0, os.geteuid())):
                return False
    return True


def _mode(path: Path) -> int:
    return path.stat().st_mode if path.exists() else 0


def _clear_unused(place: Path) -> None:
    """Delete the folders that no version has used of late, and what is left of numba's cache."""
    for folder in place.iterdir():
        with contextlib.suppress(OSError):
            ours = re.fullmatch(f"[0-9a-f]{{{HASH_LENGTH}}}", folder.name)
            if ours and folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder)
    # qnumba 0.1 used numba's cache.
    name = f"kernels_{hashlib.sha1(bytes(_KERNELS), usedforsecurity=False).hexdigest()}"
    roots = numba.config.CACHE_DIR, _users_cache() / "numba"
    for folder in _KERNELS / "__pycache__", *(Path(root, name) for root in roots if root):
        with contextlib.suppress(OSError):
            for file in folder.glob("*.nb[ic]"):
                file.unlink()
