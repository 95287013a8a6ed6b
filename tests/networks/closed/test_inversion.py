"""Set INVERSION_MODELS=10000 for the full comparison with the lattice."""

import math
import os
import threading

import mpmath
import numpy as np
import pytest
from models import AWKWARD, awkward_model, close

import qnumba as qn
from qnumba.networks.closed import _convolution, _inversion, _methods

FARM = qn.examples.compute_farm()


def prefer_inversion(monkeypatch):
    monkeypatch.setattr(_methods, "cheaper", lambda *_: False)
    monkeypatch.setattr(_inversion, "OVERHEAD_SECONDS", -1)
    monkeypatch.setattr(_methods, "_PATIENCE", 1e9)


def agrees_with_the_lattice(network):
    """Assert that it does, and return the method that ran."""
    several = np.isin(network.get("servers", 1), [1, np.inf], invert=True).any()
    lattice = "convolution" if several or "speedup" in network else "mva"
    expected = qn.closed_network(**network, method=lattice)
    result = qn.closed_network(**network, method="inversion")
    for measure in ("class_throughput", "queue_length", "utilization", "response_time"):
        close(getattr(result, measure), getattr(expected, measure), rtol=1e-10)
    return result.method


@pytest.mark.parametrize("kind", AWKWARD)
def test_random_models_agree_with_the_lattice(kind):
    seeds = range(AWKWARD.index(kind), int(os.environ.get("INVERSION_MODELS", 660)), len(AWKWARD))
    methods = [agrees_with_the_lattice(awkward_model(seed)) for seed in seeds]
    assert methods.count("inversion") >= 0.99 * len(methods)


@pytest.mark.parametrize("jobs", [[500, 600, 400], [60, 70, 80, 50]])
def test_a_bottleneck_for_each_class(jobs):
    demands = np.random.default_rng(0).uniform(0.01, 0.1, (len(jobs), 6)) + np.eye(len(jobs), 6)
    assert agrees_with_the_lattice({"population": jobs, "service_times": demands}) == "inversion"


def test_residues_suffice_when_each_class_has_a_bottleneck(monkeypatch):
    """Their poles wander as the angles grow. With the recurrence, the estimate is over 10 s."""
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "4")
    demands = np.random.default_rng(0).uniform(0.1, 1, (3, 10)) + 5 * np.eye(3, 10)
    result = qn.closed_network([20_000] * 3, demands, think_time=5)
    close(result.class_throughput @ demands[:, :3], [1, 1, 1], rtol=1e-3)


def test_hundreds_of_servers():
    network = {"population": [500, 40], "servers": [256, 200, 1], "think_time": [30, 0]}
    assert (
        agrees_with_the_lattice(network | {"service_times": [[256, 190, 0.3], [100, 250, 0.9]]})
        == "inversion"
    )


def thinking_users(seed, jobs):
    """Stations of many servers, the busiest anywhere from light load to past its knee."""
    rng = np.random.default_rng(seed)
    servers, think = rng.choice([1, 2, 16, 64], 4), rng.uniform(1, 10, len(jobs))
    demands = rng.lognormal(0, 0.7, (len(jobs), 4))
    loads = np.r_[rng.uniform(0.5, 1.5), rng.uniform(0.2, 1, 3)]
    demands *= loads * servers / (jobs / think @ demands)
    network = {"population": jobs, "service_times": demands, "think_time": think}
    if seed % 4 == 1:  # Two stations share a pole.
        demands[:, 1], servers[1] = demands[:, 2], servers[2]
    if seed % 4 == 2:
        network["speedup"], servers[3] = {3: servers[3] * rng.uniform(0.5, 1.2, 9)}, 1
    return network | {"servers": servers if seed % 4 < 3 else 1}


@pytest.mark.parametrize("seed", range(40))
def test_light_and_moderate_loads_agree_with_the_lattice(seed):
    jobs = [[1500, 30], [400, 150], [900, 8, 6]][seed % 3]
    assert agrees_with_the_lattice(thinking_users(seed, jobs)) == "inversion"


