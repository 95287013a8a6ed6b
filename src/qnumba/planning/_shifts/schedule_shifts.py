"""``schedule_shifts``."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import Rule, number
from qnumba._support.containers import ByPeriod, LabelledArray, dimensions
from qnumba._support.dates.period_labels import time_order
from qnumba._support.extras import optional
from qnumba._support.labels import Labels
from qnumba._support.tables import Columns, Tabular
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.planning._integer_programme import milp, solver_prices

from .shifts import SHIFT, Shifts, check_shifts

_REQUIRED = Rule(0.0, 1e6, False, "from 0 to 1,000,000")
_WHOLE = 1e-6  # The solver's tolerance
_FREE = 1e-4  # The least cost that the solver is given
_FEW_PERIODS = 50
_MOST_NODES = 200  # Of the search. A limit on time would make the answer depend on the machine.


@dataclass(frozen=True, repr=False, eq=False)
class Schedule(Tabular, ByPeriod):
    """People on shifts, who between them cover every period.

    Pass it as ``servers`` to ``mmc``, ``simulate`` or ``replay``. Its periods keep their labels.

    Attributes
    ----------
    people : of int
        For a table, those on each row. For a length, those who start in each period; several
        lengths add a first axis.
    servers : (periods,) of int
        Those at work in each period, in the order given.
    cost : float
    optimal : bool
        Whether it is proved that no schedule costs less.
    periods : tuple or None
        The labels of the periods.
    """

    people: Ints
    servers: Ints
    cost: float
    optimal: bool
    periods: tuple[Hashable, ...] | None
    _used: dict[str, Any]  # The columns of the shifts that anybody is on

    def to_frame(self, names: bool = True) -> Any:
        """Return a pandas frame with a row for each shift that anybody is on, in order of time.

        It has the ``shift``'s name or place, its ``start``, the ``periods`` that it works, its
        ``people``, and their ``cost``. With ``names=False`` the first two are places.
        """
        columns = dict(self._used)
        places = columns.pop("places")
        return optional("pandas", "pandas").DataFrame(columns | ({} if names else places))

    def __len__(self) -> int:
        """Return the number of periods."""
        return self.servers.size

    def _as_table(self) -> LabelledArray:
        return LabelledArray(self.servers, (self.periods,))

    def _title(self) -> str:
        proof = "proved" if self.optimal else "not proved"
        shifts = f"{self.people.sum():,} shifts"
        return f"Schedule of {shifts} at a cost of {self.cost:.6g}, {proof} cheapest"

    def _names(self) -> Labels:
        labels = Labels()
        labels.name_axis("start", "required", tuple(self._used["start"]))
        return labels

    def _tables(self) -> list[Columns]:
        shown = {name: self._used[name] for name in ("periods", "people")}
        names = np.fromiter(self._used[SHIFT], object)
        return [Columns(("start",), {SHIFT: names} | shown)]


def schedule_shifts(
    required: Values, shifts: Any, *, cost: Values | None = None, periodic: bool = False
) -> Schedule:
    """Find the cheapest people on shifts who give every period the servers that it needs.

    Parameters
    ----------
    required : (periods,)
        As from ``servers_needed``. A fraction is rounded up. Any labels are kept.
    shifts
        A length in periods, or a list or dict of them, each free to start in any period; or a
        table of 0 and 1, with a row for each shift and a column for each period.
    cost : (shifts,), optional
        Of one person on each length or row. By default it is the periods worked.
    periodic : bool
        Whether a shift of a given length may run over the end into the start.

    Notes
    -----
    This is an integer programme, for SciPy's ``milp``. Its search is limited in steps and not in
    time, so one call has one answer.

    Examples
    --------
    >>> schedule = qn.schedule_shifts([1, 3, 4, 2], 2)
    >>> schedule.people.tolist(), schedule.servers.tolist(), schedule.cost
    ([1, 2, 2, 0], [1, 3, 4, 2], 10.0)
    """
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic is {periodic!r}; give True or False")
    labels = Labels()
    labels.has_periods = True
    needs = np.ceil(labels.checked("required", required, _REQUIRED, ()) - _WHOLE).clip(0)
    if needs.ndim != 1 or not needs.size:
        raise ValueError(
            f"required has shape {needs.shape}; it must be one number for each period. For a table "
            "with a row for each day, give numpy.ravel(required)"
        )
    order = np.arange(needs.size)[time_order(labels, np.ones(needs.size))]
    choices = check_shifts(shifts, cost, labels, order, bool(periodic))
    if (bare := (choices.works.sum(1) == 0) & (needs[order] > 0)).any():
        period = int(order[bare.argmax()])
        raise ValueError(
            f"no shift covers the period {labels.label(-1, period)}, which needs "
            f"{number(needs[period])}; add one that does"
        )
    people, optimal = _cheapest(choices, needs[order])
    if not (is_table := dimensions(shifts) > 1):
        people = _within_hours(choices, people, needs[order] > 0)
    back, names = order.argsort(), labels.names(-1)
    servers = (choices.works @ people).astype(np.int64)[back]
    shaped = people.reshape(choices.shape)
    shaped = shaped if is_table else shaped[..., back]
    used = _used_shifts(choices, people, order, labels)
    return Schedule(
        shaped, servers, float(choices.costs @ people), optimal, names and tuple(names), used
    )


def _cheapest(shifts: Shifts, needs: Floats) -> tuple[Ints, bool]:
    """Fractions of people are allowed first, since mostly none are wanted."""
    from scipy import optimize

    worked = shifts.works.sum(0)
    costs = solver_prices(shifts.costs)
    # A free shift would take any number of people.
    costs = np.where(costs > _FREE, costs, _FREE * worked / worked.max(initial=1))
    works = shifts.works.copy()
    works.indices, works.indptr = works.indices.astype(np.int32), works.indptr.astype(np.int32)
    problem = {
        "c": costs,
        "constraints": optimize.LinearConstraint(works, needs),
        "bounds": optimize.Bounds(0, needs.max() * (worked > 0)),
    }
    people = np.ceil(needs.max() * (worked > 0)).astype(np.int64)  # This would do.
    options = {"node_limit": _MOST_NODES, "mip_rel_gap": 0}
    for whole in 0, 1:
        is_quick = not whole or needs.size <= _FEW_PERIODS
        found = milp(problem | {"integrality": whole, "options": options}, is_quick)
        if found.x is None:
            break
        people = np.ceil(found.x - _WHOLE).astype(np.int64)
        if abs(people - found.x).max() <= _WHOLE:
            return people, found.status == 0
    return people, False


def _within_hours(shifts: Shifts, people: Ints, is_needed: Any) -> Ints:
    """Of schedules that cost the same, prefer one whose shifts don't reach into closed hours."""
    count, lengths, moved = is_needed.size, shifts.works.sum(0).astype(np.int64), 0 * people
    for shift in np.flatnonzero(people):
        row, start, length = shift - shifts.starts[shift], shifts.starts[shift], lengths[shift]
        for step, dropped, gained in (1, 0, length), (-1, length - 1, -1):
            while (
                lengths[row + (start + step) % count]
                and 0 <= start + step < count
                and not is_needed[(start + dropped) % count]
                and is_needed[(start + gained) % count]
            ):
                start += step
        moved[row + start] += people[shift]
    return moved


def _used_shifts(shifts: Shifts, people: Ints, order: Ints, labels: Labels) -> dict[str, Any]:
    used = np.flatnonzero(people)
    used = used[shifts.starts[used].argsort(kind="stable")]
    places = {SHIFT: shifts.kinds[used], "start": order[shifts.starts[used]]}
    return {
        SHIFT: [labels.label(SHIFT, i) for i in places[SHIFT].tolist()],
        "start": [labels.label(-1, i) for i in places["start"].tolist()],
        "periods": shifts.works.sum(0)[used].astype(np.int64),
        "people": people[used],
        "cost": people[used] * shifts.costs[used],
        "places": places,
    }
