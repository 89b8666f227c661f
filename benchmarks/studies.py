"""Whole commands beside plain R scripts, by CPU time: python benchmarks/studies.py [TRIALS]

TRIALS is for each of simnph_delayed's 162 settings, and is 1,500 by default.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ltrcsim
from ltrcsim.generators import Design
from ltrcsim.study.methods import R
from ltrcsim.survival.causes import as_category

HERE = Path(__file__).parent
OURS = [sys.executable, "-m", "ltrcsim"]
ROUNDS, R_TRIALS = 5, 20
# Python keeps the bytecode of an installed package, so the warm-up must be free to write it.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
VARIABLES = {f"x{k}": "normal(0, 1)" for k in range(1, 6)}


def cpu_seconds(*command: Any) -> float:
    """Of the command and all its workers."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_turns(ours: list[list[Any]], theirs: list[Any]) -> Any:
    """The median seconds of each side, where each round has its own command of ours."""
    return np.median([(cpu_seconds(*own), cpu_seconds(*theirs)) for own in ours], axis=0)


def show(name: str, ours: float, theirs: float) -> None:
    print(f"| {name} | {ours:.3g} s | {theirs:.3g} s | {theirs / ours:.3g}x |", flush=True)


def cohort(n: int, **event: Any) -> ltrcsim.Sample:
    follow_up: Any = {"entry": "max(uniform(-1, 1), 0)", "censoring": "entry + exponential(mean=4)"}
    design = Design(n, variables=VARIABLES, observed=list(VARIABLES), **follow_up, **event)
    return design.sample(np.random.default_rng(1))


def write(sample: ltrcsim.Sample, event: Any, path: Path) -> Path:
    rows = pd.DataFrame(sample.X, columns=list(VARIABLES))
    rows.assign(start=sample.y["start"], stop=sample.y["stop"], event=event).to_csv(
        path, index=False
    )
    return path


def studies(folder: Path, trials: int) -> None:
    morris = [*OURS, "run", "experiment=morris2019", "figures=false"]
    simnph = [*OURS, "run", "experiment=simnph_delayed", "figures=false"]
    simnph += ["~methods.max_combo", "~methods.modest"]
    cpu_seconds(*morris, "trials=2", f"out={folder / 'compile'}")
    cpu_seconds(*simnph, "trials=1", "grid.n=[300]", f"out={folder / 'compile'}")
    runs = [[*morris, f"out={folder / str(k)}"] for k in range(ROUNDS)]
    show("`morris2019`", *in_turns(runs, ["Rscript", HERE / "morris2019.R", 1600]))
    runs = [[*simnph, f"trials={trials}", f"out={folder / 'simnph'}"]]
    script = ["Rscript", HERE / "simnph_log_rank.R", trials]
    show("`simnph_delayed`, log-rank", *in_turns(runs, script))


def recovery(folder: Path) -> None:
    """R would take an hour, so it runs a part of the trials. Its start is counted once."""
    run = [*OURS, "run", "experiment=recovery", "figures=false"]
    script = ["Rscript", HERE / "recovery.R", HERE.parent / "tests/reference/peers.R"]
    cpu_seconds(*run, "trials=1", f"out={folder / 'compile'}")
    start, before = cpu_seconds(*script, 0), cpu_seconds(*script, R_TRIALS // 2)
    ours = cpu_seconds(*run, f"out={folder / 'recovery'}")
    loops = before + cpu_seconds(*script, R_TRIALS // 2) - 2 * start
    show("`recovery`", ours, start + loops * 1000 / R_TRIALS)


def interval_tree(folder: Path, n: int) -> None:
    """Only the fits are timed, on both sides."""
    visits: Any = {"visits": {"every": "uniform(0.3, 0.7)"}, "seen_at_visits": True}
    hazard = "0.2 * exp(1.2 * (x1 > 0) + 1.2 * (x2 > 0))"
    design = Design(
        n, variables=VARIABLES, observed=list(VARIABLES), hazard=hazard, end_of_study=4, **visits
    )
    samples = {
        folder / f"visits-{k}.csv": design.sample(np.random.default_rng(k)) for k in range(9)
    }
    for file, sample in samples.items():
        y = sample.y
        ends = {"left": y["left"], "right": np.where(y["event"], y["stop"], np.inf)}
        pd.DataFrame(sample.X, columns=list(VARIABLES)).assign(**ends).to_csv(file, index=False)

    def fit(sample: ltrcsim.Sample) -> tuple[float, int]:
        began = time.process_time()
        model = ltrcsim.LTRCIT().fit(sample.X, sample.y)
        return time.process_time() - began, model.tree_.n_leaves

    leaves, rounds = np.mean([fit(sample)[1] for sample in samples.values()]), []
    for _ in range(ROUNDS):
        ours = np.median([fit(sample)[0] for sample in samples.values()])
        said = subprocess.check_output(["Rscript", HERE / "intervals.R", *samples])
        theirs, their_leaves = map(float, said.split())
        rounds.append((ours, theirs))
    sizes = f"{leaves:.1f} leaves, and {their_leaves:.1f} in R"
    show(f"Interval tree on {n:,} rows ({sizes})", *np.median(rounds, axis=0))


def one_file(folder: Path) -> None:
    sample = cohort(2000, hazard="0.3 * exp(0.5 * x1)")
    file = write(sample, sample.y["event"].astype(int), folder / "cohort.csv")
    fit = [*OURS, "fit", file, "--start", "start", "--stop", "stop", "--event", "event"]
    runs = [[*fit, "--method", "cox"]] * ROUNDS
    show("`fit` of Cox to 2,000 rows", *in_turns(runs, ["Rscript", HERE / "fit_file.R", file]))


def fine_gray(folder: Path) -> None:
    """Only the fits are timed, on both sides."""
    causes = {"a": {"hazard": "0.2 * exp(0.5 * x1)"}, "b": {"hazard": 0.3}}
    seconds = {}
    for n in (100, 5000, 10**5, 10**6):
        sample, began = cohort(n, causes=causes), time.process_time()
        ltrcsim.FineGray("a").fit(sample.X, sample.y)
        seconds[n] = time.process_time() - began
        if n == 5000:
            file = write(sample, as_category(sample.y), folder / "causes.csv")
    theirs = subprocess.check_output(["Rscript", HERE / "fine_gray.R", file], text=True)
    show("Fine-Gray on 5,000 subjects", seconds[5000], float(theirs))
    large, largest = seconds[10**5], seconds[10**6]
    print(f"\nFine-Gray: {large:.2g} s for 100,000 subjects, and {largest:.2g} s for a million.")


def r_method() -> None:
    sample, spent = cohort(300, hazard="0.3 * exp(0.5 * x1)"), []
    timed = "began <- Sys.time(); coxph(Surv(start, stop, event) ~ ., data)"
    method = R(f"{timed}; list(own = as.numeric(Sys.time() - began))", ["survival"])
    for _ in range(520):
        began = time.perf_counter()
        own = method.fit(sample.X, sample.y).estimates_["own"]
        spent.append((own, time.perf_counter() - began - own))
    own, added = 1000 * np.mean(spent[20:], axis=0)
    print(f"An R method on 300 rows: {added:.2g} ms a trial, beside coxph's own {own:.2g} ms.")


if __name__ == "__main__":
    print("| job | ltrcsim | R | ratio |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as scratch:
        studies(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 1500)
        recovery(Path(scratch))
        one_file(Path(scratch))
        for rows in (200, 1000):
            interval_tree(Path(scratch), rows)
        fine_gray(Path(scratch))
    r_method()
