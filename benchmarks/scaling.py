"""Time and peak memory from 100,000 to 1,000,000 rows of 20 covariates, for each estimator."""

import multiprocessing
import timeit
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import ltrcsim

SMALL, LARGE, COVARIATES, ROUNDS = 100_000, 1_000_000, 20, 5


def draw(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X, start = rng.random((n, COVARIATES)), rng.uniform(0, 2, n)
    lived = rng.exponential(4 * np.exp(-(X[:, 0] > 0.5).astype(float) - X[:, 1] * (X[:, 2] > 0.3)))
    followed = rng.exponential(8, n)
    stop = start + np.minimum(lived, followed)
    return X, ltrcsim.survival_target(start=start, stop=stop, event=lived <= followed)


def resident(field: str) -> int:
    """Bytes, as Linux counts them: VmRSS now, or VmHWM at the peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def measure(name: str) -> str:
    """A row of the table. Small fits surround each large one, so both meet the same machine."""
    model = getattr(ltrcsim, name)(**({"random_state": 0} if name == "LTRCART" else {}))

    def seconds(data: tuple[np.ndarray, np.ndarray], fits: int) -> float:
        return timeit.timeit(lambda: model.fit(*data), number=fits) / fits

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        model.fit(*draw(500)).predict_survival(draw(5)[0], [1])
        few = draw(SMALL)
        interpreter, (X, y) = resident("VmRSS"), draw(LARGE)
        rounds = [(seconds(few, 5), seconds((X, y), 1), seconds(few, 5)) for _ in range(ROUNDS)]
        peak = (resident("VmHWM") - interpreter) / (X.nbytes + y.nbytes)
        model.fit(X, y).predict_survival(X[:5], [1])
        tracemalloc.start()
        output = model.predict_survival(X, np.linspace(0, 10, 50))
    prediction = tracemalloc.get_traced_memory()[1] / output.nbytes
    before, large, after = np.array(rounds).T
    small = (before + after) / 2
    least, growth, most = np.percentile(large / small, [0, 50, 100])
    times = f"{np.median(small):.2f} | {np.median(large):.2f}"
    ratio = f"{growth:.1f} ({least:.1f} to {most:.1f})"
    return f"| {name} | {times} | {ratio} | {peak:.1f} | {prediction:.2f} |"


if __name__ == "__main__":
    times = "100,000 (s) | 1,000,000 (s) | growth (range)"
    print(f"| estimator | {times} | peak / input | prediction / output |")
    print("| --- |" + " ---: |" * 5)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for row in pool.imap(measure, ("LTRCIT", "LTRCART", "CoxPH")):
            print(row, flush=True)
