"""A Markovian queue whose rates and servers change from period to period."""
