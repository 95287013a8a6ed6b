"""Random models that must be answered, with the laws that any result obeys."""

import numpy as np
import pytest
from hypothesis import given
from models import close, seeds
from scipy import stats

import qnumba as qn

# A run's ends cut through some jobs, so a law of totals holds only to about their share.
EDGES = {"rtol": 0.02, "atol": 2e-3}


def stable_model(rng):
    """Even one place around all the stations, at their slowest, could carry its open load."""
    classes, stations = rng.integers(1, 4), rng.integers(1, 5)
    shape = classes, stations

    def sometimes(chance=0.35):
        return rng.random() < chance

    def each(*choices, count=stations):
        return rng.choice(choices, count)

    times = rng.uniform(0.2, 2, shape) * (rng.random(shape) < 0.9)
    times[:, 0] += 0.1
    visits = np.c_[np.ones(classes), rng.choice([0, 0.4, 1, 2], (classes, stations - 1))]
    is_open = rng.random(classes) < rng.choice([0, 0.5, 1])
    servers, discipline = each(1, 1, 2, 5, np.inf), each("ps", "fcfs", "fcfs", "preemptive")
    model = {"service_times": times, "service_cv": rng.choice([0.3, 1, 2], shape)}
    if sometimes():
        k = rng.integers(stations)
        model["speedup"] = {k: [[1, 1.8, 2.4], [1, 2, 3, 1.2]][rng.integers(2)]}
        servers[k], discipline[k] = 1, rng.choice(["ps", "fcfs"])
    if sometimes():
        model["service_distribution"] = {
            0: [[1, 1, 7], stats.lognorm(0.7), stats.poisson(3)][rng.integers(3)]
        }
    if sometimes():
        model |= {
            "replicas": each(1, 2, 3),
            "balance": each("random", "round_robin", "shortest", "two_choices").tolist(),
        }
    if sometimes():
        model["pools"] = {"outer": (rng.choice([1, 3, 9]), range(stations))}
        model["pools"] |= {"inner": (rng.choice([1, 2]), [0])} if sometimes() else {}
    if sometimes():
        model["capacity"] = np.where(servers < np.inf, servers, 1) + each(0, 2, 9, np.inf)
    if (discipline != "ps").any():
        model |= {"priority": each(0, 1, count=classes)} if sometimes() else {}
        if sometimes():
            model |= {"patience": each(0.5, 3, count=classes), "patience_cv": rng.choice([0, 0, 1])}
    if stations > 2 and sometimes():
        model["parallel"], visits[:, 2] = [[1, 2]], visits[:, 1]
    elif "pools" not in model and sometimes():  # Jobs only go forward, so they can't deadlock.
        model["blocking"], visits = "wait", visits.clip(0, 1)
    demands = (times * visits).sum(1)
    rates = is_open * rng.uniform(0.1, 0.5) / classes / demands
    if not {"parallel", "blocking"} & model.keys() and sometimes():
        model["routing"], visits = np.eye(stations, k=1), None
        rates = is_open[:, None] * np.eye(stations)[0] * 0.4 / times.sum()
        if not is_open.all():
            model["routing"] = [
                np.roll(np.eye(stations), 1, 1) * np.r_[[1] * (stations - 1), 1 - o][:, None]
                for o in is_open
            ]
    model |= {"visits": visits, "servers": servers, "discipline": discipline.tolist()}
    model |= {"arrival_rate": rates, "arrival_cv": each(0.5, 1, 1, 2, count=classes)}
    return model | {
        "population": ~is_open * rng.integers(1, 4, classes),
        "think_time": 25 * times.sum(),
    }


@pytest.mark.filterwarnings("ignore:.* is too few")
@given(seeds)
def test_any_stable_model_is_answered_and_obeys_the_laws(seed):
    model = stable_model(np.random.default_rng(seed))
    result = qn.simulate(**model, cycles=200_000, seed=seed)
    jobs, flows, stays = result.queue_length, result.throughput, result.response_time
    assert np.isfinite([jobs, flows, stays, result.waiting_time]).all()
    assert np.isfinite(result.margin.class_response_time).all()
    kept = (1 - result.loss_probability) * (1 - result.abandon_probability)

    # Little's law; those who give up add to the jobs present.
    assert (flows * stays <= jobs * (1 + 1e-9)).all()
    if "patience" not in model:
        close(flows * stays, jobs, rtol=1e-9)
    # What comes in goes out, and a closed job is thinking or inside.
    offered = model["arrival_rate"].reshape(len(jobs), -1).sum(1)
    error = abs(result.class_throughput - offered * kept)
    assert (error <= 4 * result.margin.class_throughput + 0.02 * offered)[offered > 0].all()
    if (kept == 1).all():
        visits = 1 if model["visits"] is None else model["visits"]
        assert (
            abs(flows - result.class_throughput[:, None] * visits)
            <= 4 * result.margin.throughput + 1e-3 * flows
        ).all()
        around = result.class_throughput * (result.class_response_time + model["think_time"])
        close(around[offered == 0], model["population"][offered == 0], rtol=0.08)
        if not {"parallel", "pools"} & model.keys():
            close(
                result.class_throughput * result.class_waiting_time,
                (flows * result.waiting_time).sum(1),
                **EDGES,
            )

    # No count passes its limit, and no wait its timeout.
    replicas = model.get("replicas", 1)
    assert (jobs.sum(0) <= model.get("capacity", np.inf) * replicas * (1 + 1e-9)).all()
    assert (result.station_utilization[model["servers"] < np.inf] <= 1).all()
    assert (result.waiting_time <= stays + 1e-9).all()
    assert (result.class_waiting_time <= result.class_response_time).all()
    for name, (size, inside) in model.get("pools", {}).items():
        assert (
            jobs.sum(0)[list(inside)].max()
            <= size * (1 + 1e-9)
            >= size * result.pools[name].utilization
        )
    if model.get("patience_cv") == 0 and "blocking" not in model:
        in_order = np.equal(model["discipline"], "fcfs")
        assert (result.waiting_time[:, in_order] <= model["patience"][:, None]).all()
        assert all(pool.waiting_time <= model["patience"].max() for pool in result.pools.values())
