"""Inversion with several bottlenecks, and with stations that are the same."""

import numpy as np
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn
from qnumba.networks.closed import _convolution, _methods, _mva

MEASURES = "class_throughput", "queue_length", "utilization", "response_time"


def own_bottlenecks(classes, stations, seed=0):
    shared = np.random.default_rng(seed).uniform(0.02, 0.2, (classes, stations))
    return shared * min(1, 4 / classes) + np.eye(classes, stations)


def crowded(seed):
    """Two or three classes. Some lack a bottleneck or have few jobs, and some stations repeat."""
    rng = np.random.default_rng(seed)
    classes = rng.choice([2, 2, 3])
    stations = classes + rng.integers(4)
    jobs = rng.integers(120, 700 if classes == 2 else 260, classes)
    jobs[-1] = rng.choice([jobs[-1], jobs[-1], rng.integers(1, 20)])
    shared = rng.uniform(0, rng.choice([0.02, 0.2, 0.5]), (classes, stations))
    demands = shared * (rng.random(shared.shape) < 0.8) + np.eye(classes, stations)
    if classes == 3 and rng.random() < 0.5:
        demands[2, :3] = 1, 0.1, 0.01
    servers = rng.choice([1, 1, 2, 4, 9] if classes == 2 else [1], stations)
    kept = np.r_[np.arange(stations), rng.integers(2, size=rng.choice([0, 0, 1, 3, 11]))]
    model = {"service_times": (demands * servers)[:, kept], "servers": servers[kept]}
    if classes == 2 and stations > 2 and rng.random() < 0.3:
        model["servers"][2], model["speedup"] = 1, {2: servers[2] * np.array([1, 1.7, 2.5, 2])}
    return model | {"population": jobs, "think_time": rng.choice([0, 1, 50]) * rng.random(classes)}


@given(seeds)
def test_against_the_lattice(seed):
    model = crowded(seed)
    lattice = "convolution" if len(model["population"]) == 2 else "mva"
    ours, slow = (qn.closed_network(**model, method=each) for each in ("inversion", lattice))
    assert ours.method == "inversion"
    for name in MEASURES:
        close(getattr(ours, name), getattr(slow, name), rtol=1e-10)


@pytest.mark.parametrize(("classes", "servers"), [(2, 1), (2, 5), (3, 1)])
def test_the_constant_and_the_gradient_against_the_lattice(classes, servers, monkeypatch, spy):
    """The third class has no bottleneck. A fourth shares no station, so is another group."""
    demands = np.zeros((classes + 1, 5))
    demands[:-1, :4], demands[-1, 4] = own_bottlenecks(classes, 4), 1
    demands[2, 2] *= 0.1
    model = {"population": [*[400, 300, 6][:classes], 2], "service_times": demands * servers}
    model |= {"servers": servers, "think_time": 10}

    def answers():
        gradient = qn.throughput_gradient(**model).service_times
        return qn.closed_network(**model).log_normalizing_constant, gradient

    lattices = [spy(_mva, "sweep_each"), spy(_mva, "sweep")]
    lattices += [spy(_convolution, "convolve_each"), spy(_convolution, "marginals_each")]
    monkeypatch.setattr(_methods, "cheaper", lambda *_: False)
    ours = answers()
    assert not any(lattices)
    monkeypatch.setattr(_methods, "_inversion_cost_if_cheaper", lambda *_: None)
    for found, expected in zip(ours, answers(), strict=True):
        close(found, expected, rtol=1e-10, atol=1e-8)
    assert any(lattices)


@pytest.mark.parametrize(("classes", "jobs"), [(4, 2000), (4, 10**6), (12, 2000), (40, 2000)])
def test_a_bottleneck_for_each_class_needs_no_grid(classes, jobs, monkeypatch):
    """All the bottlenecks are busy, and the other stations are open queues."""
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "0.1")
    demands = own_bottlenecks(classes, classes + 4)
    result = qn.closed_network([jobs] * classes, demands, think_time=100)
    rates = np.linalg.solve(demands[:, :classes].T, np.ones(classes))
    close(result.class_throughput, rates, rtol=1e-11)
    others = qn.open_network(rates, demands[:, classes:]).queue_length
    close(result.queue_length[:, classes:], others, rtol=1e-10)
    close(result.queue_length.sum(1) + 100 * rates, np.full(classes, jobs), rtol=1e-11)


def test_fewer_bottlenecks_than_classes_keep_the_grid_small(monkeypatch):
    """With their whole queues, it would take minutes."""
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "5")
    demands = own_bottlenecks(4, 8)
    demands[3, 2:4] = 1, 0.1
    result = qn.closed_network([20_000] * 4, demands, think_time=100)
    close(result.station_utilization[:3], np.ones(3), rtol=1e-11)


@pytest.mark.parametrize(("disks", "servers"), [(2, 1), (8, 1), (8, 4), (30, 1)])
def test_identical_bottlenecks_need_no_recurrence(disks, servers, monkeypatch):
    """By that, the estimate would be over ten seconds."""
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "3")
    demands = own_bottlenecks(4, 4)
    demands[:, 0] = 2, 2.7, 2.2, 2.9
    demands = servers * demands[:, [0] * disks + [1, 2, 3]]
    result = qn.closed_network([200_000] * 4, demands, servers=servers, think_time=100)
    close(result.queue_length[:, 1:disks], result.queue_length[:, [0] * (disks - 1)], rtol=1e-10)
    rough = qn.closed_network(
        [200_000] * 4, demands, servers=servers, think_time=100, method="approximate"
    )
    close(result.class_throughput, rough.class_throughput, rtol=1e-5)


def test_a_grid_that_outgrows_the_limit_says_that_it_may_need_more(monkeypatch):
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "0.5")
    disks = np.diag([1, 1.1, 1.2])
    with pytest.raises(ValueError, match="still growing"):
        qn.closed_network([10**5] * 3, np.c_[disks, disks, [0.1] * 3])
