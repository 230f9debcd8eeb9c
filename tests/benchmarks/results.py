"""The table of docs/results.md. Usage: results.py RESULTS_CSV NETWORK_CSV."""

import sys

import pandas as pd

SETTING = ["experiment", "n", "noise"]

if __name__ == "__main__":
    runs, networks = (pd.read_csv(path) for path in sys.argv[1:])
    runs = runs.merge(networks, "left", [*SETTING, "seed"])
    print(
        "| system | N | σ | seeds | ridge, reported | ridge, searched | network | our GP | "
        "width, c: paper | ours |"
    )
    print("| --- " * 10 + "|")
    for (name, count, noise), group in runs.groupby(SETTING):
        m, first = group.median(numeric_only=True), group.iloc[0]
        errors = " | ".join(
            f"{m[f'{method}_error']:.1e}"
            for method in ("ridge_reported", "ridge_cv", "network", "gp")
        )
        print(
            f"| {name} | {count} | {noise:g} | {len(group)} | {errors} "
            f"| {first.paper_width:g}, {first.paper_c:g} | {first.found_width:g}, "
            f"{first.found_c:g} |"
        )
