"""The checked description of a network to simulate."""
