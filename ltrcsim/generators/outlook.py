"""What a score asks of a generator whose covariates change: true curves on some course."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

COURSES = 128  # of a subject's future, over which a true curve is averaged


class Course(Enum):
    """What a row's covariates do after its start."""

    HELD = auto()  # they stay as they were observed
    CURRENT = auto()  # they stay as they truly are during the row, which gives its own hazard
    AHEAD = auto()  # they go on changing, as they do for the subjects


class Question(NamedTuple):
    """The argument of a generator's `true_outlook`."""

    rows: np.ndarray  # of the sample
    start: np.ndarray  # of each one's curve
    times: np.ndarray
    course: Course
    by_cause: bool  # whether the incidences are wanted, and not survival
