"""The methods for closed networks, and the choice among them.

A method is a module with ``NAME``, ``unsupported(problem)``, ``cost(problem)`` and
``solve(problem, cost, workers)``.
"""

from types import ModuleType

from qnumba._support.limits import Cost, refusal, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from . import _cmva as cmva
from . import _convolution as convolution
from . import _inversion as inversion
from . import _linear_response as linear_response
from . import _linearizer as linearizer
from . import _mva as mva
from . import _schweitzer as schweitzer
from ._problem import Problem, cheaper

_WORTH_THE_LATTICE_SECONDS = 5  # The wait that a distribution's tiny probabilities are worth.

APPROXIMATE: list[ModuleType] = [linear_response, linearizer, schweitzer]
METHODS: dict[str, ModuleType] = {
    method.NAME: method for method in [mva, convolution, inversion, cmva, *APPROXIMATE]
}
CHOICES = "exact", "approximate", *METHODS
_APPROXIMATE_CHOICES = {"approximate", *(method.NAME for method in APPROXIMATE)}


def is_approximate(name: str) -> bool:
    """Whether one of the ``CHOICES`` approximates."""
    return name in _APPROXIMATE_CHOICES


def hint(name: str) -> str:
    """What the progress bar of a long solve says."""
    return "" if is_approximate(name) else 'method="approximate" is quicker'


def resolve(name: str) -> str:
    """What "approximate" stands for: linear response is the most accurate on every family tried."""
    return linear_response.NAME if name == "approximate" else name


def choose(name: str, problem: Problem) -> tuple[ModuleType, Cost]:
    """The named method, or for "exact" the cheapest exact one, if it can take the problem."""
    if name != "exact":
        if unsupported := METHODS[name].unsupported(problem):
            raise ValueError(f"method {name!r} can't take {unsupported}; {_advice(problem)}")
        return METHODS[name], cost_to_start(METHODS[name], problem)
    lattice = convolution if mva.unsupported(problem) else mva
    cost = lattice.cost(problem)
    if not _might_invert(problem, cost):
        return lattice, cost
    other = cost_to_start(inversion, problem)
    if cheaper(cost, other):
        return lattice, cost
    problem.lattice_seconds = cost.seconds / problem.entries
    return inversion, other


def check_cost(method: ModuleType, cost: Cost, problem: Problem) -> None:
    """Refuse a problem that is past the limits, naming the methods for which it isn't."""
    if not cost.fits():
        size = f"{problem.sizes.points_apart:.3g} lattice points"
        what = f"solving {f'{problem.entries} model(s)' if method in APPROXIMATE else size}"
        raise ValueError(refusal(cost, f"{what} by {method.NAME}", _advice(problem)))


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    cost = convolution.marginals_cost(problem, station)
    # Only the lattice gives tiny probabilities to full relative accuracy, so it is worth a wait.
    handicap = Cost(
        cost.seconds if station < 0 else max(0.0, cost.seconds - _WORTH_THE_LATTICE_SECONDS),
        cost.bytes,
    )
    if _might_invert(problem, handicap):
        other = cost_to_start(inversion, problem)
        if not cheaper(handicap, other):
            require(other, f"inverting {problem.sizes.points_apart:.3g} lattice points")
            problem.lattice_seconds = cost.seconds / problem.entries
            return inversion.marginals(problem, station, out, workers)
    require(cost, f"a lattice of {problem.sizes.points_apart:.3g} points")
    return convolution.marginals(problem, station, out, workers)


def cost_to_start(method: ModuleType, problem: Problem) -> Cost:
    """Inverting one model needs no estimate, since it stops by itself if its grid is too dear."""
    return Cost(0.0) if method is inversion and problem.entries == 1 else method.cost(problem)


def _might_invert(problem: Problem, lattice: Cost) -> bool:
    """Whether there are several classes, and the lattice costs more than inversion might."""
    slow = lattice.seconds > inversion.OVERHEAD and lattice.seconds > inversion.least_seconds(
        problem
    )
    return problem.shape[2] > 1 and (slow or not lattice.fits())


def _advice(problem: Problem) -> str:
    """Name the methods that can take the problem within the limits."""
    whole = not (problem.populations % 1).any()
    fitting = [
        "method='approximate'"
        if method is linear_response
        else f"method={name!r}" + " (a rougher approximation)" * (method in APPROXIMATE)
        for name, method in METHODS.items()
        if (whole or method in APPROXIMATE)
        and not method.unsupported(problem)
        and method.cost(problem).fits()
    ]
    return "use " + " or ".join(fitting) if fitting else "make the model or the batch smaller"
