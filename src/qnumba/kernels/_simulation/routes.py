"""Choose where a job goes next: by routing probabilities, or through the stations in rounds.

In each *round* a job passes its class's stations in order. A station with v visits in a cycle is
visited in each of the first ⌊v⌋ rounds, and in one more with the probability v - ⌊v⌋.
``records.Routes`` lays out the table of choices.
"""

from qnumba.kernels._compiler.decorators import inline

from .random_times import uniform
from .records import OUTSIDE, Extras, Network, Record


@inline
def choice_stream(net: Network, c: int) -> int:
    """Return the number of the random stream for class c's choices, such as routes and patience."""
    stops = net.visits.shape[1]
    return stops + net.classes.size + c


@inline
def _draw_choice(net: Network, row: int, stream: int) -> int:
    """Draw one of the choices in a row of the routes, by bisection, and return its position.

    A row has the ways on for one class from one station. The position is an index into
    ``net.routes.ends``. ``stream`` is the number of a random stream, which is not drawn from if the
    row has only one choice.
    """
    low = net.routes.starts[row]
    high = net.routes.starts[row + 1] - 1
    chance = uniform(net.streams, stream) if low < high else 0.0
    while low < high:
        middle = (low + high) >> 1
        if chance < net.routes.chances[middle]:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def next_station(net: Network, more: Extras | None, job: Record, c: int, k: int) -> int:
    """Return the station that a job of class c visits after station k, or OUTSIDE if there is none.

    With k = OUTSIDE, return the first station of a cycle. This also counts the job's rounds, and
    sets its ``next_class`` if classes switch.

    If the routes have probabilities, the station is drawn by them. Otherwise the job goes in
    rounds, each of which passes its class's stations in order. A station with v visits is visited
    in each of the first ⌊v⌋ rounds, and in one more with the probability v - ⌊v⌋. ``more`` has the
    state of the optional mechanisms, and is None in a plain network.
    """
    routes = net.routes
    stream = choice_stream(net, c)
    stops = net.visits.shape[1]
    first_row = c * (stops + 1) + 1  # The row of station 0, which follows the row of OUTSIDE

    if routes.starts.size:
        choice = _draw_choice(net, first_row + k, stream)
        if more is not None and more.next_classes.size:
            job.next_class = more.next_classes[choice]
        return routes.ends[choice]

    while True:
        k = routes.ends[first_row + k]
        if k == OUTSIDE:
            job.rounds_done += 1
            if job.rounds_done >= net.classes[c].rounds:
                return OUTSIDE
        else:
            visits_left = net.visits[c, k].visits - job.rounds_done
            if visits_left >= 1:
                return k
            if visits_left > 0 and uniform(net.streams, stream) < visits_left:
                return k
