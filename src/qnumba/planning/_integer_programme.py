"""Call SciPy's ``milp`` so that Ctrl-C stops it.

SciPy's solver can't be interrupted, and it aborts the interpreter if the interpreter ends while it
runs. So quick problems run on a thread, and others in a process of their own, which can be killed.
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
from qnumba.kernels._compiler.array_types import Floats

_HIGHEST_PRICE = 1e8  # The most that the solver is given as a price, where the least is about 1
# The child process's script. Its arguments are a file that holds the pickled problem, which it
# overwrites with the result, and then the parent's ``sys.path``.
_CHILD = """
import pathlib, pickle, sys
sys.path[:] = sys.argv[2:]
from scipy.optimize import milp
file = pathlib.Path(sys.argv[1])
file.write_bytes(pickle.dumps(milp(**pickle.loads(file.read_bytes()))))
"""


def solver_prices(prices: Floats) -> Floats:
    """Scale prices to suit the solver's tolerances.

    The least positive price becomes 1, unless the highest would then pass ``_HIGHEST_PRICE``.
    Whole prices up to that limit stay as they are, since they help the solver to prove that its
    answer is the cheapest.
    """
    paid = prices[prices > 0]
    are_whole = not (paid % 1).any()
    if are_whole and paid.max(initial=0) <= _HIGHEST_PRICE:
        return prices
    unit = max(paid.min(), paid.max() / _HIGHEST_PRICE)
    return prices / unit


def milp(problem: dict[str, Any], is_quick: bool) -> Any:
    """Solve an integer programme, given as the keywords of SciPy's ``milp``, and return its result.

    SciPy's solver can't be interrupted, so it runs in a child process that Ctrl-C can kill. It runs
    on a thread instead if the problem ``is_quick``, or if no child process can solve it.
    """
    from scipy import optimize

    result = None if is_quick else _in_a_process(problem)
    if result is not None:
        return result
    with Workers() as workers:
        # It is expected to take 0 seconds, but the unlimited worst case puts it on a thread.
        return workers.run(lambda _: optimize.milp(**problem), 0.0, at_worst=math.inf)


def _in_a_process(problem: dict[str, Any]) -> Any:
    """Solve an integer programme in a child process. Return its result, or None if that fails.

    ``problem`` has the keywords of SciPy's ``milp``. The child reads them from a temporary file,
    and overwrites that file with the result.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "problem")
            file.write_bytes(pickle.dumps(problem))
            paths = [str(path) for path in sys.path if path]
            # -P keeps the child from importing modules that happen to be in the current folder.
            command = [sys.executable, "-P", "-c", _CHILD, str(file), *paths]
            with subprocess.Popen(command, stdout=DEVNULL, stderr=DEVNULL) as child:
                try:
                    child.wait()
                finally:
                    child.kill()
                    child.wait()
            return pickle.loads(file.read_bytes()) if child.returncode == 0 else None
    except OSError:
        return None
