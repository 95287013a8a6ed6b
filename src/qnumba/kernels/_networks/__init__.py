"""The kernels of queueing networks, with a file or a folder for each method.

They share these letters:

    c, r    a class, of C          N[c]     its population        X[c]     its throughput
    k       a station, of K        Z[c]     its think time        Q[k]     a mean queue length
    m       a model, of M          D[c,k]   its demand at a station: service time × visits
    p       a population, of P     N - 1c   the population N with one job of class c fewer
    b       an entry of a batch    α(j)     a station's total rate with j jobs, over one server's

A job's *stretch* at a station is its response time there over its service time. Its *share* is the
utilization that its class causes there over the load X·D that the class offers. A *lattice* is all
the populations from 0 up to some N, and each of them is a *point*.

Unless it says otherwise, a kernel of closed networks takes the arrays of a ``Problem``:

    populations   (M or 1, P, C)
    demands       (M, C, K), with 0 at delay stations
    think         (M, C), with the demands at delay stations added
    servers       (M or 1, K): the jobs from which on the rate is constant, or inf at a delay
    speedup       (M or 1, K, J): α(1), α(2), … padded with zeros, or all zeros at plain servers

and fills in these:

    throughput    (M, P, C)
    stretch       (M, P, C, K)
    share         (M, P, C, K)

In a *flat* batch the two axes M and P are one, with a model and a population for each entry.
"""
