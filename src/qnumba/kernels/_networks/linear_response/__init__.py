"""The linear-response approximation, which docs/linear-response.md derives in the same letters.

Each station is solved exactly, as a queue with a finite number of *sources* that stand for the rest
of the network. One linear system says how many sources that is.

    u[k]     the stretch that one more job would meet at station k
    s[k]     how freely u[k] varies: its variance, if the loads were held still
    T[c]     class c's cycle time, Z + D·u
    x[k]     the load on station k, Dᵀ·X
    b[c]     X² / max(N, 1)
    Σ        the covariance of the stretches
    Γ        the covariance of the throughputs with the stretches
    γ        D·Γ, entry by entry, summed over the stations for γ[c] or over the classes for γ[k]
    n, z     the number of sources that a station sees, and their think time

``means.py`` has the kernel. It starts from the guess in ``start.py``, iterates in
``fixed_point.py``, and judges the answer in ``doubt.py``. Each iteration uses ``covariance.py`` for
the linear system and ``finite_source.py`` for the stations.
"""
