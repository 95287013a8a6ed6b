"""A slow, obvious simulator of one open class. Each job is a generator, and all lines are FCFS."""

import heapq
import itertools

import numpy as np


class Line:
    def __init__(self, servers, capacity):
        self.servers, self.capacity, self.busy, self.waiting = servers, capacity, 0, []

    @property
    def present(self):
        return self.busy + len(self.waiting)


class SlowNetwork:
    """``steps`` is the way through: stations, lists of parallel steps, or (pool, steps)."""

    def __init__(self, seed, stations, pools, steps, patience=np.inf):
        self.rng, self.stations, self.steps = np.random.default_rng(seed), stations, steps
        self.lines = [
            [
                Line(s.get("servers", 1), s.get("capacity", np.inf))
                for _ in range(s.get("replicas", 1))
            ]
            for s in stations
        ]
        self.pools = {name: Line(*sizes) for name, sizes in pools.items()}
        self.events, self.now, self.count, self.patience = [], 0.0, itertools.count(), patience
        self.turns, self.records = itertools.count(), []

    def at(self, time, action):
        heapq.heappush(self.events, (time, next(self.count), action))

    def resume(self, job, value=None):
        """A job yields what it waits for: a function, which is given the way to wake it."""
        job.send(value)(lambda value=None: self.resume(job, value))

    def sleep(self, time):
        yield lambda wake: self.at(self.now + time, wake)

    def acquire(self, line, waits):
        if line.busy < line.servers:
            line.busy += 1
            return True
        began = self.now

        def wait(wake):
            def give_up():
                if wake in line.waiting:
                    line.waiting.remove(wake)
                    wake(False)

            line.waiting.append(wake)
            if self.patience < np.inf:
                self.at(self.now + self.patience, give_up)

        served = yield wait
        waits.append(self.now - began)
        return served

    def release(self, line):
        if line.waiting:
            wake = line.waiting.pop(0)
            self.at(self.now, lambda: wake(True))
        else:
            line.busy -= 1

    def pick(self, k):
        lines, balance = self.lines[k], self.stations[k].get("balance")
        if balance == "round_robin":
            return lines[next(self.turns) % len(lines)]
        fewest = min(line.present for line in lines)
        lines = [line for line in lines if balance != "shortest" or line.present == fewest]
        return lines[self.rng.integers(len(lines))]

    def take(self, step, waits):
        """Returns "lost", "gave up" or "done"."""
        if isinstance(step, list):
            return (yield from self.in_parallel(step, waits))
        line = self.pools[step[0]] if isinstance(step, tuple) else self.pick(step)
        if line.present >= line.capacity:
            return "lost"
        if not (yield from self.acquire(line, waits)):
            return "gave up"
        if isinstance(step, tuple):
            fate = yield from self.in_order(step[1], waits)
        else:
            shape, fate = self.stations[step].get("cv", 1) ** -2, "done"
            yield from self.sleep(self.stations[step]["time"] * self.rng.gamma(shape) / shape)
        self.release(line)
        return fate

    def in_order(self, steps, waits):
        for step in steps:
            if (fate := (yield from self.take(step, waits))) != "done":
                return fate
        return "done"

    def in_parallel(self, steps, waits):
        back = []

        def part(step, wake):
            own = []
            back.append((yield from self.take(step, own)))
            if len(back) == len(steps):
                waits.extend(own)
                self.at(self.now, wake)
            yield lambda _: None

        yield lambda wake: [self.resume(part(step, wake)) for step in steps]
        return max(back, key=["done", "gave up", "lost"].index)

    def job(self):
        began, waits = self.now, []
        fate = yield from self.in_order(self.steps, waits)
        self.records.append((fate, self.now - began, sum(waits)))
        yield lambda _: None

    def run(self, rate, jobs):
        """Each job's fate, response time and waiting, in the order that they ended."""
        for time in self.rng.exponential(1 / rate, jobs).cumsum():
            self.at(time, lambda: self.resume(self.job()))
        while self.events:
            self.now, _, action = heapq.heappop(self.events)
            action()
        return [np.array(column) for column in zip(*self.records, strict=True)]
