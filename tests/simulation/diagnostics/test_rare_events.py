"""What a run may not have seen: long services, and jams."""

import numpy as np
import pytest
from margins import SURE, near
from models import close
from scipy import stats

import qnumba as qn
from qnumba.simulation._model.shapes import tabulate
from tools.simulation_coverage import cases, coverage

QUEUE = {"service_times": [1], "arrival_rate": 0.5, "discipline": "fcfs"}
THRASHING = [*range(1, 26), 3]


@pytest.mark.parametrize(
    "shape",
    [
        stats.rv_discrete(values=([1, 1000], [1 - 3e-6, 3e-6])),
        stats.zipf(3.5),
        stats.poisson(1e9),
        stats.nbinom(0.01, 1e-4),
        stats.randint(0, 10**9),
    ],
)
def test_a_discrete_distribution_keeps_its_tail(shape):
    close(tabulate("it", shape)[2], shape.std() / shape.mean(), rtol=5e-3)


def test_a_rare_discrete_time_is_drawn():
    shape = stats.rv_discrete(values=([1, 1000], [1 - 3e-6, 3e-6]))
    result = qn.simulate(**QUEUE, service_distribution={0: shape}, cycles=4 * 10**7)
    assert abs(result.class_response_time - 2.988) < SURE * result.margin.class_response_time < 1.4


@pytest.mark.filterwarnings("ignore:.* has long times that are too rare")
@pytest.mark.parametrize(
    "model",
    [{}, {"servers": 2, "arrival_rate": 1.5}, {"servers": np.inf, "pools": {"lock": (1, [0])}}],
)
def test_a_service_that_was_never_drawn_is_within_the_margin(model):
    times = np.r_[np.ones(999_999), 1000]
    short, long = (
        qn.simulate(**QUEUE | model, service_distribution={0: times}, cycles=n, precision=0.05)
        for n in (50_000, 2 * 10**7)
    )
    gap = long.class_response_time - short.class_response_time
    assert 0.1 < gap < short.margin.class_response_time + long.margin.class_response_time
    assert short.margin.class_response_time > 0.4 and not short.converged
    assert short.margin.response_time_quantile(0.9995) == np.inf


def test_a_long_service_that_held_nobody_up():
    model = QUEUE | {"arrival_rate": 0.001, "service_distribution": {0: [1] * 9999 + [300]}}
    result = qn.simulate(**model, precision=0.05, seed=6)
    assert abs(result.class_waiting_time - 0.00472) < result.margin.class_waiting_time < 0.02


def test_a_rare_class_that_never_came_is_named():
    with pytest.warns(RuntimeWarning, match="no job of class 1 came"):
        qn.simulate([[1], [1000]], arrival_rate=[0.5, 1e-8], discipline="fcfs", cycles=10**6)


def test_a_line_where_nobody_waits_has_no_mean_wait():
    result = qn.simulate([1], arrival_rate=3, servers=30, discipline="fcfs", seed=3)
    assert result.waiting_time == result.class_waiting_time == result.wait_probability == 0


def test_a_tail_that_no_run_can_draw_is_named():
    shape = {0: stats.pareto(2.1)}
    with pytest.warns(RuntimeWarning, match="service_distribution of station 0 has long times"):
        result = qn.simulate(**QUEUE, service_distribution=shape)
    exact = qn.mg1(0.5, 1, 1 + 1 / 0.21).response_time
    assert abs(result.class_response_time - exact) < result.margin.class_response_time
    assert not result.converged and result.cycles < 10**9
    shared = qn.simulate([1], arrival_rate=0.5, service_distribution=shape, precision=0.03)
    near(shared, "class_response_time", 2)


@pytest.mark.parametrize("options", [{}, {"cycles": 10**5}])
def test_both_regimes_are_found(options):
    with pytest.warns(
        RuntimeWarning, match=r"calm start .* of [01]\S*; .* 3\d.*, with (39|40|41)% lost"
    ):
        result = qn.simulate([1], arrival_rate=5, speedup={0: THRASHING}, capacity=100, **options)
    exact = qn.mmc(5, 1, speedup=THRASHING, capacity=100)
    assert (
        abs(result.class_response_time - exact.response_time)
        < 1.01 * result.margin.class_response_time
    )
    assert result.converged is False and result.margin.response_time_quantile(0.5) == np.inf


def test_closed_jobs_can_jam_too():
    model = {"service_times": [1], "population": 300, "think_time": 50, "speedup": {0: THRASHING}}
    with pytest.warns(RuntimeWarning, match="a calm state and a jammed one"):
        result = qn.simulate(**model, cycles=10**6)
    error = result.class_response_time - qn.closed_network(**model).class_response_time
    assert 40 < abs(error) < 1.01 * result.margin.class_response_time


def test_jams_that_come_and_go_converge():
    rates = [1, 2, 3, 4, 5, 1.4]
    result = qn.simulate([1], arrival_rate=1.5, speedup={0: rates}, capacity=20, precision=0.05)
    assert result.converged
    near(result, "class_response_time", qn.mmc(1.5, 1, speedup=rates, capacity=20).response_time)


def test_a_jam_that_grows_without_end_is_an_overload():
    with pytest.raises(ValueError, match=r"pool 'p' is overloaded.* work fastest"):
        qn.simulate([1], arrival_rate=5, speedup={0: THRASHING}, pools={"p": (30, [0])})


@pytest.mark.long
def test_the_margins_of_rare_waits_cover():
    """At a true 97%, 40 seeds cover under 85% once in a thousand times."""
    found = coverage(cases()["135 servers for a load of 100, so that 1 in 1,900 waits"], 40)
    assert all(covered >= 0.85 and not unknown for covered, unknown in found.values())


def test_a_run_that_saw_nobody_wait_allows_for_a_clump():
    result = qn.simulate([1], arrival_rate=100, servers=135, seed=10, discipline="fcfs")
    assert result.wait_probability == 0
    assert qn.erlang_c(100, 135) < result.margin.wait_probability < 0.02
    assert qn.simulate([1], arrival_rate=100, servers=np.inf).margin.wait_probability < 1e-4
