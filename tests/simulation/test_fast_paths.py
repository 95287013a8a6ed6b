"""Each fast path is taken where it should be, and only there. Other tests check its answers."""

from unittest import mock

import numpy as np
import pytest

import qnumba as qn
from qnumba.simulation._replay import running as replaying
from qnumba.simulation._run import event_run, running

TWO_STATIONS = {"service_times": [0.3, 0.4], "arrival_rate": 1, "discipline": "fcfs"}


def spy(module, name):
    return mock.patch.object(module, name, wraps=getattr(module, name))


@pytest.mark.parametrize(
    ("changes", "is_line"),
    [
        ({}, True),
        ({"servers": [2, 32]}, True),
        ({"service_cv": [0, 2], "arrival_cv": 0.5}, True),
        ({"service_distribution": {0: [1, 2, 6]}}, True),
        ({"capacity": [np.inf, 2], "blocking": "wait"}, True),
        ({"arrival_rate": np.inf, "capacity": 2, "blocking": "wait"}, True),
        ({"servers": [2, 33]}, False),
        ({"discipline": "ps"}, False),
        ({"visits": [1, 2]}, False),
        ({"capacity": [np.inf, 2]}, False),
        ({"patience": 1}, False),
        ({"arrival_rate": 0, "population": 3}, False),
    ],
    ids=str,
)
def test_a_line_needs_no_events(changes, is_line):
    with spy(running, "run_as_line") as as_line, spy(running, "run_by_events") as by_events:
        qn.simulate(**TWO_STATIONS | changes, cycles=20_000)
    assert (as_line.called, by_events.called) == (is_line, not is_line)


@pytest.mark.parametrize(
    ("changes", "is_plain"),
    [
        ({"discipline": "ps"}, True),
        ({"visits": [1, 2]}, True),
        ({"arrival_rate": 0, "population": 3, "think_time": 1}, True),
        ({"patience": 1}, False),
        ({"replicas": 2}, False),
    ],
    ids=str,
)
def test_a_plain_network_runs_without_the_code_of_the_mechanisms(changes, is_plain):
    with spy(event_run, "_run_steady_state") as run:
        qn.simulate(**TWO_STATIONS | changes, cycles=20_000)
    _, _, extras, _ = run.call_args.args
    assert (extras is None) == is_plain


@pytest.mark.parametrize(
    ("options", "needs_events"),
    [({}, False), ({"servers": 3}, False), ({"capacity": 2}, True), ({"discipline": "ps"}, True)],
    ids=str,
)
def test_a_replay_in_order_needs_no_events(options, needs_events):
    with (
        spy(replaying, "replay_in_order") as in_order,
        spy(replaying, "replay_by_events") as by_events,
    ):
        qn.replay([0, 1, 2], [3, 3, 3], **options)
    assert (by_events.called, in_order.called) == (needs_events, not needs_events)
