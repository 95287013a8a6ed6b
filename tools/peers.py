"""Time qnumba beside whichever peers are installed, and print the tables of the docs.

Run it from the repository's root: python -m tools.peers [--approximations | --simulators]
"""

import contextlib
import importlib
import importlib.metadata
import platform
import shutil
import subprocess
import sys
import time
from functools import partial

import numba
import numpy as np
import scipy
from scipy import linalg, special
from scipy.sparse import linalg as sparse_linalg

import qnumba as qn
from asv_benchmarks.baselines import textbook_mva
from asv_benchmarks.common import (
    THREE_STATIONS,
    dense_generator,
    farm,
    panel,
    random_model,
    service_tiers,
    tandem,
)

from .approximation_error import worst_errors
from .fit_coverage import ILLNESS


def timed(call):
    """The time and the answer of a call. A quick one is repeated, to warm the caches."""
    for _ in range(2):
        start = time.perf_counter()
        answer = call()
        if (seconds := time.perf_counter() - start) > 1:
            break
    return seconds, answer


def python_peer(module, name):
    try:
        return getattr(importlib.import_module(module), name)
    except ImportError:
        return None


def octave(statement):
    """A timer for a statement that sets x, or None if Octave's package is missing."""

    def run(script):
        command = ["octave", "--quiet", "--eval", f"pkg load queueing; {script}"]
        return subprocess.run(command, capture_output=True, text=True).stdout.split()

    def timer():
        loop = f"t = inf; do tic; {statement}; t = min(t, toc); n++; until (n == 20 || t > 1);"
        seconds, *answer = map(float, run(f"n = 0; {loop} printf('%.17g ', t, x)"))
        return seconds, np.array(answer)

    return timer if shutil.which("octave") and run("disp(1)") else None


def msm(data):
    """A timer for R's fit of a panel of four states, or None if that is missing."""
    script = """
        suppressMessages(library(msm)); d <- read.table(file("stdin")); d$V3 <- d$V3 + 1
        q <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0) / 4
        t <- system.time(f <- msm(V3 ~ V2, subject = V1, data = d, qmatrix = q))[["elapsed"]]
        cat(t, format(-f$minus2loglik / 2, digits = 15))"""
    table = "\n".join(" ".join(map(str, row)) for row in zip(*data, strict=True))

    def timer():
        command = ["Rscript", "-e", script]
        found = subprocess.run(command, input=table, capture_output=True, text=True).stdout.split()
        return tuple(map(float, found))

    return timer if shutil.which("Rscript") and timer() else None


def closed_rows(task, model, methods, peers):
    jobs, demands, think = model["population"], model["service_times"], model["think_time"]
    line = python_peer("line_solver.api.pfqn", "pfqn_mva")
    rows = "; ".join(" ".join(map(str, row)) for row in demands)
    arguments = f"{jobs.tolist()}, [{rows}], ones({[*demands.shape]}), ones(1, {demands.shape[1]})"
    timers = {
        "textbook numba loop": partial(timed, textbook_mva(**model)),
        "LINE": line and partial(timed, lambda: np.ravel(line(demands.T, jobs, think)[0])),
        "Octave": octave(f"[~, ~, ~, X] = qncmmva({arguments}, {think.tolist()}); x = X(:, 1)"),
    }
    for method in methods:
        solve = partial(qn.closed_network, **model, method=method)
        yield (
            f"{task}, `{method}`",
            lambda f=solve: f().class_throughput,
            {p: timers[p] for p in peers},
        )
        peers = peers[:1]


def by_lu(generator, solve):
    weights = np.r_[1, solve(generator[1:, 1:].T, -generator[[0], 1:].sum(0))]
    return weights / weights.sum()


