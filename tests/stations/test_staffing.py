"""The fewest servers, and the most arrivals, that meet some targets."""

import numpy as np
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn

pytestmark = pytest.mark.filterwarnings("ignore:.* or more leave the line")


def random_targets(rng, patience):
    """Each target at a service rate of 2, with a test of it on a result of mmc."""
    waits, mean, level, loss, busy = rng.uniform(0.01, 0.99, 5)
    mean *= min(patience, 1)
    targets = [
        ({"wait_probability": waits}, lambda q: q.wait_probability <= waits),
        ({"mean_wait": mean}, lambda q: q.waiting_time <= mean),
        ({"service_level": level, "within": 0.1}, lambda q: q.service_level(0.1) >= level),
        ({"max_utilization": busy}, lambda q: q.utilization <= busy * (1 + 2e-12)),
    ]
    if patience < np.inf:
        name = rng.choice(["loss_probability", "abandon_probability"])
        targets.append(({name: loss}, lambda q: q.abandon_probability <= loss))
    if patience > 1 and rng.random() < 0.5:
        targets.append(({"response_time": 0.5 + mean}, lambda q: q.response_time <= 0.5 + mean))
    elif patience > 1:
        limit = -np.log1p(-level) * (0.5 + mean)
        tail = {"response_time": limit, "quantile": level}
        targets.append((tail, lambda q: q.response_time_cdf(limit) >= level))
    return targets, {name: value for target, _ in targets for name, value in target.items()}


@given(seeds)
def test_staffing_is_the_least_that_will_do(seed):
    rng = np.random.default_rng(seed)
    arrival, patience = 10 ** rng.uniform(-1, 4), rng.choice([np.inf, 0.3, 20])
    (targets, together), needed = random_targets(rng, patience), []
    for target, meets in targets:
        m = qn.servers_needed(arrival, 2, patience=patience, **target)
        assert meets(qn.mmc(arrival, 2, m, patience=patience))
        assert m == 1 or not meets(qn.mmc(arrival, 2, m - 1, patience=patience, overload="inf"))
        needed.append(m)
    assert qn.servers_needed(arrival, 2, patience=patience, **together) == max(needed)


@given(seeds)
def test_the_arrival_rate_is_the_most_that_will_do(seed):
    rng = np.random.default_rng(seed)
    m, patience = int(10 ** rng.uniform(0, 5)), rng.choice([np.inf, 0.3, 20])
    (targets, together), rates = random_targets(rng, patience), []
    for target, meets in targets:
        rate = qn.max_arrival_rate(2, m, patience=patience, **target)
        assert meets(qn.mmc(rate, 2, m, patience=patience)), target
        assert not meets(qn.mmc(rate * (1 + 1e-10), 2, m, patience=patience, overload="inf"))
        assert qn.servers_needed(rate, 2, patience=patience, **target) == m
        rates.append(rate)
    close(qn.max_arrival_rate(2, m, patience=patience, **together), min(rates), rtol=1e-10)


def test_staffing_for_loss():
    load = np.array([0, 1, 50, 1e6])
    m = qn.servers_needed(load, 1, loss_probability=0.05)
    assert m.dtype.kind == "i"
    assert (qn.erlang_b(load, m) <= 0.05).all() and (qn.erlang_b(load, m - 1) > 0.05).all()


def test_the_most_load_for_a_loss():
    close(qn.max_arrival_rate(1, 10, loss_probability=0.02), 5.0840046305, rtol=1e-10)
    m, loss = np.array([[1], [2.5], [1e6]]), np.array([1e-200, 1e-3, 0.5, 0.99])
    close(
        qn.erlang_b(qn.max_arrival_rate(1, m, loss_probability=loss), m) / loss,
        np.ones((3, 4)),
        1e-9,
    )


def test_occupancy_and_shrinkage():
    centre = {"service_level": 0.8, "within": 1 / 3}
    assert qn.servers_needed(100, 1 / 3, **centre, max_utilization=[1, 0.85]).tolist() == [309, 353]
    assert qn.servers_needed(100, 1 / 3, **centre, max_utilization=0.85, shrinkage=0.3) == 505
    rates = qn.max_arrival_rate(1 / 3, [504, 505], **centre, max_utilization=0.85, shrinkage=0.3)
    close(rates, np.array([352, 353]) * 0.85 / 3)


