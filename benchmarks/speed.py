"""Time the public `fit` and the IBS beside R, on one core and on the same data."""

import os
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ltrcsim import LTRCART, LTRCIT, CoxPH, Sample, integrated_brier_score
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner

HERE = Path(__file__).parent
PEERS = HERE.parent / "tests/reference/peers.R"
SIZES, SETS_A_SETTING = (100, 300, 500), 2
# A round of fits takes under a second, and so feels every passing slowdown of the machine.
FIT_ROUNDS, SCORE_ROUNDS = 51, 7


class Case(NamedTuple):
    train: Sample
    test: Sample
    frame: pd.DataFrame
    tree_curves: Any
    cox_curves: Any


# Each row of the table: its name, R's task, and ours.
TASKS: list[tuple[str, str, Callable[[Case], Any]]] = [
    (
        "LTRCIT",
        "ltrcit",
        lambda c: LTRCIT(test="permutation", shrinkage=0, surrogates=0).fit(c.train.X, c.train.y),
    ),
    (
        "LTRCART",
        "ltrcart",
        lambda c: LTRCART(shrinkage=0, surrogates=0, random_state=0).fit(c.train.X, c.train.y),
    ),
    ("CoxPH", "cox", lambda c: CoxPH().fit(c.train.X, c.train.y)),
    (
        "IBS of a tree",
        "ibs_tree",
        lambda c: integrated_brier_score(c.test.y, c.tree_curves, rule="ipred"),
    ),
    (
        "IBS of Cox",
        "ibs_cox",
        lambda c: integrated_brier_score(c.test.y, c.cox_curves, rule="ipred"),
    ),
    (
        "LTRCIT, DataFrame",
        "ltrcit",
        lambda c: LTRCIT(test="permutation", shrinkage=0, surrogates=0).fit(c.frame, c.train.y),
    ),
    (
        "LTRCART, DataFrame",
        "ltrcart",
        lambda c: LTRCART(shrinkage=0, surrogates=0, random_state=0).fit(c.frame, c.train.y),
    ),
    ("CoxPH, DataFrame", "cox", lambda c: CoxPH().fit(c.frame, c.train.y)),
]


def draw_cases(n: int) -> list[Case]:
    """Trials of the tree-structured design: every distribution, under both kinds of censoring."""
    request = load_request(["experiment=recovery", f"grid.n=[{n}]", "grid.truncation=[2]"])
    manifest, cases = plan_experiment("recovery", request.experiments["recovery"]), []
    for setting in manifest.settings:
        for trial in map(TrialRunner(manifest.seed, setting, []).trial, range(SETS_A_SETTING)):
            train, test = trial.train, trial.test
            models = (
                model.fit(train.X, train.y)
                for model in (LTRCIT(test="permutation", shrinkage=0, surrogates=0), CoxPH())
            )
            frame = pd.DataFrame(train.X, columns=train.covariate_names)
            cases.append(Case(train, test, frame, *(m.predict_curves(test.X) for m in models)))
    return cases


def export(cases: list[Case], folder: Path) -> None:
    for number, case in enumerate(cases):
        for part, sample in (("train", case.train), ("test", case.test)):
            rows = pd.DataFrame(sample.y).astype({"event": int})
            rows[sample.covariate_names] = sample.X
            rows.to_csv(folder / f"{part}{number}.csv", index=False)


def seconds(task: Callable[[Case], Any], cases: list[Case], passes: int = 10) -> float:
    began = time.perf_counter()
    for case in cases * passes:
        task(case)
    return (time.perf_counter() - began) / len(cases) / passes


def compare(n: int) -> None:
    """R and we take turns, so that a slow spell of the machine hits both."""
    cases = draw_cases(n)
    with tempfile.TemporaryDirectory(prefix="ltrcsim") as folder:
        export(cases, Path(folder))
        command = ["Rscript", str(HERE / "speed.R"), str(PEERS), folder]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as r:
            assert r.stdout is not None
            for name, peer, task in TASKS:
                rounds = []
                for _ in range(1 + (SCORE_ROUNDS if peer.startswith("ibs") else FIT_ROUNDS)):
                    print(peer, file=r.stdin, flush=True)
                    rounds.append((float(r.stdout.readline()), seconds(task, cases)))
                theirs, ours = np.array(rounds[1:]).T  # the first round warms both up
                low, middle, high = np.quantile(theirs / ours, [0.25, 0.5, 0.75])
                times = " | ".join(f"{1e3 * statistics.median(t):.3g}" for t in (theirs, ours))
                print(
                    f"| {n} | {name} | {times} | {middle:.1f} | {low:.1f} to {high:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # R inherits it
    print("| n | task | R (ms) | ltrcsim (ms) | ratio | quartiles of the ratio |")
    print("| ---: | --- | ---: | ---: | ---: | --- |")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for size in SIZES:
            compare(size)
