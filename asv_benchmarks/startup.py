"""Import and first-call times, each in a new interpreter."""

import qnumba as qn

_FIRST_CALL = "qn.closed_network(**qn.examples.compute_farm())"
_EMPTY_CACHE = """
import os, tempfile
folder = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = folder.name
os.environ["QNUMBA_COMPILE"] = "{}"
import qnumba as qn
"""


class Startup:
    repeat, rounds = 3, 1

    def setup(self):
        qn.closed_network(**qn.examples.compute_farm())

    def timeraw_import(self):
        return "import qnumba"

    def timeraw_first_call_warm_cache(self):
        return _FIRST_CALL, "import qnumba as qn"

    def timeraw_first_call_cold_cache(self):
        return _FIRST_CALL, _EMPTY_CACHE.format("first")

    def timeraw_first_answer_before_compiling(self):
        return _FIRST_CALL, _EMPTY_CACHE.format("later")
