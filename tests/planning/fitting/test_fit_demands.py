"""``fit_demands``."""

import numpy as np
import pandas as pd
import pytest
from models import close

import qnumba as qn
from tools.fit_coverage import DEMANDS, HARD, demand_coverage, hard_coverage, late_clock, monitoring

CLASSES, STATIONS = ["browse", "buy", "bot"], ["web", "db"]
WILD_LOOKING_JOBS = "a job in one sample of eight, with a cv of 3"  # The worst of the HARD cases


def tables(count=200, **options):
    rates, busy = monitoring(np.random.default_rng(0), count, **options)
    times = pd.date_range("2025-01-01", periods=count, freq="min")
    return pd.DataFrame(rates, times, CLASSES), pd.DataFrame(busy, times, STATIONS)


def test_samples_with_no_noise():
    rates = np.random.default_rng(0).uniform(0, 5, (50, 3))
    servers = np.c_[np.arange(50) % 3 + 1, np.full(50, 2)]
    fit = qn.fit_demands(rates, rates @ DEMANDS / servers + [0.1, 0], servers=servers)
    close(fit.service_times, DEMANDS, atol=1e-12)
    close([fit.background, fit.r_squared], [[0.1, 0], [1, 1]], atol=1e-12)
    assert fit.margin.max() < 1e-9
    alone = qn.fit_demands(rates[:, 0], 0.1 * rates[:, 0], servers=2, background=False)
    close(alone.service_times, [0.2])


def test_names_go_on_to_a_solver():
    fit = qn.fit_demands(*tables(), servers={"db": 2})
    result = qn.open_network({"buy": 1, "bot": 1, "browse": 1}, fit.service_times)
    assert result.stations == fit.stations == tuple(STATIONS) and "browse" in repr(fit)
    close(fit.service_times.db["buy"], 2 * DEMANDS[1, 1], rtol=0.2)
    assert (fit.service_times >= 0).all(axis=None)


def test_tables_are_lined_up_by_time_and_gaps_are_counted():
    rates, busy = tables()
    servers = pd.DataFrame({"db": np.arange(200) % 2 + 1.0}, rates.index)
    rates.iloc[50, 1] = np.nan
    mixed = rates[3:].sample(frac=1, random_state=0), busy[:-4][::-1]
    fit = qn.fit_demands(*mixed, servers=servers[::-1])
    kept = np.setdiff1d(np.arange(3, 196), 50)
    plain = qn.fit_demands(
        rates.values[kept], busy.values[kept], servers=np.c_[np.ones(200), servers][kept]
    )
    close([fit.service_times, fit.margin], [plain.service_times, plain.margin])
    assert (fit.samples, fit.left_out) == (192, 8)


@pytest.mark.parametrize("which", [0, 1])
def test_a_few_wild_samples_hardly_move_it(which):
    data = tables()
    usual = qn.fit_demands(*data)
    data[which].iloc[[20, 21, 90, 91, 92, 170]] *= np.c_[[40, 0, 1000, 7, 3, 0.1]]
    assert (abs(qn.fit_demands(*data).service_times - usual.service_times) <= usual.margin).all(
        axis=None
    )


def test_bursts_of_cheap_jobs_do_not_flatten_a_noisy_fit():
    rng = np.random.default_rng(0)
    rates = rng.uniform(20, 70, 360)
    busy = 0.005 * rates + rng.normal(0.12, 0.07, 360).clip(0)
    rates[::40] = rng.uniform(150, 300, 9)
    close(qn.fit_demands(rates, busy).service_times, [0.005], rtol=0.15)


def test_a_class_that_seldom_runs_is_not_taken_for_a_spike():
    rng = np.random.default_rng(0)
    rates = np.c_[rng.uniform(1, 9, 400), np.arange(400) % 40 == 0]
    fit = qn.fit_demands(rates, rates @ [0.03, 0.5] + rng.normal(0.05, 0.005, 400))
    close(fit.service_times[:, 0], [0.03, 0.5], rtol=0.02)


@pytest.mark.slow
@pytest.mark.long
def test_the_margins_cover_errors_that_last():
    assert 0.9 <= demand_coverage(150, count=360, memory=0.8) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD)
@pytest.mark.long
def test_the_margins_cover_hard_cases(case):
    """At a true 94%, 150 seeds cover under 88% once in 400 times."""
    coverage, error = hard_coverage(case, 150)
    assert coverage >= 0.88
    if case == WILD_LOOKING_JOBS:
        # The fit drops the samples that hold long jobs, so its error is about 3 times as large.
        assert 2.5 < error < 3.5
    else:
        assert error < 1.2


def test_long_jobs_that_look_wild_are_warned_of():
    rates, busy = HARD[WILD_LOOKING_JOBS](np.random.default_rng(0))
    with pytest.warns(UserWarning, match="If they are long jobs.*longer samples"):
        fit = qn.fit_demands(rates, busy)
    assert abs(fit.service_times - 0.001) < fit.margin
    longer = qn.fit_demands(*(each.reshape(-1, 96).mean(1) for each in (rates, busy)))
    assert abs(longer.service_times - 0.001) < longer.margin and longer.service_times > 0.0005


def test_whole_percents():
    rates = np.random.default_rng(0).uniform(50, 400, 1440)
    fit = qn.fit_demands(rates, np.round(3.5e-5 * rates + 0.012, 2))
    assert fit.service_times > 0 and abs(fit.service_times - 3.5e-5) < fit.margin < 5e-5
    flat = qn.fit_demands(rates, np.round(1e-5 * rates + 0.01, 2))
    assert abs(flat.service_times - 1e-5) < flat.margin


