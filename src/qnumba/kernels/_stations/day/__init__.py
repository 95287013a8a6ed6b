"""The kernels of a *day*: a Markovian queue whose rates and servers change from period to period.

``jobs.py`` runs the distribution of the number of jobs through the periods, by the method in
``uniformisation.py``, and stores it in the day's history. ``means.py`` and ``percentiles.py`` read
the measures from that history. ``work.py`` estimates beforehand how long all this will take.

Work is counted in *steps*. One step moves the weight of one state on by one event.
"""
