"""Estimate the rates of a chain from observations."""
