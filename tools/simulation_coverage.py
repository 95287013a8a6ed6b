"""How often the 95% margins of ``simulate`` cover the exact value.

Run ``python -m tools.simulation_coverage [seeds [part of a case's name]]``.
"""

import sys
import warnings
from collections.abc import Callable
from operator import attrgetter, methodcaller
from typing import NamedTuple

import numpy as np
from scipy import stats

import qnumba as qn
from asv_benchmarks.common import THREE_STATIONS, farm


class Case(NamedTuple):
    name: str
    model: dict
    measures: dict[str, Callable]  # Each reads a result, its margins, or the exact answer.
    exact: object


def quantile(q):
    return methodcaller("response_time_quantile", q)


def cdf(t):
    return methodcaller("response_time_cdf", t)


def at(measure, *place):
    return lambda result: getattr(result, measure)[place]


def mean(result):
    return getattr(result, "class_response_time", result.response_time)


def wait(result):
    return getattr(result, "class_waiting_time", result.waiting_time)


def one_queue(utilization, **options):
    return {"service_times": [utilization], "arrival_rate": 1, "discipline": "fcfs"} | options


def queues():
    for load, options, measures in [
        (0.95, {"precision": 0.1}, {"mean": mean, "p95": quantile(0.95)}),
        (0.95, {"cycles": 20_000}, {"mean": mean, "p95": quantile(0.95)}),
        (0.9, {"precision": 0.1}, {"p99": quantile(0.99), "p99.9": quantile(0.999)}),
        (0.8, {"precision": 0.05}, {f"cdf({t})": cdf(t) for t in (0.01, 4, 25, 40)}),
    ]:
        ((option, value),) = options.items()
        name = f"M/M/1 at {load:.0%}, `{option}={value}`"
        yield Case(name, one_queue(load, **options), measures, qn.mmc(1, 1 / load))
    uneven = one_queue(0.7, service_cv=3, precision=0.05)
    yield Case("M/G/1 at 70% with a cv of 3", uneven, {"mean": mean}, qn.mg1(1, 0.7, 4.9))
    constant = one_queue(0.3, service_cv=0, precision=0.02)
    yield Case("M/D/1 at 30%", constant, {"cdf(service time)": cdf(0.3)}, 0.7)


def networks():
    three = qn.open_network(1, THREE_STATIONS["service_times"], servers=THREE_STATIONS["servers"])
    yield Case("Three stations", THREE_STATIONS | {"precision": 0.02}, {"mean": mean}, three)
    rare = {"service_times": [0.5, 2], "visits": [1, 0.0005], "arrival_rate": 0.5}
    measures = {name: at(name, 1) for name in ("response_time", "utilization")}
    for cv in (1, 3):
        model = rare | {"precision": 0.05, "service_cv": [1, cv]}
        name = f"A station that 1 job in 2,000 visits, cv {cv}"
        yield Case(name, model, measures, qn.open_network(**rare))
    tiers = {"service_times": [0.01, 0.04, 0.01], "servers": [1, 4, 1], "think_time": 5}
    tied = {"service_times": [1, 0.997], "population": 1000}
    probe = {"service_times": [[1, 0.9997], [0, 1e-5]], "think_time": [0, 1e4]}
    queue, total = at("queue_length", 1), attrgetter("station_utilization")
    for name, model, options, measures in [
        (
            "460 users at three tied tiers",
            tiers | {"population": 460},
            {"precision": 0.05},
            {"mean": mean, "queue": queue},
        ),
        ("1,000 jobs at two nearly tied stations", tied, {}, {"mean": mean, "queue": queue}),
        (
            "10,000 such jobs, and a second class",
            probe | {"population": [10000, 100]},
            {"cycles": 500_000},
            {"its mean": at("class_response_time", 1)},
        ),
        ("The compute farm", farm(), {"precision": 0.05}, {"mean": mean, "utilization": total}),
    ]:
        yield Case(name, model | options, measures, qn.closed_network(**model))


