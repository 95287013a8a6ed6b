"""The functions of ``qnumba.dtmc``, which programs may also import from here."""

from qnumba.dtmc import *  # noqa: F403
from qnumba.dtmc import __all__ as __all__
