"""The work behind ``qnumba.plot``."""
