"""A call that compiles for long says what and how long, to someone who is there to read it."""

import re
import sys

import pytest
from hosts import run_in_terminal, start_python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")

# With no delay and no bar, what is shown doesn't depend on the machine's speed.
START = """
import qnumba as qn
from qnumba._support import workers
from qnumba.kernels._compiler import notice
notice._DELAY_SECONDS, notice._TICK_SECONDS, workers._BAR_DELAY_SECONDS = 0, 0.01, 600
"""
ON_A_THREAD = "qn.closed_network([9, 10**7], [1, 2], workers=2, progress={})"


def as_left(shown):
    """The lines that stay on the screen, without their seconds."""
    lines = (line.rstrip().rpartition("\r")[2] for line in shown.split("\n"))
    return [re.sub(r" in \d+ s", "", line) for line in lines if line]


def test_it_names_each_thing_that_compiles_and_counts_the_seconds(tmp_path):
    script = START + "qn.erlang_b([1, 2], 3); print('between')\n" + ON_A_THREAD.format(None)
    script += "\nqn.kernels.erlang_c(1, 2); print('end'); qn.erlang_b([1, 2], 3)"
    shown = run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path)
    wanted = "erlang_b (erlang)", "closed_network (mva one class)", "kernels.erlang_c"
    first, second, third = (f"qnumba compiled {subject}, and keeps it." for subject in wanted)
    lines = as_left(shown)
    assert [line for line in lines if line in (first, "between", second)] == [
        first,
        "between",
        second,
    ]
    assert lines[-2:] == [third, "end"]
    assert len(re.findall(r"\rqnumba is compiling erlang_b \(erlang\): \d+ s", shown)) > 1
    assert as_left(run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path)) == ["between", "end"]


def test_it_says_how_to_keep_what_is_not_saved(tmp_path):
    script = START + "notice.cache.failed_saves.append(OSError()); qn.kernels.erlang_c(1, 2)"
    done, advice = as_left(run_in_terminal(script, NUMBA_CACHE_DIR=tmp_path))
    assert done == "qnumba compiled kernels.erlang_c." and "set NUMBA_CACHE_DIR" in advice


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
    output, shown = process.communicate(timeout=300)
    assert not output and shown.startswith("notebook\n") and "compiled erlang_b (erlang)" in shown
