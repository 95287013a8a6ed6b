"""A change in numba's internals gives a clear error."""

import pytest
from hosts import run_python

NEWER = "numba.version_info = numba.version_info._replace(short=(9, 0))\n"
CHANGES = {
    "del lowering.Lower.lower_getitem": "Lower.lower_getitem has changed",
    "lowering.Lower.lower_setitem = lambda self, index_var, target_var, value_var, signature: 0": (
        "Lower.lower_setitem has changed"
    ),
    "sys.modules['numba.core.compiler_machinery'] = None": "register_pass has changed",
    "typed_passes.NativeLowering = type('Other', (typed_passes.NativeLowering,), {})": (
        "no longer has the pass"
    ),
    NEWER + "cgutils.pointer_add = lambda builder, ptr, offset: ptr": "wrong code",
    NEWER + "cgutils.pointer_add = lambda builder, ptr, offset: None": "fails to compile",
}


def outcome(change, cache):
    script = f"""
import sys, numba
from numba.core import cgutils, lowering, typed_passes
{change}
try:
    import qnumba
    print(qnumba.erlang_b(2, 2))
except ImportError as error:
    print(error)
"""
    return run_python(script, NUMBA_CACHE_DIR=cache)


@pytest.mark.parametrize(("change", "reason"), CHANGES.items(), ids=CHANGES.values())
def test_a_change_is_named(change, reason, tmp_path):
    message = outcome(change, tmp_path)
    assert reason in message and 'pip install "numba>=0.60,<' in message


def test_a_newer_numba_that_passes_the_self_test_is_used(tmp_path):
    assert outcome(NEWER, tmp_path) == "0.4\n" and any(tmp_path.rglob("_exercise-*"))
