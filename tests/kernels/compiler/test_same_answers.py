"""Kernels give the same answers compiled the quick way, by plain njit, and run as Python."""

import copy
import pickle
from functools import partial
from pathlib import Path

import calls
import numpy as np
import pytest
from hosts import run_python
from models import awkward_model, random_generator
from scipy import sparse

import qnumba as qn
from qnumba._cli import precompile
from qnumba.kernels._compiler import lanes, quick

TESTS = Path(calls.__file__).parent


def cases():
    """Every public function; batches that fill the lanes; and 1 / 0, log 0 and overflow."""
    for function, arguments in calls.CALLS:
        # Closed jobs that share a server magnify rounding, until the run takes another course.
        if not (function is qn.simulate and "population" in arguments):
            yield lambda f=function, a=arguments: f(**a)
    loads, servers = np.meshgrid([0, 1e-300, 0.5, 8, 700], [0, 0.5, 1, 10, 10.5, 2000])
    yield lambda: (qn.erlang_b(loads, servers), qn.erlang_c(loads, loads + servers + 1))
    yield lambda: (qn.erlang_b(0, 3), qn.engset(loads, 3, 9))
    yield lambda f=qn.kernels.erlang_b: f(0.0, 0)
    for more in ({}, {"capacity": 30}, {"patience": 2}, {"sources": 20}):
        queue = {"arrival_rate": [0, 1e-300, 3, 7.9], "service_rate": 2, "servers": 4} | more
        yield lambda q=queue: (qn.mmc(**q), calls.distributions([[0], [9]], [[0], [1]], 0.9, **q))
    yield lambda: qn.servers_needed([0, 10, 100], 1, loss_probability=0.1, mean_wait=1)
    for seed in range(11):
        model = awkward_model(seed)
        model["population"] = np.minimum(model["population"][:3], 11)
        model |= {name: model[name][:3] for name in ("service_times", "think_time")}
        for method in ("exact", "inversion", "schweitzer", "linearizer", "approximate"):
            yield lambda m=model, method=method: qn.closed_network(**m, method=method)
        yield lambda m=model: qn.closed_bounds(**m)
    yield lambda: qn.closed_network([400, 500], [[1, 2], [3, 1]], method="inversion")
    for seed in range(3):
        rates = random_generator(seed, irreducible=True, decades=2, most=40)
        start = np.arange(len(rates)) == 0
        yield lambda q=rates: (qn.ctmc.stationary(q), qn.ctmc.stationary(sparse.csr_array(q)))
        yield lambda q=rates, p=start: qn.ctmc.transient(q, np.linspace(0, 3, 9), p)


def small_cases():
    """Those that neither always compile, nor take Python long, as the percentiles of a day do."""
    for case in cases():
        given = case.__defaults__ or (None,)
        function, names = given[0], given[-1].keys() if isinstance(given[-1], dict) else set()
        compiles = function is qn.simulate or hasattr(function, "py_func")
        if not (compiles or names & {"cycles", "interval"}):
            yield case


def every_kernel():
    """Those cases, and the calls that between them reach every kernel."""
    yield from cases()
    for subject, call in precompile.steps():
        yield partial(_step, subject, call)


def _step(subject, call):
    result = call()
    if subject == "inversion" and type(result) is np.ndarray:
        result = np.maximum(result, 1e-20)  # The error of this distribution is absolute.
    return result, *(x for x in getattr(call, "args", ()) if type(x) is np.ndarray)


def answers(cases):
    # Each is read at once, since some calls fill in the same arrays.
    results = (case() for case in cases())
    return [(type(each), copy.deepcopy(list(calls.outputs(each)))) for each in results]


def compare(cases, folder, afterwards="", tolerance=1e-9, first="", **environment):
    script = f"""
        import pickle, runpy, sys, warnings
        sys.path.insert(0, {str(TESTS)!r})
        warnings.simplefilter("error", RuntimeWarning)
        {first}
        names = runpy.run_path({__file__!r})
        with open({str(folder / "answers")!r}, "wb") as file:
            pickle.dump(names["answers"](names[{cases.__name__!r}]), file)
        {afterwards}
        """
    output = run_python(script, **environment)
    others = pickle.loads((folder / "answers").read_bytes())
    for i, (ours, theirs) in enumerate(zip(answers(cases), others, strict=True)):
        assert ours[0] is theirs[0], i
        measures = dict(ours[1])
        is_solved_network = "residence_time" in measures and "margin" not in measures
        for (name, expected), (_, found) in zip(ours[1], theirs[1], strict=True):
            assert type(found) is type(expected), (i, name)
            if is_solved_network and name == "waiting_time":
                # It is the response time less the service time, so it has the former's error.
                response_time = measures["response_time"]
                found, expected = found + response_time, expected + response_time
            np.testing.assert_allclose(found, expected, tolerance, err_msg=f"case {i}: {name}")
    return output


@pytest.mark.long
def test_as_python(tmp_path):
    compare(cases, tmp_path, NUMBA_DISABLE_JIT=1)


@pytest.mark.long
def test_before_compiling(tmp_path):
    """With time enough for every case. None may need the compiler, as a fault would."""
    first = "from qnumba.kernels._compiler import python_first as p; p._ALLOWED_SECONDS = 600"
    first += "; from qnumba._support import workers; workers.SLOW_SECONDS = 600"
    compiled = (
        "print([k for k in names['calls'].kernels() if k.signatures], p._account.seconds > 0)"
    )
    settings = {"QNUMBA_COMPILE": "later", "NUMBA_CACHE_DIR": tmp_path, "NUMBA_NUM_THREADS": 1}
    assert compare(small_cases, tmp_path, compiled, 1e-12, first, **settings) == "[] True\n"


@pytest.mark.slow
@pytest.mark.plain
def test_by_plain_njit(tmp_path):
    way = "print(names['quick'].OPTIONS)"
    assert quick.OPTIONS, "this numba is not in quick.TESTED"
    assert (
        compare(every_kernel, tmp_path, way, QNUMBA_PLAIN_NJIT=1, NUMBA_CACHE_DIR=tmp_path)
        == "{}\n"
    )
    saved = {path.name.partition("-")[0] for path in tmp_path.rglob("*.nbc")}
    assert {kernel.__name__ for kernel in calls.kernels()} <= saved


@pytest.mark.parametrize("operator", ["+=", "-=", "*=", "/="])
def test_interpreted_lanes_are_values(operator):
    row, array = np.full(lanes.WIDTH, 3.0), lanes.empty_lanes(1)
    array[0] = three = lanes.splat(3.0)
    made = lanes.load(row, 0), array[0], three, three + 0.0, lanes.where(three > 0, three, 0.0)
    for x in made:
        names = {"y": x}
        exec(f"y {operator} 2.0", names)
        assert (x == 3).all() and (names["y"] != 3).all()
