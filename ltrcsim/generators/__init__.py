"""Event-time distributions and the study's data generators, as configs name them."""

from ltrcsim.generators.distributions import Bathtub, Exponential, Gompertz, LogNormal, Weibull
from ltrcsim.generators.event_times import ThetaTimes, TreeTimes, UnrelatedTimes
from ltrcsim.generators.left_truncated import LeftTruncated
from ltrcsim.generators.sample import Sample
from ltrcsim.generators.time_varying import TimeVarying

__all__ = [
    "Bathtub",
    "Exponential",
    "Gompertz",
    "LeftTruncated",
    "LogNormal",
    "Sample",
    "ThetaTimes",
    "TimeVarying",
    "TreeTimes",
    "UnrelatedTimes",
    "Weibull",
]
