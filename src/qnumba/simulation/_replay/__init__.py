"""Run a recorded trace of jobs through one station."""
