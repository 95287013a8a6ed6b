"""``python -m qnumba compile`` leaves nothing for later calls to compile."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hosts import run_python


def compile_command(**environment):
    command = [sys.executable, "-m", "qnumba", "compile"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_every_kernel_is_cached(tmp_path):
    run = compile_command(NUMBA_CACHE_DIR=str(tmp_path))
    assert run.returncode == 0 and "100%|" in run.stderr and str(tmp_path) in run.stdout
    script = f"""
        import importlib, pkgutil, sys
        sys.path.insert(0, {str(Path(__file__).parent)!r})
        from numba.core import event
        from calls import CALLS, outputs
        import qnumba.kernels as kernels
        with event.install_recorder("numba:compile") as compiles:
            for function, arguments in CALLS:
                list(outputs(function(**arguments)))
        assert not compiles.buffer, [each.data["dispatcher"] for _, each in compiles.buffer]
        for module in pkgutil.walk_packages(kernels.__path__, "qnumba.kernels."):
            if "._compiler" not in module.name:
                members = vars(importlib.import_module(module.name)).values()
                for each in members:
                    options = getattr(each, "targetoptions", None)
                    if options and not options.get("no_cpython_wrapper"):
                        print(each.__name__)
        """
    kernels = set(run_python(script, NUMBA_CACHE_DIR=tmp_path).split())
    cached = {path.name.partition("-")[0] for path in tmp_path.rglob("*.nbc")}
    assert len(kernels) > 40 and kernels - cached == set()


def test_it_fails_if_it_cannot_save(tmp_path):
    script = """
        import resource, runpy, sys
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
