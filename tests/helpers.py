"""Data, brute-force references and process handling that several test files share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import strategies as st

from ltrcsim import integrated_brier_score, log_score, survival_target
from ltrcsim.models.forests.out_of_bag import OutOfBag
from ltrcsim.store.chunks import Records, Store
from ltrcsim.store.manifest import read_manifest

ROOT = Path(__file__).parents[1]
SMALL_GRID = ["grid.distribution=[weibull_i]", "grid.n=[100]", "grid.truncation=[1,2]"]
SMALL = ["experiment=recovery", *SMALL_GRID, "trials=12", "jobs=1", "figures=false"]
# For tests on random cohorts with delayed entry, whose first risk sets can be tiny.
early_zeros_allowed = pytest.mark.filterwarnings(
    "ignore::ltrcsim.errors.ZeroSurvivalWarning", "ignore::ltrcsim.errors.LateStartWarning"
)
# For tests whose times may pass the end of a small sample's follow-up.
late_times_allowed = pytest.mark.usefixtures("holding_flat")
PAPERS_FOREST = {"shrinkage": 0, "min_samples_leaf": None}
seeds = st.integers(0, 2**32 - 1)


def cohort(seed=0, n=200, tied=False, entry=True):
    """Three numeric covariates, of which the first two matter."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.random(n), rng.integers(0, 4, n), rng.normal(size=n)])
    start = rng.uniform(0, 2, n) * entry
    lived = rng.exponential(4 * np.exp(-2 * (X[:, 0] > 0.5) - 0.4 * X[:, 1]))
    followed = rng.exponential(6, n)
    stop = start + np.minimum(lived, followed)
    if tied:
        start, stop = np.floor(4 * start) / 4, np.ceil(4 * stop) / 4
    return X, survival_target(start=start, stop=stop, event=lived <= followed)


def tuning_gain(forest):
    """What a forest's tuning maximises."""
    return OutOfBag(forest._bagged).score(forest._oob_curves(forest._bagged.values))


def frame_cohort(seed=0, n=300):
    X, y = cohort(seed, n)
    frame = pd.DataFrame(X, columns=["dose", "stage", "noise"])
    return frame.assign(site=np.array(["north", "east", "south", "west"])[X[:, 1].astype(int)]), y


def in_pieces(y, seed):
    """Cut every row in two. Return the pieces, and the row that each came from."""
    rng = np.random.default_rng(seed)
    middle = y["start"] + rng.choice([0.25, 0.5, 0.75], len(y)) * (y["stop"] - y["start"])
    pieces = survival_target(
        start=np.append(y["start"], middle),
        stop=np.append(middle, y["stop"]),
        event=np.append(np.zeros(len(y), bool), y["event"]),
    )
    return pieces, np.tile(np.arange(len(y)), 2)


def at_risk(y, t):
    return (y["start"] < t) & (t <= y["stop"])


def kaplan_meier(y, t, given=0.0):
    times = np.unique(y["stop"][y["event"] & (y["stop"] > given) & (y["stop"] <= t)])
    return np.prod([1 - (y["event"] & (y["stop"] == u)).sum() / at_risk(y, u).sum() for u in times])


def summary(out, experiment="recovery"):
    return (Path(out) / experiment / "summary.csv").read_bytes()


def start(*words, **options):
    command = [sys.executable, "-m", "ltrcsim", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, start_new_session=True, **pipes, **options)


def finished(process):
    """Wait for a process that must succeed, and return its standard error."""
    _, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return err


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def plant(folder, value_of):
    """Replace a run's trials by `value_of(setting, method, outcome)`, so that answers are known."""
    for chunk in folder.glob("chunks/*"):
        chunk.unlink()
    for setting in read_manifest(folder).settings:
        records = {}
        for method, outcome, key in (m for m in setting.measurements if m.method):
            value = np.array(value_of(setting.values, method, outcome), float)
            records[key] = Records(
                method, outcome, np.arange(len(value)), value, {}, {}, np.zeros(len(value))
            )
        Store(folder).write(setting, records)


def all_scores(model, X, y, weight, groups):
    ibs = integrated_brier_score(y, model.predict_curves(X), groups=groups, sample_weight=weight)
    return [ibs, log_score(model, X, y, weight), model.score(X, y, weight)]


def write_study(folder, **config):
    """Write the experiment `mine`, and return the words that run it into folder/out."""
    path = folder / "mine/experiment/mine.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        "# @package _global_\n" + yaml.safe_dump({"grid": {"n": [100]}} | config, sort_keys=False)
    )
    return (
        "run",
        "--config-dir",
        folder / "mine",
        "experiment=mine",
        f"out={folder / 'out'}",
        "figures=false",
    )
