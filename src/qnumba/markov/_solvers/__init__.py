"""Solve the linear systems behind stationary vectors and absorption."""
