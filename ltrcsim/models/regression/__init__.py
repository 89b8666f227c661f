"""The proportional hazards regressions."""

from ltrcsim.support.old_names import forwarder

__getattr__ = forwarder(__name__)  # pickles of 1.1.0 name a module of this name
