"""Event-time distributions and the data generators, as configs name them."""

from ltrcsim.generators.design.generator import Design
from ltrcsim.generators.distributions import (
    Bathtub,
    Exponential,
    Gompertz,
    LogNormal,
    PiecewiseExponential,
    Weibull,
)
from ltrcsim.generators.event_times import ThetaTimes, TreeTimes, UnrelatedTimes
from ltrcsim.generators.left_truncated import LeftTruncated
from ltrcsim.generators.proportional_hazards import ProportionalHazards
from ltrcsim.generators.sample import Sample
from ltrcsim.generators.time_varying import TimeVarying

__all__ = [
    "Bathtub",
    "Design",
    "Exponential",
    "Gompertz",
    "LeftTruncated",
    "LogNormal",
    "PiecewiseExponential",
    "ProportionalHazards",
    "Sample",
    "ThetaTimes",
    "TimeVarying",
    "TreeTimes",
    "UnrelatedTimes",
    "Weibull",
]
