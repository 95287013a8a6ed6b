"""A slow, obvious simulator of open classes. Each job is a generator, and all lines are FCFS."""

import heapq
import itertools
from dataclasses import dataclass, field

import numpy as np


@dataclass(eq=False)
class Claim:
    slots: int
    wake: object = None


@dataclass
class Line:
    servers: int
    capacity: float
    slots: tuple = (1, 1)  # For each class
    holding: list = field(default_factory=list)
    waiting: list = field(default_factory=list)

    @property
    def present(self):
        return sum(claim.slots > 0 for claim in self.holding) + len(self.waiting)

    def fits(self, claim):
        return sum(each.slots for each in self.holding) + claim.slots <= self.servers


class SlowNetwork:
    """``steps`` is the way through: stations, lists of parallel steps, or (pool, steps)."""

    def __init__(self, seed, stations, pools, steps, patience=np.inf, caller=(np.inf, 0, 0)):
        """A ``caller`` is a deadline, retries and their delay."""
        self.rng, self.stations, self.steps = np.random.default_rng(seed), stations, steps
        self.lines = [
            [
                Line(s.get("servers", 1), s.get("capacity", np.inf), s.get("slots", (1, 1)))
                for _ in range(s.get("replicas", 1))
            ]
            for s in stations
        ]
        self.pools = {name: Line(*sizes) for name, sizes in pools.items()}
        self.events, self.now, self.count, self.patience = [], 0.0, itertools.count(), patience
        self.turns, self.records, self.caller = itertools.count(), [], caller

    def at(self, time, action):
        heapq.heappush(self.events, (time, next(self.count), action))

    def resume(self, job, value=None):
        """A job yields what it waits for: a function, which is given the way to wake it."""
        job.send(value)(lambda value=None: self.resume(job, value))

    def sleep(self, time):
        yield lambda wake: self.at(self.now + time, wake)

    def acquire(self, line, claim, waits):
        if not line.waiting and line.fits(claim):
            line.holding.append(claim)
            return True
        began = self.now

        def give_up():
            if claim in line.waiting:
                line.waiting.remove(claim)
                self.admit(line)
                claim.wake(False)

        def wait(wake):
            claim.wake = wake
            line.waiting.append(claim)
            patience = self.patience(self.rng) if callable(self.patience) else self.patience
            if patience < np.inf:
                self.at(self.now + patience, give_up)

        served = yield wait
        waits.append(self.now - began)
        return served

    def admit(self, line):
        while line.waiting and line.fits(line.waiting[0]):
            line.holding.append(claim := line.waiting.pop(0))
            self.at(self.now, lambda claim=claim: claim.wake(True))

    def set_servers(self, k, servers):
        for line in self.lines[k]:
            owners = [claim for claim in line.holding for _ in range(claim.slots)]
            for server in self.rng.permutation(line.servers)[servers:]:
                if server < len(owners):
                    owners[server].slots -= 1
            line.servers = servers
            self.admit(line)

    def pick(self, k):
        lines, balance = self.lines[k], self.stations[k].get("balance", "random")
        if balance == "round_robin":
            return lines[next(self.turns) % len(lines)]
        looked_at = {"random": 1, "two_choices": 2, "shortest": len(lines)}[balance]
        some = [lines[i] for i in self.rng.permutation(len(lines))[:looked_at]]
        return min(some, key=lambda line: line.present)

    def take(self, c, step, waits):
        """Returns "lost", "gave up" or "done"."""
        if isinstance(step, list):
            return (yield from self.in_parallel(c, step, waits))
        line = self.pools[step[0]] if isinstance(step, tuple) else self.pick(step)
        if line.present >= line.capacity:
            return "lost"
        if not (yield from self.acquire(line, claim := Claim(line.slots[c]), waits)):
            return "gave up"
        if isinstance(step, tuple):
            fate = yield from self.in_order(c, step[1], waits)
        else:
            shape, fate = self.stations[step].get("cv", 1) ** -2, "done"
            yield from self.sleep(self.stations[step]["time"] * self.rng.gamma(shape) / shape)
        line.holding.remove(claim)
        self.admit(line)
        return fate

    def in_order(self, c, steps, waits):
        for step in steps:
            if (fate := (yield from self.take(c, step, waits))) != "done":
                return fate
        return "done"

    def in_parallel(self, c, steps, waits):
        back = []

        def part(step, wake):
            own = []
            back.append((yield from self.take(c, step, own)))
            if len(back) == len(steps):
                waits.extend(own)
                self.at(self.now, wake)
            yield lambda _: None

        yield lambda wake: [self.resume(part(step, wake)) for step in steps]
        return max(back, key=["done", "gave up", "lost"].index)

    def one_try(self, c, waits):
        """The caller hears its fate, or "late", whichever is first."""
        heard = []

        def tell(wake, fate):
            heard.append(fate)
            if len(heard) == 1:
                self.at(self.now, wake)

        def work(wake):
            tell(wake, (yield from self.in_order(c, self.steps, waits)))
            yield lambda _: None

        def start(wake):
            if self.caller[0] < np.inf:
                self.at(self.now + self.caller[0], lambda: tell(wake, "late"))
            self.resume(work(wake))

        yield start
        return heard[0]

    def job(self, c):
        began, (_, retries, delay) = self.now, self.caller
        for tries in itertools.count(1):
            fate = yield from self.one_try(c, waits := [self.now - began])
            if fate == "done" or tries > retries:
                break
            yield from self.sleep(self.rng.exponential(delay))
        self.records.append((began, fate, self.now - began, sum(waits), c, tries))
        yield lambda _: None

    def run(self, arrivals, classes):
        """Each job's arrival, fate, response time, waiting, class and tries, in that order."""
        for time, c in zip(arrivals, classes, strict=True):
            self.at(time, lambda c=c: self.resume(self.job(c)))
        while self.events:
            self.now, _, action = heapq.heappop(self.events)
            action()
        return [np.array(column) for column in zip(*sorted(self.records), strict=True)]
