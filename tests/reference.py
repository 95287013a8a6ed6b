"""Slow, obvious algorithms, most in high precision. They share no code with qnumba."""

import decimal
import functools
import itertools

import mpmath as mp
import numpy as np
from scipy import sparse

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


def birth_death(arrival, service, servers, capacity, sources=mp.inf, patience=mp.inf):
    """The state probabilities of a finite queue, and the arrival rate in each state."""
    arrival, service, top = mp.mpf(arrival), mp.mpf(service), int(min(capacity, sources))
    births = [arrival * (1 if sources == mp.inf else sources - k) for k in range(top + 1)]
    weights = [mp.mpf(1)]
    for k in range(1, top + 1):
        leaving = min(k, servers) * service + max(k - servers, 0) / mp.mpf(patience)
        weights.append(weights[-1] * births[k - 1] / leaving)
    total = mp.fsum(weights)
    return [w / total for w in weights], births


def queue_measures(arrival, service, servers, capacity, sources=mp.inf, patience=mp.inf):
    """The fields of a StationResult, from their definitions."""
    p, births = birth_death(arrival, service, servers, capacity, sources, patience)
    offered = [b * x for b, x in zip(births, p, strict=True)]
    admitted, jobs = mp.fsum(offered[:-1]), mp.fdot(enumerate(p))
    busy = mp.fsum(min(k, servers) * x for k, x in enumerate(p))
    line = mp.fdot(enumerate(p[servers:]))
    return {
        "utilization": busy / servers,
        "response_time": jobs / admitted,
        "queue_length": jobs,
        "throughput": busy * service,
        "waiting_time": line / admitted,
        "idle_probability": p[0],
        "wait_probability": mp.fsum(offered[servers:-1]) / admitted,
        "loss_probability": offered[-1] / mp.fsum(offered),
        "abandon_probability": line / patience / admitted,
    }


def service_level(time, arrival, service, servers, capacity, sources=mp.inf, patience=mp.inf):
    """Follow a tagged job up the line, by uniformising the chain of its place in it."""
    p, births = birth_death(arrival, service, servers, capacity, sources, patience)
    found = [b * x for b, x in zip(births[:-1], p, strict=False)]
    served, line, theta = mp.fsum(found[:servers]), found[servers:], 1 / mp.mpf(patience)
    advance = [servers * mp.mpf(service) + j * theta for j in range(len(line) + 1)]
    rate, level = advance[-1], 0
    for step in range(int(rate * time + 20 * mp.sqrt(rate * time)) + 60):
        level += served * mp.exp(-rate * time) * (rate * time) ** step / mp.factorial(step)
        served += advance[0] / rate * mp.fsum(line[:1])
        line = [
            here * (1 - (advance[j] + theta) / rate) + behind * advance[j + 1] / rate
            for j, (here, behind) in enumerate(zip(line, [*line[1:], 0], strict=False))
        ]
    return level / mp.fsum(found)


def tagged_job(time, arrival, rates, capacity, sources=np.inf, patience=np.inf):
    """The chances that an admitted job has gone by this time, and that it hasn't.

    With n jobs the first len(rates) share rates[n - 1], or its last. The state is how many are
    ahead of the job, and behind it. Every term is positive, so floats will do.
    """
    top, m = int(min(capacity, sources)), len(rates)
    births = [arrival * (1 if sources == np.inf else sources - n) for n in range(top)] + [0]

    def exits(n):
        return [rates[min(n, m) - 1] / min(n, m) if j < m else 1 / patience for j in range(n)]

    states = {pair: i for i, pair in enumerate((a, b) for a in range(top) for b in range(top - a))}
    moves, mass, weight = sparse.lil_array((len(states) + 1,) * 2), np.zeros(len(states) + 1), 1
    for (a, b), i in states.items():
        each = exits(a + b + 1)
        moves[i, -1] = each[a]
        ends = {
            (a - 1, b): sum(each[:a]),
            (a, b - 1): sum(each[a + 1 :]),
            (a, b + 1): births[a + b + 1],
        }
        for end, rate in ends.items():
            if rate:
                moves[i, states[end]] = rate
    found = []
    for n in range(top):
        found.append(weight * mp.mpf(births[n]))
        weight = found[-1] / mp.fsum(exits(n + 1))
    mass[[states[a, 0] for a in range(top)]] = [x / mp.fsum(found) for x in found]
    rate = 1.01 * moves.sum(1).max()
    step = (moves / rate + sparse.diags_array(1 - moves.sum(1) / rate)).T.tocsr()
    mean, parts = mp.mpf(rate) * time, np.zeros(2)
    chance = mp.exp(-mean)
    for k in range(int(mean + 12 * mp.sqrt(mean)) + top + 40):
        parts += float(chance) * np.array([mass[-1], mass[:-1].sum()])
        mass, chance = step @ mass, chance * mean / (k + 1)
    return parts


