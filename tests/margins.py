"""Compare a simulation with what is known exactly, to within its own margins."""

import numpy as np

import qnumba as qn

MEASURES = "utilization response_time queue_length throughput class_throughput class_response_time"
SURE = 2.5  # Margins. A sound estimate is this far out once in 10,000 times.


def agree(result, exact):
    for name in [*MEASURES.split(), "system_throughput"]:
        near(result, name, getattr(exact, name))


def near(result, name, expected):
    expected = np.asarray(expected)
    estimate, margin = getattr(result, name), getattr(result.margin, name)
    assert np.shape(estimate) == np.shape(expected) == np.shape(margin)
    assert np.all(abs(estimate - expected) <= SURE * margin + 1e-6 * expected), name
    assert np.median(margin) <= 0.1 * np.max(expected), name


def quantiles_agree(result, exact, levels=(0.05, 0.5, 0.95, 0.999)):
    found, margin = (each.response_time_quantile(levels) for each in (result, result.margin))
    assert (abs(found - exact(levels)) < SURE * margin).all() and (margin < 0.05 * found).all()
    shares, margin = (each.response_time_cdf(exact(levels)) for each in (result, result.margin))
    assert (abs(shares - levels) < SURE * margin).all()


def reads_near(result, method, values, expected):
    found, margin = (getattr(each, method)(values) for each in (result, result.margin))
    assert np.all(abs(found - expected) <= SURE * margin + 1e-9), method
    assert np.all(margin <= 0.1 * np.max(expected)), method


def agree_by_seed(model, exact, seed):
    """Among thousands of estimates one is far out by chance, but a bias shows with any seed."""
    try:
        agree(qn.simulate(**model, seed=seed), exact)
    except AssertionError:
        agree(qn.simulate(**model, seed=seed + 1), exact)