@pytest.mark.parametrize("load", [0.7, 1, 1.1])
def test_thousands_of_users_at_hundreds_of_servers_need_no_recurrence(load, monkeypatch):
    """By that, the estimate would be seconds. Stations that are never full are delays."""
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "0.5")
    demands = np.random.default_rng(0).uniform(0.5, 1, (4, 5)) * [0.001, 0.01, 0.01, 0.01, 0.01]
    jobs = np.array([2000, 3000, 4000, 5000])
    demands[:, 0] *= load / (jobs @ demands[:, 0])
    many, delays = (
        qn.closed_network(jobs, demands, think_time=1, servers=[1] + [m] * 4) for m in (256, np.inf)
    )
    close(many.queue_length, delays.queue_length, rtol=1e-10)


def test_exact_picks_the_cheaper():
    assert qn.closed_network(**FARM).method == "inversion"
    assert qn.closed_network(**FARM, servers=[1, 1, 1, 4, 4, 4, 4]).method == "inversion"
    assert qn.closed_network(**FARM | {"population": [6, 9, 15]}).method == "mva"
    assert qn.closed_network(**FARM | {"population": qn.population_mixes(300, 3)}).method == "mva"


@pytest.mark.parametrize("stations", [1, 4])
def test_a_balanced_network_far_past_the_lattice(stations):
    jobs, demands = np.array([6000, 9000, 15_000]), np.array([1.0, 2.0, 5.0])
    result = qn.closed_network(jobs, demands[:, None] * np.ones(stations))
    close(result.class_throughput, jobs / demands / (30_000 + stations - 1), rtol=1e-11)
    ways = (
        math.lgamma(30_000 + stations)
        - math.lgamma(stations)
        - sum(math.lgamma(n + 1) for n in jobs)
    )
    close(result.log_normalizing_constant, ways + jobs @ np.log(demands))


@pytest.mark.parametrize("think", [0, 2.7e4, 1e6])
@pytest.mark.parametrize("servers", [1, [8, 1, 3]])
def test_identical_classes_are_one_class(think, servers):
    jobs, demands = np.array([2000, 3000, 4000]), np.array([1.0, 2.99, 3.0]) * servers
    split = qn.closed_network(jobs, np.tile(demands, (3, 1)), servers=servers, think_time=think)
    whole = qn.closed_network(9000, demands, servers=servers, think_time=think)
    close(split.queue_length, np.outer(jobs / 9000, whole.queue_length), rtol=1e-10)
    close(split.distribution(1), whole.distribution(1), rtol=0, atol=1e-11)


@pytest.mark.parametrize("jobs", [[100] * 5, [2000] * 4, [10**5, 1, 3]])
def test_large_models_lie_within_their_bounds(jobs):
    demands = np.random.default_rng(3).uniform(0.1, 1, (len(jobs), 10))
    result, bounds = qn.closed_network(jobs, demands), qn.closed_bounds(jobs, demands)
    close(result.queue_length.sum(1), jobs)
    close(result.utilization.sum(0).max(), 1, rtol=1e-6)
    assert (bounds.throughput_lower <= result.class_throughput * (1 + 1e-11)).all()
    assert (result.class_throughput <= bounds.throughput_upper * (1 + 1e-11)).all()
    np.testing.assert_array_equal(
        qn.closed_network(jobs, demands, workers=1).queue_length, result.queue_length
    )


def test_many_classes_that_share_nothing():
    result = qn.closed_network([1000] * 10, np.kron(np.eye(10), [1, 2]))
    close(result.class_throughput, np.full(10, 0.5))


@pytest.mark.parametrize("seed", range(33))
def test_constants_and_distributions_agree_with_the_lattice(seed, monkeypatch, spy):
    network = awkward_model(seed)
    expected = qn.closed_network(**network)
    constant, spread = expected.log_normalizing_constant, expected.distribution(0)
    result = qn.closed_network(**network)
    prefer_inversion(monkeypatch)
    lattices = spy(_convolution, "marginals")
    close(result.log_normalizing_constant, constant, atol=1e-11)
    close(result.distribution(0), spread, rtol=0, atol=1e-11)
    assert not lattices


def test_mixed_networks_and_octave_get_it_too():
    demands = np.r_[FARM["service_times"], np.ones((1, 7))]
    assert qn.mixed_network([0, 0, 0, 0.1], [6000, 9000, 15_000, 0], demands).method == "inversion"
    close(
        qn.octave.qncmmva([6000, 9000, 15_000], FARM["service_times"])[2].sum(1),
        [6000, 9000, 15_000],
    )


