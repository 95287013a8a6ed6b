"""Markov chains: the work behind ``qnumba.dtmc`` and ``qnumba.ctmc``."""
