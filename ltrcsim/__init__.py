"""Survival trees for left-truncated, right-censored and time-varying data.

__init__.pyi lists the public names. Each loads on first use, so that importing the package does not
import numba, scikit-learn or matplotlib.
"""

import lazy_loader

from ltrcsim.support.old_names import keep_old_modules

__version__ = "1.3.0"

keep_old_modules()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
