"""Exact answers for closed networks, by inverting their generating function.

docs/inversion.md explains the method. The files follow its steps:

- ``solver`` has the kernels that Python calls. It splits each model into ``groups`` of classes,
  and gives each group's outcome in ``reports``.
- ``steps`` takes one group through the method, and checks the error of each step.
- ``saddle_point`` finds the classes' weights, and ``bottlenecks`` shortens the long queues.
- ``grid_sum`` sums the terms over an ``angle_grid``, in ``waves`` of points.
- A term comes from ``residues`` (with ``circles`` and ``tied_poles``), or else by ``recurrence``.
- Load-dependent stations become ``polynomials``, which ``filtering`` applies to the recurrence.

These letters mean the same in every file:

    C, K        the numbers of classes and of stations in a group
    N           the wanted population; N - 1c has one job fewer in class c
    L           the *level*: the jobs, in all, of a wanted population
    p           a *mix*: any population on that level
    D[c,k], Z   the demands and the think times
    α(j), μ     a station's total rate with j jobs, and its rate with very many
    G(p)        the normalising constant
    w[c]        a weight on each job of class c; w^p is the product of w[c]^p[c]
    θ[c]        an angle by which w[c] is turned in the complex plane
    d[k], z     the demands and think time of one class that stands for all: Σc w[c]·e^(iθ[c])·D/μ
    H(L)        that class's constant, which is the sum of G(p)·w^p·e^(iθ·p) over all mixes
    a[k](L)     H(L) times μ times the stretch at station k
"""
