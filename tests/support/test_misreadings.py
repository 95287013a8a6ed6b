"""Tables that could be read in a wrong way get the right number, or a message that says why not."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models import close

import qnumba as qn

pytestmark = pytest.mark.filterwarnings("error")

CLASSES, STATIONS = ["browse", "buy"], ["web", "app"]
TIMES = pd.DataFrame([[1.0, 2], [3, 5]], CLASSES, STATIONS)
ONE = TIMES.loc["browse"]


def refused(message, kind=ValueError):
    return pytest.raises(kind, match=re.escape(message))


def warned(message):
    return pytest.warns(UserWarning, match=re.escape(message))


@pytest.mark.parametrize("index", [pd.RangeIndex(3), pd.Index([0, 1, 2])])
def test_counting_from_zero_is_a_set_of_labels(index):
    table = pd.DataFrame({"lam": [1, 5, 3], "mu": [2, 6, 10]}, index)
    close(8 * qn.mmc(table.lam.sort_values(), table.mu, 8).utilization, [1 / 2, 3 / 10, 5 / 6])
    close(8 * qn.mmc(table.lam, table.mu.iloc[[2, 0, 1]], 8).utilization, [1 / 2, 5 / 6, 3 / 10])
    for others in ([1, 2, 3], ["x", "y", "z"]):
        close(qn.mmc(table.lam, pd.Series([2, 6, 10], others)).utilization, [1 / 2, 5 / 6, 3 / 10])
    with warned("'2', '0', '1'"):
        qn.mmc(table.lam, pd.Series([10, 10, 10], ["2", "0", "1"]))


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_letter_case_and_spaces(kind):
    result = qn.open_network(0.1, ONE, servers=kind({"App": 4, " WEB": 1}))
    close(result.utilization, [0.1, 0.05])
    assert result.stations == ("web", "app")
    with refused("servers"):
        qn.open_network(0.1, ONE, servers=kind({"App": 4, "app ": 1}))


def test_labels_that_are_partly_or_wholly_different():
    with refused("'web' only in service_times"):
        qn.open_network(0.1, ONE, servers=pd.Series({"App": 2}))
    with warned("service_times ('web', 'app') and of servers ('a', 'b')") as caught:
        found = qn.open_network(0.1, ONE, servers=pd.Series({"a": 1, "b": 4}))
    close(found.utilization, [0.1, 0.05])
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("classes", [CLASSES, [7, 8]])
def test_a_population_on_its_side(classes):
    times = TIMES.set_axis(classes)
    jobs = pd.DataFrame({"now": [5, 2], "later": [6, 3]}, classes)
    with refused("pass its transpose"):
        qn.closed_network(jobs, times)
    expected = qn.closed_network([[5, 2], [6, 3]], times)
    close(qn.closed_network(jobs.T, times).queue_length, expected.queue_length)


def test_other_tables_on_their_sides():
    for columns in (["now", "later"], None):
        with refused("servers has the station names 'web', 'app' on its batch axis"):
            qn.closed_network([1, 2], TIMES, servers=pd.DataFrame(1 + np.eye(2), STATIONS, columns))
    with refused("servers has the class names"):
        qn.closed_network([1, 2], TIMES, servers=pd.Series([1, 2], CLASSES))
    with refused("pass think_time.to_numpy()"):
        qn.closed_network(3, ONE, think_time=ONE)
    with refused("they label another axis of load"):
        qn.erlang_b(TIMES, pd.Series([1, 2], CLASSES))


def test_two_axes_may_have_the_same_names():
    upgrades = pd.DataFrame(1 + np.eye(2), STATIONS, STATIONS)
    found = qn.closed_network(pd.Series([3, 4], STATIONS), ONE, servers=upgrades[::-1])
    close(found.throughput, qn.closed_network([3, 4], [1, 2], servers=1 + np.eye(2)).throughput)
    numbered = ONE.set_axis([1, 2])
    close(qn.closed_network(pd.Series([1, 2], [1, 2]), numbered).class_throughput, [1 / 3, 3 / 7])


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_a_batch_follows_the_first_argument(kind):
    jobs, servers = kind({"mon": 1, "tue": 9}), {"app": pd.Series({"tue": 4, "mon": 1})}
    expected = qn.closed_network([1, 9], ONE, servers={"app": [1, 4]})
    close(qn.closed_network(jobs, ONE, servers=servers).queue_length, expected.queue_length)
    mix = {"buy": kind({"mon": 1, "tue": 9}), "browse": 2}
    found = qn.closed_network(mix, TIMES, servers=servers).to_frame(by="class")
    assert found["entry"].tolist() == ["mon", "mon", "tue", "tue"]
    assert found["servers[app]"].tolist() == [1, 1, 4, 4]


def test_a_speedups_labels_count_jobs():
    rates = pd.Series([1, 1.9, 3.4, 5], [1, 2, 4, 8])
    for call in (
        lambda r: qn.mmc(2, 1, speedup=r),
        lambda r: qn.open_network(2, [1], speedup={0: r}),
    ):
        with refused(".reindex(range(1, 9)).interpolate()"):
            call(rates)
        filled = rates.reindex(range(1, 9)).interpolate()
        expected = call([1, 1.9, 2.65, 3.4, 3.8, 4.2, 4.6, 5]).queue_length
        for same in (filled, filled[::-1], filled.to_dict(), filled.reset_index(drop=True)[::-1]):
            close(call(same).queue_length, expected)
        with warned("taken to be for 1, 2, 3"):
            call(rates.set_axis([10, 11, 12, 13]))


def test_a_position_that_is_another_stations_name():
    times = pd.Series([1.0, 2, 3], [1, 2, 3])
    with warned("the station named 2 is at position 1"):
        qn.closed_network(3, times, speedup={2: [1, 2]})
    found = qn.closed_network(3, times.rename(str), speedup={"2": [1, 2]})
    close(found.queue_length, qn.closed_network(3, times, servers={2: 2}).queue_length)


@pytest.mark.parametrize(
    "times",
    [
        [np.timedelta64(10, "ms"), 0.08],
        [[np.timedelta64(10, "ms"), 0.08]],
        [np.array([10, 80], "m8[ns]"), [0.01, 0.08]],
        {"web": np.timedelta64(10, "ms"), "app": 0.08},
        pd.Series([np.timedelta64(10, "ns"), 0.08], dtype=object),
        [np.datetime64(10, "ns"), 0.08],
    ],
)
def test_durations_are_not_numbers(times):
    with refused("durations or dates", TypeError):
        qn.closed_network(1, times)


def test_xarray():
    expected = qn.closed_network([3, 1], TIMES, servers=[1, 4]).queue_length
    servers = xr.DataArray([4, 1], {"station": ["app", "web"]})
    grid = xr.DataArray(TIMES, dims=["class", "station"])
    found = qn.closed_network({"buy": 1, "browse": 3}, grid, servers=servers)
    close(found.queue_length, expected)
    assert (found.classes, found.stations) == (tuple(CLASSES), tuple(STATIONS))
    bare = grid.drop_vars(["class", "station"])
    with refused("use transpose"):
        qn.closed_network([3, 1], bare, bare.T)
    with warned("for a grid, use xarray.broadcast"):
        qn.erlang_b(xr.DataArray([1, 2], dims="day"), xr.DataArray([1, 2], dims="team"))
    ways = xr.DataArray(["fcfs", "ps"], {"station": ["app", "web"]})
    runs = [
        qn.simulate(ONE, population=2, discipline=d, cycles=9999) for d in (ways, ["ps", "fcfs"])
    ]
    close(runs[0].queue_length, runs[1].queue_length)


def test_chains_from_xarray():
    counts = pd.DataFrame({"sun": [5, 9], "rain": [5, 1]}, ["rain", "sun"])
    for table in xr.DataArray(counts, dims=["from", "to"]), counts.rename(columns=str.title):
        chain = qn.dtmc.chain(table, normalize=True)
        close(qn.dtmc.stationary(chain)[["rain", "sun"]], [1 / 6, 5 / 6])
    close(qn.dtmc.stationary(xr.DataArray(counts / 10)), [1 / 6, 5 / 6])


def test_numbered_states_out_of_order():
    birth, death = pd.Series([1, 2, 3]), pd.Series([6, 4, 5], [3, 1, 2])
    close(qn.ctmc.birth_death(birth, death), qn.ctmc.birth_death([1, 2, 3], [4, 5, 6]))
    with warned("sort them first"):
        qn.dtmc.transient(np.eye(2), 1, pd.Series([0.9, 0.1], [1, 0]))


MOVES = pd.DataFrame({"a": [1, 1, 1, 2, 2, 2], "b": [1, 1, 2, 1, 2, 3]})


def time_from_1(transitions, **options):
    chain = qn.dtmc.chain(transitions, normalize=True, **options)
    return qn.dtmc.absorption(chain, 1).mean_time


@pytest.mark.parametrize("normalize", [False, "all"])
def test_totals_are_known_by_their_values(normalize):
    table = pd.crosstab(MOVES.a, MOVES.b, margins=True, normalize=normalize)
    close([time_from_1(each) for each in (table, table.iloc[::-1, ::-1], table[:-1])], [9] * 3)
    renamed = table.rename(index={"All": "Summe"}, columns={"All": "Summe"})
    with warned("the row 'Summe' and the column 'Summe' hold the totals"):
        close(time_from_1(renamed), 9)
    with warned("if it is no state, leave it out"):
        time_from_1(7 * renamed[:-1])
    close(time_from_1(table, states=[1, 2, 3, "All"]), 14.4)
    table.loc["All", 1] = table.loc[1, "All"] = 0
    assert "All" in qn.dtmc.chain(table, normalize=True).states


def test_totals_in_an_array_and_halves_that_are_no_totals():
    with warned("the row 2 and the column 2 hold the totals"):
        assert len(qn.dtmc.chain([[1, 2, 3], [4, 1, 5], [5, 3, 8]], normalize=True).states) == 3
    halves = pd.DataFrame([[25, 25, 50], [10, 40, 50]], ["a", "b"], ["a", "b", "gone"])
    assert len(qn.dtmc.chain(halves, normalize=True).states) == 3


@pytest.mark.parametrize("transitions", [MOVES, MOVES.to_numpy(), MOVES.values.tolist()])
def test_a_table_of_moves(transitions):
    with refused("if each of its rows is one transition") as error:
        time_from_1(transitions)
    advice = re.search(r"give (\S+, \S+\)|\S+\))", str(error.value))[1]
    close(time_from_1(eval(advice)), 9)


@pytest.mark.parametrize(
    "table", [MOVES[1:], MOVES.set_axis([0, 1], axis=1), MOVES[:2].set_axis(["From", "To"], axis=1)]
)
def test_moves_that_might_be_a_matrix(table):
    with warned("itertuples(index=False)"):
        qn.dtmc.chain(table, normalize=True)


def test_a_diagonal_that_is_not_a_generators():
    moves = [[0, 1, 0.002], [1, 0, 0.5], [1, 2, 0.001]]
    with warned("give map(tuple, transitions)"):
        qn.ctmc.chain(moves)
    close(qn.ctmc.absorption(qn.ctmc.chain(map(tuple, moves)), 0).mean_time, 251_500)
    for chances in ([[0.9, 0.1], [0.2, 0.8]], {"a": {"a": 0.9, "b": 0.1}, "b": {"a": 1}}):
        with warned("use qnumba.dtmc.chain"):
            qn.ctmc.chain(chances)
    with warned("put 0 on the diagonal"):
        qn.ctmc.chain([[-5, 1], [2, -2]])
    for rates in ([[0, 1], [2, 0]], [[-0.33, 0.333], [2, -2]], [(0, 0, 5), (0, 1, 1), (1, 0, 2)]):
        with warnings.catch_warnings(action="error"):
            qn.ctmc.chain(rates)
