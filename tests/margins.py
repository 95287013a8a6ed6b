"""Compare a simulation with what is known exactly, to within its own margins."""

import numpy as np

MEASURES = "utilization response_time queue_length throughput class_throughput class_response_time"
# Margins, each of which is 2.13 standard errors or more. By Student's t with 15 degrees of freedom,
# a sound estimate is further out than SURE once in 12,000 times, and than SUREST once in 2 million.
# The second is for tests of random models, which compare some thousands of estimates.
SURE, SUREST = 2.5, 4


def agree(result, exact, margins=SURE):
    for name in [*MEASURES.split(), "system_throughput"]:
        near(result, name, getattr(exact, name), margins)


def near(result, name, expected, margins=SURE):
    expected = np.asarray(expected)
    estimate, margin = getattr(result, name), getattr(result.margin, name)
    assert np.shape(estimate) == np.shape(expected) == np.shape(margin)
    assert np.all(abs(estimate - expected) <= margins * margin + 1e-6 * expected), name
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
