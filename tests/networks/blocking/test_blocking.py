import numpy as np
import pytest
import reference
from hypothesis import given, settings
from models import close, seeds

import qnumba as qn

ROUTING = np.array([[0, 0.5, 0.5], [0.75, 0.25, 0], [0.5, 0.5, 0]])


@settings(max_examples=25)
@given(seeds)
def test_repetitive_service_against_a_chain_built_by_hand(seed):
    rng = np.random.default_rng(seed)
    service = rng.uniform(0.2, 2, 3)
    capacity = rng.integers(1, 4, 3)
    servers = rng.integers(1, 3, 3)
    jobs, arrivals = (rng.integers(1, capacity.sum()), None) if seed % 2 else (None, rng.random(3))
    routing = ROUTING if jobs else ROUTING / 2
    result = qn.blocking_network(
        service, capacity, routing, population=jobs, arrival_rate=arrivals, servers=servers
    )
    busy, queues, passed = reference.blocking(service, capacity, routing, servers, jobs, arrivals)
    close(result.utilization, busy / servers)
    close(result.queue_length, queues)
    close(result.throughput, passed)
    close(result.class_throughput, passed[0] if jobs else (busy / service).sum() / 2)


@pytest.mark.parametrize("method", ["markov", "mvablo"])
@pytest.mark.parametrize("jobs", [0, 40])
def test_with_room_for_all_there_is_no_blocking(method, jobs):
    result = qn.blocking_network([1, 2, 3], np.inf, ROUTING, population=jobs, method=method)
    close(result.response_time, qn.closed_network(jobs, [1, 2, 3], routing=ROUTING).response_time)


def test_one_station_is_a_finite_queue():
    result = qn.blocking_network([1], [9], [[0]], arrival_rate=[3], servers=2)
    queue = qn.mmc(3, 1, 2, capacity=9)
    close(
        [result.class_throughput, result.class_response_time],
        [queue.throughput, queue.response_time],
    )


def test_two_hundred_thousand_states():
    routing, arrivals = np.eye(4, k=1), [0.9, 0, 0, 0]
    result = qn.blocking_network(
        [1, 0.9, 1.1, 0.8], [21, 21, 20, 20], routing, arrival_rate=arrivals
    )
    close(result.throughput, np.full(4, result.class_throughput), rtol=1e-7)


@pytest.mark.parametrize(
    ("capacity", "options", "message"),
    [
        (2, {"population": 7}, "beyond the total capacity, 6"),
        (2, {"population": 6}, "no job can ever move"),
        (2, {}, "either a population"),
        (0, {"population": 1}, "capacity is 0"),
        (10**5, {"population": 10**5}, r"state space of 5e\+09 states.*QNUMBA_MAX"),
        (2, {"population": 3, "servers": 2, "method": "mvablo"}, "single servers"),
        (2, {"arrival_rate": [1, 0, 0]}, "never leave"),
    ],
)
def test_bad_input(capacity, options, message):
    with pytest.raises(ValueError, match=message):
        qn.blocking_network([1, 2, 3], capacity, ROUTING, **options)


def test_the_bottleneck_is_not_the_station_that_is_blocked():
    result = qn.blocking_network([1, 2], [3, 3], [[0, 1], [0, 0]], arrival_rate=[100, 0])
    assert result.utilization.argmax() == 0 and result.bottleneck == 1
