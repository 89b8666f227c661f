"""The rule behind a verdict: a correct table of any size fails it at most 1% of the time.

Half of that goes to the worst cell, and half to the worst shift that the cells of one method's
outcome share. Each half is divided among its tests, which holds however the tests are correlated.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

FALSE_ALARM = 0.01


class Agreement(NamedTuple):
    """Each chance is that of so large a gap somewhere in a correct table of this size."""

    cell_chances: np.ndarray
    shifts: pd.DataFrame  # by series: cells, z and chance

    @property
    def failing_shifts(self) -> pd.DataFrame:
        return self.shifts[self.shifts["chance"] < FALSE_ALARM / 2]

    @property
    def holds(self) -> bool:
        return bool((self.cell_chances >= FALSE_ALARM / 2).all()) and self.failing_shifts.empty


def agreement(cells: pd.DataFrame) -> Agreement:
    """Judge some cells, which have these columns.

    series        names one method's outcome across the settings
    data          is the same for the settings that share their samples
    mean, trials  are ours
    gap, gap_se   are ours - published, less what rounding can explain, and its error
    gap_df        is that error's degrees of freedom, by default trials - 1
    share_of      is the number of trials behind a published share, and NaN for any other value
    """
    p, error = _of_means(cells)
    is_share = cells["share_of"].notna().to_numpy()
    p[is_share], error[is_share] = _of_shares(cells[is_share])
    # Cells with the same samples may move as one, so their errors add up in full.
    sums = cells.assign(error=error, cells=1).groupby(["series", "data"], sort=False)
    units = sums[["gap", "error", "cells"]].sum().assign(units=1)
    series = units.assign(variance=units["error"] ** 2).groupby("series", sort=False).sum()
    series = series[(series["units"] > 1) & (series["variance"] > 0)]
    z = series["gap"] / np.sqrt(series["variance"])
    chance = np.minimum(
        len(z) * 2 * special.stdtr(cells["trials"].min() - 1, -z.abs().to_numpy()), 1
    )
    shifts = pd.DataFrame({"cells": series["cells"], "z": z, "chance": chance})
    return Agreement(np.minimum(len(p) * p, 1), shifts)


def _of_means(cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's two-sided p, by Student's t since its error is estimated; and that error."""
    z = (cells["gap"] / cells["gap_se"]).mask(cells["gap"] == 0, 0.0)
    p = 2 * special.stdtr(cells.get("gap_df", cells["trials"] - 1), -z.abs())
    return p.to_numpy(float), cells["gap_se"].to_numpy(float, copy=True)


def _of_shares(cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The same by the likelihood ratio, since z is far from normal for a share near 0 or 1."""
    ours, theirs = cells["mean"], (cells["mean"] - cells["gap"]).clip(0, 1)
    m, n = cells["trials"], cells["share_of"]
    pooled = (m * ours + n * theirs) / (m + n)

    def divergence(share: pd.Series) -> pd.Series:
        return special.kl_div(share, pooled) + special.kl_div(1 - share, 1 - pooled)

    deviance = 2 * (m * divergence(ours) + n * divergence(theirs))
    return special.chdtrc(1, deviance.to_numpy(float).clip(0)), np.sqrt(
        pooled * (1 - pooled) * (1 / m + 1 / n)
    ).to_numpy()
