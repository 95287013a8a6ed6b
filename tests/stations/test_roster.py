"""``servers_needed`` for a day that changes, judged by ``mmc``."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from models import close, seeds
from slow_day import simulated_waits

import qnumba as qn

WAVE = 1 - 0.8 * np.cos(np.arange(48) * np.pi / 24)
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
    found, judged = {}, day["arrival_rate"] > 0
    if "loss_probability" in targets and "patience" not in targets:
        if not servers[judged].all():
            return False
        found["loss_probability"] = qn.mmc(**day, capacity=servers.clip(1)).loss_probability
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
    return level[judged].all() and all(
        (found[name] <= targets[name])[judged].all() for name in found.keys() & targets
    )


@pytest.mark.parametrize("targets", TARGETS, ids=str)
@settings(max_examples=max(settings().max_examples // 10, 1))
@given(seeds)
def test_it_meets_the_targets_and_pays_for_the_work(targets, seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0, 12, rng.integers(1, 7)) * (rng.random() < 0.95)
    day = {"arrival_rate": rates * (rng.random(rates.size) < 0.9), "service_rate": 1}
    day |= {
        "interval": rng.choice([0.5, 2, 20]),
        "initial": [0, 15, "steady", "periodic"][seed % 4],
    }
    roster = qn.servers_needed(**day, **targets)
    assert meets(roster, day, targets)
    if day["initial"] == "periodic" and not targets.keys() & {"patience", "loss_probability"}:
        assert day["arrival_rate"].sum() <= roster.sum() * targets.get("max_utilization", 1)


@pytest.mark.parametrize("targets", [*TARGETS, {"service_level": 0.9, "within": 48}], ids=str)
@settings(max_examples=max(settings().max_examples // 15, 1))
@given(seeds)
def test_a_constant_load_gets_the_steady_state_answer(targets, seed):
    load, interval = 10 ** np.random.default_rng(seed).uniform([-0.5, -1], [1.7, 1.3])
    roster = qn.servers_needed([load] * 12, 1, interval=interval, initial="periodic", **targets)
    assert abs(roster - qn.servers_needed(load, 1, **targets)).max() <= 1


def test_a_loose_target_takes_at_most_one_server_from_any_period():
    targets = {"service_level": 0.9, "within": 85}
    roster = qn.servers_needed([5.1] * 12, 1, interval=12, initial="periodic", **targets)
    assert qn.servers_needed(5.1, 1, **targets) == 6 and {*roster} == {5, 6}


@pytest.mark.parametrize(
    ("service", "interval", "level", "within", "servers"),
    [(10, 15, 0.8, 15, 21), (60, 15, 0.8, 15, 23), (5, 30, 0.9, 240, 21)],
)
def test_a_smooth_load_gets_a_smooth_roster(service, interval, level, within, servers):
    day = {"service_rate": 1 / service, "interval": interval}
    day |= {"service_level": level, "within": within}
    flat = qn.servers_needed(np.full(48, 20 / service), **day, initial="periodic")
    assert flat.tolist() == [servers] * 48
    for initial in "periodic", "steady":
        roster = qn.servers_needed(20 / service * WAVE, **day, initial=initial)
        assert abs(np.diff(roster)).max() <= 3  # The load itself moves by 2.1.
        assert abs(np.diff(roster)).sum() <= 2 * np.ptp(roster) + 4


@pytest.mark.parametrize("targets", TARGETS[:3] + TARGETS[5:6] + TARGETS[7:], ids=str)
def test_long_periods_have_next_to_none_to_spare(targets):
    day = {"arrival_rate": np.random.default_rng(0).uniform(1, 12, 16), "service_rate": 1}
    day |= {"interval": 15}
    roster = qn.servers_needed(**day, **targets)
    spare = sum(meets(roster - one, day, targets) for one in np.eye(16, dtype=int))
    assert meets(roster, day, targets) and spare <= 0.02 * roster.sum()


@pytest.mark.parametrize("initial", [0, "periodic"])
@pytest.mark.parametrize("interval", [0.25, 1.5, 10])
def test_closed_hours_get_only_what_earlier_jobs_need(interval, initial):
    rates = np.r_[np.zeros(6), np.full(12, 15.0), np.zeros(30)]
    day = {"arrival_rate": rates, "service_rate": 1, "interval": interval, "initial": initial}
    targets = {"service_level": 0.8, "within": 0.1}
    roster = qn.servers_needed(**day, **targets)
    assert meets(roster, day, targets) and (np.diff(roster[17:]) <= 0).all()
    assert not roster[:6].any() and not roster[22:].any()
    assert not qn.servers_needed(0 * rates, 1, interval=1, initial=initial, **targets).any()


@pytest.mark.parametrize(
    ("rates", "options"),
    [
        (np.r_[[0] * 16, [10] * 18, [0] * 14], {"interval": 0.5, "max_utilization": 0.8}),
        ([10, 0, 0, 0, 10], {"interval": 1.5, "service_level": 0.8, "within": 0.1}),
        ([0] * 4 + [60] * 4 + [0] * 4, {"interval": 0.1, "max_utilization": 0.5, "initial": 180}),
    ],
)
def test_nobody_comes_on_in_closed_hours(rates, options):
    roster = qn.servers_needed(rates, 1, **options)
    assert (np.diff(roster)[np.equal(rates[1:], 0)] <= 0).all()


@pytest.mark.parametrize("interval", [None, 30])
def test_a_wait_that_is_short_because_everyone_leaves(interval):
    day = {"arrival_rate": [60, 60], "service_rate": 1, "patience": 0.9, "interval": interval}
    with pytest.warns(UserWarning, match="98% of the jobs or more leave.*abandon_probability"):
        assert qn.servers_needed(**day, mean_wait=1).tolist() == [1, 1]
    assert qn.servers_needed(**day, mean_wait=1, abandon_probability=0.05).min() > 55


def test_closed_hours_have_no_target():
    roster = qn.servers_needed([0, 3], [0.1, 1], response_time=2, interval=100)
    assert roster.tolist() == [0, qn.servers_needed(3, 1, response_time=2)]


@pytest.mark.parametrize("interval", [0.25, 5])
def test_a_simulation_that_counts_overtime_agrees(interval):
    rates, days, rng = np.tile([30, 30, 8, 0.0], 3), 300, np.random.default_rng(0)
    day = {"arrival_rate": rates, "service_rate": 1, "interval": interval, "initial": "periodic"}
    roster = qn.servers_needed(**day, service_level=0.8, within=0.2, max_utilization=0.8)
    periods, waits, overtime = simulated_waits(
        rng, np.tile(rates, days), [*np.tile(roster, days), 50], interval
    )
    # Over 1,000 jobs or days, the standard errors are under a fifth of these tolerances.
    assert waits.size <= 0.8 * 1.02 * days * interval * roster.sum()
    assert min((waits <= 0.2)[periods % 4 == i].mean() for i in range(3)) > 0.77
    close(overtime / days, qn.mmc(**day, servers=roster).overtime.sum(), rtol=0.05)


def test_long_services_lag_behind_the_load():
    rates = 50 + 40 * np.sin(np.arange(24) * np.pi / 6)
    day = {"arrival_rate": rates, "service_rate": 1, "interval": 0.5, "initial": "periodic"}
    steady = qn.servers_needed(rates, 1, wait_probability=0.2)
    roster = qn.servers_needed(**day, wait_probability=0.2)
    assert qn.mmc(**day, servers=steady).wait_probability.max() > 0.2
    assert roster.argmax() > steady.argmax() and roster.max() < steady.max()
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


def test_counts_that_are_passed_as_rates_are_refused_with_their_load():
    counts, targets = (
        np.array([45, 60, 75, 100, 140, 150] * 4),
        {"service_level": 0.8, "within": 20},
    )
    with pytest.raises(ValueError, match=r"too large.*45,000 erlangs.*divide it by interval"):
        qn.servers_needed(counts, 1 / 300, **targets, interval=1800, patience=150)
    assert (
        qn.servers_needed(counts / 1800, 1 / 300, **targets, interval=1800, patience=150).max() < 30
    )


def test_a_roster_that_rises_and_falls_is_not_priced_for_a_growing_backlog(monkeypatch):
    """Only its first guess has one. The price is read from the warning of so large a load."""

    def seconds(repeats):
        rates, targets = [45, 60, 75, 100, 140, 150] * repeats, {"service_level": 0.8, "within": 20}
        with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as heard:
            qn.servers_needed(rates, 1 / 300, **targets, interval=1800)
        return float(str(heard.value).split()[3])

    with pytest.raises(ValueError, match=r"45,000 erlangs .*; solve long periods in their steady"):
        seconds(40)
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "inf")
    assert 9 < seconds(40) / seconds(4) < 11
