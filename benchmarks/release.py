"""CPU time beside an earlier commit: python benchmarks/release.py COMMIT [key=value ...]

The two run each command at the same time on one core, so that a slow spell hits both alike.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
PREDICTIONS = [f"prediction_{name}" for name in ("tree", "ph", "nonlinear", "tv")]
COX = "--stop time --event status --event-value 2 --method cox --covariates age bili albumin"


def cpu_seconds(sources: list[Path], folder: Path, *words: str, cache: str = "run") -> list[float]:
    """Run ltrcsim from each source, in a folder and with compiled code of its own."""
    processes = []
    for side, source in enumerate(sources):
        (own := folder / str(side)).mkdir(exist_ok=True)
        settings = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(own / cache)}
        with (own / "log").open("w") as log:
            command, env = [sys.executable, "-m", "ltrcsim", *words], os.environ | settings
            processes.append(subprocess.Popen(command, cwd=own, env=env, stdout=log, stderr=log))
    ends = [os.wait4(process.pid, 0) for process in processes]
    if any(status for _, status, _ in ends):
        sys.exit("".join(path.read_text() for path in folder.glob("*/log")))
    return [usage.ru_utime + usage.ru_stime for _, _, usage in ends]


def show(job: str, seconds: list[float], change: str = "") -> None:
    theirs, ours = seconds
    print(f"| {job} | {theirs:.0f} | {ours:.0f} | {theirs / ours:.2f} | {change} |", flush=True)


def compare(sources: list[Path], folder: Path, overrides: list[str]) -> None:
    print("| job | other (s) | this (s) | ratio | largest change in a mean |")
    print("| --- | ---: | ---: | ---: | ---: |")
    fit = ["fit", str(ROOT / "ltrcsim/datasets/data/pbc.csv"), *COX.split()]
    brief = ["trials=1", "figures=false", "jobs=1"]
    for job, words in {"`fit` of Cox": fit, "`recovery`": ["run", "experiment=recovery"]}.items():
        outs = [[] if words is fit else [*brief, f"out={k}"] for k in range(2)]
        first, second = (cpu_seconds(sources, folder, *words, *out, cache=words[0]) for out in outs)
        show(f"First {job}", first)
        show("Its compiling", [one - other for one, other in zip(first, second, strict=True)])
    for name in ("recovery", "recovery_tv", *PREDICTIONS):
        cpu_seconds(sources, folder, "run", f"experiment={name}", *brief, "out=compiling")
        words = ["run", f"experiment={name}", "out=runs", "jobs=1", *overrides]
        seconds = cpu_seconds(sources, folder, *words)
        one, other = (pd.read_csv(path) for path in folder.glob(f"*/runs/{name}/summary.csv"))
        show(name, seconds, f"{(one['mean'] - other['mean']).abs().max(skipna=False):.2g}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        (earlier := Path(scratch, "source")).mkdir()
        archive = subprocess.check_output(["git", "archive", sys.argv[1]], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        compare([earlier, ROOT], Path(scratch), sys.argv[2:])
