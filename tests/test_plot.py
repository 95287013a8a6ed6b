import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from models import close

import qnumba as qn

FARM = qn.examples.compute_farm()


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.gcf().canvas.draw()
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_population_mix(ax):
    mixes = qn.population_mixes(12, 3)
    assert qn.plot.population_mix(mixes, mixes[:, 0] ** 2, label="square", ax=ax) is ax
    close(ax.collections[0].get_array().data, mixes[:, 0] ** 2)
    assert ax.figure.axes[1].get_ylabel() == "square"
    assert ax.lines[0].get_xydata().tolist() == [[1, 0]] and "12 in class 0" in legend(ax)[0]
    places = np.array([text.get_position() for text in ax.texts])
    assert len(places) > 2 and places.min() > 0.05 and places.sum(1).max() < 0.95


def test_curves(ax):
    assert qn.plot.throughput_curve([3, 1, 2], [1, 1], ax=ax) is ax
    close(ax.lines[0].get_xydata(), [[1, 1 / 2], [2, 2 / 3], [3, 3 / 4]])
    several = qn.plot.response_time_curve([[1, 1], [2, 2]], np.ones((2, 2)), think_time=1)
    assert legend(several)[2:] == ["class 1, exact", "class 1, bounds"]


def test_a_curve_fills_its_axes_and_may_be_approximate(ax):
    users, model = np.linspace(0.5, 30, 9), {"think_time": 20, "method": "approximate"}
    qn.plot.response_time_curve(users, [1, 2], **model, ax=ax)
    expected = qn.closed_network(users, [1, 2], **model).class_response_time
    close(ax.lines[0].get_ydata(), expected)
    assert legend(ax) == ["approximate"]
    assert legend(qn.plot.throughput_curve([1, 2], [1, 2], bounds=False)) == ["exact"]
    wide = qn.plot.response_time_curve([[1, 1], [20, 20]], np.eye(2) + 0.1, think_time=20)
    assert wide.get_ylim()[1] < 1.5 * max(line.get_ydata().max() for line in wide.lines)


@pytest.mark.parametrize("solve", [qn.closed_network, qn.simulate])
def test_a_delay_station_has_no_bar(solve, ax):
    qn.plot.utilization(solve(population=40, service_times=[20, 1], servers=[np.inf, 1]), ax=ax)
    close([bar.get_height() for bar in ax.patches], [0, 1], atol=0.01)
    assert ax.get_ylim()[1] < 1.1 and ax.texts[0].get_text().startswith("delay, with")


def test_the_farm_with_names():
    named = qn.closed_network(**qn.examples.compute_farm(named=True))
    close(named.queue_length, qn.closed_network(**FARM).queue_length)
    assert named.stations[named.bottleneck] == "tape 1"


def test_utilization(ax):
    result = qn.closed_network(**FARM)
    assert qn.plot.utilization(result, names="abcdefg", ax=ax) is ax
    close([bar.get_height() for bar in ax.patches], result.utilization.ravel(), rtol=1e-9)
    assert legend(ax) == ["class 0", "class 1", "class 2"]


def test_distributions_and_transients(ax):
    assert qn.plot.distribution([[0.5, 0.5], [0.1, 0.9]], names=["a", "b"], ax=ax) is ax
    assert legend(ax) == ["a", "b"]
    close(qn.plot.transient([1, 0], [[0.7, 0.3], [1, 0]]).lines[1].get_ydata(), [0, 0.3])


@pytest.mark.parametrize(
    "call",
    [
        lambda: qn.plot.population_mix(qn.population_mixes(3, 2), np.ones(4)),
        lambda: qn.plot.population_mix([[1, 1, 1], [2, 1, 0], [0, 0, 9]], np.ones(3)),
        lambda: qn.plot.throughput_curve(3, [1, 1]),
        lambda: qn.plot.utilization(qn.closed_network([1, 2], [1, 1])),
        lambda: qn.plot.distribution([0.5, 0.5], names=["a", "b"]),
        lambda: qn.plot.transient([0, 1], np.eye(3)),
    ],
)
def test_bad_input(call):
    with pytest.raises(ValueError, match=r"must|needed|batch"):
        call()


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        qn.mmc(1, 2).to_frame()
    with pytest.raises(ImportError, match="pip install matplotlib"):
        qn.plot.distribution([1])


def test_names_come_from_the_model_and_stay_text(ax):
    names = ["_first", "$\\notmath$", "third"]
    shown = ["_first", "\\$\\notmath\\$", "third"]
    times = pd.DataFrame(np.eye(3) + 1, names, names[::-1])
    qn.plot.utilization(qn.closed_network([1, 2, 3], times), ax=ax)
    assert legend(ax) == shown == [tick.get_text() for tick in ax.get_xticklabels()][::-1]
    curves = qn.plot.throughput_curve(dict.fromkeys(names, np.arange(1, 4)), times)
    assert legend(curves)[::2] == [f"{name}, exact" for name in shown]
    chain = qn.ctmc.chain(times)
    for other in (
        qn.plot.transient([0, 1], qn.ctmc.transient(chain, [0, 1], "third")),
        qn.plot.distribution(times / 4),
    ):
        assert legend(other) == shown
        other.figure.canvas.draw()
    mixes = pd.DataFrame(qn.population_mixes(2, 3), list("abcdef"), names)
    heat = qn.plot.population_mix(mixes, mixes["third"][::-1], label=names[1])
    close(heat.collections[0].get_array().data, mixes["third"])
    assert shown[1] in heat.get_ylabel()


def test_a_day(ax):
    calls = pd.Series([1, 3, 1], ["09:00", "$10$", "11:00"])
    day = qn.mmc(calls, 0.5, [4, 5, 3], interval=[1, 1, 2])
    assert qn.plot.day(day, 0.5, ax=ax) is ax
    load, servers, level = (each.get_data() for each in (*ax.patches, *ax.figure.axes[1].patches))
    close(
        [load.values, servers.values, level.values], [2 * calls, [4, 5, 3], day.service_level(0.5)]
    )
    assert load.edges.tolist() == [0, 1, 2, 4] and len(legend(ax)) == 3
    assert [each.get_text() for each in ax.get_xticklabels()] == ["09:00", r"\$10\$", "11:00"]
    with pytest.raises(ValueError, match="one day"):
        qn.plot.day(qn.mmc(1, 2))