def short_sum(monkeypatch):
    monkeypatch.setattr(_inversion, "_NEGLIGIBLE", 1e-4)
    monkeypatch.setattr(_inversion, "_TRUNCATION", 1.0)


def impossible_accuracy(monkeypatch):
    monkeypatch.setattr(_inversion, "_ERROR", 1e-18)


@pytest.mark.parametrize(
    ("sabotage", "fault"), [(short_sum, "balance only"), (impossible_accuracy, "condition number")]
)
def test_a_bad_sum_is_never_returned(sabotage, fault, monkeypatch):
    sabotage(monkeypatch)
    assert agrees_with_the_lattice(FARM) == "mva"
    assert qn.closed_network(**FARM).method == "mva"
    with pytest.raises(ValueError, match=rf"batch entry \[1\].*{fault}.*use method='approximate'"):
        qn.closed_network(**FARM | {"population": [[1, 1, 1], [6000, 9000, 15_000]]})


def test_a_short_sum_is_refined(monkeypatch):
    monkeypatch.setattr(_inversion, "_NEGLIGIBLE", 1e-4)
    assert agrees_with_the_lattice(FARM) == "inversion"


def test_too_many_classes_are_refused():
    with pytest.raises(ValueError, match=r"too large.*use method='approximate'"):
        qn.closed_network([100] * 12, np.random.default_rng(0).random((12, 10)))


def test_a_grid_far_beyond_the_gaussian_is_refused():
    with pytest.raises(ValueError, match=r"grid of about .* too large.*use method='approximate'"):
        qn.closed_network([1000] * 7, np.random.default_rng(1).random((7, 10)))


@pytest.mark.parametrize("jobs", [[70, 70], [3, 8, 9], [5] * 4, [2] * 6, [1] * 9])
def test_a_whole_grid_lists_each_conjugate_pair_once(jobs):
    network = {"population": jobs, "service_times": np.eye(len(jobs)) + 0.01}
    assert agrees_with_the_lattice(network) == "inversion"


@pytest.mark.parametrize("seed", range(60))
def test_speedups_agree_with_the_lattice(seed, monkeypatch, spy):
    rng = np.random.default_rng(seed)
    classes, stations, j = rng.integers(2, 4), rng.integers(1, 6), np.arange(1, rng.integers(2, 40))
    contention = 1 + 0.05 * (j - 1)
    table = [j / contention, j / (contention + 0.005 * j * (j - 1)), j**1.2, 1 + j % 3][seed % 4]
    demands = rng.uniform(0.1, 1, (classes, stations)) * (rng.random((classes, stations)) < 0.75)
    network = {
        "population": rng.integers(0, 50, classes),
        "service_times": demands * np.r_[table.max(), np.ones(stations - 1)],
        "think_time": rng.uniform(0, 30, classes) * (seed % 3 > 0) + (demands.sum(1) == 0),
        "servers": np.r_[1, rng.choice([1, 2, 7, 30, np.inf], stations - 1)],
        "speedup": {0: table},
    }
    agrees_with_the_lattice(network)
    expected = qn.closed_network(**network, method="convolution").distribution(stations - 1)
    prefer_inversion(monkeypatch)
    tries = spy(_inversion, "quick_distribution")
    close(qn.closed_network(**network).distribution(stations - 1), expected, rtol=0, atol=1e-11)
    assert len(tries) == 1  # Where a speed-up falls, the terms may cancel, and the lattice follows.


CROWD, UNVISITED = [1000] * 3, [[2, 1, 0], [1, 3, 0], [3, 1, 0]]


def test_a_speedup_past_the_lattice_is_two_servers():
    result = qn.closed_network(CROWD, UNVISITED, speedup={0: [1, 2]})
    servers = qn.closed_network(CROWD, UNVISITED, servers=[2, 1, 1])
    assert result.method == "inversion"
    close(result.queue_length, servers.queue_length, rtol=1e-10)


@pytest.mark.parametrize("station", range(3))
def test_a_distribution_among_several_servers_has_the_right_mean(station):
    result = qn.closed_network(CROWD, UNVISITED, servers=[2, 2, 1])
    mean = result.distribution(station) @ np.arange(3001)
    close(mean, result.queue_length[:, station].sum(), rtol=1e-9)


