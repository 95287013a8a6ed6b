import numpy as np
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn

RING = [[0, 1], [1, 0]]


def random_routing(rng, *shape):
    size = np.prod(shape)
    chances = rng.random((size, size)) * (rng.random((size, size)) < 0.5) + np.roll(
        np.eye(size), 1, 1
    )
    return (chances / chances.sum(1, keepdims=True)).reshape(shape * 2)


@given(seeds)
def test_each_open_station_is_a_single_queue(seed):
    rng = np.random.default_rng(seed)
    rates, visits = rng.random((4, 3)) / 3, rng.random((3, 5))
    servers = rng.choice([1, 2, 300, np.inf], 5)
    service = rng.random(5) * np.minimum(servers, 50) * np.ones((3, 1))
    result = qn.open_network(rates, service, visits, servers=servers)
    alone = qn.mmc(rates @ visits, 1 / service[0], servers)
    close(result.queue_length.sum(1), alone.queue_length)
    close(result.utilization.sum(1), alone.utilization)
    close(result.class_response_time, alone.response_time @ visits.T)


@given(seeds)
def test_open_flows_balance(seed):
    rng = np.random.default_rng(seed)
    routing, arrivals = 0.8 * random_routing(rng, 2, 3), rng.random((4, 2, 3))
    result = qn.open_network(arrivals, np.full((2, 3), 0.01), routing=routing)
    close(result.throughput, arrivals + np.einsum("bri,risj->bsj", result.throughput, routing))
    visits = qn.visit_ratios(routing, arrival_rate=arrivals[0])
    close(
        qn.open_network(arrivals[0].sum(1), np.full((2, 3), 0.01), visits).queue_length,
        result.queue_length[0],
    )


def test_one_routing_matrix_serves_every_class():
    routing, arrivals, service = [[0.5, 0.25], [0, 0]], [[1, 0], [0, 2]], [[0.1, 0.2], [0.3, 0.1]]
    close(qn.open_network(arrivals, service, routing=routing).throughput, [[2, 0.5], [0, 2]])
    close(
        qn.closed_network([1, 2], service, routing=RING).throughput,
        qn.closed_network([1, 2], service).throughput,
    )


@given(seeds)
def test_class_switching_against_the_markov_chain_of_two_jobs(seed):
    rng = np.random.default_rng(seed)
    routing, service = random_routing(rng, 2, 3), rng.uniform(0.5, 2, (2, 3))
    moves, station = routing.reshape(6, 6) / service.reshape(6, 1), np.arange(6) % 3
    sharing = 1 + (station[:, None] == station).reshape(36, 1)
    rates = (np.kron(moves, np.eye(6)) + np.kron(np.eye(6), moves)) / sharing
    p = qn.ctmc.stationary(rates - np.diag(rates.sum(1))).reshape(6, 6)
    result = qn.closed_network([1, 1], service, routing=routing)
    close(result.queue_length, 2 * p.sum(1).reshape(2, 3))
    close(result.class_throughput, result.throughput[:, 0])


def test_a_class_may_skip_stations():
    routing = [[[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0.5, 0.5], [0, 1, 0]]]
    visits = qn.visit_ratios(routing, reference=[0, 1])
    close(visits, [[1, 1, 0], [0, 1, 0.5]])
    by_routing = qn.closed_network([2, 3], np.ones((2, 3)), routing=routing, think_time=[4, 5])
    close(
        by_routing.class_throughput,
        qn.closed_network([2, 3], visits, think_time=[4, 5]).class_throughput,
    )
    with pytest.raises(ValueError, match="class 1 never visits its reference station 0"):
        qn.visit_ratios(routing)


@given(seeds)
def test_an_open_class_is_a_closed_one_behind_a_bottleneck(seed):
    rng = np.random.default_rng(seed)
    servers = rng.choice([1, np.inf, *[2, 5] * (seed % 2)], 4)
    service = rng.uniform(0.1, 1, (3, 4)) * np.minimum(servers, 5)
    jobs, think = rng.integers(0, 4, 2), rng.random(3) * (seed % 3)
    mixed = qn.mixed_network([0.4, 0, 0], [0, *jobs], service, servers=servers, think_time=think)
    with_source = np.c_[service, [1 / 0.4, 0, 0]]
    closed = qn.closed_network([120, *jobs], with_source, servers=[*servers, 1], think_time=think)
    for measure in ("queue_length", "utilization", "response_time"):
        close(getattr(mixed, measure), getattr(closed, measure)[:, :4], rtol=1e-10)