def test_ties_are_not_lost_to_rounding():
    share = np.arange(1, 100)
    assert (qn.servers_needed(share / 3, 1 / 3, max_utilization=share / 100) == 100).all()
    assert (
        qn.servers_needed(share, 1.001, max_utilization=1, shrinkage=1 - share / 100) == 100
    ).all()
    close(qn.max_arrival_rate(1, 100, max_utilization=0.5, shrinkage=1 - share / 100), share / 2)


def test_targets_that_always_hold():
    assert qn.max_arrival_rate(1, 5, loss_probability=1) == np.inf
    assert qn.max_arrival_rate(1, 5, patience=2, mean_wait=2, response_time=2) == np.inf
    assert 5 - 1e-12 < qn.max_arrival_rate(1, 5, wait_probability=1) < 5
    assert qn.servers_needed(0, 1, mean_wait=0, response_time=1) == 1


def test_where_leaving_is_quicker_than_service():
    hasty = {"patience": 0.1, "abandon_probability": 0.2}
    m = qn.servers_needed(50, 1, **hasty)
    reached = qn.mmc(50, 1, m, patience=0.1).response_time
    with pytest.warns(UserWarning, match="is met only because jobs leave"):
        assert qn.servers_needed(50, 1, **hasty, response_time=reached) == m
    with pytest.raises(ValueError, match="leave the line sooner"):
        qn.servers_needed(50, 1, **hasty, response_time=0.99 * reached)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({}, "give a target"),
        ({"shrinkage": 0.5}, "give a target"),
        ({"service_level": 0.8}, "within"),
        ({"quantile": 0.8, "mean_wait": 1}, "quantile needs response_time"),
        ({"mean_wait": [1, 0]}, r"mean_wait=0 in batch entry \[1\] can't be met"),
        ({"service_level": 1, "within": 9}, "service_level=1 can't be met"),
        ({"response_time": 0.5}, "the mean of the service time alone is 0.5"),
        ({"response_time": 1, "quantile": 0.95}, "0.95 quantile of the service time alone is 1.49"),
        ({"abandon_probability": 0.1}, "needs a finite patience"),
        ({"mean_wait": 1, "shrinkage": 1}, "shrinkage is 1"),
    ],
)
@pytest.mark.parametrize("search", [qn.servers_needed, qn.max_arrival_rate])
def test_bad_targets(search, targets, message):
    with pytest.raises(ValueError, match=message):
        search(2, 2, **targets)


@pytest.mark.parametrize(
    ("servers", "options", "message"),
    [(0, {}, "no load"), (1, {"shrinkage": 0.1}, "less than one"), (2.5, {"patience": 3}, "whole")],
)
def test_bad_servers(servers, options, message):
    with pytest.raises(ValueError, match=message):
        qn.max_arrival_rate(1, servers, mean_wait=1, **options)


def test_a_response_time_that_only_a_heavy_load_meets():
    with pytest.raises(ValueError, match=r"Lower arrival rates miss it.* takes 3,"):
        qn.max_arrival_rate(1 / 3, 10, patience=1, response_time=2.5)
    with pytest.warns(UserWarning, match="met only because jobs leave"):
        assert qn.servers_needed(9, 1 / 3, patience=1, response_time=2.5) == 1
    assert qn.max_arrival_rate(1 / 3, 10, patience=1, response_time=3) == np.inf


@pytest.mark.parametrize("patience", [0.05, 0.9, 1.1, 30])
@pytest.mark.parametrize("servers", [1, 7])
def test_no_other_target_turns(patience, servers):
    queue = qn.mmc(servers * np.geomspace(0.01, 30, 60), 1, servers, patience=patience)
    worsening = [queue.wait_probability, queue.waiting_time, queue.abandon_probability]
    worsening += [queue.utilization, *-queue.service_level([[0], [0.2], [3]])]
    times = queue.response_time, *queue.response_time_quantile([[0.1], [0.95]])
    assert np.diff([*worsening, *np.sign(patience - 1) * np.array(times)]).min() > -1e-12
