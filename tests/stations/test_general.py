"""``ggc`` against series in many digits, and staffing for bursts and batches."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from models import close, seeds
from scipy import integrate, special, stats

import qnumba as qn


def spitzer(load, a, s, terms=60_000):
    """The mean wait in services, and its chance, from the partial sums of service less gap."""
    n = np.arange(1.0, terms)
    if s == 0:
        chance, gaps = (special.gammainc(n / a + more, n * load / a) for more in (0, 1))
        work = chance
    elif a == 0:
        chance, work = (special.gammaincc(n / s + more, n / load / s) for more in (0, 1))
        gaps = chance
    else:
        x = s * load / (s * load + a)
        chance, work, gaps = (
            special.betainc(n / a + i, n / s + j, x) for i, j in [(0, 0), (0, 1), (1, 0)]
        )
    return (work - gaps / load).sum(), -np.expm1(-(chance / n).sum())


@pytest.mark.parametrize("load", [0.02, 0.5, 0.85])
@pytest.mark.parametrize(("a", "s"), [*itertools.product([0, 0.1, 1, 3], [0, 0.03, 0.6, 1, 3])][1:])
def test_one_server(load, a, s):
    queue = qn.ggc(2 * load, 2, arrival_cv=a, service_cv=s)
    close(
        [2 * queue.waiting_time, queue.wait_probability],
        spitzer(load, a * a, s * s),
        rtol=2e-9,
        atol=1e-200,
    )


@pytest.mark.parametrize(("servers", "load", "a"), [(3, 0.5, 1), (10, 0.8, 2), (10**4, 0.99, 3)])
def test_constant_service(servers, load, a):
    queue = qn.ggc(load * servers, 1, servers, arrival_cv=a, service_cv=0)
    close(
        [queue.waiting_time, queue.wait_probability], spitzer(load, a * a / servers, 0), rtol=1e-9
    )


@mpmath.workdps(60)
def takacs(load, m, a):
    def transform(x):
        return (
            (1 + mpmath.mpf(a) * x / load) ** (-1 / mpmath.mpf(a))
            if a
            else mpmath.exp(-mpmath.mpf(x) / load)
        )

    u = mpmath.findroot(
        lambda u: (1 - transform(m * u)) / u - 1, (1e-9, 1), solver="bisect", maxsteps=300
    )
    product, total = 1, 0
    for j in range(1, m + 1):
        g = transform(j)
        product *= (1 - g) / g
        total += mpmath.binomial(m, j) * product * (m * (1 - g) - j) / ((1 - g) * (m * u - j))
    return float(1 / (1 + u * total)), float(m * u)


@given(seeds)
def test_exponential_service(seed):
    rng = np.random.default_rng(seed)
    m, a = int(rng.choice([1, 2, 7, 150])), rng.choice([0, 0.3, 1.5, 10])
    load = m * rng.choice([0.3, 0.8, 0.9999])
    queue, (chance, rate) = qn.ggc(load, 1, m, arrival_cv=a), takacs(load, m, a * a)
    close([queue.wait_probability, queue.waiting_time], [chance, chance / rate], rtol=1e-9)
    close(queue.service_level(2 / rate), 1 - chance * np.exp(-2))


def test_nearly_constant_times_at_several_servers():
    queue = {"arrival_rate": 5.83, "servers": 6, "arrival_cv": 0, "service_cv": 0.1}
    run = qn.simulate([1], **queue, discipline="fcfs", cycles=10**6)
    ours = qn.ggc(**queue, service_rate=1)
    close(ours.waiting_time, run.class_response_time - 1, rtol=0.25)
    near = qn.ggc(**queue | {"arrival_cv": 0.01}, service_rate=1)
    close([ours.wait_probability, near.wait_probability], 1 - run.service_level([0, 0]), rtol=0.25)


def test_a_known_answer():
    queue = qn.ggc(8, 1, 10, arrival_cv=2)
    close([queue.waiting_time, queue.wait_probability], [0.7554296527, 0.6318822867], rtol=1e-9)


@pytest.mark.parametrize("servers", [1, 2, 10, 10**6])
@pytest.mark.parametrize(("a", "s"), [(1, 1), (0, 1), (2, 1), (1, 0), (0.5, 0.5), (2, 2)])
def test_it_is_continuous(servers, a, s):
    nudges = np.array([0, 1e-9, -1e-9])
    load = servers - (2 if servers > 2 else 0.3) + nudges[:, None, None]  # The rate 2 is a pole's.
    queue = qn.ggc(
        load, 1, servers, arrival_cv=abs(a + nudges)[:, None], service_cv=abs(s + nudges)
    )
    for each in queue.waiting_time, queue.wait_probability, queue.waiting_time_quantile(0.99):
        assert np.ptp(each) < 1e-6 * each.max()


@pytest.mark.parametrize(("servers", "a", "s"), [(1, 1, 0.3), (4, 2, 0.5), (4, 0.5, 2), (20, 2, 2)])
def test_against_simulation(servers, a, s):
    times = {"arrival_cv": a, "service_cv": s}
    run = qn.simulate(
        [1], arrival_rate=0.85 * servers, servers=servers, discipline="fcfs", **times, cycles=4e6
    )
    queue = qn.ggc(0.85 * servers, 1, servers, **times)
    close(queue.response_time, run.class_response_time, rtol=0.04)
    for name in ("waiting_time_quantile", "response_time_quantile"):
        close(getattr(queue, name)(0.95), getattr(run, name)(0.95), rtol=0.06)


@pytest.mark.parametrize("s", [0, 0.02, 0.5, 1, 3])
def test_the_response_time_is_the_wait_and_a_service(s):
    queue, time = qn.ggc(3, 1, 4, arrival_cv=1.5, service_cv=s), 2.5
    service = stats.gamma(s**-2, scale=s * s) if s else stats.randint(1, 2)
    found = integrate.quad(
        lambda u: queue.service_level(max(time - service.ppf(u), 0)), 0, service.cdf(time)
    )
    close(queue.response_time_cdf(time), found[0], rtol=1e-6)
    close(queue.response_time_cdf(queue.response_time_quantile(0.9)), 0.9)


@pytest.mark.parametrize(
    ("targets", "measure"),
    [
        ({"mean_wait": 0.2}, lambda queue: queue.waiting_time),
        ({"wait_probability": 0.3}, lambda queue: queue.wait_probability),
        ({"within": 0.5, "service_level": 0.9}, lambda queue: queue.waiting_time_quantile(0.9)),
        ({"response_time": 1.4}, lambda queue: queue.response_time),
        ({"response_time": 4, "quantile": 0.95}, lambda queue: queue.response_time_quantile(0.95)),
        ({"max_utilization": 0.7}, lambda queue: queue.utilization),
    ],
)
@pytest.mark.parametrize(
    "kind", [{"arrival_cv": 2, "service_cv": 0.5}, {"speedup": [0.9, 1.7, 2.4, 3]}], ids=str
)
def test_staffing(kind, targets, measure):
    def at(rate, servers):
        if "speedup" in kind:
            return measure(qn.mmc(rate / servers, 1, **kind, overload="inf"))
        return measure(qn.ggc(rate, 1, servers, **kind, overload="inf"))

    limit, servers = next(iter(targets.values())), qn.servers_needed(30, 1, **kind, **targets)
    assert at(30, servers) <= limit * (1 + 1e-12) < at(30, servers - 1)
    close(at(qn.max_arrival_rate(1, 7, **kind, **targets), 7), limit, rtol=1e-9)


def test_a_known_rate_for_a_batching_server():
    rate = qn.max_arrival_rate(1, 1, speedup=[1, 1.9, 2.7, 3.3], response_time=5, quantile=0.95)
    close(rate, 2.5101974823, rtol=1e-10)
    close(qn.max_arrival_rate(1, 3, speedup=[1, 2], loss_probability=0.2), 3)


def test_a_steadier_service_allows_a_tighter_percentile():
    assert qn.servers_needed(5, 1, service_cv=0, response_time=1.1, quantile=0.95) == 9
    with pytest.raises(ValueError, match=r"service time alone is 1\.938"):
        qn.servers_needed(5, 1, service_cv=0.5, response_time=1.1, quantile=0.95)


@pytest.mark.parametrize(
    "more", [{"patience": 2}, {"loss_probability": 0.1}, {"speedup": [1, 2]}, {"interval": 1}]
)
def test_what_needs_exponential_times(more):
    with pytest.raises(
        ValueError, match=f"{next(iter(more))} needs arrival_cv and service_cv of 1"
    ):
        qn.servers_needed(5, 1, arrival_cv=2, mean_wait=1, **more)


@pytest.mark.parametrize(
    ("rate", "limits"),
    [
        (4, {"capacity": 300}),
        (4, {"capacity": 1000}),
        (4, {"sources": 2000}),
        (4, {"sources": 150}),
        (4, {"patience": 300}),
        (3.3, {"capacity": 400}),
    ],
    ids=str,
)
def test_long_lines_with_a_speedup(rate, limits):
    """The distribution has the mean that Little's law gives."""
    queue = qn.mmc(rate, 1, speedup=[1, 1.9, 2.7, 3.3], **limits)
    end, (nodes, weights) = (
        queue.response_time_quantile(1 - 1e-11),
        np.polynomial.legendre.leggauss(12),
    )
    if "patience" in limits or rate < 4:
        servers = qn.mmc(rate, 1, speedup=[0.825, 1.65, 2.475, 3.3], **limits)
        close(
            servers.response_time_quantile(0.9),
            qn.mmc(rate, 0.825, 4, **limits).response_time_quantile(0.9),
        )
        return
    start = queue.response_time_quantile(1e-11)
    times = start + (end - start) * (np.arange(4)[:, None] + (1 + nodes) / 2) / 4
    close(
        start + (end - start) * ((1 - queue.response_time_cdf(times)) @ weights).sum() / 8,
        queue.response_time,
        rtol=1e-8,
    )


def test_the_advice_for_uneven_batches_works():
    with pytest.raises(ValueError, match="use simulate, with a batch of replicas"):
        qn.servers_needed(5, 1, service_cv=2, speedup=[1, 1.9], response_time=3)
    options = {"arrival_rate": 5, "service_cv": 2, "speedup": {0: [1, 1.9]}, "precision": 0.05}
    runs = qn.simulate([1], **options, replicas=[[2], [4]], overload="inf")
    assert (runs.class_response_time <= 3).tolist() == [False, True]