@pytest.mark.parametrize("servers", [1, [[3, 1]]])
def test_mixed_batches(servers):
    rates, jobs, service = [[[0.1, 0]], [[0.3, 0]]], [[0, 0], [0, 2], [0, 5]], [[1, 2], [3, 1]]
    batch = qn.mixed_network(rates, jobs, service, servers=servers)
    for i, j in np.ndindex(2, 3):
        close(
            batch.queue_length[i, j],
            qn.mixed_network(
                rates[i][0], jobs[j], service, servers=np.squeeze(servers)
            ).queue_length,
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: qn.open_network([1, 4.56], [0.1, 1], servers=4),
            r"station 1 in batch entry \[1\] is overloaded.*1.14 with 4 servers.*at least 5",
        ),
        (lambda: qn.open_network([1, 0], [1, 1], routing=RING), "never leave.*station 0"),
        (
            lambda: qn.open_network([1, 0], [1, 1], routing=[[0.6, 0.6], [0, 0]]),
            "station 0 sums to 1.2",
        ),
        (lambda: qn.open_network(1, [1, 1], routing=np.zeros((2, 2))), "per station"),
        (lambda: qn.closed_network(2, [1, 1], routing=[[0.9, 0.5], [0.1, 0.5]]), "transposed"),
        (lambda: qn.closed_network(2, [1, 1], routing=[[0, 1], [0, 0]]), "station 1 sums to 0"),
        (lambda: qn.closed_network(2, [1, 1], routing=np.eye(2)), "falls apart"),
        (lambda: qn.closed_network(2, [1, 1, 1], routing=RING), "3 stations"),
        (lambda: qn.closed_network(2, [1, 1], [1, 1], routing=RING), "not both"),
        (
            lambda: qn.mixed_network([0.1, 0.1], [0, 2], np.ones((2, 2))),
            "class 1 is both open and closed",
        ),
        (lambda: qn.mixed_network([1, 0], [0, 2], np.ones((2, 2))), "overloaded"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_only_overloaded_stations_and_their_classes_are_infinite():
    times = np.array([[0.5, 0, 1.5, 0, 0], [0.25, 3, 0, 2, 0], [0.125, 1, 0, 0, 0]])
    model = {"arrival_rate": [1, 1, 0], "servers": [1, 2, 3, 1, 0]}
    with pytest.raises(ValueError, match=r"station 1 is overloaded.*overload='inf'"):
        qn.open_network(service_times=times, **model)
    result = qn.open_network(service_times=times, **model, overload="inf")
    rest = qn.open_network([1, 1, 0], times[:, [0, 2]], servers=[1, 3])
    close(result.queue_length[:, [0, 2]], rest.queue_length)
    close(result.class_response_time, [rest.class_response_time[0], np.inf, 0])
    close(result.response_time[:, [1, 3, 4]], [[0, 0, 0], [np.inf, np.inf, 0], [0, 0, 0]])
    close(result.utilization.sum(0), [0.75, 1, 0.5, 1, 0])
    assert result.bottleneck == 3 and "inf" in repr(result)


def test_a_station_with_a_speedup_is_that_single_queue():
    rates, speedup = np.array([[0, 0], [1e-9, 0], [0.5, 0.25], [0.6, 0.59]]), [0.5, 3, 2.4]
    result = qn.open_network(
        rates, {"a": {"gpu": 1, "db": 0.1}, "b": {"gpu": 3, "db": 0.1}}, speedup={"gpu": speedup}
    )
    alone = qn.mmc(rates @ [1, 3], 1, speedup=speedup)
    close(result.queue_length[..., 0].sum(1), alone.queue_length)
    close(result.utilization[..., 0].sum(1), alone.utilization)
    close(result.response_time[2:, :, 0], alone.response_time[2:, None] * [1, 3])
    close(result.utilization[..., 1], rates * 0.1)
    with pytest.raises(ValueError, match=r"last speedup, 2\.4"):
        qn.open_network(2.4, [1], speedup={0: speedup})


@pytest.mark.parametrize("servers", [1, 2])
def test_an_overloaded_station_holds_the_closed_jobs_that_use_it(servers):
    times, jobs = np.array([[servers, 0.1], [1, 1], [0, 2]]), [0, 4, 3]
    rates, model = np.array([[0.5, 0, 0], [1 - 1e-9, 0, 0], [1.5, 0, 0]]), {"servers": [servers, 1]}
    result = qn.mixed_network(rates, jobs, times, **model, think_time=1, overload="inf")
    stable = qn.mixed_network(rates[:2], jobs, times, **model, think_time=1)
    close(result.queue_length[:2], stable.queue_length)
    close(stable.queue_length[1, 1], [4, 0], atol=1e-6)  # The limit that overload stands for
    rest = qn.mixed_network([1.5, 0], [0, 3], times[::2, 1:], think_time=1)
    close(result.queue_length[2], np.c_[[np.inf, 4, 0], np.insert(rest.queue_length, 1, 0)])
    close(result.class_response_time[2], [np.inf, np.inf, rest.class_response_time[1]])
    close(result.class_throughput[2], [1.5, 0, rest.class_throughput[1]])
    close(result.utilization[2, :, 0], [1, 0, 0])
