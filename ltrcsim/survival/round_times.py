"""Round times for axes and tables."""

import numpy as np


def round_times(begin: float, end: float, most: int) -> np.ndarray:
    """The finest multiples of 1, 2 or 5 that are few enough, and stop short of the very end."""
    unit, room = 10.0 ** np.floor(np.log10((end - begin) / most)), begin + 0.9 * (end - begin)
    choices = (
        np.arange(np.ceil(begin / step), np.floor(room / step) + 1) * step
        for step in unit * np.array([1, 2, 5, 10])
    )
    return next(times for times in choices if len(times) <= most)
