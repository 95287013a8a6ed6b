"""A call that compiles for long says so once, to someone who is there to read it."""

import sys

import pytest
from hosts import run_in_terminal, start_python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")

LINE = "qnumba is compiling its code for this machine; this happens once."
# With no delay and no bar, what is shown doesn't depend on the machine's speed.
START = """
import qnumba as qn
from qnumba._support import workers
from qnumba.kernels._compiler import notice
notice._DELAY_SECONDS, workers._BAR_DELAY_SECONDS = 0, 600
"""
ON_A_THREAD = "qn.closed_network([9, 10**7], [1, 2], workers=2, progress={})"


def test_one_line_for_each_call_that_compiles(tmp_path):
    script = START + "qn.erlang_b([1, 2], 3); print('between')\n" + ON_A_THREAD.format(None)
    script += "\nprint('end'); qn.erlang_b([1, 2], 3)"
    shown = run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path)
    lines = [line for line in shown.splitlines() if line]
    assert lines == [LINE, "between", LINE, "end"]
    assert LINE not in run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path)


def test_a_short_wait_is_not_worth_a_line(tmp_path):
    script = START + "notice._DELAY_SECONDS = 600; qn.erlang_b(1, 3)"
    assert run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path) == ""


def test_progress_false_is_silent(tmp_path):
    script = START + "qn.closed_network(3, [1.0], progress=False)\n" + ON_A_THREAD.format(False)
    assert run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path) == ""


def test_a_pipe_gets_nothing_and_a_notebook_gets_the_line(tmp_path):
    notebook = """
import sys, types
shell = types.SimpleNamespace(kernel=None)
sys.modules["IPython"] = types.SimpleNamespace(get_ipython=lambda: shell)
print("notebook", file=sys.stderr)
qn.erlang_b([1, 2], 3)
"""
    process = start_python(START + "qn.erlang_b(1, 3)" + notebook, NUMBA_CACHE_DIR=tmp_path)
    assert process.communicate(timeout=300) == ("", f"notebook\n{LINE}\n")
