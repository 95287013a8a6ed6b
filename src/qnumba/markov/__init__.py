"""Markov chains. ``qnumba.dtmc`` and ``qnumba.ctmc`` are thin fronts on the modules beside them."""
