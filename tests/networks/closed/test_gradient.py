import mpmath as mp
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from models import close, closed_model, seeds
from scipy import optimize

import qnumba as qn
from qnumba.networks.closed import _gradient, _inversion


@settings(max_examples=20)
@given(seeds)
def test_against_high_precision_differences(seed):
    jobs, service, think = closed_model(seed, classes=1 + seed % 2, points=9)
    rng, service = np.random.default_rng(seed), service[:, :3]
    visits = rng.integers(0, 3, service.shape)
    servers = rng.choice([1, 1, 2, np.inf], service.shape[1])
    think[(service * visits).sum(1) == 0] = 1
    rates = [np.minimum(np.arange(1, 20), m) for m in servers]
    gradient = qn.throughput_gradient(jobs, service, visits, servers=servers, think_time=think)

    def throughput(times):
        return reference.product_form(jobs, times[:, :-1] * visits, times[:, -1], rates, exact=True)

    times, nudge = np.c_[service, think] * mp.mpf(1), mp.mpf(10) ** -22
    base = throughput(times)
    close(gradient.class_throughput, base)
    found = np.concatenate([gradient.service_times, gradient.think_time[..., None]], axis=2)
    for r, k in np.ndindex(times.shape):
        moved = times.copy()
        moved[r, k] += nudge
        close(
            found[:, r, k],
            (throughput(moved) - base) / nudge,
            rtol=1e-9,
            atol=1e-13 * float(max(base)) ** 2,
        )


@pytest.mark.parametrize("servers", [1, [1, 3, 1, 2]])
@pytest.mark.parametrize("shared", [0, 0.4])
def test_past_the_lattice_it_agrees_with_the_lattice(servers, shared, monkeypatch, spy):
    model = [300, 200, 40], [[1, 0.5, 0, 0], [0.3, 2, shared, 0], [0, 0, 1, 1.5]]
    options = {"servers": servers, "think_time": [300, 100, 40]}
    solutions = spy(_gradient, "solve_problem")
    gradient = qn.throughput_gradient(*model, **options)
    monkeypatch.setattr(_inversion, "OVERHEAD_SECONDS", np.inf)
    close(
        gradient.service_times,
        qn.throughput_gradient(*model, **options).service_times,
        rtol=1e-8,
        atol=1e-11,
    )
    lattice = "mva" if servers == 1 else "convolution"
    assert [solution.method for solution in solutions] == ["inversion", lattice]


def test_batches_and_one_class():
    batch = qn.throughput_gradient([[0], [4], [9]], [1, 2], think_time=[0, 5])
    assert batch.service_times.shape == (3, 2, 2) and not batch.service_times[0].any()
    one = qn.throughput_gradient([9], [[1, 2]], think_time=5)
    close(batch.service_times[2, 1], one.service_times[0, 0])
    close(batch.think_time[2, 1], one.think_time[0, 0])
    assert "think_time" in str(one) and len(one.to_frame()) == 2


def test_an_optimiser_finds_that_balance_is_best():
    def loss(x):
        gradient = qn.throughput_gradient(20, x)
        return -gradient.class_throughput, -gradient.service_times

    budget = optimize.LinearConstraint(np.ones(4), 4, 4)
    best = optimize.minimize(
        loss, [0.1, 0.4, 1.5, 2], jac=True, bounds=[(0, 4)] * 4, constraints=budget, tol=1e-14
    )
    close(best.x, np.ones(4), rtol=1e-5)


def test_a_class_that_never_queues_feels_no_other():
    times = [[0.1, 0.3], [0, 0], [0.6, 0.5]]
    gradient = qn.throughput_gradient([286, 145, 261], times, think_time=[1.9, 1.8, 7.3])
    assert not gradient.service_times[1, [0, 2]].any()


def test_each_entry_of_a_batch_is_its_own_model():
    rng = np.random.default_rng(0)
    jobs, times, visits = (
        rng.integers(0, 9, (4, 1, 2)),
        rng.random((3, 2, 5)),
        rng.random((3, 2, 5)),
    )
    batch = qn.throughput_gradient(jobs, times, visits, think_time=1)
    for i, j in np.ndindex(4, 3):
        one = qn.throughput_gradient(jobs[i, 0], times[j], visits[j], think_time=1)
        close(batch.service_times[i, j], one.service_times, atol=1e-13)
        close(batch.think_time[i, j], one.think_time, atol=1e-13)


def test_a_refusal_names_the_callers_entry():
    times = np.random.default_rng(0).random((12, 10))
    with pytest.raises(ValueError, match=r"no exact answer in batch entry \[1\]:"):
        qn.throughput_gradient([[1] + [0] * 11, [100] * 12], times)


@pytest.mark.parametrize("shape", [(4,), (2, 4), (3, 2, 4)])
def test_the_systems_gradient_against_differences(shape):
    times, step = np.random.default_rng(0).uniform(0.2, 1, shape), 1e-6
    model = {
        "population": [4, 3][: len(shape)] if len(shape) > 1 else 5,
        "servers": [1, 2, 1, np.inf],
        "visits": 2,
    }
    gradient = qn.throughput_gradient(service_times=times, think_time=3, **model)

    def slope(change, think=0):
        more, less = (
            qn.closed_network(service_times=times + h * change, think_time=3 + h * think, **model)
            for h in (step, -step)
        )
        return (more.system_throughput - less.system_throughput) / (2 * step)

    total = qn.closed_network(service_times=times, think_time=3, **model).system_throughput
    close(gradient.system_throughput, total)
    close(gradient.speedup_gain.T, [slope(-times * row) / total for row in np.eye(4)], 1e-6)
    close(gradient.system_service_times.reshape(*shape[:-2], -1).sum(-1), slope(1), 1e-6)
    close(np.reshape(gradient.system_think_time, (*shape[:-2], -1)).sum(-1), slope(0, 1), 1e-6)


def test_it_leads_with_the_speed_up_that_pays_most():
    gradient = qn.throughput_gradient(10, {"web": 1, "db": 2})
    title, _, first, *_ = repr(gradient).splitlines()
    assert "station db. At the margin, each 1% adds 0.996%" in title
    assert first.split() == ["db", "0.9956"]
    assert list(gradient.to_frame()) == ["station", "service_times"]
    assert qn.throughput_gradient(0, [1, 2]).speedup_gain.tolist() == [0, 0]
    assert "station 0, tied with 2 more." in repr(qn.throughput_gradient(5, [1, 1, 1]))
    curve = qn.throughput_gradient(np.arange(100), {"web": 1, "db": 2})
    assert "station db in 99 of 100 entries" in repr(curve)


def test_its_frames_have_the_systems_gradient():
    gradient = qn.throughput_gradient([[1, 2], [2, 2]], [[1, 2, 3], [3, 1, 1]])
    gains, details = gradient.to_frame(by="station"), gradient.to_frame()
    assert list(gains) == ["entry", "station", "population[0]", "speedup_gain"]
    close(gains.groupby("entry").speedup_gain.sum(), [1, 1])  # There is no think time.
    groups = details.groupby(["entry", "by_class", "station"])
    close(groups.system_service_times.first(), groups.service_times.sum())
