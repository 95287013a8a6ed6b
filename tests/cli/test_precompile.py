"""``python -m qnumba compile`` leaves nothing for later calls to compile."""

import os
import re
import subprocess
import sys
from pathlib import Path

import calls
import pytest
from hosts import run_python

from qnumba.kernels._compiler import cache


def compile_command(**environment):
    command = [sys.executable, "-m", "qnumba", "compile"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.long
def test_every_kernel_is_cached():
    run = compile_command()
    lines = run.stderr.split("\n")  # A pipe gets no bar, whose redrawing would make more.
    assert run.returncode == 0 and len(lines) == 6
    assert re.fullmatch(r"compiled (\d+) of \1 parts", lines[-2])
    assert str(cache.writable_folder()) in run.stdout
    # Other tests share the cache, so look at what the steps reach, not at what is on disk.
    script = f"""
        import sys
        sys.path.insert(0, {str(Path(calls.__file__).parent)!r})
        from numba.core import event
        from calls import CALLS, kernels, outputs
        from qnumba._cli.precompile import steps
        def loaded():
            return {{kernel: len(kernel.signatures) for kernel in kernels()}}
        with event.install_recorder("numba:compile") as compiles:
            for _, call in steps():
                call()
        assert not compiles.buffer, [each.data["dispatcher"] for _, each in compiles.buffer]
        reached = loaded()
        assert all(reached.values()), reached
        for function, arguments in CALLS:
            list(outputs(function(**arguments)))
        assert loaded() == reached, loaded().items() - reached.items()
        """
    run_python(script)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.long
def test_it_fails_if_it_cannot_save(tmp_path):
    script = """
        import resource, runpy, sys
        from qnumba._cli import precompile
        precompile._SLOWEST = "Erlang's formulas", "bounds"  # So the first failure comes soon.
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        sys.argv[1:], sys.stderr = ["compile"], sys.stdout
        try:
            runpy.run_module("qnumba", run_name="__main__")
        except SystemExit as end:
            print("status", end.code)
        """
    output = run_python(script, NUMBA_CACHE_DIR=tmp_path, PYTHONDONTWRITEBYTECODE=1)
    assert "can't be written" in output and output.endswith("status 1\n")
    assert compile_command(NUMBA_DISABLE_JIT="1").returncode == 1
