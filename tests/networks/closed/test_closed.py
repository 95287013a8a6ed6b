import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given
from models import close, closed_model, seeds

import qnumba as qn

FARM = qn.examples.compute_farm()
DEMANDS, THINK = FARM["service_times"], FARM["think_time"]


@pytest.mark.parametrize("method", ["exact", "mva"])
def test_the_papers_farm(method):
    close(qn.closed_network(**FARM, method=method).system_throughput, 0.005379281942545114)


@given(seeds)
def test_mva_against_the_textbook(seed):
    jobs, demands, think = closed_model(seed)
    result = qn.closed_network(jobs, demands, think_time=think, method="mva")
    throughput, queues = reference.mva(jobs, demands, think)
    close(result.class_throughput, throughput)
    close(result.queue_length, queues)


@given(seeds)
def test_littles_law_and_the_population_balance(seed):
    jobs, service, think = closed_model(seed)
    rng = np.random.default_rng(seed)
    visits = rng.integers(0, 4, service.shape) / 2
    servers = rng.choice([1, np.inf], service.shape[1])
    r = qn.closed_network(jobs, service, visits, servers=servers, think_time=think + 0.1)
    close(r.queue_length, r.throughput * r.response_time)
    close(r.queue_length.sum(1) + r.class_throughput * (think + 0.1), jobs)
    close(r.class_response_time, (r.response_time * visits).sum(1))
    close(r.utilization, r.throughput * service)
    close(r.response_time[:, servers > 1], (service * (r.throughput > 0))[:, servers > 1])


@pytest.mark.parametrize(
    "jobs", [[40, 90], [9, 3, 33], [0, 70, 0], [1, 1, 1, 1, 1, 1, 1], [8, 8, 7]]
)
def test_shapes_that_stress_the_sweep(jobs):
    _, demands, think = closed_model(1, classes=len(jobs))
    result = qn.closed_network(jobs, demands, think_time=think, method="mva", workers=3)
    close(result.queue_length, reference.mva(jobs, demands, think)[1])


