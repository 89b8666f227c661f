"""The Kaplan-Meier curve with its pointwise confidence band."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ltrcsim.survival.risk_sets import RiskTable


class Band(NamedTuple):
    time: np.ndarray
    survival: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def kaplan_meier_band(table: RiskTable, confidence: float = 0.95, given: float = 0.0) -> Band:
    """Greenwood's variance on the log(-log) scale, from the event times after `given`."""
    time, at_risk, events = (column[table.time > given] for column in table)
    survival = np.cumprod(1 - events / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.cumsum(events / (at_risk * (at_risk - events)))) / -np.log(survival)
        stretch = np.exp(NormalDist().inv_cdf((1 + confidence) / 2) * error)
        lower, upper = (np.where(survival > 0, survival**k, 0.0) for k in (stretch, 1 / stretch))
    return Band(time, survival, lower, upper)
