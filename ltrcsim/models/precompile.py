"""Compiling the kernels that a run needs before it starts, so that its workers only load them."""

import warnings
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from ltrcsim.models.catalogue import ESTIMATORS, estimator_class
from ltrcsim.support import compiling
from ltrcsim.survival.brier import integrated_brier_score
from ltrcsim.survival.target import survival_target


def precompile(names: Collection[str]) -> None:
    """Compile the estimators and the score among these class names. All else compiles quickly."""
    scores = "IntegratedBrier" in names
    parts = {}
    for name in ESTIMATORS.values():
        if name in names and estimator_class(name).is_compared:
            part = f"{name}-scored" if scores else name
            parts[part] = partial(_exercise, estimator_class(name)(), scores)
    compiling.compile_once(parts)


def _exercise(model: Any, scores: bool) -> None:
    rng = np.random.default_rng(0)
    X = rng.random((50, 2))
    y = survival_target(stop=rng.exponential(size=50), event=rng.random(50) < 0.8)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, y)
        if scores:
            integrated_brier_score(y, model.predict_curves(X))
