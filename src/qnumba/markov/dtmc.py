"""Another name for ``qnumba.dtmc``, which programs may import from here."""

import sys

from qnumba import dtmc

sys.modules[__name__] = dtmc
