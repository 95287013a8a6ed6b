"""The cache never runs stale code, and its faults are never errors."""

import os
import pickle
import shutil
import sys
import time
from pathlib import Path

import cloudpickle
import numba
import pytest
from hosts import finish, run_python, start_python

import qnumba as qn
from qnumba.kernels._compiler import cache_folders

pytestmark = pytest.mark.long

# Prints an answer, and how many times its kernel came from the cache.
ERLANG = """
import qnumba as qn
print(qn.kernels.erlang_b(2.0, 2.0), sum(qn.kernels.erlang_b.stats.cache_hits.values()))
"""
COMPILED, LOADED = "0.4 0\n", "0.4 1\n"
# Permissions don't bind root, so this stands in for a read-only file system.
READ_ONLY = """
import errno, os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(refuse)
"""


class Install:
    """A copy of the package, with a user of its own."""

    def __init__(self, folder):
        self.site, self.home = folder / "site", folder / "home"
        self.package = self.site / "qnumba"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(qn.__file__).parent, self.package, ignore=ignored)

    def run(self, script, **environment):
        places = {"HOME": self.home, "XDG_CACHE_HOME": self.home, "NUMBA_CACHE_DIR": ""}
        settings = {"PYTHONPATH": self.site, "PYTHONDONTWRITEBYTECODE": 1}
        return run_python(script, **places | settings | environment)

    def edit(self, old, new):
        files = [path for path in self.package.rglob("*.py") if old in path.read_text("utf-8")]
        assert files
        for path in files:
            path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    def cached(self):
        return sorted(self.site.parent.rglob("*.nbc"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_an_upgrade_reaches_the_kernels_that_call_what_changed(install):
    right, wrong = "if waiting else 1.0 / total", "if waiting else 0.5 / total"
    install.edit(right, wrong)
    assert install.run(ERLANG) == "0.2 0\n"
    install.edit(wrong, right)
    assert [install.run(ERLANG), install.run(ERLANG)] == [COMPILED, LOADED]


def test_versions_share_a_cache_until_one_is_long_unused(install):
    older = "import numba; numba.__version__ += '0'" + ERLANG
    assert [install.run(older), install.run(ERLANG), install.run(older)] == [COMPILED] * 2 + [
        LOADED
    ]
    install.edit("# Bytes", "# In bytes")
    assert install.run(ERLANG) == COMPILED
    folders = {path.parent for path in install.cached()}
    (stranger := next(iter(folders)).with_name("notes")).mkdir()
    for days, left in (29, 3), (31, 1):
        for folder in *folders, stranger:
            os.utime(folder, (time.time() - days * 86400,) * 2)
        assert install.run(ERLANG) == LOADED and sum(map(Path.exists, folders)) == left
    assert stranger.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_what_any_user_could_replace_is_not_loaded(install, tmp_path):
    shared = tmp_path / "shared"
    assert install.run("import os; os.umask(0)" + ERLANG, NUMBA_CACHE_DIR=shared) == COMPILED
    (tmp_path / "link").symlink_to(shared / "qnumba")
    file = next(shared.rglob("erlang_b-*"))
    assert cache_folders.is_safe(file)
    for path in file, file.parent, file.parents[1], shared, tmp_path:
        mode = path.stat().st_mode
        path.chmod(0o777)
        assert not cache_folders.is_safe(file)
        assert not cache_folders.is_safe(tmp_path / "link" / file.parent.name / file.name)
        path.chmod(mode)
    shared.chmod(0o1777)  # As /tmp is
    assert install.run(ERLANG, NUMBA_CACHE_DIR=shared) == LOADED
    if os.geteuid() == 0:
        os.chown(shared / "qnumba", 12345, -1)
        assert not cache_folders.is_safe(file)
    shared.chmod(0o777)
    before = sorted(shared.rglob("*"))
    assert [install.run(ERLANG, NUMBA_CACHE_DIR=shared) for _ in "ab"] == [COMPILED, LOADED]
    assert sorted(shared.rglob("*")) == before


def test_a_folder_that_denies_writing_is_tried_once(install):
    denied = """
import errno, os, sys
tries = []
def deny(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes and "qnumba" in str(arguments[0]):
        tries.append(arguments[0])
        raise PermissionError(errno.EACCES, "Access is denied")
sys.addaudithook(deny)
"""
    assert install.run(denied + ERLANG + "print(len(tries))") == COMPILED + "2\n"


def test_a_users_function_is_pickled_with_the_name_of_a_kernel(install, tmp_path):
    assert pickle.loads(pickle.dumps(qn.kernels.mva)) is qn.kernels.mva
    erlang_b = qn.kernels.erlang_b
    (tmp_path / "sent").write_bytes(cloudpickle.dumps(numba.njit(lambda x: erlang_b(x, x))))
    script = f"""
        import pickle, qnumba as qn
        sent = pickle.load(open({str(tmp_path / "sent")!r}, "rb"))
        print(sent(2.0), sum(qn.kernels.erlang_b.stats.cache_hits.values()))
        """
    assert [install.run(script), install.run(script)] == [COMPILED, LOADED]


def test_a_type_in_a_kernels_signature_can_be_renamed(install):
    script = "import qnumba as qn; print(qn.ctmc.stationary([[-2, 1, 1], [1, -1, 0], [2, 0, -2]]))"
    before = install.run(script)
    install.edit("Factors", "Triangles")
    assert install.run(script) == before == "[0.4 0.4 0.2]\n"


def test_a_process_that_outlives_its_source_saves_nothing(install):
    upgrade = "import qnumba.kernels as k; open(k.__file__, 'a').write('#')"
    assert install.run(upgrade + ERLANG) == COMPILED and not install.cached()


@pytest.mark.parametrize("setting", [{"NUMBA_BOUNDSCHECK": 1}, {"NUMBA_CPU_NAME": "generic"}])
def test_other_settings_get_other_code(install, setting):
    runs = [{"NUMBA_BOUNDSCHECK": 0} | more for more in ({}, setting, {})]
    assert [install.run(ERLANG, **each) for each in runs] == [COMPILED, COMPILED, LOADED]


def test_nothing_is_left_in_the_package(install):
    """pip removes only the files that it installed, and any folder that stays is importable."""
    installed = {*install.package.rglob("*.*")}
    from_numbas_cache = install.package / "kernels/__pycache__/_erlang.erlang_one-75.py311.nbi"
    from_numbas_cache.parent.mkdir()
    from_numbas_cache.touch()
    install.run(ERLANG)
    assert install.cached() and {*install.package.rglob("*.*")} == installed


def flip_a_bit(content):
    return content[:2000] + bytes([content[2000] ^ 1]) + content[2001:]


def test_damaged_files_are_compiled_again(install):
    install.run(ERLANG)
    for damage in (lambda _: b"", lambda content: content[:-99], flip_a_bit):
        for path in install.cached():
            path.write_bytes(damage(path.read_bytes()))
        assert install.run(ERLANG) == COMPILED
    assert install.run(ERLANG) == LOADED


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk(install):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert install.run(full + ERLANG) == COMPILED
    assert not [path for path in (install.site / "__pycache__").rglob("*") if path.is_file()]


def test_a_file_that_another_process_has_open_is_no_failure(install):
    """On Windows, replacing it is refused."""
    script = """
import pathlib
from qnumba.kernels._compiler import cache
def refuse(draft, target):
    {}
    raise PermissionError
pathlib.Path.replace = refuse
{}
assert bool(cache.failed_saves) == {}
"""
    assert install.run(script.format("pass", ERLANG, 1)) == COMPILED
    assert (
        install.run(script.format("target.write_bytes(draft.read_bytes())", ERLANG, 0)) == COMPILED
    )
    assert install.run(ERLANG) == LOADED and not list(install.site.rglob("*.tmp"))


def test_a_read_only_install_uses_a_warm_cache(install, tmp_path):
    assert install.run(READ_ONLY + ERLANG) == COMPILED and not install.cached()
    install.run(ERLANG)
    another_user = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], tmp_path / "nobody")
    assert install.run(READ_ONLY + ERLANG, **another_user) == LOADED


def test_the_users_own_folder_is_next(install):
    (install.site / "__pycache__").touch()
    assert [install.run(ERLANG), install.run(ERLANG)] == [COMPILED, LOADED]
    assert all(path.is_relative_to(install.home) for path in install.cached())


def test_several_processes_fill_a_cold_cache_at_once(tmp_path):
    processes = [start_python(ERLANG, NUMBA_CACHE_DIR=tmp_path) for _ in range(4)]
    assert {*map(finish, processes)} <= {COMPILED, LOADED}
    assert run_python(ERLANG, NUMBA_CACHE_DIR=tmp_path) == LOADED and any(tmp_path.rglob("*.nbc"))
