"""The cache never runs stale code, and its faults are never errors."""

import shutil
import sys
from pathlib import Path

import pytest
from hosts import finish, run_python, start_python

import qnumba as qn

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
    outdated = install.cached()
    install.edit(wrong, right)
    assert [install.run(ERLANG), install.run(ERLANG)] == [COMPILED, LOADED]
    assert outdated and not any(path.parent.exists() for path in outdated)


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
