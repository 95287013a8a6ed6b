"""The kernels of single queues.

A kernel whose name ends in ``_each`` works through a batch of queues. It reads ``table``, which has
a row for each argument and a column for each queue, and fills in the same column of ``out``, which
has a row for each result. It does the columns from ``start`` up to ``stop``, and returns the first
one that it can't solve, or else -1. ``rows.py`` names the rows.
"""
