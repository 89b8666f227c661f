"""Our results beside the paper's numbers."""

from decimal import Decimal

import numpy as np
import pandas as pd

from ltrcsim.analysis import DATA_FOLDER
from ltrcsim.analysis.results import Results
from ltrcsim.survival.columns import label

PAPER_TRIALS = 1000
RECOVERY_EXPERIMENTS = ("recovery", "recovery_tv")
APPLICATIONS = "applications"


def published_rates(experiment: str) -> pd.DataFrame:
    table = pd.read_csv(DATA_FOLDER / f"{experiment}.csv", dtype=str)
    table["published"] = (table.pop("percent").astype(float) / 100).round(3)
    return table if "outcome" in table else table.assign(outcome="recovered")


def published_cox() -> pd.DataFrame:
    """One row a printed number: table, term, quantity (coef or se) and its text."""
    table = pd.read_csv(DATA_FOLDER / "cox.csv", dtype=str).set_index(["table", "term"])
    return table.rename_axis(columns="quantity").stack().rename("published").reset_index()


def pooled_z(rate: np.ndarray, trials: np.ndarray, published: np.ndarray) -> np.ndarray:
    """The two-proportion z, which is 0 where both rates are 0 or both are 1."""
    pooled = (rate * trials + published * PAPER_TRIALS) / (trials + PAPER_TRIALS)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(pooled * (1 - pooled) * (1 / trials + 1 / PAPER_TRIALS))
        return np.where(rate == published, 0.0, (rate - published) / error)


def compare_rates(results: Results) -> pd.DataFrame:
    """The rows of the summary that the paper has too, with `published` and `z`."""
    summary, keys = results.summary, [*results.axes, "method", "outcome"]
    found = np.full(len(summary), np.nan)
    if results.manifest.name in RECOVERY_EXPERIMENTS:
        paper = published_rates(results.manifest.name)
        if set(paper) == {*keys, "published"}:
            found = summary[keys].map(label).merge(paper, "left")["published"].to_numpy()
    valid = (summary["trials"] - summary["failed"]).to_numpy()
    z = pooled_z(summary["mean"].to_numpy(float), valid.astype(float), found)
    return summary.assign(published=found, z=z).dropna(subset="published")


def agrees_as_printed(value: float, printed: str) -> bool:
    """`value` lies within half a unit of the last digit printed."""
    exponent = int(Decimal(printed).as_tuple().exponent)
    return abs(value - float(printed)) <= 10.0**exponent / 2


def compare_cox(results: Results) -> pd.DataFrame:
    """Each printed coefficient and standard error that the run has, with `ours` and `agrees`."""
    ours = [
        (name, row["term"], quantity, row[quantity])
        for name, table in results.manifest.analyses["cox_tables"].items()
        for row in table["terms"]
        for quantity in ("coef", "se")
    ]
    both = published_cox().merge(pd.DataFrame(ours, columns=["table", "term", "quantity", "ours"]))
    return both.assign(agrees=list(map(agrees_as_printed, both["ours"], both["published"])))
