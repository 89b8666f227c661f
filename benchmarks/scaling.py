"""Time and peak memory from 100,000 to 1,000,000 rows of 20 covariates, each in a new process."""

import multiprocessing
import timeit
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import ltrcsim

SIZES, COVARIATES, ROUNDS = (100_000, 1_000_000), 20, 3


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


def measure(name: str, n: int) -> tuple[float, ...]:
    """The first and the best fit's seconds, peak memory / input, and prediction's / output."""
    model = getattr(ltrcsim, name)(**({"random_state": 0} if name == "LTRCART" else {}))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        model.fit(*draw(500)).predict_survival(draw(5)[0], [1])
        interpreter, (X, y) = resident("VmRSS"), draw(n)
        seconds = timeit.repeat(lambda: model.fit(X, y), number=1, repeat=ROUNDS)
        peak = (resident("VmHWM") - interpreter) / (X.nbytes + y.nbytes)
        model.predict_survival(X[:5], [1])
        tracemalloc.start()
        output = model.predict_survival(X, np.linspace(0, 10, 50))
    return seconds[0], min(seconds), peak, tracemalloc.get_traced_memory()[1] / output.nbytes


if __name__ == "__main__":
    times = "100,000 (s) | 1,000,000 (s) | growth | growth of the first fit"
    print(f"| estimator | {times} | peak / input | prediction / output |")
    print("| --- |" + " ---: |" * 6)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for estimator in ("LTRCIT", "LTRCART", "CoxPH"):
            small, large = (pool.apply(measure, (estimator, n)) for n in SIZES)
            figures = (small[1], large[1], large[1] / small[1], large[0] / small[0], *large[2:])
            print(f"| {estimator} | {' | '.join(f'{f:.2f}' for f in figures)} |", flush=True)
