"""SciPy's distributions, of both kinds, as service times and as patience."""

import pytest
from models import close
from scipy import stats

import qnumba as qn
from qnumba.simulation._model.shapes import tabulate

needs_newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy 1.16 has them all")


@pytest.mark.parametrize(
    "frozen", [stats.poisson(3, loc=0.1), stats.poisson(3, 0.7), stats.randint(1, 9, loc=0.3)]
)
def test_a_shift_that_is_not_whole(frozen):
    table = tabulate("it", frozen)
    close([table.mean, table.cv], [frozen.mean(), frozen.std() / frozen.mean()], rtol=1e-9)


@needs_newer
@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Uniform(a=1, b=2),
        lambda: stats.Binomial(n=5, p=0.3),
        lambda: stats.make_distribution(stats.poisson)(mu=3),
        lambda: 2 * stats.make_distribution(stats.gamma)(a=2) + 1,
        lambda: stats.exp(stats.Normal()),
    ],
)
def test_the_newer_objects_keep_their_moments(make):
    law = make()
    table = tabulate("it", law)
    close([table.mean, table.cv], [law.mean(), law.standard_deviation() / law.mean()], rtol=1e-5)


@needs_newer
def test_both_kinds_give_one_simulation():
    def run(law):
        model = {"arrival_rate": 0.9, "discipline": "fcfs", "cycles": 20_000}
        return qn.simulate([1], **model, service_distribution={0: law}, patience=law)

    newer, frozen = run(stats.Uniform(a=1, b=3)), run(stats.uniform(1, 2))
    close(newer.response_time, frozen.response_time)
    assert newer.abandon_probability == frozen.abandon_probability > 0
    with pytest.raises(TypeError, match="with its parameters"):
        run(stats.Uniform)
    with pytest.raises(ValueError, match="negative time"):
        run(stats.Normal())
