"""Settings for the tests, and for the examples in the docstrings and the docs."""

import os
import sys

import hypothesis
import numpy as np
import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ["QNUMBA_COMPILE"] = "first"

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
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
