"""The methods for closed networks, and the choice among them.

A method is a module with ``NAME``, ``obstacle(problem)``, ``cost(problem)`` and
``solve(problem, crew)``.
"""

from types import ModuleType

from ..._crew import Crew
from ..._limits import Cost, refusal, require
from ...kernels._compiler.decorators import Floats
from . import cmva, convolution, inversion, linearizer, mva, schweitzer
from .problem import Problem, cheaper

APPROXIMATE: list[ModuleType] = [linearizer, schweitzer]
METHODS: dict[str, ModuleType] = {
    method.NAME: method for method in [mva, convolution, inversion, cmva, *APPROXIMATE]
}


def choose(name: str, problem: Problem) -> tuple[ModuleType, Cost]:
    """The named method, or for "exact" the cheapest exact one, if it can take the problem."""
    if name != "exact":
        if obstacle := METHODS[name].obstacle(problem):
            raise ValueError(f"method {name!r} can't take {obstacle}; {_advice(problem)}")
        return METHODS[name], METHODS[name].cost(problem)
    lattice = convolution if mva.obstacle(problem) else mva
    cost = lattice.cost(problem)
    if _might_invert(problem, cost) and not cheaper(cost, other := inversion.cost(problem)):
        problem.may_switch = True
        return inversion, other
    return lattice, cost


def check_cost(method: ModuleType, cost: Cost, problem: Problem) -> None:
    """Refuse a problem that is past the limits, naming the methods for which it isn't."""
    if not cost.fits():
        what = f"solving {problem.extent.points_apart:.3g} lattice points by {method.NAME}"
        raise ValueError(refusal(cost, what, _advice(problem)))


def marginals(problem: Problem, station: int, out: Floats, crew: Crew) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    cost = convolution.marginals_cost(problem, station)
    # Only the lattice gives tiny probabilities to full relative accuracy, so it is worth a wait.
    handicap = Cost(cost.seconds if station < 0 else max(0.0, cost.seconds - 5), cost.bytes)
    if _might_invert(problem, cost) and not cheaper(handicap, other := inversion.cost(problem)):
        require(other, f"inverting {problem.extent.points_apart:.3g} lattice points")
        problem.may_switch = True
        inversion.marginals(problem, station, out, crew)
    else:
        require(cost, f"a lattice of {problem.extent.points_apart:.3g} points")
        convolution.marginals(problem, station, out, crew)


def _might_invert(problem: Problem, lattice: Cost) -> bool:
    models, each, classes, _ = problem.shape
    worthwhile = lattice.seconds > inversion.OVERHEAD * models * each or not lattice.fits()
    return worthwhile and classes > 1 and not inversion.obstacle(problem)


def _advice(problem: Problem) -> str:
    fitting = [
        f"method={name!r}" + (" (approximate)" if method in APPROXIMATE else "")
        for name, method in METHODS.items()
        if not method.obstacle(problem) and method.cost(problem).fits()
    ]
    return "use " + " or ".join(fitting) if fitting else "make the model or the batch smaller"
