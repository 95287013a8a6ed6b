"""polars' tables, which have no index. They have a file of their own, as Wine can't load polars."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from models import close

import qnumba as qn

pytestmark = pytest.mark.filterwarnings("error")


def test_a_lone_column_of_text_names_the_rows():
    times = pl.DataFrame({"kind": ["browse", "buy"], "web": [1.0, 3], "app": [2.0, 5]})
    expected = qn.closed_network([3, 1], [[1, 2], [3, 5]], servers=[1, 4]).queue_length
    found = qn.closed_network({"buy": 1, "browse": 3}, times, servers={"app": 4})
    close(found.queue_length, expected)
    assert (found.classes, found.stations) == (("browse", "buy"), ("web", "app"))
    found = qn.closed_network([3, 1], times, servers=pl.DataFrame({"app": [4], "web": [1]}))
    close(found.queue_length[0], expected)


def test_durations_are_not_numbers():
    with pytest.raises(TypeError, match="durations or dates"):
        qn.closed_network(1, pl.DataFrame({"web": np.array([10], "m8[ms]"), "app": [0.08]}))


def test_a_chain():
    counts = pl.DataFrame({"from": ["rain", "sun"], "sun": [5, 9], "rain": [5, 1]})
    chain = qn.dtmc.chain(counts, normalize=True)
    close(qn.dtmc.stationary(chain)[["rain", "sun"]], [1 / 6, 5 / 6])


def test_the_advice_for_a_table_of_moves():
    transitions = pl.DataFrame({"a": [1, 1, 1, 2, 2, 2], "b": [1, 1, 2, 1, 2, 3]})
    with pytest.raises(ValueError, match="if each of its rows is one transition") as error:
        qn.dtmc.chain(transitions, normalize=True)
    advice = re.search(r"give (\S+, \S+\)|\S+\))", str(error.value))[1]
    close(qn.dtmc.absorption(qn.dtmc.chain(eval(advice), normalize=True), 1).mean_time, 9)


def test_a_column_keeps_its_zone():
    at = pl.Series(pd.date_range("2025-01-06 09:00", periods=9, freq="min").to_numpy())
    fit = qn.fit_periods(at.dt.replace_time_zone("America/New_York"), 1, interval="1h", cycle="1D")
    assert fit.arrivals.to_numpy().argmax() == 9