def controlled():
    """Crowded stations, whose estimates a control variate narrows."""
    totals = {name: attrgetter(name) for name in ("utilization", "throughput")}
    for load, cv, precision in (0.9, 1, 0.1), (0.9, 1, 0.03), (0.8, 3, 0.05):
        model = one_queue(load, discipline="ps", service_cv=cv, precision=precision)
        name = f"One shared server at {load:.0%}, cv {cv}, `precision={precision}`"
        yield Case(name, model, {"mean": mean} | totals, qn.open_network(1, [load]))
    tails = {"p50": quantile(0.5), "p95": quantile(0.95), "p99": quantile(0.99), "cdf(40)": cdf(40)}
    for precision in 0.1, 0.03:
        model = one_queue(0, precision=precision) | {"service_times": [[0.9], [0.9]]}
        name = f"Two classes in one line at 90%, `precision={precision}`"
        model["arrival_rate"] = [0.7, 0.3]
        yield Case(name, model, {"mean": mean} | tails, qn.mmc(1, 1 / 0.9))
    for times, servers in ([0.3, 3.6, 0.2], [1, 4, 1]), ([0.85, 0.8, 0.85], [1, 1, 1]):
        line = {"service_times": times, "servers": servers, "arrival_rate": 1}
        name, model = f"A line with {servers} servers", {"discipline": "fcfs", "precision": 0.05}
        yield Case(name, line | model, {"mean": mean} | totals, qn.open_network(**line))
    for users in 1000, 1100:
        model = {"service_times": [0.005, 0.03], "servers": [1, 8], "think_time": 5}
        model["population"] = users
        name, exact = f"{users:,} users, where 1,000 fill a server", qn.closed_network(**model)
        yield Case(name, model | {"precision": 0.05}, {"mean": mean} | totals, exact)


def random_network(seed):
    """Open, closed or mixed, with product form; a control variate helps in only some."""
    rng = np.random.default_rng(seed)
    classes, stations = rng.integers(1, 4), rng.integers(1, 6)
    times, servers = rng.uniform(0.2, 2, (classes, stations)), rng.choice([1, 1, 2, 5], stations)
    is_open = rng.random(classes) < 0.5
    rates = is_open * rng.uniform(0.5, 1, classes)
    rates *= rng.uniform(0.2, 0.85) / max((rates @ times / servers).max(), 0.1)
    model = {"arrival_rate": rates, "population": ~is_open * rng.integers(1, 12, classes)}
    model |= {"service_times": times, "servers": servers, "think_time": rng.choice([1, 10])}
    options = {"service_cv": rng.choice([0.5, 1, 2]), "precision": 0.02}
    return model | options, qn.mixed_network(**model)


def random_coverage(count):
    """Of each class's response time, over all the networks."""
    covered = []
    for seed in range(count):
        model, exact = random_network(seed)
        result = qn.simulate(**model, seed=seed, progress=False)
        covered.append(np.mean(abs(mean(result) - mean(exact)) <= mean(result.margin)))
    return np.mean(covered)


def limits():
    shares = {name: attrgetter(name) for name in ("loss_probability", "abandon_probability")}
    waits = {
        "level": methodcaller("service_level", 1),
        "p80 wait": methodcaller("waiting_time_quantile", 0.8),
    }
    for name, options, measures in [
        (
            "5 servers at 90%, with room for 25",
            {"capacity": 25},
            {"mean": mean, "wait": wait, "loss": shares["loss_probability"]} | waits,
        ),
        (
            "with room for 50, so that 1 in 1,500 is lost",
            {"capacity": 50},
            {"loss": shares["loss_probability"]},
        ),
        (
            "with a patience of 10",
            {"patience": 10},
            {"abandon": shares["abandon_probability"]} | waits,
        ),
    ]:
        model = one_queue(4.5, servers=5, precision=0.05, **options)
        yield Case(name, model, measures, qn.mmc(1, 1 / 4.5, 5, **options))
    line = {"service_times": [1] * 3, "arrival_rate": np.inf, "capacity": 1, "blocking": "wait"}
    yield Case(
        "Three machines with no buffers",
        line,
        {"throughput": attrgetter("class_throughput")},
        22 / 39,
    )
    both = one_queue(0.8, precision=0.05) | {"service_times": [0.8, 0.8], "parallel": [[0, 1]]}
    yield Case("Two parallel stations at 80%", both, {"mean": mean}, (12 - 0.8) / 8 * 4)
    lock = one_queue(0, precision=0.1) | {"service_times": [0.3, 0.6], "pools": {"p": (1, [0, 1])}}
    measures = {
        name: lambda result, name=name: getattr(getattr(result, "pools", {"p": result})["p"], name)
        for name in ("utilization", "queue_length", "waiting_time")
    }
    yield Case("A pool of one place, at 90%", lock, {"mean": mean} | measures, qn.mg1(1, 0.9, 1.26))


