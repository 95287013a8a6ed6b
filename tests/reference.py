"""Slow, obvious algorithms, most in high precision. They share no code with qnumba."""

import functools
import itertools

import mpmath as mp
import numpy as np

mp.mp.dps = 50


def mva(population, demands, think):
    """X[c] and Q[c, k] by the textbook recursion."""
    demands, think = np.asarray(demands, float), np.asarray(think, float)

    @functools.cache
    def solve(jobs):
        x, q = np.zeros(len(jobs)), np.zeros(demands.shape)
        for c, n in enumerate(jobs):
            if n:
                residence = demands[c] * (1 + solve((*jobs[:c], n - 1, *jobs[c + 1 :]))[1].sum(0))
                x[c] = n / (think[c] + residence.sum())
                q[c] = x[c] * residence
        return x, q

    for jobs in itertools.product(*(range(n + 1) for n in population)):
        solve(jobs)
    return solve(tuple(population))


def schweitzer(population, demands, think, offsets=0.0):
    """X[c] and Q[c, k] by repeated substitution."""
    jobs, demands = np.asarray(population, float)[:, None], np.asarray(demands, float)
    q = jobs / demands.shape[1] * np.ones(demands.shape)
    for _ in range(100_000):
        residence = demands * (1 + q.sum(0) - q / np.maximum(jobs, 1) + offsets)
        x = jobs[:, 0] / (think + residence.sum(1))
        q, last = x[:, None] * residence, q
        if np.allclose(q, last, rtol=1e-14, atol=0):
            return x, q
    raise AssertionError("the reference did not converge")
