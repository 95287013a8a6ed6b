"""What a network's result prints, and its frames."""

import inspect

import numpy as np
import pytest
from models import close

import qnumba as qn

TIMES = {
    "browse": {"users": 5, "app": 0.03, "db": 0.008},
    "buy": {"users": 10, "app": 0.08, "db": 0.04},
}
SHOP = {"service_times": TIMES, "population": [225, 75], "servers": {"users": np.inf, "app": 4}}


def tables(result):
    """Each printed table, as rows of words."""
    text = repr(result).partition("\n")[2]
    return [[line.split() for line in table.splitlines()] for table in text.split("\n\n")]


def test_classes_come_first_and_then_stations_totals():
    result = qn.closed_network(**SHOP)
    classes, stations, details = tables(result)
    assert classes[0] == [
        "class",
        "class_throughput",
        "class_response_time",
        "without_delay_stations",
    ]
    waited = result.class_response_time[0] - 5
    assert classes[1][0] == "browse" and classes[1][2:] == [f"{waited + 5:.5g}", f"{waited:.5g}"]
    busy = [f"{total:.5g}" for total in result.utilization.sum(0)[1:]]
    assert [row[1] for row in stations[1:]] == ["-", *busy]
    assert len(details) == 7 and details[1][:3] == ["browse", "users", "-"]


@pytest.mark.parametrize("solve", [qn.closed_network, lambda **m: qn.simulate(**m, precision=0.1)])
def test_totals(solve):
    result = solve(**SHOP | {"servers": {"users": np.inf, "app": [2, 4]}})
    close(result.station_utilization, result.utilization.sum(1))
    frame = result.to_frame(by="station")
    assert frame["station"].tolist() == ["users", "app", "db"] * 2
    assert frame["servers[app]"].tolist() == [2] * 3 + [4] * 3
    close(frame["utilization"], result.station_utilization.ravel())
    close(frame["response_time"] * frame["throughput"], result.queue_length.sum(1).ravel())
    frame = result.to_frame(by="class")
    assert frame["class"].tolist() == ["browse", "buy"] * 2
    close(frame["class_response_time"], result.class_response_time.ravel())
    with pytest.raises(ValueError, match="by is 'stations'"):
        result.to_frame(by="stations")


def test_totals_of_one_class_and_of_an_overload():
    result = qn.open_network([0.25, 2], [1, 0.25], overload="inf")
    close(result.station_utilization, result.utilization)
    assert result.to_frame(by="class")["arrival_rate"].tolist() == [0.25, 2]
    frame = qn.open_network([2, 0], [[1, 0], [1, 1]], [1, 0], overload="inf").to_frame(by="station")
    assert frame["response_time"].tolist() == [np.inf, 0]


def test_a_small_batch_has_a_row_for_each_entry():
    entries = tables(qn.closed_network([1, 2], [1, 1]))[0]
    assert entries[0] == ["entry", "population", "class_throughput", "class_response_time"]
    assert entries[1:] == [["0", "1", "0.5", "2"], ["1", "2", "0.66667", "3"]]
    queues = tables(qn.mmc(1, 2, [1, 2]))[0]
    assert [row[:3] for row in queues] == [
        ["entry", "servers", "utilization"], ["0", "1", "0.5"], ["1", "2", "0.25"]
    ]  # fmt: skip
    assert "median" in repr(qn.closed_network(np.arange(99), [1, 1]))


def test_quantiles_that_pair_with_classes():
    result = qn.simulate([[1], [2]], population=[1, 1], think_time=3, cycles=9999)
    with pytest.warns(UserWarning, match=r"pass \[\[0.5\], \[0.99\]\]; .* \{0: 0.5, 1: 0.99\}"):
        paired = result.response_time_quantile([0.5, 0.99])
    close(result.response_time_quantile([[0.5], [0.99]]).diagonal(), paired)
    close(result.response_time_quantile({0: 0.5, 1: 0.99}), paired)


@pytest.mark.parametrize("module", [qn, qn.plot, qn.dtmc, qn.ctmc, qn.examples, qn.octave])
def test_help_is_short_and_has_no_internals(module):
    assert dir(module) == sorted(module.__all__)
    for each in filter(inspect.isfunction, (getattr(module, name) for name in dir(module))):
        signature = inspect.signature(each)
        parts = *signature.parameters.values(), signature.return_annotation
        assert max(len(str(part)) for part in parts) < 80, each
