"""Methods that wrap an estimator or R code, as configs name them."""

from ltrcsim.study.methods.adapter import Adapter
from ltrcsim.study.methods.one_step import Naive, Weighted
from ltrcsim.study.methods.oracle import Oracle
from ltrcsim.study.methods.r_method import R

__all__ = ["Adapter", "Naive", "Oracle", "R", "Weighted"]
