"""Methods that wrap an estimator or R code, as configs name them."""

from ltrcsim.study.methods.adapter import Adapter
from ltrcsim.study.methods.naive import Naive
from ltrcsim.study.methods.r_method import R
from ltrcsim.study.methods.weighted import Weighted

__all__ = ["Adapter", "Naive", "R", "Weighted"]
