"""Event-time distributions and the data generators, as configs name them."""

from ltrcsim.generators.design.generator import Design
from ltrcsim.generators.ready_made.distributions import (
    Bathtub,
    Exponential,
    Gompertz,
    LogNormal,
    PiecewiseExponential,
    Weibull,
)
from ltrcsim.generators.ready_made.event_times import ThetaTimes, TreeTimes, UnrelatedTimes
from ltrcsim.generators.ready_made.left_truncated import LeftTruncated
from ltrcsim.generators.ready_made.proportional_hazards import ProportionalHazards
from ltrcsim.generators.ready_made.time_varying import TimeVarying
from ltrcsim.generators.sample import Sample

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
