"""Arithmetic that the kernels of several subjects use."""
