"""Estimate a network's measures by simulating it. ``qnumba`` itself exports ``simulate``."""
