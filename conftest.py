"""Settings for the tests, and for the examples in the docstrings and the docs."""

import hashlib
import os
from pathlib import Path

import hypothesis
import numpy as np
import pytest

# numba's cache notices edits to a kernel's own file, but not to the files that it calls.
ROOT = Path(__file__).parent
_sources = b"".join(path.read_bytes() for path in sorted(ROOT.glob("src/qnumba/kernels/*.py")))
_version = hashlib.sha256(_sources).hexdigest()[:12] + os.environ.get("NUMBA_BOUNDSCHECK", "")
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".numba_cache" / _version)
os.environ["MPLBACKEND"] = "Agg"

hypothesis.settings.register_profile(
    "quick",
    max_examples=int(os.environ.get("EXAMPLES", 60)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    import qnumba

    doctest_namespace.update(np=np, qn=qnumba)