def rare_waits():
    measures = {
        "waits": attrgetter("wait_probability"),
        "level": methodcaller("service_level", 0.05),
    }
    for load, servers in (100, 135), (100, 126), (10, 21):
        exact = qn.mmc(load, 1, servers)
        one_in = float(f"{1 / exact.wait_probability:.2g}")
        name = f"{servers} servers for a load of {load}, so that 1 in {one_in:,.0f} waits"
        yield Case(name, one_queue(1, arrival_rate=load, servers=servers), measures, exact)
    for name, limit, measure in [
        ("128 servers for a load of 100, with no line", {"capacity": 128}, "loss_probability"),
        ("122 servers for a load of 100, with patience", {"patience": 0.5}, "abandon_probability"),
    ]:
        servers = int(name.split()[0])
        model = one_queue(1, arrival_rate=100, servers=servers, **limit)
        yield Case(name, model, {measure: attrgetter(measure)}, qn.mmc(100, 1, servers, **limit))


def rare_events():
    for name, shape, square in [
        ("1 service in 100,000 is 300 times as long", [1] * 99_999 + [300], 1.89999 / 1.00299**2),
        ("Pareto services, of shape 2.5", stats.pareto(2.5), 1.8),
        ("Lognormal services, of shape 1.5", stats.lognorm(1.5), np.exp(2.25)),
    ]:
        model = one_queue(0.5, precision=0.1, service_distribution={0: shape})
        yield Case(name, model, {"mean": mean}, qn.mg1(1, 0.5, square / 4))
    rates = [1, 2, 3, 4, 5, 6, 7, 1.4]
    model = one_queue(1.5, precision=0.1, speedup={0: rates}, capacity=30)
    exact = qn.mmc(1, 1 / 1.5, speedup=rates, capacity=30)
    yield Case("A station that jams now and then", model, {"mean": mean}, exact)


def mechanisms():
    rates, roster = np.array([1, 6, 14, 20, 16, 3]), [5, 20, 44, 58, 52, 12]
    measures = {
        "mean": lambda result: result.response_time.ravel(),
        "queue": lambda result: result.queue_length.ravel(),
        "level": methodcaller("service_level", 0.3),
        "p95": quantile(0.95),
    }
    for name, initial in (
        ("Each period of a call centre's day", 0),
        ("The same, repeating", "periodic"),
    ):
        day = {"servers": roster, "interval": 15, "initial": initial}
        model = one_queue(3, precision=0.05, **day) | {"arrival_rate": rates}
        yield Case(name, model, measures, qn.mmc(rates, 1 / 3, **day))
    model = one_queue(1.7, precision=0.05, servers=7, slots=3)
    yield Case("Jobs that take 3 of 7 servers", model, {"mean": mean}, qn.mmc(1, 1 / 1.7, 2))
    model = one_queue(0.8, precision=0.05, capacity=1, retries=np.inf, retry_delay=2)
    yield Case("The retrial queue at 80%", model, {"mean": mean}, 0.8 + 4 * (0.8 + 2))
    model, failures = one_queue(0.8, precision=0.02, deadline=12), attrgetter("failure_probability")
    yield Case("A deadline that 5% miss", model, {"failure": failures}, float(np.exp(-3)))


def cases():
    groups = queues, networks, controlled, limits, rare_waits, rare_events, mechanisms
    return {case.name: case for group in groups for case in group()}


def coverage(case, seeds):
    """For each measure, the share of its finite margins that cover, and the share that are inf."""
    rows = {name: [] for name in case.measures}
    for seed in range(seeds):
        result = qn.simulate(**case.model, seed=seed, progress=False)
        for name, read in case.measures.items():
            exact = case.exact if isinstance(case.exact, float) else read(case.exact)
            rows[name].append([abs(read(result) - exact), read(result.margin)])
    found = {}
    for name, pairs in rows.items():
        errors, margins = np.moveaxis(pairs, 1, 0)
        finite = np.isfinite(margins)
        found[name] = (errors <= margins)[finite].mean() if finite.any() else 0, 1 - finite.mean()
    return found


def main():
    seeds, wanted = int(sys.argv[1]) if sys.argv[1:] else 300, "".join(sys.argv[2:])
    warnings.filterwarnings("ignore", ".* is too few")
    print("| Model | Coverage |\n|---|---|")
    for name, case in cases().items():
        if wanted in name:
            cells = [
                f"{measure} {covered:.0%}" + f" ({unknown:.0%} inf)" * bool(unknown)
                if unknown < 1
                else f"{measure} always inf"
                for measure, (covered, unknown) in coverage(case, seeds).items()
            ]
            print(f"| {name} | {'; '.join(cells)} |", flush=True)
    if wanted in (name := f"{5 * seeds:,} random networks"):
        print(f"| {name} | mean {random_coverage(5 * seeds):.0%} |")


if __name__ == "__main__":
    main()
