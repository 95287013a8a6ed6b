"""A numba that is untested, or whose internals have changed, compiles the plain way."""

import pytest
from hosts import run_python

NEWER = "numba.__version__ = '9.0.0'\n"
# Each change, then the way that kernels compile, and whether they are cached.
CHANGES = {
    "": ("quick", True),
    NEWER: ("plain", True),
    "os.environ['QNUMBA_PLAIN_NJIT'] = '1'": ("plain", True),
    NEWER + "del compiler.CompileResult._reduce": ("plain", False),
    NEWER + "del cpu._options_mixin._nrt": ("plain", True),
    NEWER + "sys.modules['numba.misc.appdirs'] = None": ("plain", True),
    "del compiler_machinery.register_pass": ("plain", True),
}


@pytest.mark.parametrize(("change", "expected"), CHANGES.items())
@pytest.mark.long
def test_the_answers_stand(change, expected, tmp_path):
    script = f"""
import os, sys, numba
numba.njit(lambda: 0)()  # numba has now imported all that it needs itself.
from numba.core import compiler, compiler_machinery, cpu
{change}
import qnumba as qn
from qnumba.kernels._compiler import quick
print(qn.erlang_b([2, 1], 2), "quick" if quick.OPTIONS else "plain")
"""
    way, cached = expected
    assert run_python(script, NUMBA_CACHE_DIR=tmp_path) == f"[0.4 0.2] {way}\n"
    assert any(tmp_path.rglob("*.nbc")) == cached
