"""Our results beside the published values that their experiment declares."""

from decimal import Decimal

import numpy as np
import pandas as pd

from ltrcsim.analysis.results import Results
from ltrcsim.study.estimands.measures import SHARES
from ltrcsim.study.reference.published_values import ERROR_COLUMNS, NUMBER_COLUMNS, WORKING_COLUMNS
from ltrcsim.survival.columns import label

# The measures of spread. Each, plus its offset, is a variance or a ratio of two, to this power.
_SPREADS = pd.DataFrame.from_dict(
    {
        "empirical_se": (0, 0.5),
        "mse": (0, 1),
        "rmse": (0, 0.5),
        "model_se": (0, 0.5),
        "model_se_error": (1, 0.5),
        "precision_gain": (1, 1),
    },
    orient="index",
    columns=["offset", "power"],
)


def published_values(results: Results) -> pd.DataFrame:
    """Empty if the run's design is not the published one."""
    reference = results.manifest.reference
    return pd.DataFrame(None if reference.get("other_design") else reference.get("values"))


def judged_values(results: Results, table: pd.DataFrame) -> np.ndarray:
    """Which rows of a table `published.judge` selects for the verdict."""
    chosen = np.ones(len(table), bool)
    for column, values in results.manifest.reference.get("judge", {}).items():
        names = [label(value) for value in np.atleast_1d(np.array(values, object))]
        chosen &= table[column].map(label).isin(names).to_numpy()
    return chosen


def compare_cells(results: Results) -> pd.DataFrame:
    """The rows of the summary that were published too, with `published` and `z`.

    z is the gap between the two, less what rounding can explain, over the gap's standard error.
    """
    paper, reference = published_values(results), results.manifest.reference
    if paper.empty:
        return pd.DataFrame()
    ours, keys = results.summary, [name for name in paper if name not in NUMBER_COLUMNS]
    if "outcome" not in keys:  # a measure then stands where an outcome would
        if results.performance.empty:
            return pd.DataFrame()
        ours = results.performance.rename(columns={"value": "mean"})
        ours = ours.assign(outcome=ours["measure"], failed=0)
    paper[keys] = paper[keys].map(_comparable)
    found = ours[keys].map(_comparable).merge(paper, "left").reindex(columns=NUMBER_COLUMNS)
    cells = ours.assign(published=found["published"].astype(float), printed=found["published"])
    cells[list(ERROR_COLUMNS)] = found[list(ERROR_COLUMNS)].astype(float)
    cells = cells.dropna(subset="published")
    cells["published_trials"] = cells["published_trials"].fillna(reference.get("trials", np.nan))
    cells["is_rate"] = cells["outcome"].isin(results.rate_outcomes)
    gap = cells["mean"] - cells["published"]
    error = gap_error(cells)
    df = (cells["trials"] - cells["failed"] - 1).astype(float)
    if "outcome" not in keys:
        spread_error, spread_df = error_of_spreads(cells)
        error = spread_error.fillna(error)
        df = df.clip(upper=spread_df)
    gap = np.sign(gap) * (gap.abs() - reference.get("rounding", 0) / 2).clip(lower=0)
    gap = gap.mask(gap.abs() < 1e-12, 0.0)
    is_share = cells["is_rate"] | (cells["outcome"].isin(SHARES) & ("outcome" not in keys))
    return cells.assign(
        z=(gap / error).mask(gap == 0, 0.0),
        gap=gap,
        gap_se=error,
        gap_df=df,
        share_of=_trials_behind_share(cells).where(is_share),
        judged=judged_values(results, cells),
    )


def _trials_behind_share(cells: pd.DataFrame) -> pd.Series:
    """The paper's, or else as many as its stated error implies: a vast number for an error of 0."""
    share, error = cells["published"], cells["published_mcse"]
    implied = (share * (1 - share) / error**2).where(share.between(0, 1, "neither"))
    return implied.fillna(cells["published_trials"]).fillna(np.inf).clip(1, 1e9)


def as_saved(cells: pd.DataFrame) -> pd.DataFrame:
    """For published.csv: the columns of the summary or of performance.csv, `published` and `z`."""
    cells = cells.drop(columns=[*WORKING_COLUMNS, "gap_df"])
    if "estimand" in cells and "measure" in cells:
        return cells.drop(columns=["outcome", "failed", "trials"]).rename(columns={"mean": "value"})
    return cells


def _comparable(value: object) -> str:
    """One spelling for 0.5 and "0.50", and for True and "true"."""
    try:
        return label(float(str(value)))
    except ValueError:
        return str(value).lower() if str(value).lower() in ("true", "false") else str(value)


def gap_error(cells: pd.DataFrame) -> pd.Series:
    """The standard error of ours - published, by the best that the paper gives.

    That is its own error, or else its standard deviation. With neither, a rate has the pooled
    binomial variance, and a mean is taken to vary in the paper as it does here.
    """
    ours, theirs = (cells["trials"] - cells["failed"]).astype(float), cells["published_trials"]
    pooled = (cells["mean"] * ours + cells["published"] * theirs) / (ours + theirs)
    of_rates = np.sqrt((pooled * (1 - pooled)).clip(lower=0) * (1 / ours + 1 / theirs))
    assumed = of_rates.where(cells["is_rate"], cells["mcse"] * np.sqrt(1 + ours / theirs))
    return np.hypot(cells["mcse"], _stated_error(cells)).fillna(assumed)


def _stated_error(cells: pd.DataFrame) -> pd.Series:
    from_sd = cells["published_sd"] / np.sqrt(cells["published_trials"])
    return cells["published_mcse"].fillna(from_sd)


def error_of_spreads(cells: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The gap's error and its degrees of freedom, for the measures of spread. Others get NaN.

    A paper's error may assume normal estimates, and its tails are unknown. So its value has at
    least the relative error that ours would have with as many trials, unless it is exact.
    """
    offset = cells["outcome"].map(_SPREADS["offset"]).astype(float)
    power = cells["outcome"].map(_SPREADS["power"]).astype(float)
    relative_error = cells["mcse"] / (cells["mean"] + offset)
    ratio_of_trials = (cells["trials"] / cells["published_trials"]).astype(float).fillna(1)
    borrowed = relative_error * (cells["published"] + offset) * np.sqrt(ratio_of_trials)
    stated = _stated_error(cells).fillna(borrowed)
    theirs = np.maximum(stated, borrowed).mask(stated == 0, 0.0)
    # Satterthwaite's: where a few trials make most of a variance, its error is ill known too.
    df = 2 / (relative_error / power) ** 2
    return np.hypot(cells["mcse"], theirs), df


def agrees_as_printed(value: float, printed: str) -> bool:
    """`value` lies within half a unit of the last digit printed."""
    exponent = int(Decimal(printed).as_tuple().exponent)
    return abs(value - float(printed)) <= 10.0**exponent / 2


def compare_exactly(results: Results) -> pd.DataFrame:
    """Each published value of an analysis beside ours. With several of ours, all must agree."""
    paper, ours = published_values(results), pd.DataFrame(results.manifest.analyses.get("values"))
    keys = [name for name in paper if name not in NUMBER_COLUMNS]
    if paper.empty or not set(keys) < set(ours):
        return pd.DataFrame()
    both = paper[[*keys, "published"]].merge(ours.assign(**ours[keys].map(label)))
    agrees = [
        all(agrees_as_printed(row[name], row["published"]) for name in ours if name not in keys)
        for row in both.to_dict("records")
    ]
    return both.assign(agrees=np.array(agrees, bool))
