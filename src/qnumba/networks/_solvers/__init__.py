"""The methods for closed networks, and the choice among them.

A method is a module with ``NAME``, ``obstacle(problem)``, ``cost(problem)`` and
``solve(problem, crew)``.
"""

from types import ModuleType

from ..._crew import Crew
from ..._limits import refusal, require
from ...kernels._compile import Floats
from . import cmva, convolution, mva, schweitzer
from .problem import Problem

EXACT: list[ModuleType] = [mva, convolution]
APPROXIMATE: list[ModuleType] = [schweitzer]
METHODS: dict[str, ModuleType] = {method.NAME: method for method in [*EXACT, cmva, *APPROXIMATE]}


def choose(name: str, problem: Problem) -> ModuleType:
    """The named method, or for "exact" the cheapest exact one, if it can solve the problem."""
    wanted = EXACT if name == "exact" else [METHODS[name]]
    able = [(method.cost(problem), method) for method in wanted if not method.obstacle(problem)]
    if not able:
        raise ValueError(
            f"method {name!r} can't take {wanted[0].obstacle(problem)}; {advice(problem)}"
        )
    cost, method = min(able, key=lambda pair: (not pair[0].fits(), pair[0].seconds))
    if not cost.fits():
        what = f"solving {problem.extent.points_apart:.3g} lattice points by {method.NAME}"
        raise ValueError(refusal(cost, what, advice(problem)))
    return method


def advice(problem: Problem) -> str:
    """Name the methods that can solve the problem within the limits."""
    fitting = [
        f"method={name!r}" + (" (approximate)" if method in APPROXIMATE else "")
        for name, method in METHODS.items()
        if not method.obstacle(problem) and method.cost(problem).fits()
    ]
    return "use " + " or ".join(fitting) if fitting else "make the model or the batch smaller"


def marginals(problem: Problem, station: int, out: Floats, crew: Crew) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    require(
        convolution.marginals_cost(problem, station),
        f"a lattice of {problem.extent.points_apart:.3g} points",
    )
    convolution.marginals(problem, station, out, crew)
