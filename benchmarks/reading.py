"""The peak memory of reading a 100 MB CSV file of short numbers, over the file's size."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from ltrcsim.io.reading import DataFile, ReadOptions

COLUMNS = [f"x{j}" for j in range(20)]


def write(path: Path) -> None:
    values = np.random.default_rng(0).uniform(0, 10, (20_000, len(COLUMNS))).round(2)
    header, rows = pd.DataFrame(values, columns=COLUMNS).to_csv(index=False).split("\n", 1)
    with path.open("w") as file:
        file.writelines([header, "\n", *[rows] * 51])


def read(path: Path) -> tuple[float, int]:
    began, file = time.perf_counter(), DataFile(path, COLUMNS[:2], ReadOptions())
    columns = [file.covariate(name) for name in COLUMNS]
    assert all(column.dtype == float for column in columns)
    return time.perf_counter() - began, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="ltrcsim") as folder:
        write(csv := Path(folder, "rows.csv"))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, peak = fresh.submit(read, csv).result()
        size = csv.stat().st_size
        print(
            f"{size / 1e6:.0f} MB in {seconds:.0f} s, and a peak of {peak / size:.1f} times that."
        )
