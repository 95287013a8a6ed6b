"""``servers_needed`` for a day that changes, judged by ``mmc``."""

import numpy as np
import pytest
from hypothesis import given, settings
from models import seeds

import qnumba as qn

TARGETS = [
    {"wait_probability": 0.2},
    {"mean_wait": 0.3},
    {"service_level": 0.8, "within": 0.1},
    {"service_level": 0.9, "within": 1.5},
    {"service_level": 0.7, "within": 0.2, "max_utilization": 0.8},
    {"response_time": 1.3},
    {"response_time": 3.5, "quantile": 0.95},
    {"loss_probability": 0.05},
    {"loss_probability": 0.2, "mean_wait": 0.5},
    {"abandon_probability": 0.05, "patience": 2},
    {"loss_probability": 0.05, "patience": 0.5},
]


def meets(servers, day, targets):
    day = day | {"servers": servers, "patience": targets.get("patience", np.inf)}
    found = {}
    if "loss_probability" in targets and "patience" not in targets:
        if not servers.all():
            return False
        found["loss_probability"] = qn.mmc(**day, capacity=servers).loss_probability
    queue = qn.mmc(**day, overload="inf")
    found = {
        "wait_probability": queue.wait_probability,
        "mean_wait": queue.waiting_time,
        "max_utilization": queue.utilization,
        "abandon_probability": queue.abandon_probability,
        "loss_probability": queue.abandon_probability,
        "response_time": queue.response_time,
    } | found
    if "quantile" in targets:
        found["response_time"] = queue.response_time_quantile(targets["quantile"])
    level = queue.service_level(targets.get("within", 0)) >= targets.get("service_level", 0)
    return level.all() and all(
        (found[name] <= targets[name]).all() for name in found.keys() & targets
    )


@pytest.mark.parametrize("targets", TARGETS, ids=str)
@settings(max_examples=max(settings().max_examples // 10, 1))
@given(seeds)
def test_it_meets_the_targets_with_none_to_spare(targets, seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0, 12, rng.integers(1, 7)) * (rng.random() < 0.95)
    day = {"arrival_rate": rates * (rng.random(rates.size) < 0.9), "service_rate": 1}
    day |= {
        "interval": rng.choice([0.5, 2, 20]),
        "initial": [0, 15, "steady", "periodic"][seed % 4],
    }
    roster = qn.servers_needed(**day, **targets)
    assert meets(roster, day, targets)
    for i in np.flatnonzero(roster):
        assert not meets(roster - (np.arange(roster.size) == i), day, targets)


def test_long_services_lag_behind_the_load():
    rates = 50 + 40 * np.sin(np.arange(24) * np.pi / 6)
    day = {"arrival_rate": rates, "service_rate": 1, "interval": 0.5, "initial": "periodic"}
    steady = qn.servers_needed(rates, 1, wait_probability=0.2)
    roster = qn.servers_needed(**day, wait_probability=0.2)
    assert qn.mmc(**day, servers=steady).wait_probability.max() > 0.2
    assert roster.argmax() > steady.argmax() and roster.sum() < steady.sum()
    assert qn.mmc(**day, servers=roster).wait_probability.max() <= 0.2


def test_long_periods_need_what_the_steady_state_does():
    targets = {"service_level": 0.8, "within": 0.1, "shrinkage": [[0], [0.3]]}
    rosters = qn.servers_needed([3, 40, 11], 1, **targets, interval=1e5)
    assert rosters.dtype == np.int64
    assert (rosters == qn.servers_needed([3, 40, 11], 1, **targets)).all()
    assert type(qn.servers_needed(3, 1, mean_wait=1, interval=1)) is int


def test_a_target_that_a_slower_period_puts_out_of_reach():
    with pytest.raises(ValueError, match=r"no number of servers .* entry \[0\]"):
        qn.servers_needed(1, [10, 0.1], response_time=[0.2, 20], interval=1)
