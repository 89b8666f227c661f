"""Methods that wrap an estimator, as configs name them."""

from ltrcsim.study.methods.adapter import Adapter
from ltrcsim.study.methods.naive import Naive

__all__ = ["Adapter", "Naive"]
