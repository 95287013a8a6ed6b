"""The distribution of the response time."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import reference
from hypothesis import given
from models import close, seeds
from scipy import integrate

import qnumba as qn


def random_limits(rng, servers):
    sources = int(rng.integers(1, 30)) if rng.random() < 0.4 else np.inf
    arrival = servers * 10 ** rng.uniform(-1.5, 1) / (1 if sources == np.inf else sources)
    patience = 10 ** rng.uniform(-1, 2) if rng.random() < 0.5 else np.inf
    return arrival, {
        "capacity": servers + rng.integers(20),
        "sources": sources,
        "patience": patience,
    }


def check_both_tails(result, time, gone, there):
    close(result.response_time_cdf(time), gone, rtol=1e-11)
    if (
        1e-14 < there < 0.5
    ):  # The upper tail is seen through the quantile, at a level that is exact.
        level = 1 - there
        close(result.response_time_quantile(level), time, rtol=1e-11 + 2e-16 / there)
    elif there >= 0.5:
        close(result.response_time_quantile(gone), time, rtol=1e-10)


@given(seeds)
def test_against_the_chain_of_a_tagged_job(seed):
    rng = np.random.default_rng(seed)
    servers, time = int(10 ** rng.uniform(0, 1.2)), 10 ** rng.uniform(-4, 1.5)
    arrival, limits = random_limits(rng, servers)
    result = qn.mmc(3 * arrival, 3, servers, **limits | {"patience": limits["patience"] / 3})
    expected = reference.tagged_job(time, arrival, range(1, servers + 1), **limits)
    check_both_tails(result, time / 3, *expected)


@given(seeds)
def test_with_a_speedup(seed):
    rng = np.random.default_rng(seed)
    servers, time = rng.integers(1, 9), 10 ** rng.uniform(-3, 1.5)
    speedup, (arrival, limits) = rng.uniform(0.3, servers, servers), random_limits(rng, servers)
    result = qn.mmc(arrival, 1, speedup=speedup, **limits)
    check_both_tails(result, time, *reference.tagged_job(time, arrival, speedup, **limits))


def test_with_a_speedup_and_no_limit():
    times = np.array([1e-3, 1, 30, 1e9])
    close(
        qn.mmc(2.8, 1, speedup=[1, 2, 3]).response_time_cdf(times),
        qn.mmc(2.8, 1, 3).response_time_cdf(times),
        1e-11,
    )
    result = qn.mmc(1, 1, speedup=[1, 3, 2])
    check_both_tails(result, 4, *reference.tagged_job(4, 1, [1, 3, 2], 60))
    close(qn.mmc(0, 1, speedup=[4, 5]).response_time_quantile(0.5), np.log(2) / 4)
    busy = qn.mmc(1.999, 1, speedup=[1, 2]), qn.mmc(1.999, 1, 2)
    close(*(queue.response_time_quantile(0.5) for queue in busy))
    with pytest.raises(ValueError, match="too many states"):
        qn.mmc(2 - 1e-8, 1, speedup=[1, 2]).response_time_quantile(0.5)


@pytest.mark.parametrize(
    ("load", "servers"),
    [
        (2, 3),
        (2 + 1e-9, 3),
        (2, 3.01),
        (1e-9, 1),
        (0.2, 0.5),
        (1 - 1e-9, 1),
        (1e6 - 1, 1e6),
        (999e3, 1e6),
    ],
)
@pytest.mark.parametrize("time", [1e-9, 0.01, 0.4, 2, 25])
def test_the_plain_queue(load, servers, time):
    loss, drain = reference.erlang_b(load, servers), mp.mpf(servers) - load + mp.mpf("1e-25")
    waits = servers * loss / (drain + load * loss)
    there = mp.exp(-time) + waits * (mp.exp(-mp.mpf(time)) - mp.exp(-drain * time)) / (drain - 1)
    check_both_tails(qn.mmc(load, 1, servers), time, 1 - there, float(there))


def test_the_published_example():
    result = qn.mmc(2, 1, 3)
    close(
        [result.response_time_cdf(2), result.response_time_quantile(0.95)],
        [0.7443666872, 4.0206881604],
        1e-10,
    )
    assert result.response_time_cdf([0, np.inf]).tolist() == [0, 1]
    assert result.response_time_quantile([0, 1]).tolist() == [0, np.inf]


@pytest.mark.parametrize(
    ("load", "servers", "limits"),
    [
        (1e6, 1e6, {"capacity": 1.002e6}),
        (1.5e6, 1e6, {"capacity": 2e6}),
        (1.1e6, 1e6, {"patience": 7}),
        (2e4, 1e4, {"patience": 0.05}),
        (3, 1, {"capacity": 3000}),
        (3, 2, {"patience": 1e4}),
        (0.4, 5000, {"sources": 30000}),
        (0.4, 5000, {"sources": 30000, "patience": 3, "capacity": 9000}),
    ],
)
def test_large_queues_have_the_mean_that_little_gives(load, servers, limits):
    result = qn.mmc(load, 1, servers, **limits)
    levels = np.concatenate(
        [10.0 ** np.arange(-14, 0), np.linspace(0.2, 0.8, 7), 1 - 10.0 ** np.arange(-1, -16, -1)]
    )
    ends = result.response_time_quantile(levels)
    close(result.response_time_cdf(ends), levels, rtol=1e-9)
    wait = result.waiting_time + np.array([-1, 1]) * np.geomspace(1e-4, 1, 9)[:, None]
    ends = np.unique([0, *ends, *wait[wait > 0]])
    mean = sum(
        integrate.fixed_quad(lambda t: 1 - result.response_time_cdf(t), a, b, n=20)[0]
        for a, b in itertools.pairwise(ends)
    )
    close(mean, result.response_time, rtol=1e-10)


@pytest.mark.parametrize("servers", [1, 40, 1e6])
def test_leaving_at_the_rate_of_service_changes_nothing(servers):
    times = np.array([1e-6, 1e-3, 0.1, 3, 30, 1e3])
    close(
        qn.mmc(1.3 * servers, 1, servers, patience=1).response_time_cdf(times),
        -np.expm1(-times),
        1e-10,
    )


def test_limits_that_are_never_met_change_nothing():
    levels, plain = [1e-9, 0.5, 1 - 1e-12], qn.mmc(9, 1, 10)
    for limits in ({"capacity": 1e15}, {"patience": 1e200}, {"patience": 1e30}):
        close(
            qn.mmc(9, 1, 10, **limits).response_time_quantile(levels),
            plain.response_time_quantile(levels),
            1e-10,
        )
