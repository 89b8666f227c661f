"""Compiling the kernels that a run needs before it starts, so that its workers only load them."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ltrcsim.models.catalogue import COMPARED, ESTIMATORS, estimator_class
from ltrcsim.support import compiling
from ltrcsim.survival.brier import integrated_brier_score
from ltrcsim.survival.target import survival_target


def precompile(specs: Mapping[str, Mapping[str, Any]]) -> None:
    """Compile the estimators and the score among these configs, which are by class name."""
    scores, parts = "IntegratedBrier" in specs, {}
    for name in (ESTIMATORS[method] for method in COMPARED):
        if name in specs:
            # These choose among kernels that are compiled apart.
            variant = {
                key: value
                for key, value in (("surrogates", 0), ("test", "permutation"))
                if specs[name].get(key) == value
            }
            part = "-".join([name, *variant]) + "-scored" * scores
            parts[part] = partial(_exercise, estimator_class(name)(**variant), scores)
    compiling.compile_once(parts)


def _exercise(model: Any, scores: bool) -> None:
    rng = np.random.default_rng(0)
    X = rng.random((50, 2))
    y = survival_target(stop=rng.exponential(size=50), event=rng.random(50) < 0.8)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, y)
        if scores:
            integrated_brier_score(y, model.predict_curves(X))
