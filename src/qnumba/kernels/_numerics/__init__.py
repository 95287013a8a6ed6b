"""Arithmetic that several subjects use."""
