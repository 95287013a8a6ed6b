"""Jobs that take several servers or places at once."""

import numpy as np
import pandas as pd
import pytest
from margins import near

import qnumba as qn

LONG = {"discipline": "fcfs", "cycles": 10**6}


def test_jobs_of_one_width_see_fewer_servers():
    result, exact = (
        qn.simulate([1], arrival_rate=1.5, servers=7, slots=3, **LONG),
        qn.mmc(1.5, 1, 2),
    )
    near(result, "class_response_time", exact.response_time)
    near(result, "utilization", [4.5 / 7])
    pools = {"memory": (700, [0])}
    for slots in {"memory": 300}, pd.Series({"memory": 300}):
        result = qn.simulate({"gpu": 1}, arrival_rate=1.5, servers=np.inf, pools=pools, slots=slots)
        near(result, "class_response_time", exact.response_time)
        pool = result.pools["memory"]
        assert (pool.utilization, pool.queue_length) == pytest.approx(
            (4.5 / 7, exact.queue_length), 0.03
        )


def test_two_widths_against_their_chain():
    """A state is the widths of the jobs present, in order."""

    def rule(jobs):
        yield from (
            ((*jobs, width), rate) for width, rate in {1: 1.2, 3: 0.3}.items() if len(jobs) < 7
        )
        for i in np.flatnonzero(np.cumsum(jobs) <= 4):
            yield jobs[:i] + jobs[i + 1 :], 1 / jobs[i]

    chain = qn.ctmc.explore(rule, ())
    shares = qn.ctmc.stationary(chain.matrix)
    model = {"servers": 4, "slots": [[1], [3]], "capacity": 7, **LONG}
    result = qn.simulate([[1], [3]], arrival_rate=[1.2, 0.3], **model)
    counts = [[jobs.count(1), jobs.count(3)] for jobs in chain.states]
    near(result, "queue_length", (shares @ counts)[:, None])


def test_overload_goes_by_what_can_be_packed():
    with pytest.raises(ValueError, match=r"need 6.3 servers .* at most 6 of its 7"):
        qn.simulate([1], arrival_rate=2.1, servers=7, slots=3, **LONG)
    # Between two jobs that take all 16, the 20 or so narrow ones leave most servers idle.
    mixed = {"service_times": [[1], [2]], "servers": 16, "slots": [[1], [16]], **LONG}
    with pytest.raises(ValueError, match=r"need 12.4 servers .* at most 10(\.\d)? of"):
        qn.simulate(**mixed, arrival_rate=[5, 0.23125])
    result = qn.simulate(**mixed, arrival_rate=np.outer([5, 3], [1, 0.04625]), overload="inf")
    assert np.isinf(result.class_response_time).tolist() == [[True, True], [False, False]]
    with pytest.raises(ValueError, match="pool 'p' is overloaded"):
        qn.simulate([1], arrival_rate=2.3, servers=np.inf, pools={"p": (7, [0])}, slots={"p": 3})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"slots": {"big": {"cpu": 9}}},
            "class 'big' has slots=9 at station 'cpu', which has only 8",
        ),
        (
            {"slots": {"p": {"big": 5}}, "pools": {"p": (4, ["cpu"])}},
            "'big' has slots=5 at pool 'p'",
        ),
        ({"slots": 2, "discipline": "ps"}, "station 'cpu', which needs discipline='fcfs'"),
        ({"slots": 2, "discipline": "preemptive"}, "needs discipline='fcfs'"),
        ({"slots": 0}, "slots is 0"),
        ({"slots": 1.5}, "slots is 1.5"),
    ],
)
def test_refusals(options, message):
    times = {"small": {"cpu": 1}, "big": {"cpu": 1}}
    with pytest.raises(ValueError, match=message):
        qn.simulate(times, arrival_rate=[1, 1], servers=8, **LONG | options)
