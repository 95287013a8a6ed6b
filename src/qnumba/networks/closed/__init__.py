"""Closed networks: the model, the choice of a method, and a module for each method."""
