"""Call SciPy's ``milp`` so that Ctrl-C stops it.

Its solver can't be interrupted, and aborts the interpreter if that ends while it runs. So quick
problems run on a thread, and others in a process of their own, which can be killed.
"""

import math
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

from qnumba._support.workers import Workers

_CHILD = """
import pathlib, pickle, sys
sys.path[:] = sys.argv[2:]
from scipy.optimize import milp
file = pathlib.Path(sys.argv[1])
file.write_bytes(pickle.dumps(milp(**pickle.loads(file.read_bytes()))))
"""


def milp(problem: dict[str, Any], is_quick: bool) -> Any:
    """SciPy's result, for these keywords."""
    from scipy import optimize

    if not is_quick and sys.executable and not getattr(sys, "frozen", False):
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "problem")).write_bytes(pickle.dumps(problem))
            command = [sys.executable, "-c", _CHILD, str(file), *sys.path]
            with subprocess.Popen(command, stdout=DEVNULL, stderr=DEVNULL) as child:
                try:
                    child.wait()
                finally:
                    child.kill()
                    child.wait()
            if child.returncode == 0:
                return pickle.loads(file.read_bytes())
    with Workers() as workers:
        return workers.run(lambda _: optimize.milp(**problem), 0.0, at_worst=math.inf)
