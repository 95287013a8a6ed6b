"""Visits, residence and waiting times, the bottleneck's name, and open distributions."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn

SHOP = {"web": 0.01, "db": 0.02}
RING = [[0.2, 0.8], [1, 0]]
LEAVES = [[0.2, 0.5], [1, 0]]
# Class 0 goes from station 0 to station 1, and mostly comes back as class 1, which returns to it.
SWITCHES = np.zeros((2, 2, 2, 2))
SWITCHES[0, 0, 0, 1] = SWITCHES[1, 0, 1, 1] = SWITCHES[1, 1, 0, 0] = 1
SWITCHES[0, 1, 1, 0], SWITCHES[0, 1, 0, 0] = 0.75, 0.25
TWO = [[0.1, 0.2], [0.3, 0.1]]

RESULTS = {
    "small": lambda: qn.closed_network(5, [1, 2]),
    "visits": lambda: qn.closed_network([3, 0], TWO, [[1, 4], [2, 0]], think_time=1),
    "routing": lambda: qn.closed_network([1, 5], [1, 2], routing=RING),
    "switching": lambda: qn.closed_network([2, 1], TWO, routing=SWITCHES),
    "open": lambda: qn.open_network([0.5, 0.2], TWO, [1, 3], servers=[1, np.inf]),
    "open routing": lambda: qn.open_network([0.5, 0.1], [0.1, 0.2], routing=LEAVES),
    "open switching": lambda: qn.open_network([[0.5, 0], [0, 0]], TWO, routing=0.8 * SWITCHES),
    "overload": lambda: qn.open_network([1, 9], [0.1, 0.2], [0, 2], overload="inf"),
    "mixed": lambda: qn.mixed_network([0.5, 0], [0, 3], TWO, [2, 1], servers=[2, 1]),
    "stuck": lambda: qn.mixed_network([9, 0], [0, 3], TWO, [2, 1], overload="inf"),
    "blocking": lambda: qn.blocking_network([1, 2], 2, RING, population=3),
    "open blocking": lambda: qn.blocking_network([1, 2], 2, LEAVES, arrival_rate=[1, 0]),
}


@pytest.mark.parametrize("solve", RESULTS.values(), ids=RESULTS)
def test_residence_times_add_up(solve):
    result = solve()
    close(result.residence_time.sum(-1), result.class_response_time)
    for measure in result.visits, result.residence_time, result.waiting_time:
        assert measure.shape == result.queue_length.shape and (measure >= 0).all()
    has_flow = np.asarray(result.class_throughput) > 0
    flow = np.asarray(result.class_throughput)[..., None] * result.visits
    close(flow[has_flow], result.throughput[has_flow])


def test_known_values():
    result = qn.open_network(2, [0.1, 0.25, 3], [3, 1, 0.5], servers=[1, 2, np.inf])
    assert result.visits.tolist() == [3, 1, 0.5]
    close(result.waiting_time, [0.15, qn.mmc(2, 4, 2).waiting_time, 0])
    close(result.residence_time[0], 0.75)
    close(qn.closed_network(3, [1, 2], routing=RING).visits, [1, 0.8])
    assert qn.closed_network([3, 0], TWO, [[1, 4], [2, 0]]).visits.tolist() == [[1, 4], [2, 0]]
    assert qn.open_network([5e-324], [1], routing=[[0]]).visits == 1
    assert qn.closed_network(1, [1], speedup={0: [2]}).waiting_time == 0


@pytest.mark.parametrize("model", [{"visits": [[1, 4], [2, 0]]}, {"routing": SWITCHES}], ids=str)
def test_a_simulation_has_them_too(model):
    exact = qn.closed_network([2, 1], TWO, **model)
    found = qn.simulate(TWO, population=[2, 1], **model, cycles=100_000)
    close(found.visits, exact.visits)
    assert (
        abs(found.residence_time - exact.residence_time) <= 2 * found.margin.residence_time
    ).all()


def test_residence_times_are_printed_where_there_are_visits():
    assert "residence_time" not in str(qn.closed_network(5, SHOP))
    for result in (
        qn.closed_network(5, SHOP, {"db": 3}),
        qn.closed_network([5, 6], SHOP, {"db": 3}),
        qn.closed_network([5, 2], TWO, [1, 3]),
        qn.simulate(SHOP, {"db": 3}, population=5, cycles=5000),
    ):
        assert f"{result.residence_time.flat[-1]:.5g}" in str(result)
        assert "residence_time" in result._repr_html_()
        assert "residence_time" not in [*result.to_frame(), *result.to_frame(by="station")]


def test_the_bottlenecks_name():
    assert qn.closed_network(5, SHOP).bottleneck_name == "db"
    assert qn.closed_network(5, SHOP, servers=np.inf).bottleneck_name is None
    position = qn.closed_network(5, [1, 2]).bottleneck_name
    assert position == 1 and type(position) is int
    assert qn.closed_network(5, {("a", 1): 1, ("a", 2): 2}).bottleneck_name == ("a", 2)
    servers = {"web": [1, 1, np.inf], "db": [1, 4, np.inf]}
    batch = qn.closed_network(5, SHOP, servers=servers)
    assert batch.bottleneck_name.tolist() == ["db", "web", None]

    pools = {"threads": ([1, 50], ["web", "db"])}
    simulated = qn.simulate(SHOP, arrival_rate=20, pools=pools, cycles=20_000)
    assert simulated.bottleneck_name.tolist() == ["threads", "db"]


def birth_death(load, rates, count):
    """The first probabilities of a queue that works at these rates, and then at the last."""
    weights = [mp.mpf(1)]
    for n in range(max(count, len(rates))):
        weights.append(weights[-1] * load / rates[min(n, len(rates) - 1)])
    total = sum(weights[:-1]) + weights[-1] / (1 - mp.mpf(load) / rates[-1])
    return [float(weight / total) for weight in weights[:count]]


@given(seeds)
def test_an_open_distribution_against_its_balance_equations(seed):
    rng = np.random.default_rng(seed)
    servers = int(rng.integers(1, 30))
    rates = {0: range(1, servers + 1), 1: [1, 1.8, 1.5], 2: range(1, 200)}
    loads = rng.uniform(0, 0.99, 3) * [servers, 1.5, 20]
    times = np.outer([0.25, 0.375], loads)
    result = qn.open_network([1, 2], times, servers=[servers, 1, np.inf], speedup={1: rates[1]})
    for k, load in enumerate(loads):
        close(result.distribution(k, up_to=40), birth_death(load, rates[k], 41))


def test_distributions_by_name_in_batches_and_cut_short():
    batch = qn.open_network([0, 25], SHOP).distribution("db", 2)
    close(batch, [[1, 0, 0], [0.5, 0.25, 0.125]])
    closed = qn.closed_network(3, [1, 1])
    close(closed.distribution(0, up_to=1), [0.25, 0.25])
    close(closed.distribution(0, up_to=5), [0.25, 0.25, 0.25, 0.25, 0, 0])


@pytest.mark.parametrize(
    ("rate", "up_to", "message"),
    [
        (1, None, r"distribution\('db', up_to=20\)"),
        (1, -1, "up_to"),
        (1, 1.5, "up_to"),
        (1, 10**12, "smaller up_to"),
        ([1, 60], 3, r"'db' in batch entry \[1\] is overloaded"),
    ],
)
def test_what_has_no_distribution(rate, up_to, message):
    with pytest.raises(ValueError, match=message):
        qn.open_network(rate, SHOP, overload="inf").distribution("db", up_to)


def test_bounds_make_the_same_rows_as_a_solution():
    model = {"population": [2, 4], "service_times": SHOP, "servers": {"db": [1, 2]}}
    bounds = qn.closed_bounds(**model)
    both = qn.closed_network(**model).to_frame(by="class").merge(bounds.to_frame(by="class"))
    assert len(both) == 2 and (both.class_throughput <= both.throughput_upper).all()
    assert list(bounds.to_frame())[:2] == ["entry", "throughput_lower"]
    with pytest.raises(ValueError, match="'class'"):
        bounds.to_frame(by="station")


def test_what_is_assumed_is_printed():
    run = {"arrival_rate": 0.1, "cycles": 5000}
    assert "\ndiscipline: ps (processor sharing)\n" in str(qn.simulate([1], **run))
    each = str(qn.simulate(SHOP, discipline={"db": "fcfs"}, **run))
    assert "sharing) at 'web'; fcfs (first come, first served) at 'db'" in each
    assert "discipline" not in str(qn.simulate([1], servers=np.inf, **run))

    assert "approximate" in str(qn.ggc(8, 1, 10, arrival_cv=2))
    assert "approximate" in str(qn.asymmetric_mmc(2, [1, 2, 3]))
    assert "approximate" not in str(qn.mmc(8, 1, 10)) + str(qn.mg1(0.5, 1, 2))


def test_the_classes_of_results_are_exported():
    assert type(qn.closed_bounds(3, [1])) is qn.Bounds
    assert type(qn.throughput_gradient(3, [1])) is qn.ThroughputGradient
    assert type(qn.dtmc.absorption([[0.5, 0.5], [0, 1]])) is qn.Absorption
