"""CPU time beside another release: python benchmarks/release.py PYTHON FOLDER [key=value ...]

PYTHON is the interpreter of an environment that has the other release, and FOLDER a new folder for
both sides' results. The two run each experiment at the same time, so that a slow spell of the
machine hits both.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

EXPERIMENTS = (
    "recovery",
    "recovery_tv",
    "prediction_tree",
    "prediction_ph",
    "prediction_nonlinear",
    "prediction_tv",
)


def cpu_seconds(pythons: dict[Path, str], *overrides: str) -> list[float]:
    """Run the whole command in each interpreter, from its own folder and on one core."""
    command = ["-m", "ltrcsim", "run", *overrides, "jobs=1"]
    quiet = subprocess.DEVNULL
    processes = [
        subprocess.Popen([python, *command], cwd=folder, stdout=quiet, stderr=quiet)
        for folder, python in pythons.items()
    ]
    ends = [os.wait4(process.pid, 0) for process in processes]
    if any(status for _, status, _ in ends):
        sys.exit(f"This failed: python {' '.join(command)}")
    return [usage.ru_utime + usage.ru_stime for _, _, usage in ends]


def largest_difference(folders: list[Path], experiment: str) -> float:
    theirs, ours = (pd.read_csv(f / experiment / experiment / "summary.csv") for f in folders)
    return float((theirs["mean"] - ours["mean"]).abs().max(skipna=False))


def compare(other_python: str, folder: Path, overrides: list[str]) -> None:
    pythons = {folder / "other": os.path.abspath(other_python), folder / "this": sys.executable}
    for side in pythons:
        side.mkdir(parents=True)
    cpu_seconds(pythons, "experiment=quick", "trials=1", "figures=false", "out=compiling")
    print("| experiment | other (s) | this (s) | ratio | largest change in a mean |")
    print("| --- | ---: | ---: | ---: | ---: |")
    totals = np.zeros(2)
    for name in EXPERIMENTS:
        theirs, ours = cpu_seconds(pythons, f"experiment={name}", f"out={name}", *overrides)
        totals += theirs, ours
        change = largest_difference(list(pythons), name)
        print(f"| {name} | {theirs:.0f} | {ours:.0f} | {theirs / ours:.2f} | {change:.2g} |")
    print(f"| all | {totals[0]:.0f} | {totals[1]:.0f} | {totals[0] / totals[1]:.2f} | |")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    compare(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
