"""The kinds of seed, and the seed that a result records."""

import numpy as np
import pandas as pd
import pytest

import qnumba as qn

QUEUE = {"service_times": [1], "arrival_rate": 0.5, "cycles": 5000}
TWINS = QUEUE | {"arrival_rate": [0.5, 0.5]}
DAY = QUEUE | {"arrival_rate": [0.2, 0.6, 0.3], "interval": 20}
SOURCES = {
    "None": lambda: None,
    "Generator": lambda: np.random.default_rng(1),
    "SeedSequence": lambda: np.random.SeedSequence(1).spawn(2)[1],
}


def times(model, seed):
    return qn.simulate(**model, seed=seed).class_response_time


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("model", [QUEUE, TWINS, DAY, DAY | {"servers": [[[1]], [[2]]]}], ids=str)
def test_the_recorded_seed_gives_the_same_answer(source, model):
    result = qn.simulate(**model, seed=source())
    assert np.array_equal(times(model, result.seed), result.class_response_time)


@pytest.mark.parametrize("seed", [0, np.int64(7), 7.0, 2**100, np.uint64(2**64 - 1)], ids=str)
def test_one_integer_is_recorded_and_shared(seed):
    result = qn.simulate(**TWINS, seed=seed)
    assert result.seed == seed and type(result.seed) is int
    assert result.class_response_time.tolist() == 2 * [times(QUEUE, int(seed))]


def test_sources_behave_as_in_numpy():
    rng = np.random.default_rng(1)
    first, second = times(QUEUE, rng), times(QUEUE, rng)
    assert first != second and first == times(QUEUE, np.random.default_rng(1))
    sequence = np.random.SeedSequence(1)
    assert times(QUEUE, sequence) == times(QUEUE, sequence)
    assert times(QUEUE, None) != times(QUEUE, None)
    assert np.ptp(times(TWINS, rng)) > 0


@pytest.mark.parametrize(
    "model", [QUEUE, {"service_times": [1, 1], "population": 400, "cycles": 50_000}], ids=str
)
def test_each_entry_is_the_run_of_its_own_seed(model):
    seeds = [3, 2**62, 2**62 + 1]
    result = qn.simulate(**model, seed=seeds)
    assert result.class_response_time.tolist() == [times(model, seed) for seed in seeds]
    assert len(set(result.class_response_time)) == 3
    assert result.seed.tolist() == result.to_frame(by="class").seed.tolist() == seeds


def test_seeds_broadcast_and_line_up_by_name():
    grid = times(QUEUE | {"arrival_rate": [0.3, 0.5]}, [[1], [2], [3]])
    assert grid.shape == (3, 2) and grid[2, 1] == times(QUEUE, 3)
    named = QUEUE | {"arrival_rate": pd.Series({"low": 0.3, "high": 0.5})}
    assert times(named, pd.Series({"high": 3, "low": 1})).tolist() == [grid[0, 0], grid[2, 1]]
    assert np.array_equal(times(DAY, np.array([4, 5])[..., None])[1], times(DAY, 5))


def test_the_errors_of_a_study_are_independent():
    rates = np.linspace(0.3, 0.6, 100)
    errors = times(QUEUE | {"arrival_rate": rates}, np.arange(100)) - 1 / (1 - rates)
    assert 30 <= np.count_nonzero(errors > 0) <= 70


@pytest.mark.parametrize(
    ("model", "seed", "error", "message"),
    [
        (QUEUE, -1, ValueError, "seed is -1"),
        (QUEUE, [1, -1], ValueError, r"seed\[1\] is -1"),
        (QUEUE, [1, 1.5], ValueError, r"seed\[1\] is 1.5"),
        (QUEUE, [1, 2**100], ValueError, r"seed\[1\]"),
        (QUEUE, "1", TypeError, "one Generator"),
        (QUEUE, np.random.SeedSequence(1).spawn(2), TypeError, "one SeedSequence"),
        (TWINS, [1, 2, 3], ValueError, r"seed \(3,\)"),
        (DAY, [1, 2, 3], ValueError, r"periods.*\[\.\.\., None\]"),
    ],
)
def test_bad_seeds(model, seed, error, message):
    with pytest.raises(error, match=message):
        times(model, seed)


def test_a_search_draws_one_seed_for_all_its_runs():
    model = {"arrival_rate": 3, "response_time": 2, "discipline": "fcfs", "precision": 0.05}
    plan = qn.size_network([1], **model, seed=np.random.default_rng(1))
    again = qn.size_network([1], **model, seed=plan.result.seed)
    assert again.result.class_response_time == plan.result.class_response_time
    with pytest.raises(ValueError, match="one seed for all its runs"):
        qn.max_load([1], **model, seed=[1, 2])