def erlang_b(load, servers):
    """By the incomplete gamma function's defining integral, so servers may be fractional."""
    a, m = mp.mpf(load), mp.mpf(servers)
    top, width = max(m - a, 0), mp.sqrt(m) + 1
    height = m * mp.log1p(top / a) - top
    marks = sorted({0, *(max(0, top + width * z) for z in (-20, -5, 0, 1, 5, 20, 100))})
    area = mp.quad(lambda t: mp.exp(m * mp.log1p(t / a) - t - height), marks)
    return mp.exp(-height) / area


def generator(rates):
    """A generator in high precision, with its diagonal rebuilt from the other entries."""
    q = mp.matrix(np.asarray(rates).tolist())
    for i in range(q.rows):
        q[i, i] = -mp.fsum(q[i, j] for j in range(q.rows) if j != i)
    return q


def floats(matrix):
    return np.array(matrix.tolist(), float)


@mp.workdps(300)
def stationary(rates):
    a = generator(rates).T
    a[a.rows - 1, :] = mp.ones(1, a.rows)
    return floats(mp.lu_solve(a, [0] * (a.rows - 1) + [1]))[:, 0]


@mp.workdps(300)
def time_inside(rates, states):
    """The mean time in each of these states, from each, before the chain leaves them."""
    q = generator(rates)
    times = floats(mp.matrix([[-q[int(i), int(j)] for j in states] for i in states]) ** -1)
    return np.where(abs(times) < 1e-200, 0, times)


@mp.workdps(150)
def evolve(rates, time, initial):
    """The distribution at a time and its integral up to then, from one matrix exponential."""
    n = len(initial)
    block = mp.zeros(2 * n)
    block[:n, :n], block[:n, n:] = generator(rates), mp.eye(n)
    row = floats(mp.matrix([list(initial) + [0] * n]) * mp.expm(block * time))[0]
    return row[:n], row[n:]


def is_sure_to_reach(rates, start, target):
    """Whether every state that can come before the target can still reach it."""

    def reachable(state):
        found = [state]
        for i in found:
            found += [j for j in np.flatnonzero(rates[i] > 0) if j not in found and i != target]
        return found

    return all(target in reachable(state) for state in reachable(start))


