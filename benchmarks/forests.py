"""The forests beside rftvc and partykit's cforest: 100 trees, 20 covariates, 5 drawn."""

import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rftvc import SurvivalForestTV, make_survival_y
from threadpoolctl import threadpool_limits

from ltrcsim import LTRCARTForest, LTRCITForest, Sample
from ltrcsim.generators import ProportionalHazards, Weibull

HERE = Path(__file__).parent
FORESTS: tuple[Any, ...] = (LTRCITForest, LTRCARTForest)
LEAVES: dict[str, Any] = {
    "published": {"shrinkage": 0, "surrogates": 0, "min_samples_leaf": None},
    "default": {},
}
TIMES, NEW_SUBJECTS = np.linspace(0.2, 10, 50), 1000
ROUNDS = {500: 9, 10_000: 3}


def design(n: int) -> ProportionalHazards:
    """Delayed entry, three main effects, an interaction and sixteen covariates of noise."""
    return ProportionalHazards(
        n,
        {"x": {"normal": [0, 1], "count": 20}},
        Weibull(1.5, 5),
        coefficients={"x1": 0.7, "x2": -0.5, "x3": 0.3, "x1*x4": 0.5},
        entry={"uniform": [0, 2]},
        censoring_rate=0.3,
    )


def timed(task: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = task(*arguments)
    return time.perf_counter() - began, result


def measure(forest: Any, train: Sample, test: Sample, truth: np.ndarray) -> np.ndarray:
    """Seconds to fit, seconds to predict, and the squared error."""
    y, is_peer = train.y, isinstance(forest, SurvivalForestTV)
    target = make_survival_y(y["stop"], y["event"], y["start"]) if is_peer else y
    fitting, _ = timed(forest.fit, train.X, target)
    predict = forest.predict_survival_function if is_peer else forest.predict_survival
    predicting, curves = timed(predict, test.X, TIMES)
    return np.array([fitting, predicting, np.mean((curves - truth) ** 2)])


def beside_rftvc(n: int) -> None:
    """Each round draws new data, and every forest takes its turn on them."""
    rng, rounds = np.random.default_rng(1), []
    ours = [(Forest, leaves) for Forest in FORESTS for leaves in LEAVES]
    shared = {"n_estimators": 100, "max_features": 5, "n_jobs": 1, "random_state": 0}
    for _ in range(ROUNDS[n]):
        train, test = design(n).sample(rng), design(NEW_SUBJECTS).test_sample(rng)
        run = partial(measure, train=train, test=test, truth=design(n).true_survival(test, TIMES))
        forests = [Forest(**shared, **LEAVES[leaves]) for Forest, leaves in ours]
        rounds.append([run(forest) for forest in (SurvivalForestTV(**shared), *forests)])
    peer, *others = np.swapaxes(rounds, 0, 1)
    for (Forest, leaves), own in zip(ours, others, strict=True):
        fit, predict, _ = np.median(peer / own, axis=0)
        seconds = " | ".join(f"{np.median(m[:, 0]):.3g}" for m in (peer, own))
        error = own[:, 2].mean() / peer[:, 2].mean()
        cells = f"{seconds} | {fit:.1f} | {predict:.1f} | {error:.2f}"
        print(f"| {n:,} | {Forest.__name__} | {leaves} | {cells} |", flush=True)


def fit_seconds(Forest: Any, train: Sample, threads: int = 1) -> float:
    return timed(
        Forest(max_features=5, n_jobs=threads, random_state=0, **LEAVES["published"]).fit,
        train.X,
        train.y,
    )[0]


def beside_cforest(train: Sample) -> None:
    with tempfile.TemporaryDirectory(prefix="ltrcsim") as folder:
        rows, file = pd.DataFrame(train.y).astype({"event": int}), Path(folder, "rows.csv")
        rows[train.covariate_names] = train.X
        rows.to_csv(file, index=False)
        command = ["Rscript", HERE / "forests.R", HERE.parent / "tests/reference/peers.R", file]
        theirs = float(subprocess.check_output(list(map(str, command))))
    for Forest in FORESTS:
        ours = np.median([fit_seconds(Forest, train) for _ in range(9)])
        print(f"{Forest.__name__}, 500 rows: {theirs / ours:.0f} times as fast as cforest")


def on_two_threads(train: Sample) -> None:
    for Forest in FORESTS:
        ratios = [fit_seconds(Forest, train) / fit_seconds(Forest, train, 2) for _ in range(7)]
        print(f"{Forest.__name__}, 10,000 rows: {np.median(ratios):.2f} times as fast on 2 threads")


def peak_megabytes(Forest: Any) -> float:
    warnings.simplefilter("ignore")
    train = design(100_000).sample(np.random.default_rng(1))
    Forest(max_features=5, n_jobs=2, **LEAVES["published"]).fit(train.X, train.y).predict_survival(
        train.X[:10_000], TIMES
    )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    small, large = (design(size).sample(np.random.default_rng(0)) for size in ROUNDS)
    for each in FORESTS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak = fresh.submit(peak_megabytes, each).result()
        print(f"{each.__name__}, 100,000 rows: {peak:.0f} MB at most, for the whole process")
        each().fit(small.X, small.y).predict_survival(small.X, TIMES)  # loads the kernels
    with threadpool_limits(1):
        beside_cforest(small)
        on_two_threads(large)
        print("\n| rows | forest | parameters | rftvc (s) | ours (s) | fit | predict | error |")
        print("| ---: | --- | --- | ---: | ---: | ---: | ---: | ---: |")
        for size in ROUNDS:
            beside_rftvc(size)
