"""Print the table of errors in docs/methods.md: python -m tools.approximation_error"""

import numpy as np

import qnumba as qn

MODELS = 2000


def main():
    print("| Servers at a station | Method | Mean error | Largest error |\n|---|---|--:|--:|")
    for widths in ([1], [1, 2, 4], [1, 8, 16]):
        rng = np.random.default_rng(0)
        servers = rng.choice(widths, (MODELS, 5))
        jobs = rng.integers(1, 21, (MODELS, 3))
        demands = rng.uniform(0.1, 1, (MODELS, 3, 5)) * servers[:, None]
        options = {"servers": servers, "think_time": rng.uniform(0, 20, (MODELS, 3))}
        exact = qn.closed_network(jobs, demands, **options).class_throughput
        for method in ("schweitzer", "linearizer"):
            rough = qn.closed_network(jobs, demands, **options, method=method).class_throughput
            error = abs(rough / exact - 1)
            servers_text = ", ".join(map(str, widths))
            print(f"| {servers_text} | {method} | {error.mean():.2%} | {error.max():.1%} |")


if __name__ == "__main__":
    main()
