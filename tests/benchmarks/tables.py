"""Reading a clean CSV of a million rows, beside ``pandas.read_csv`` with exact digits; and the cost
of ten times the rows in each format and layout."""

import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gphamilton as gh
from tests.io.tables.test_arrays import LAYOUTS, write_runs


def beside_pandas(path):
    values = np.random.default_rng(0).standard_normal((10**6, 4))
    pd.DataFrame(values, columns=["q", "p", "dq", "dp"]).to_csv(path, index=False)
    assert np.array_equal(np.hstack(list(gh.read_table(path))), values)
    readers = [lambda: gh.read_table(path), lambda: pd.read_csv(path, float_precision="round_trip")]
    ours, theirs = np.min([[timeit.timeit(r, number=1) for r in readers] for _ in range(3)], 0)
    print(f"read_table takes {ours / theirs:.2f} times as long as pandas: {ours:.2g} s")


def with_semicolons(path):
    values = np.random.default_rng(0).standard_normal((250_000, 4)).round(8)
    frame, times = pd.DataFrame(values, columns=["q", "p", "dq", "dp"]), []
    for style in ({}, {"sep": ";", "decimal": ","}):
        frame.to_csv(path, index=False, **style)
        assert np.array_equal(np.hstack(list(gh.read_table(path))), values)
        times.append(min(timeit.repeat(lambda: gh.read_table(path), number=1, repeat=3)))
    print(f"semicolons and decimal commas take {times[1] / times[0]:.2f} times as long")


def seconds(path, layout, rows):
    q, u = np.random.default_rng(0).standard_normal((2, rows // 2))
    options = write_runs(
        path, [pd.DataFrame({"t": np.arange(len(q)) / 4, "q": q, "u": u})] * 2, layout
    )
    read = partial(gh.read_table, path, **options)
    return min(timeit.repeat(read, timer=time.process_time, number=1, repeat=3))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        beside_pandas(path)
        with_semicolons(path)
        for layout in LAYOUTS:
            few, many = (seconds(path, layout, rows) for rows in (10_000, 100_000))
            name = getattr(layout, "__name__", layout)
            print(f"{name}: ten times the rows take {many / few:.1f} times as long, {many:.2g} s")
