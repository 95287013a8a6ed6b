"""Another name for ``qnumba.ctmc``, which programs may import from here."""

import sys

from qnumba import ctmc

sys.modules[__name__] = ctmc
