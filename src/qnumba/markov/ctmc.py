"""The functions of ``qnumba.ctmc``, which programs may also import from here."""

from qnumba.ctmc import *  # noqa: F403
from qnumba.ctmc import __all__ as __all__
