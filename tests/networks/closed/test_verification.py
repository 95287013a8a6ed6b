"""Linear response is within 3% for each class, or says that it may not be."""

import numpy as np
import pytest
from models import close

import qnumba as qn
from tools import worst_approximations as search
from tools.approximation_error import FAMILIES, random_models

pytestmark = pytest.mark.filterwarnings("error")
MIXED = {"service_times": [[4.16, 0, 0], [0.46, 0.19, 0.48]], "think_time": [12, 0]}


def approximate(*arguments, **model):
    return qn.closed_network(*arguments, **model, method="approximate")


def test_a_few_large_jobs_among_many_small_ones():
    with pytest.warns(UserWarning, match=r"off by 10.\d% for class 0 in batch entry \[1\]"):
        approximate([[0, 96], [2, 96]], **MIXED)
    with pytest.warns(UserWarning, match="off by"):
        approximate([2.1, 95.5], **MIXED)
    with pytest.warns(UserWarning, match="off by .* for class 0"):
        qn.mixed_network([0, 0], [2, 96], **MIXED, method="approximate")


def test_a_model_that_is_too_large_to_check():
    others = np.random.default_rng(0).uniform(0, 1e-3, (30, 3))
    demands, think = np.r_[MIXED["service_times"], others], [12, 0] + [100] * 30
    with pytest.warns(UserWarning, match="may be off by over 3%.*a few large jobs"):
        approximate([2, 96] + [9] * 30, demands, think_time=think)
    with pytest.warns(UserWarning, match="may be off by over 3%.*to jam"):
        approximate([2, 96] + [9] * 30, demands, think_time=think, speedup={1: [1, 2, 0.5]})


def test_speedups_that_leap_or_jam():
    with pytest.warns(UserWarning, match="off by"):
        approximate([2, 8], [[10, 1], [0.03, 0]], think_time=[27, 0], speedup={0: [1] * 8 + [8]})
    n = np.arange(1, 61)
    model = {"service_times": [1], "speedup": {0: n / (1 + 0.005 * n * (n - 1))}}
    approximate(60, **model, think_time=100)
    approximate(12, **model)


@pytest.mark.parametrize("unreachable", [[8, 9], [0.01, 0.02], [1, 5]])
def test_rates_that_no_job_can_reach(unreachable):
    close(approximate(2, [1], speedup={0: [1, 1, *unreachable]}).class_throughput, 1, rtol=1e-3)
    model = [3, 50], [[1, 1], [0, 1]]
    found, other = (
        approximate(*model, think_time=[1, 99], speedup={0: [1, 1.8, 2.4, *rest]})
        for rest in (unreachable, [3, 4])
    )
    close(found.queue_length, other.queue_length)


def test_one_job_that_is_always_there():
    found = approximate([1, 1], [[1], [1e-4]], think_time=[0, 1])
    close(found.class_response_time[1], 2e-4, rtol=0.011)


@pytest.mark.parametrize("family", FAMILIES)
def test_ordinary_models_get_no_warning(family):
    assert approximate(**random_models(*FAMILIES[family], count=200)).converged.all()


@pytest.mark.parametrize("family", ["2 classes, single servers", "2 classes, any speedup"])
def test_a_short_search_finds_no_large_error_that_goes_unchecked(family):
    anywhere, unchecked = (
        search.climb(search.FAMILIES[family], doubt, steps=120)[0]
        for doubt in (np.inf, search._verification.WORTH_A_CHECK)
    )
    assert unchecked < 0.03 < anywhere


def test_the_warning_counts_the_entries_of_a_batch():
    with pytest.warns(UserWarning, match="In all, 2 of the 3 entries are off by over 2.5%$"):
        approximate([[2, 96], [0, 96], [2, 97]], **MIXED)

    others = np.random.default_rng(0).uniform(0, 1e-3, (30, 3))
    demands, think = np.r_[MIXED["service_times"], others], [12, 0] + [100] * 30
    doubtful, light = [2, 96] + [9] * 30, [1] + [0] * 31
    with pytest.warns(UserWarning, match="In all, 2 of the 3 entries may be off by over 3%$"):
        approximate([doubtful, light, doubtful], demands, think_time=think)