def product_form(population, demands, think, rates, exact=False):
    """X[c], Q[c, k], each station's distribution, and log G, by summing over the states.

    ``rates[k]`` lists station k's total rate with 1, 2, … jobs; the last holds from there on.
    If ``exact``, the result is X alone, in high precision.
    """
    points = list(itertools.product(*(range(n + 1) for n in population)))
    goal, classes = points[-1], range(len(population))

    def less(a, b):
        return tuple(x - y for x, y in zip(a, b, strict=True))

    def factor(times, table):
        scale = [mp.mpf(1)]
        for j in range(sum(goal)):
            scale.append(scale[-1] * (j + 1) / table[min(j, len(table) - 1)])
        return {
            n: scale[sum(n)]
            * mp.fprod(mp.mpf(t) ** j / mp.factorial(j) for t, j in zip(times, n, strict=True))
            for n in points
        }

    def convolve(f, g):
        below = lambda n: itertools.product(*(range(j + 1) for j in n))  # noqa: E731
        return {n: mp.fsum(f[p] * g[less(n, p)] for p in below(n)) for n in points}

    own = [
        factor(np.asarray(demands)[:, k].tolist(), np.asarray(table).tolist())
        for k, table in enumerate(rates)
    ]
    thinking = factor(np.asarray(think).tolist(), range(1, sum(goal) + 2))
    g = functools.reduce(convolve, own, thinking)
    x = [g[less(goal, [r == c for r in classes])] / g[goal] if goal[c] else 0 for c in classes]
    if exact:
        return np.array(x, object)
    queues, spread = np.zeros(np.shape(demands)), np.zeros((len(rates), sum(goal) + 1))
    for k in range(len(rates)):
        others = functools.reduce(convolve, own[:k] + own[k + 1 :], thinking)
        for n in points:
            chance = float(own[k][n] * others[less(goal, n)] / g[goal])
            queues[:, k] += chance * np.array(n)
            spread[k, sum(n)] += chance
    return np.array(x, float), queues, spread, float(mp.log(g[goal]))


def multiserver(jobs, demands, servers, think):
    """X and Q[k] for one class, from the generating function and tiny differences of it."""
    with decimal.localcontext(prec=60, Emax=10**9, Emin=-(10**9)):
        one = decimal.Decimal(1)

        def constant(demands, last):
            g = np.cumprod([one] + [decimal.Decimal(think) / n for n in range(1, jobs + 1)])
            for d, m in zip(demands, servers, strict=True):
                # A station is the polynomial Σ (1 - j/m)·d^j/j!, over 1 - d/m.
                terms = np.cumprod([one] + [d / j for j in range(1, m)]) * [
                    1 - one * j / m for j in range(m)
                ]
                g = np.convolve(g, terms)[: jobs + 1]
                for n in range(1, jobs + 1):
                    g[n] += d / m * g[n - 1]
            return g[last]

        exact, nudge = [decimal.Decimal(d) for d in demands], one / 10**30
        before, g = constant(exact, [-2, -1])
        moved = [
            [d * (1 + nudge * (i == k)) for i, d in enumerate(exact)] for k in range(len(exact))
        ]
        return float(before / g), [float((constant(d, -1) / g - 1) / nudge) for d in moved]


def blocking(service, capacity, routing, servers, population=None, arrivals=None):
    """Mean busy servers, jobs and unblocked services, from a chain built state by state."""
    stations = range(len(service))
    states = itertools.product(*(range(c + 1) for c in capacity))
    states = [s for s in states if population is None or sum(s) == population]
    rates, passing = np.zeros((len(states), len(states))), np.zeros((len(states), len(service)))
    busy = np.minimum(states, servers)

    def move(a, i, j, rate):
        after = tuple(n - (k == i) + (k == j) for k, n in enumerate(states[a]))
        if after in states:
            rates[a, states.index(after)] += rate
        return rate * (after in states)

    for a, i in itertools.product(range(len(states)), stations):
        if arrivals is not None:
            move(a, None, i, arrivals[i])
        for j, chance in [*enumerate(routing[i]), (None, 1 - sum(routing[i]))]:
            passing[a, i] += move(a, i, j, chance * busy[a, i] / service[i])
    p = stationary(rates)
    return p @ busy, p @ np.array(states), p @ passing


def linearizer(population, demands, think):
    """X[c] by three rounds of Chandy and Neuse's algorithm. Every class needs two jobs."""
    jobs, ones = np.asarray(population, float), np.eye(len(population))
    change = np.zeros((len(jobs), *np.shape(demands)))

    def core(n):
        x, q = schweitzer(n, demands, think, np.einsum("cr,crk->ck", n - ones, change))
        return x, q / n[:, None]

    for _ in range(3):
        change = np.array([core(jobs - one)[1] for one in ones]) - core(jobs)[1]
    return core(jobs)[0]
