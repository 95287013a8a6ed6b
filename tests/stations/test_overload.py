"""overload="inf" gives an overloaded entry its limits, and solves the rest."""

from functools import partial

import numpy as np
import pytest
from models import close

import qnumba as qn

INF = np.inf
QUEUES = {  # Each can serve 2 jobs in unit time.
    "mmc": partial(qn.mmc, service_rate=0.5, servers=4),
    "fractional": partial(qn.mmc, service_rate=4, servers=0.5),
    "speedup": partial(qn.mmc, service_rate=1, speedup=[3, 2]),
    "ggc": partial(qn.ggc, service_rate=0.5, servers=4, arrival_cv=2),
    "mg1": partial(qn.mg1, mean_service=0.5, second_moment=1),
    "mh1": partial(qn.mh1, service_rates=[4, 1], probabilities=[2 / 3, 1 / 3]),
    "asymmetric_mmc": partial(qn.asymmetric_mmc, service_rates=[0.5, 1.5]),
}


@pytest.mark.parametrize("queue", QUEUES.values(), ids=QUEUES)
def test_one_entry_does_not_spoil_the_rest(queue):
    with pytest.raises(ValueError, match=r"entry \[1\] is unstable.*overload='inf'"):
        queue([1, 2.001, 9])
    table = queue([1, 2.001, 9], overload="inf").to_frame().drop(columns="entry").to_numpy()
    close(table[:1], queue(1).to_frame().to_numpy())
    close(table[1:], [[1, INF, INF, 2, INF, 0, 1, 0, 0]] * 2)


@pytest.mark.parametrize(("arrival", "servers"), [(3, 3), (3, 0), (0, 0)])
def test_distributions(arrival, servers):
    queue = qn.mmc(arrival, 1, servers, overload="inf")
    assert (queue.utilization, queue.waiting_time, queue.throughput) == (1, INF, servers)
    for share in queue.service_level, queue.response_time_cdf, queue.probability:
        assert share([0, 3, 1e9]).tolist() == [0, 0, 0]
    assert queue.waiting_time_quantile(0.1) == queue.response_time_quantile(0.1) == INF


def test_no_servers_and_a_limited_line():
    full = qn.mmc(3, 1, 0, capacity=5, overload="inf")
    assert (full.queue_length, full.loss_probability, full.response_time) == (5, 1, INF)
    hasty = qn.mmc(3, 1, 0, patience=2, overload="inf")
    close([hasty.queue_length, hasty.abandon_probability, hasty.waiting_time], [6, 1, 2])
    close([hasty.response_time_quantile(0.5), hasty.service_level(9)], [2 * np.log(2), 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: qn.erlang_c(2, 1),
        lambda: qn.octave.qsmm1(2, 1),
        lambda: qn.octave.qnos(2, [1]),
        lambda: qn.open_bounds(2, [1]),
    ],
)
def test_it_is_advised_only_where_it_can_be_passed(call):
    with pytest.raises(ValueError, match=r"at least 3( servers)?$"):
        call()