def tasks():
    """Each task's name, qnumba's way to do it, and a timer for each peer."""
    everyone = ["textbook numba loop", "LINE", "Octave"]
    yield from closed_rows("Farm, 300 jobs", farm(), ["exact", "mva"], everyone)
    yield from closed_rows("Farm, 10 jobs", farm(10), ["exact"], everyone)
    for name, jobs, stations in [
        ("2 classes of 800", [800] * 2, 20),
        ("4 classes of 30", [30] * 4, 7),
        ("7 classes of 6", [6] * 7, 7),
        ("Classes of 3, 400 and 500", [3, 400, 500], 7),
        ("18 classes of 1", [1] * 18, 5),
    ]:
        yield from closed_rows(name, random_model(jobs, stations), ["mva"], everyone[:1])

    load = np.random.default_rng(0).uniform(1, 200, 10**6)
    m = np.ceil(1.25 * load)
    ratio = partial(
        timed,
        lambda: np.exp(m * np.log(load) - load - special.gammaln(m + 1)) / special.pdtr(m, load),
    )
    yield "Erlang B, a million", partial(qn.erlang_b, load, m), {"SciPy `gammaln`, `pdtr`": ratio}

    gth = python_peer("quantecon", "gth_solve")
    for states in (5, 2000):
        q = dense_generator(states)
        timers = {"QuantEcon `gth_solve`": gth and partial(timed, partial(gth, q))}
        timers["SciPy `solve`"] = partial(timed, partial(by_lu, q, linalg.solve))
        yield f"Stationary, {states:,} dense states", partial(qn.ctmc.stationary, q), timers

    data, moves = panel(ILLNESS, 500, 6), np.argwhere(ILLNESS)
    fit = partial(qn.ctmc.fit, *data, allowed=moves)
    yield "Fit 7 rates to 3,000 observations", lambda: fit().log_likelihood, {"R `msm`": msm(data)}

    q = tandem(2, 300)
    start = (np.arange(q.shape[0]) == 0) * 1.0
    timers = {"SciPy `spsolve`": partial(timed, partial(by_lu, q, sparse_linalg.spsolve))}
    yield "Stationary, 90,000 sparse states", partial(qn.ctmc.stationary, q), timers
    timers = {
        "SciPy `expm_multiply`": partial(
            timed, partial(sparse_linalg.expm_multiply, 100 * q.T, start)
        )
    }
    yield "Transient, 90,000 sparse states", partial(qn.ctmc.transient, q, 100, start), timers


def compare(ours, timer):
    """The best of interleaved runs: at least three, unless the peer is very slow."""
    ours()
    best, begun, runs = np.full(2, np.inf), time.perf_counter(), 0
    while time.perf_counter() - begun < (30 if runs < 3 else 3):
        (mine, answer), (theirs, expected) = timed(ours), timer()
        np.testing.assert_allclose(answer, expected, rtol=1e-7, atol=1e-11)
        best, runs = np.minimum(best, [mine, theirs]), runs + 1
    return best


def brief(x):
    return f"{float(f'{x:.2g}'):,g}"


def approximations(count=30):
    """Errors and times on multi-server models that can be solved exactly, as medians over them."""
    line = python_peer("line_solver.api.pfqn", "pfqn_linearizerms")

    def ours(method, **model):
        result = qn.closed_network(**model, method=method)
        return result.class_throughput, result.response_time

    def theirs(population, service_times, think_time, servers):
        queues, *_, flows, _ = line(service_times.T, population, think_time, servers)
        return np.ravel(flows), queues.T / np.ravel(flows)[:, None]

    solvers = {f"`{method}`": partial(ours, method) for method in ("approximate", "linearizer")}
    solvers |= {"LINE `pfqn_linearizerms`": theirs} if line else {}
    print(
        "| Classes × stations | Method | Throughput | Response time | At a station | ms | Failed |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for classes, stations, users in [(2, 8, 200), (4, 12, 15)]:
        models = [service_tiers(classes, stations, users, seed) for seed in range(count)]
        truths = [ours("exact", **model) for model in models]
        for name, solve in solvers.items():
            rows = []
            for model, truth in zip(models, truths, strict=True):
                with contextlib.suppress(ValueError, ArithmeticError, IndexError):
                    seconds, answer = timed(partial(solve, **model))
                    rows.append([*worst_errors(answer, truth), seconds * 1e3])
            *errors, milliseconds = np.median(rows, 0)
            cells = [f"{brief(100 * error)}%" for error in errors] + [brief(milliseconds)]
            print(
                f"| {classes} × {stations} | {name} | {' | '.join(cells)} | {count - len(rows)} |"
            )


def ciw_run(ciw):
    times, servers = THREE_STATIONS["service_times"], THREE_STATIONS["servers"]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(THREE_STATIONS["arrival_rate"]), None, None],
        service_distributions=[ciw.dists.Exponential(1 / each) for each in times],
        number_of_servers=servers,
        routing=np.eye(3, k=1).tolist(),
    )
    return lambda jobs: ciw.Simulation(network).simulate_until_max_customers(jobs, method="Finish")


