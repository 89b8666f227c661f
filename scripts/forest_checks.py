"""The forests' log scores on new subjects, beside Cox's: python scripts/forest_checks.py"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim import CoxPH, LTRCARTForest, LTRCITForest, load_dataset, log_score, survival_target

Cohort = tuple[pd.DataFrame, np.ndarray]
AS_PUBLISHED = {"shrinkage": 0, "min_samples_leaf": None}


def age_scale(rng: np.random.Generator, n: int = 2000) -> Cohort:
    """Entry at 50 to 85, 3 to 10 years of follow-up, a Gompertz hazard and two real effects."""
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=["marker", "noise1", "noise2", "noise3"])
    entry = rng.uniform(50, 85, n)
    X = X.assign(smokes=rng.random(n) < 0.3, entry_age=entry)
    at_entry = 0.005 * np.exp(0.09 * (entry - 50) + 0.25 * X["marker"] + 0.5 * X["smokes"])
    lived = np.log1p(0.09 * rng.exponential(size=n) / at_entry) / 0.09
    followed = rng.uniform(3, 10, n)
    stop = entry + np.minimum(lived, followed)
    return X, survival_target(start=entry, stop=stop, event=lived <= followed)


def short_spells(rng: np.random.Generator, n: int = 2500) -> Cohort:
    """Entry at 50 to 85, 2 to 8 years of follow-up, and six equal effects among ten covariates."""
    X, entry = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x"), rng.uniform(50, 85, n)
    at_entry = 0.005 * np.exp(0.09 * (entry - 50) + 0.3 * X.iloc[:, :6].sum(axis=1))
    lived = np.log1p(0.09 * rng.exponential(size=n) / at_entry) / 0.09
    followed = rng.uniform(2, 8, n)
    stop = entry + np.minimum(lived, followed)
    return X, survival_target(start=entry, stop=stop, event=lived <= followed)


def crossing(rng: np.random.Generator, n: int = 2000) -> Cohort:
    """One arm's hazard falls and the other's rises, so that neither is worse overall."""
    X = pd.DataFrame(rng.normal(size=(n, 3))).add_prefix("noise").assign(arm=rng.random(n) < 0.5)
    lived = np.where(X["arm"], 0.9, 1) * rng.weibull(np.where(X["arm"], 0.7, 2.5))
    followed = rng.uniform(0, 4, n)
    return X, survival_target(stop=np.minimum(lived, followed), event=lived <= followed)


def flchain_halves(rng: np.random.Generator) -> tuple[Cohort, Cohort]:
    rows = load_dataset("flchain")
    X = rows[["sex", "flc", "creatinine"]]
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    first = rng.permutation(len(y)) % 2 == 0
    return (X[first], y[first]), (X[~first], y[~first])


DESIGNS: dict[str, Callable[[np.random.Generator], tuple[Cohort, Cohort]]] = {
    "The age scale": lambda rng: (age_scale(rng), age_scale(rng, 20_000)),
    "Short spells, six effects": lambda rng: (short_spells(rng), short_spells(rng, 20_000)),
    "flchain, held out": flchain_halves,
    "Hazards that cross": lambda rng: (crossing(rng), crossing(rng, 20_000)),
}


def mean_scores(design: str, models: dict[str, Any], repeats: int) -> pd.Series:
    scores = []
    with warnings.catch_warnings(action="ignore"):
        for seed in range(repeats):
            training, new = DESIGNS[design](np.random.default_rng(seed))
            scores.append({k: log_score(m.fit(*training), *new) for k, m in models.items()})
    return pd.DataFrame(scores).mean()


if __name__ == "__main__":
    every: dict[str, Any] = {"Cox": CoxPH()}
    for Forest in (LTRCITForest, LTRCARTForest):
        every[Forest.__name__] = Forest(random_state=0)
        every[f"{Forest.__name__}, as published"] = Forest(random_state=0).set_params(
            **AS_PUBLISHED
        )
    print(f"| data | {' | '.join(every)} |\n| --- |{' ---: |' * len(every)}")
    for name in DESIGNS:
        cells = (f"{score:.3f}" for score in mean_scores(name, every, 20))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
