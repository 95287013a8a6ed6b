"""One interface to SciPy's two kinds of distribution: the frozen ones, and the newer objects."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Law(NamedTuple):
    """What is needed of a probability distribution to turn it into a table of times."""

    support: tuple[float, float]  # The least and the greatest time
    mean: Callable[[], float]
    variance: float
    cdf: Callable[[Any], Any]
    quantile: Callable[[Any], Any]
    upper_quantile: Callable[[Any], Any]  # The time that is exceeded with a given chance
    whole_steps: Callable[[Any], Any] | None  # If the times go up in steps of 1, their chances
    listed: tuple[Any, Any] | None  # The times and their chances, if it was made from such a list


def _is_frozen(value: Any) -> bool:
    """Return whether a value has the methods of a frozen distribution, like ``stats.expon()``."""
    return all(hasattr(value, method) for method in ("isf", "ppf", "cdf", "var"))


def is_distribution(value: Any) -> bool:
    """Return whether a value has the methods of a distribution from ``scipy.stats``."""
    return _is_frozen(value) or all(
        hasattr(value, method) for method in ("iccdf", "icdf", "cdf", "variance")
    )


def read_law(name: str, distribution: Any) -> Law:
    """Return a distribution's functions, and refuse one that lacks parameters or is a batch.

    ``distribution`` is from ``scipy.stats``, and ``name`` is its argument's name, for messages.
    """
    # A family, such as ``stats.lognorm``, still needs ``numargs`` parameters. One that was made by
    # ``rv_discrete(values=...)`` has its times in ``xk``, and needs none.
    is_family = getattr(distribution, "numargs", 0) and not hasattr(distribution, "xk")
    if is_family or isinstance(distribution, type):
        raise TypeError(
            f"{name} must be frozen with its parameters, as stats.lognorm(0.5) and "
            "stats.Uniform(a=1, b=2) are"
        )

    support = distribution.support()
    variance = distribution.var() if _is_frozen(distribution) else distribution.variance()
    if np.ndim(variance):
        raise ValueError(f"{name} must be one distribution, not a batch")
    if np.isnan(support).any():
        raise ValueError(f"{name} has parameters that are out of range")

    common = support, distribution.mean, variance, distribution.cdf
    if _is_frozen(distribution):
        return Law(*common, distribution.ppf, distribution.isf, *_frozen_steps(distribution))

    # The newer objects all have a ``pmf``, but only a discrete one has an infinite density.
    is_discrete = np.isinf(distribution.pdf(distribution.median()))
    whole_steps = distribution.pmf if is_discrete else None  # Discrete times go up in steps of 1.
    return Law(*common, distribution.icdf, distribution.iccdf, whole_steps, None)


def _frozen_steps(distribution: Any) -> tuple[Any, Any]:
    """Return the fields ``whole_steps`` and ``listed`` of a frozen distribution's ``Law``.

    Both are None if the distribution is continuous. Otherwise just one is.

    ``whole_steps`` is a function that gives the chances of times which go up in steps of 1.
    ``listed`` is the times and the chances of a distribution that was made from such lists.
    """
    if not hasattr(distribution, "pmf"):
        return None, None

    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):  # It was made from a list of times xk and their chances pk.
        shift = distribution.support()[0] - family.xk[0]
        return None, (family.xk + shift, family.pk)

    # With a ``loc`` such as 0.1, rounding would move some times off the steps, where ``pmf`` is 0.
    # So the chances come from the same distribution with no ``loc``.
    shapes = getattr(distribution, "args", ())[: getattr(family, "numargs", 0)]
    keywords = getattr(distribution, "kwds", {})
    without_loc = {key: each for key, each in keywords.items() if key != "loc"}
    unshifted = distribution if family is distribution else family(*shapes, **without_loc)
    shift = distribution.ppf(0.5) - unshifted.ppf(0.5)

    def whole_steps(times: Any) -> Any:
        """Return the chance of each time."""
        return unshifted.pmf(np.round(times - shift))

    return whole_steps, None