def cimba_run(cb):
    """It only counts the jobs, so it has no percentiles to pay for."""
    times, servers = THREE_STATIONS["service_times"], THREE_STATIONS["servers"]
    exponential = cb.inputs.dist.exponential

    class Line(cb.Model):
        gap: cb.Input[float] = exponential(mean=1 / THREE_STATIONS["arrival_rate"])
        time_0: cb.Input[float] = exponential(mean=times[0])
        time_1: cb.Input[float] = exponential(mean=times[1])
        time_2: cb.Input[float] = exponential(mean=times[2])
        line_0: cb.Container
        line_1: cb.Container
        line_2: cb.Container
        waiting: cb.Output[float]

        @cb.process
        def arrive(self):
            while True:
                cb.hold(self.gap.next())
                self.line_0.put(1)

        @cb.process(copies=servers[0])
        def serve_0(self):
            while True:
                self.line_0.get(1)
                cb.hold(self.time_0.next())
                self.line_1.put(1)

        @cb.process(copies=servers[1])
        def serve_1(self):
            while True:
                self.line_1.get(1)
                cb.hold(self.time_1.next())
                self.line_2.put(1)

        @cb.process(copies=servers[2])
        def serve_2(self):
            while True:
                self.line_2.get(1)
                cb.hold(self.time_2.next())

        @cb.on_end
        def measure(self):
            self.waiting = self.line_1.mean_level()

    def run(jobs):
        model, window = Line(), cb.Window(warmup=0, duration=jobs / 16)
        found = cb.Experiment(model, replications=16, window=window, seed=0).run(workers=1)
        exact = qn.mmc(1, 1 / times[1], servers[1]).waiting_time
        assert abs(np.mean(found[model].waiting.values) / exact - 1) < 0.1

    return run


def simulators():
    """Jobs a second through three stations, from interleaved runs. Our warm-up counts as lost."""

    def ours(workers, more, jobs):
        qn.simulate(**THREE_STATIONS | more, cycles=jobs, workers=workers)

    # With routing, jobs move by events, as they do in any network that is not a line.
    runs, routed = {}, {"routing": np.eye(3, k=1), "arrival_rate": [1, 0, 0]}
    for name, prepare, jobs in ("ciw", ciw_run, 10**4), ("cimba", cimba_run, 3 * 10**6):
        with contextlib.suppress(ImportError):
            run = prepare(importlib.import_module(name))
            runs[f"{name.title()} {importlib.metadata.version(name)}, one core"] = run, jobs
    runs |= {
        "qnumba by events, one core": (partial(ours, 1, routed), 3 * 10**6),
        "qnumba as a line, one core": (partial(ours, 1, {}), 10**7),
        "qnumba as a line, two cores": (partial(ours, 2, {}), 10**7),
    }
    rates = np.max(
        [[n / timed(partial(run, n))[0] for run, n in runs.values()] for _ in range(3)], 0
    )
    print("| Simulator | Jobs a second | Ratio |\n|---|--:|--:|")
    for name, rate in zip(runs, rates, strict=True):
        print(f"| {name} | {float(f'{rate:.2g}'):,.0f} | {brief(rate / rates[0])} |")


def main():
    versions = {"NumPy": np, "SciPy": scipy, "numba": numba}
    listing = ", ".join(f"{name} {module.__version__}" for name, module in versions.items())
    threads = numba.config.NUMBA_NUM_THREADS
    print(f"Python {platform.python_version()}, {listing}, {threads} threads\n")
    if "--approximations" in sys.argv:
        return approximations()
    if "--simulators" in sys.argv:
        return simulators()
    print("| Task | qnumba, ms | Peer | Peer, ms | Ratio |\n|---|--:|---|--:|--:|")
    for task, ours, timers in tasks():
        for peer, timer in timers.items():
            if timer:
                mine, theirs = compare(ours, timer) * 1e3
                cells = task, brief(mine), peer, brief(theirs), brief(theirs / mine)
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
