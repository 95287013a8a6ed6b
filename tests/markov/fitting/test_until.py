"""How ``ctmc.fit`` reads ``until`` and the subjects."""

import numpy as np
import pandas as pd
import pytest
from models import close

import qnumba as qn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def failure_rate(times, until, subjects=(1, 2, 3, 3), **options):
    """Three disks start, and the last of them fails."""
    states = ["up", "up", "up", "failed"]
    return qn.ctmc.fit(subjects, times, states, exact=True, until=until, **options).matrix[1, 0]


@pytest.mark.parametrize("exact", [True, ()])
def test_a_few_repeated_states_do_not_hide_a_log_of_changes(exact):
    rng = np.random.default_rng(0)
    rows = [(i, 0, "A") for i in range(200)]
    rows += [(i, rng.uniform(1, 5), "A" if i < 20 else "B") for i in range(200)]
    rows += [(i, rng.uniform(6, 9), "A") for i in range(150, 200)]
    with pytest.warns(qn.InputWarning, match="log of changes"):
        qn.ctmc.fit(*zip(*rows, strict=True), exact=exact)


def test_only_one_has_a_year():
    stamps = ["Jan 1 00:00"] * 3 + ["Jan 6 00:00"]
    with pytest.raises(ValueError, match="only one has a year"):
        failure_rate(stamps, "2024-01-11")
    close(failure_rate(pd.Series(stamps) + " 2024", "2024-01-11"), 0.04)
    close(failure_rate(stamps, "Jan 11"), 0.04)
    with pytest.warns(qn.InputWarning, match="28 days or 29"):
        failure_rate(stamps, "Mar 1")


@pytest.mark.parametrize(
    ("times", "until", "hours"),
    [
        (["00:00"] * 3 + ["05:00"], "24:00", 53),
        (["09:00"] * 3 + ["14:00"], {1: "24:00", 2: "12:00", 3: "24:00"}, 23),
        (["20:00"] * 3 + ["24:00"], "24:00", 12),
        (["10:00", "22:30", "23:00", "01:00"], "03:00", 23.5),
    ],
)
def test_a_time_of_day(times, until, hours):
    close(failure_rate(times, until, unit="h"), 1 / hours)


def test_names_of_zones_are_compared():
    stamps = ["2024-01-01 09:00 EST"] * 3 + ["2024-01-06 09:00 EST"]
    close(failure_rate(stamps, "2024-01-11 09:00 EST"), 0.04)
    with pytest.warns(qn.InputWarning, match="time is in EST and until is in PST"):
        failure_rate(stamps, "2024-01-11 06:00 PST")


@pytest.mark.parametrize("container", [list, pd.Series])
@pytest.mark.parametrize("names", [[1, 2, 3, 4], [*"abcd"]])
def test_a_series_by_subject_that_is_as_long_as_the_log(names, container):
    until = pd.Series([20, 30, 10, 99], names)[::-1]
    subjects = container([*names[:3], names[2]])
    close(failure_rate(container([0, 0, 0, 5]), until, subjects), 1 / 55)


def test_a_series_whose_labels_fit_both_rows_and_subjects():
    times, subjects = pd.Series([0, 0, 0, 5]), [2, 1, 0, 0]
    close(failure_rate(times, pd.Series([20, 30, 10, 10]), subjects), 1 / 55)
    until = pd.Series([10, 20, 30, 99])
    with pytest.warns(qn.InputWarning, match=r"to_dict\(\).*to_numpy\(\)"):
        close(failure_rate(times, until, subjects), 1 / 35)
    close(failure_rate(times, until.to_numpy(), subjects), 1 / 35)
    close(failure_rate(times, until.to_dict(), subjects), 1 / 55)


def test_long_ids_stay_apart_beside_a_missing_one():
    ids = [2**60 + 1, 2**60 + 2, 2**60 + 3, 2**60 + 3, None]
    columns = [0, 0, 0, 5, 1], ["up", "up", "up", "failed", "up"]
    for subjects in ids, pd.Series(ids, dtype="Int64"), pd.array(ids, dtype="UInt64"):
        close(qn.ctmc.fit(subjects, *columns, exact=True, until=10).matrix[1, 0], 0.04)
    with pytest.warns(qn.InputWarning, match="may have merged.*Int64"):
        qn.ctmc.fit(np.array(ids, float), *columns, exact=True, until=10)
