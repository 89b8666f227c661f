"""Compiling every kernel before a run, so that its workers only load them."""

import warnings

import numpy as np

from ltrcsim import _compile
from ltrcsim.models.cox import CoxPH
from ltrcsim.models.ltrcart import LTRCART
from ltrcsim.models.ltrcit import LTRCIT
from ltrcsim.survival.brier import integrated_brier_score
from ltrcsim.survival.target import survival_target


def warm_up() -> None:
    _compile.compile_once(exercise_kernels)


def exercise_kernels() -> None:
    rng = np.random.default_rng(0)
    X = rng.random((50, 2))
    y = survival_target(stop=rng.exponential(size=50), event=rng.random(50) < 0.8)
    with warnings.catch_warnings(action="ignore"):
        for model in (LTRCIT(), LTRCART(random_state=0), CoxPH()):
            integrated_brier_score(y, model.fit(X, y).predict_curves(X))
            model.predict_median(X)
            model.score(X, y)
