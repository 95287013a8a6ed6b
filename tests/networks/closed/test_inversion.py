"""Set INVERSION_MODELS=10000 for the full comparison with the lattice."""

import math
import os

import numpy as np
import pytest
from models import AWKWARD, awkward_model, close

import qnumba as qn
from qnumba.networks.closed._inversion import grid, integrands, model

FARM = qn.examples.compute_farm()


def agrees_with_the_lattice(network):
    """Assert that it does, and return the method that ran."""
    several = np.isin(network.get("servers", 1), [1, np.inf], invert=True).any()
    expected = qn.closed_network(**network, method="convolution" if several else "mva")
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


def test_hundreds_of_servers():
    network = {"population": [500, 40], "servers": [256, 200, 1], "think_time": [30, 0]}
    assert (
        agrees_with_the_lattice(network | {"service_times": [[256, 190, 0.3], [100, 250, 0.9]]})
        == "inversion"
    )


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
    if servers == 1:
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
def test_constants_and_distributions_agree_with_the_lattice(seed, monkeypatch):
    network = awkward_model(seed)
    expected = qn.closed_network(**network)
    constant, spread = expected.log_normalizing_constant, expected.distribution(0)
    result = qn.closed_network(**network)
    monkeypatch.setattr("qnumba.networks.closed._methods.cheaper", lambda *_: False)
    monkeypatch.setattr("qnumba.networks.closed._inversion.OVERHEAD", 0)
    monkeypatch.setattr("qnumba.networks.closed._inversion._PATIENCE", 1e9)
    close(result.log_normalizing_constant, constant, atol=1e-11)
    close(result.distribution(0), spread, rtol=0, atol=1e-11)


def test_mixed_networks_and_octave_get_it_too():
    demands = np.r_[FARM["service_times"], np.ones((1, 7))]
    assert qn.mixed_network([0, 0, 0, 0.1], [6000, 9000, 15_000, 0], demands).method == "inversion"
    close(
        qn.octave.qncmmva([6000, 9000, 15_000], FARM["service_times"])[2].sum(1),
        [6000, 9000, 15_000],
    )


def coarse_grid(monkeypatch):
    def careless(*arguments):
        saddle = integrands.find_weights(*arguments)
        return saddle._replace(reach=saddle.reach / 2)

    monkeypatch.setattr(model, "find_weights", careless)


def short_sum(monkeypatch):
    monkeypatch.setattr(grid, "_NEGLIGIBLE", 1e-4)
    monkeypatch.setattr(grid, "_TRUNCATION", 1)


@pytest.mark.parametrize("sabotage", [coarse_grid, short_sum])
def test_a_bad_sum_is_never_returned(sabotage, monkeypatch):
    sabotage(monkeypatch)
    assert agrees_with_the_lattice(FARM) == "mva"
    with pytest.raises(
        ValueError, match=r"batch entry \[1\].*balance only.*use method='approximate'"
    ):
        qn.closed_network(**FARM | {"population": [[1, 1, 1], [6000, 9000, 15_000]]})


def test_a_short_sum_is_refined(monkeypatch):
    monkeypatch.setattr(grid, "_NEGLIGIBLE", 1e-4)
    assert agrees_with_the_lattice(FARM) == "inversion"


def test_too_many_classes_are_refused():
    with pytest.raises(ValueError, match=r"too large.*use method='approximate'"):
        qn.closed_network([100] * 12, np.random.default_rng(0).random((12, 10)))


def test_a_grid_far_beyond_the_gaussian_is_refused_before_it_is_listed(monkeypatch):
    monkeypatch.delattr(grid, "grow")
    with pytest.raises(ValueError, match=r"grid of about .* too large.*use method='approximate'"):
        qn.closed_network([1000] * 7, np.random.default_rng(1).random((7, 10)))


@pytest.mark.parametrize("jobs", [[70, 70], [3, 8, 9], [5] * 4, [2] * 6, [1] * 9])
def test_a_whole_grid_lists_each_conjugate_pair_once(jobs):
    network = {"population": jobs, "service_times": np.eye(len(jobs)) + 0.01}
    assert agrees_with_the_lattice(network) == "inversion"
