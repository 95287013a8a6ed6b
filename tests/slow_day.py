"""A day that changes, by dense matrix exponentials and by a plain simulation."""

import numpy as np
from scipy import integrate, linalg, stats


class SlowDay:
    """On the states 0…size - 1. A job's place is 0 in service; then come served and left."""

    def __init__(self, size, initial=0, **given):
        given = {"capacity": np.inf, "sources": np.inf, "patience": np.inf} | given
        columns = np.broadcast_arrays(*given.values())
        self.periods = [dict(zip(given, row, strict=True)) for row in zip(*columns, strict=True)]
        self.n, self.repeats, self.count = np.arange(size), initial == "periodic", len(columns[0])
        if isinstance(initial, str):
            moves = self.jobs(0)
            if self.repeats:
                days = [self.through(i) @ self.change(i + 1) for i in range(self.count)]
                moves = np.linalg.multi_dot([*days, np.eye(size)]) - np.eye(size)
            start = np.linalg.solve(np.c_[moves[:, 1:], np.ones(size)].T, self.n == size - 1)
        else:
            start = 1.0 * (self.n == initial)
        self.starts = [start]
        for i in range(self.count):
            self.starts.append(self.starts[-1] @ self.through(i) @ self.change(i + 1))

    def period(self, i):
        return self.periods[i % self.count if self.repeats else min(i, self.count - 1)]

    def calls(self, i):
        sources = self.period(i)["sources"]
        return (sources - self.n).clip(0) if sources < np.inf else np.ones(self.n.size)

    def jobs(self, i):
        p, n = self.period(i), self.n
        up = p["arrival_rate"] * self.calls(i) * (n < p["capacity"])
        busy = np.minimum(n, p["servers"])
        down = busy * p["service_rate"] + (n - busy) / p["patience"]
        rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
        return rates - np.diag(rates.sum(1))

    def through(self, i):
        return linalg.expm(self.jobs(i) * self.period(i)["interval"])

    def change(self, i):
        before, after = (int(self.period(j)["servers"]) for j in (i - 1, i))
        if after >= before:
            return np.eye(self.n.size)
        gone, busy = self.n[:, None] - self.n, np.minimum(self.n, before)[:, None]
        return stats.hypergeom.pmf(gone, before, busy, before - after)

    def place(self, i):
        p, size = self.period(i), self.n.size
        rates = np.zeros((size + 2, size + 2))
        rates[self.n[1:], self.n[:-1]] = (
            p["servers"] * p["service_rate"] + self.n[:-1] / p["patience"]
        )
        rates[0, size], rates[1:size, size + 1] = p["service_rate"], 1 / p["patience"]
        return rates - np.diag(rates.sum(1))

    def moving_up(self, i):
        added = max(int(self.period(i)["servers"] - self.period(i - 1)["servers"]), 0)
        return np.eye(self.n.size + 2)[np.r_[(self.n - added).clip(0), -2, -1]]

    def entering(self, i):
        p = self.period(i)
        places = np.eye(self.n.size + 2)[(self.n + 1 - int(p["servers"])).clip(0, self.n[-1])]
        return places * (self.calls(i) * (self.n < p["capacity"]))[:, None]

    def after_period(self, i):
        """By Van Loan's blocks: the jobs' times, the arrivals' places and those places' times."""
        a, b, zeros = self.n.size, self.n.size + 2, np.zeros
        blocks = [
            [self.jobs(i), np.eye(a), self.entering(i), zeros((a, b))],
            [zeros((a, 2 * a + 2 * b))],
            [zeros((b, 2 * a)), self.place(i), np.eye(b)],
            [zeros((b, 2 * a + 2 * b))],
        ]
        found = self.starts[i] @ linalg.expm(np.block(blocks) * self.period(i)["interval"])[:a]
        return np.split(found, [a, 2 * a, 2 * a + b])[1:]

    def measures(self, i):
        p, n, (times, places, spent) = self.period(i), self.n, self.after_period(i)
        admitted, j = places.sum(), i + 1
        while places[:-2].sum() > 1e-15 * admitted:
            size = n.size + 2
            blocks = np.block([[self.place(j), np.eye(size)], [np.zeros((size, 2 * size))]])
            length = self.period(j)["interval"] if self.repeats or j < self.count else 100
            places, more = np.split(
                places @ self.moving_up(j) @ linalg.expm(blocks * length)[:size], 2
            )
            spent, j = spent + more, j + 1
        shares, busy = times / p["interval"], np.minimum(n, p["servers"])
        return {
            "utilization": shares @ busy / p["servers"] if p["servers"] else 1,
            "response_time": spent[:-2].sum() / admitted,
            "queue_length": shares @ n,
            "throughput": shares @ busy * p["service_rate"],
            "waiting_time": spent[1:-2].sum() / admitted,
            "idle_probability": shares[0],
            "wait_probability": (times @ self.entering(i))[1:].sum() / admitted,
            "loss_probability": 1 - admitted / (times @ self.calls(i)),
            "abandon_probability": places[-1] / admitted,
        }

    def shares_within(self, i, time):
        """Of those that have started, and of those that are gone."""
        length, jobs = self.period(i)["interval"], self.jobs(i)

        def arriving_at(t):
            places = self.starts[i] @ linalg.expm(jobs * t) @ self.entering(i)
            j, span, left = i, length - t, time
            while left > span:
                places = places @ linalg.expm(self.place(j) * span) @ self.moving_up(j + 1)
                j, span, left = j + 1, self.period(j + 1)["interval"], left - span
            places = places @ linalg.expm(self.place(j) * left)
            return np.array([places[0] + places[-2], places[-2:].sum(), places.sum()])

        ends = np.cumsum([self.period(j)["interval"] for j in range(i, i + 200)]) - time
        found = integrate.quad_vec(arriving_at, 0, length, epsrel=1e-11, points=ends)[0]
        return found[:2] / found[2]


def simulated_waits(rng, rates, servers, interval):
    """The period and the wait of each job in one day, and the overtime. Services have mean 1."""
    counts = rng.poisson(np.multiply(rates, interval))
    arrivals = np.sort(
        (np.arange(counts.size).repeat(counts) + rng.random(counts.sum())) * interval
    )
    free, period, waits, overtime = [0.0] * servers[0], 0, [], 0.0
    for arrival in [*arrivals, len(servers) * interval]:  # One more brings the day to its end.
        while period + 1 < len(servers) and max(arrival, min(free, default=np.inf)) >= (
            change := (period + 1) * interval
        ):
            period += 1
            free = [*rng.permutation(free), *[change] * servers[period]]
            overtime += sum(max(each - change, 0) for each in free[servers[period] :])
            del free[servers[period] :]
        start = max(arrival, min(free))
        free[free.index(min(free))] = start + rng.exponential()
        waits.append(start - arrival)
    return (arrivals // interval).astype(int), np.array(waits[:-1]), overtime