def test_an_unvisited_station_changes_no_gradient():
    found = qn.throughput_gradient(CROWD, UNVISITED, servers=[1, 1, 2])
    close(found.class_throughput, [0.188974, 0.226378, 0.131891], atol=5e-7)
    expected = qn.throughput_gradient(CROWD, np.array(UNVISITED)[:, :2])
    close(found.service_times[..., :2], expected.service_times, rtol=0, atol=1e-9)


def test_an_open_class_with_servers_of_its_own_is_an_mmc_queue():
    result = qn.mixed_network(
        [0, 0, 0, 1], [*CROWD, 0], [*UNVISITED, [0, 0, 0.5]], servers=[1, 1, 2]
    )
    close(result.class_response_time[3], 8 / 15)


@pytest.mark.parametrize("seed", range(12))
def test_mixed_networks_with_shared_servers_agree_with_the_lattice(seed):
    rng = np.random.default_rng(seed)
    network = [0, 0, 0.4], [*rng.integers(1, 60, 2), 0], rng.uniform(0.1, 2, (3, 4))
    found, expected = (
        qn.mixed_network(*network, servers=[3, 2, 1, 9], method=method)
        for method in ("inversion", "convolution")
    )
    assert found.method == "inversion"
    close(found.response_time, expected.response_time, rtol=1e-10)


def test_many_proportional_classes_are_one_class():
    scales = np.arange(1, 9)
    result = qn.closed_network([100] * 8, np.outer(scales, [1, 2, 3]), think_time=100 * scales)
    close(result.class_throughput, 1 / 24 / scales)


def test_many_stations_favour_inversion():
    demands = 1 + (np.arange(6)[:, None] * 7 + np.arange(100)) ** 2 % 101
    assert qn.closed_network([15] * 6, demands, think_time=1000).method == "inversion"


@pytest.mark.parametrize("servers", [1, 3])
def test_threads_that_share_a_grid_give_the_same_bits(servers, spy):
    retries = spy(_inversion, "retry_means")
    demands, before = np.random.default_rng(2).uniform(0.1, 1, (4, 6)), threading.active_count()
    alone, *shared = (
        qn.closed_network([150] * 4, demands, servers=servers, workers=n) for n in (1, 2, 5)
    )
    for result in shared:
        assert result.method == "inversion"
        np.testing.assert_array_equal(result.queue_length, alone.queue_length)
    assert len(retries) == 3  # Only a grid that is too large for the first pass is shared.
    assert threading.active_count() == before


def test_a_batch_gives_each_entry_its_own_answer():
    demands = FARM["service_times"] * np.random.default_rng(4).uniform(0.5, 2, (40, 3, 7))
    batch = qn.closed_network(**FARM | {"service_times": demands}, workers=3)
    for one, found in zip(demands, batch.queue_length, strict=True):
        alone = qn.closed_network(**FARM | {"service_times": one}, method="inversion")
        np.testing.assert_array_equal(found, alone.queue_length)


def tied_throughputs(jobs, think, stations):
    """Two classes with a demand of 1 at every station. G is a short sum over those who think."""

    def constant(a, b):
        return mpmath.fsum(
            mpmath.mpf(think[0]) ** i * mpmath.mpf(think[1]) ** j
            * mpmath.gammaprod([a + b - i - j + stations], [i + 1, j + 1, a - i + 1, b - j + 1])
            for i in range(30)
            for j in range(30)
        )  # fmt: skip

    with mpmath.workdps(40):
        (a, b), whole = jobs, constant(*jobs)
        return [float(constant(a - 1, b) / whole), float(constant(a, b - 1) / whole)]


@pytest.mark.parametrize("stations", [2, 5])
@pytest.mark.parametrize("think", [[1, 1], [1, 3]])
def test_tied_bottlenecks_with_ten_million_jobs(stations, think):
    jobs = [3 * 10**6, 7 * 10**6]
    result = qn.closed_network(jobs, np.ones((2, stations)), think_time=think)
    close(result.class_throughput, tied_throughputs(jobs, think, stations), rtol=1e-10)


def test_too_many_jobs_are_refused():
    with pytest.raises(ValueError, match="the population is too large"):
        qn.closed_network([1e12, 1e12], [[1, 2], [2, 1]])