@pytest.mark.parametrize(("total", "classes"), [(70, 2), (37, 3), (11, 4), (5, 6)])
def test_a_shared_pass_equals_separate_solves(total, classes):
    _, demands, think = closed_model(2, classes=classes)
    mixes = np.random.default_rng(0).permutation(qn.population_mixes(total, classes))
    mixes = np.r_[mixes, mixes[:3], mixes[:9] // 2, 0 * mixes[:1]]
    shared = qn.closed_network(mixes, demands, think_time=think, method="mva")
    copies = np.tile(demands, (len(mixes), 1, 1))
    apart = qn.closed_network(mixes, copies, think_time=think, method="mva")
    close(shared.queue_length, apart.queue_length)


def test_far_apart_populations_are_not_given_one_lattice():
    result = qn.closed_network(100_000 * np.eye(3), DEMANDS, method="mva")
    close(result.system_throughput, 1 / DEMANDS.max(1))


@pytest.mark.parametrize("method", ["mva", "schweitzer"])
@pytest.mark.parametrize("population", [[60, 90, 150], qn.population_mixes(120, 3)])
def test_results_do_not_depend_on_workers(method, population):
    model = FARM | {"population": population, "method": method}
    one, *others = (qn.closed_network(**model, workers=w) for w in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other.queue_length, one.queue_length)


@pytest.mark.parametrize("method", ["mva", "schweitzer"])
def test_every_argument_broadcasts(method):
    rng = np.random.default_rng(0)
    jobs, service = rng.integers(0, 9, (4, 1, 3, 2)), rng.random((2, 1, 2, 5))
    servers, think = rng.choice([1, np.inf], (2, 1, 5)), rng.random((3, 2))
    batch = qn.closed_network(jobs, service, servers=servers, think_time=think, method=method)
    assert batch.utilization.shape == (4, 2, 3, 2, 5)
    for i, j, k in np.ndindex(4, 2, 3):
        model = {"servers": servers[j, 0], "think_time": think[k], "method": method}
        one = qn.closed_network(jobs[i, 0, k], service[j, 0], **model)
        close(batch.response_time[i, j, k], one.response_time)
        assert batch.bottleneck[i, j, k] == one.bottleneck


def test_one_class_has_no_class_axis():
    jobs = np.array([[30, 0, 7], [1, 30, 2]])
    curve = qn.closed_network(jobs, DEMANDS[0], think_time=50)
    assert curve.queue_length.shape == (2, 3, 7)
    for place, n in np.ndenumerate(jobs):
        one = qn.closed_network(int(n), DEMANDS[0], think_time=50)
        assert isinstance(one.class_throughput, float)
        close(one.queue_length, reference.mva([n], DEMANDS[:1], [50])[1][0])
        close(curve.queue_length[place], one.queue_length)


def test_ten_million_jobs_in_a_balanced_network():
    n = 10**7
    close(qn.closed_network(n, [2, 2, 2]).class_throughput, n / (2 * (n + 2)), rtol=1e-9)


@pytest.mark.parametrize("method", ["exact", "mva", "schweitzer"])
def test_empty_things_are_ordinary(method):
    empty = qn.closed_network([0, 0], np.zeros((2, 3)), method=method)
    assert not empty.response_time.any() and empty.system_throughput == 0
    idle = qn.closed_network([3, 0], [[1, 0, 5], [0, 0, 0]], [[1, 1, 0], [1, 1, 1]], method=method)
    close(idle.queue_length, [[3, 0, 0], [0, 0, 0]])
    nowhere = qn.closed_network([4, 2], np.empty((2, 0)), think_time=2, method=method)
    close(nowhere.class_throughput, [2, 1])
    assert nowhere.bottleneck == -1
    assert qn.closed_network(np.empty((0, 3)), DEMANDS, method=method).throughput.shape == (0, 3, 7)
    assert qn.closed_network([1, 2], np.empty((0, 2, 4)), method=method).bottleneck.shape == (0,)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_time_does_not_matter(scale):
    scaled = qn.closed_network([6, 9, 15], DEMANDS * scale, think_time=THINK * scale)
    close(
        scaled.queue_length, qn.closed_network([6, 9, 15], DEMANDS, think_time=THINK).queue_length
    )


def test_a_delay_station_is_never_the_bottleneck():
    assert qn.closed_network(9, [50.0, 1, 2], servers=[np.inf, 1, 1]).bottleneck == 2


def test_results_are_frozen_picklable_and_independent_of_their_inputs():
    for demands, jobs in ((DEMANDS[0].copy(), 5), (DEMANDS.copy(), [2, 1, 3])):
        expected = qn.closed_network(jobs, demands).queue_length
        result = qn.closed_network(jobs, demands)
        demands[...] = 0
        close(pickle.loads(pickle.dumps(result)).queue_length, expected)
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.utilization = 0


def test_tables():
    result = qn.closed_network(**FARM)
    assert "system throughput 0.0053793" in str(result)
    assert result._repr_html_().count("<tr>") == 1 + 3 + 1 + 7 + 1 + 21
    frame = result.to_frame().set_index(["class", "station"])
    assert frame.queue_length[2, 4] == result.queue_length[2, 4]
    curve = qn.closed_network([1, 2, 3], pd.Series([1, 2]))
    assert "population" in str(curve)
    assert list(curve.to_frame())[:2] == ["entry", "station"]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"population": 300}, ValueError, "one number for each class"),
        ({"population": [1, 2]}, ValueError, r"population has shape \(2,\)"),
        ({"population": [1, 2.5, 3]}, ValueError, r"population\[1\] is 2.5"),
        ({"population": [1, -2, 3]}, ValueError, r"population\[1\] is -2"),
        ({"population": "many"}, TypeError, "population must hold real numbers"),
        ({"population": np.ones((4, 3)), "think_time": np.ones((5, 3))}, ValueError, "broadcast"),
        ({"think_time": [0, np.nan, 0]}, ValueError, r"think_time\[1\] is nan"),
        ({"service_times": DEMANDS * np.inf}, ValueError, r"service_times\[0, 0\] is inf"),
        ({"service_times": DEMANDS * 1j}, TypeError, "real numbers"),
        ({"service_times": [[1, 2], [3]]}, ValueError, "ragged"),
        ({"service_times": 1.0}, ValueError, "stations"),
        ({"service_times": DEMANDS * 1e300}, ValueError, "unit of time"),
        (
            {"visits": 0, "think_time": [[1, 1, 1], [1, 0, 1]]},
            ValueError,
            r"class 1 in batch entry \[1\]",
        ),
        ({"visits": [1, 2]}, ValueError, "visits has shape"),
        ({"visits": np.ma.masked_less(DEMANDS, 20)}, ValueError, "masked"),
        ({"servers": 0}, ValueError, "servers is 0"),
        ({"servers": 2, "method": "mva"}, ValueError, "'mva' can't take multi-server"),
        ({"method": "guess"}, ValueError, "choose from"),
        ({"tol": 0}, ValueError, "tol is 0"),
        ({"workers": 0}, ValueError, "workers is 0"),
        ({"workers": 1.5}, TypeError, "workers"),
        ({"progress": "yes"}, TypeError, "progress"),
        (
            {"population": [10**5] * 3, "method": "mva"},
            ValueError,
            r"1e\+15 lattice.*schweitzer.*QNUMBA_MAX",
        ),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        qn.closed_network(**FARM | change)


def test_limits_can_be_moved(monkeypatch):
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "0.1")
    with pytest.raises(ValueError, match="too large"):
        qn.closed_network([500] * 3, DEMANDS, method="mva")
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "soon")
    with pytest.raises(ValueError, match="positive number"):
        qn.closed_network([500] * 3, DEMANDS, method="mva")


def test_progress(capsys):
    qn.closed_network(**FARM)
    assert not capsys.readouterr().err
    qn.closed_network(**FARM, progress=True)
    assert "100%" in capsys.readouterr().err


def test_population_mixes():
    mixes = qn.population_mixes(300, 3)
    assert len(np.unique(mixes, axis=0)) == len(mixes) == 45_451
    assert mixes.min() == 0 and (mixes.sum(1) == 300).all()
    assert qn.population_mixes(5, 2, step=2).tolist() == [[0, 5], [2, 3], [4, 1]]
    assert qn.population_mixes(7, 1).tolist() == [[7]]
    with pytest.raises(ValueError, match="larger step"):
        qn.population_mixes(10**6, 5)
