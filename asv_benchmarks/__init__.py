"""The benchmarks time machine code, in a terminal too."""

import os

os.environ["QNUMBA_COMPILE"] = "first"
