"""The data sets and results that reference/make_fixtures.R stored."""

import gzip
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from ltrcsim import load_dataset, survival_target

_FILE = os.environ.get("LTRCSIM_R_RESULTS") or Path(__file__).parent / "reference/r_results.json.gz"
RESULTS = json.loads(gzip.decompress(Path(_FILE).read_bytes()))
SETS = RESULTS["sets"]


def data(case):
    X = pd.DataFrame(case["x"])
    if "grade" in X:
        X["grade"] = pd.Categorical(X["grade"], ["g1", "g2", "g3", "g4"], ordered=True)
    return X, survival_target(**case["y"])


def partition(leaves):
    """Number the leaves by first appearance, so that equal partitions compare equal."""
    return pd.factorize(np.asarray(leaves))[0].tolist()


def stored(name):
    return json.loads(
        gzip.decompress((Path(__file__).parent / f"reference/{name}.json.gz").read_bytes())
    )


def mgus2():
    """The rows that make_analysis_fixtures.R uses. Time is age in months."""
    rows = load_dataset("mgus2", raw=True).dropna().query("age >= 60").reset_index(drop=True)
    codes = np.where(rows.pstat == 1, 1, 2 * rows.death)
    return rows.assign(
        cause=pd.Categorical.from_codes(codes, ["alive", "progression", "death"]),
        died=codes > 0,
        start=12.0 * rows.age,
        stop=12.0 * rows.age + rows.ptime,
        weight=0.5 + rows.id % 7 / 4,
        level=pd.cut(rows.hgb, [0, 12, 14, 99], labels=["a", "b", "c"], ordered=False),
    )