@pytest.mark.parametrize("busy", [15, 4])
def test_percentages_from_a_mostly_idle_server(busy):
    rates = np.r_[np.zeros(100 - busy), np.linspace(100, 700, busy)]
    with pytest.raises(ValueError, match="Divide percentages by 100"):
        qn.fit_demands(rates, 100 * (0.001 * rates + 0.004))
    close(qn.fit_demands(rates, 0.001 * rates + 0.004).service_times, [0.001])


@pytest.mark.parametrize("noise", [0, 0.01])
def test_classes_that_move_together_are_named(noise):
    rates, busy = tables()
    rates["buy"] = 0.3 * rates.browse * np.random.default_rng(1).normal(1, noise, 200)
    with pytest.warns(UserWarning, match="'browse', 'buy' rise and fall together"):
        fit = qn.fit_demands(rates, busy)
    assert fit.margin.web["buy"] > 0.05 > fit.margin.web["bot"]


def test_a_steady_class_is_named():
    rates, busy = tables()
    with pytest.warns(UserWarning, match="'bot' hardly changes"):
        assert qn.fit_demands(rates.assign(bot=2), busy).margin.web["bot"] == np.inf


def test_saturation():
    rates, busy = tables()
    with pytest.warns(UserWarning, match="'web' is saturated in ..%.*lighter load"):
        fit = qn.fit_demands(rates, (busy * [1 / busy.web.quantile(0.7), 1]).clip(0, 1))
    close(fit.service_times.web["buy"], DEMANDS[1, 0] / busy.web.quantile(0.7), rtol=0.3)
    with pytest.warns(UserWarning, match="'db' is saturated in nearly every sample"):
        qn.fit_demands(rates, busy.assign(db=1.0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, u: (x, 100 * u), "Divide percentages by 100"),
        (lambda x, u: (x[:2], u[:2]), "don't determine the demands of 3 class"),
        (lambda x, u: (x[:3], u[:3]), "background=False"),
        (lambda x, u: (x[:8], 100 * u[:8]), "Divide percentages by 100"),
        (lambda x, u: (x, u.shift(1, "s")), "no time in common"),
        (lambda x, u: (x, pd.concat([u, u[:1]])), "twice"),
        (lambda x, u: (x.values, u.values[1:]), "different numbers of samples"),
        (lambda x, u: (x - 50, u), "'browse'.* must be finite and not negative"),
        (lambda x, u: (x.reset_index(), u), "set_index"),
        (lambda x, u: (x, u.cumsum()), "counter"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qn.fit_demands(*change(*tables()))


@pytest.mark.parametrize("offset", [0.3, -0.3])
def test_a_clock_that_is_off_by_part_of_a_sample(offset):
    rates, busy = late_clock(np.random.default_rng(0), 3600, offset)
    with pytest.warns(qn.InputWarning, match="neighbouring samples.*over 10 samples or more"):
        fit = qn.fit_demands(rates, busy)
    assert 0.0002 < 0.001 - fit.service_times < fit.margin
    longer = qn.fit_demands(*(each.reshape(-1, 10).mean(1) for each in (rates, busy)))
    assert abs(longer.service_times - 0.001) < longer.margin < 0.0002


@pytest.mark.filterwarnings("error::UserWarning")
def test_one_sample_and_a_short_load_test():
    one = qn.fit_demands(10, {"cpu": 0.5, "disk": 0.2}, background=False)
    close(one.service_times, [0.05, 0.02])
    assert np.isinf(one.margin).all()
    mixes = qn.fit_demands([[10, 0], [5, 5]], [0.2, 0.35], background=False)
    close(mixes.service_times, [[0.02], [0.05]])

    rates = np.linspace(100, 800, 8)
    busy = 0.001 * rates + np.random.default_rng(0).normal(0.05, 0.005, 8)
    steps = qn.fit_demands(rates, busy)
    close([steps.service_times[0], steps.background[0]], np.polyfit(rates, busy, 1))
    assert abs(steps.service_times - 0.001) < steps.margin < 1e-4


def test_the_saturated_steps_of_a_load_test_are_left_out():
    rates = np.linspace(100, 800, 8)
    with pytest.warns(qn.InputWarning, match="saturated in 25%"):
        close(qn.fit_demands(rates, (0.0015 * rates).clip(0, 1)).service_times, [0.0015])


def test_columns_of_zeros():
    rates, busy = tables()
    with pytest.warns(qn.InputWarning, match="utilization of station 'db' is 0 in every sample"):
        qn.fit_demands(rates, busy.assign(db=0))
    with pytest.warns(qn.InputWarning, match="throughput of class 'new' is 0 in every sample"):
        assert qn.fit_demands(rates.assign(new=0), busy).margin.web["new"] == np.inf


def test_a_load_that_is_left_as_background():
    rng = np.random.default_rng(0)
    rates = rng.normal(100, 5, 500)
    seen = rates + rng.normal(0, 10, 500)
    with pytest.warns(qn.InputWarning, match="as background.*background=False"):
        qn.fit_demands(seen, 0.005 * rates)
    close(qn.fit_demands(seen, 0.005 * rates, background=False).service_times, [0.005], rtol=0.03)
