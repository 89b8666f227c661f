"""Whether a forced split picks its covariate evenly."""

import numpy as np
import pandas as pd

from ltrcsim.analysis.results import Results

_TARGET = "ltrcsim.study.outcomes.SplitsFirst"


def selection_outcomes(results: Results) -> list[str]:
    outcomes = results.manifest.settings[0].outcomes if results.manifest.settings else {}
    return [name for name, spec in outcomes.items() if spec["_target_"] == _TARGET]


def selection_tests(results: Results) -> pd.DataFrame:
    """For each setting and method, the counts and their chi-squared test against equal shares."""
    from scipy.stats import chisquare

    outcomes, keys = selection_outcomes(results), [*results.axes, "method"]
    chosen, rows = results.summary[results.summary["outcome"].isin(outcomes)], []
    for values, group in chosen.groupby(keys, sort=False):
        counts = (group["mean"] * (group["trials"] - group["failed"])).fillna(0).round().astype(int)
        test = chisquare(counts) if counts.any() else (np.nan, np.nan)
        rows.append([*values, *counts, *test])
    return pd.DataFrame(rows, columns=[*keys, *outcomes, "chi_squared", "p"])
