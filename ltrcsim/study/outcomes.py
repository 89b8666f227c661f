"""What the paper measures on a fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim._words import suggestion
from ltrcsim.errors import ProtocolError
from ltrcsim.models.kernels.nodes import LEAF
from ltrcsim.study.trial import Trial
from ltrcsim.survival.brier import integrated_brier_score


class Recovered:
    """The tree has the shape and the split covariates of a true tree. Cut points do not count."""

    model_needs = ("tree_",)
    generator_needs = ("true_trees",)

    def __call__(self, model: Any, trial: Trial) -> float:
        tree, names = model.tree_, trial.train.covariate_names
        feature, left, right = tree.feature, tree.children_left, tree.children_right

        def matches(node: int, truth: Any) -> bool:
            if left[node] == LEAF or not isinstance(truth, dict):
                return left[node] == LEAF and not isinstance(truth, dict)
            return (
                names[feature[node]] == truth["split"]
                and matches(left[node], truth["left"])
                and matches(right[node], truth["right"])
            )

        return any(matches(0, truth) for truth in trial.generator.true_trees)


@dataclass
class Uses:
    """The tree splits on `covariate` somewhere."""

    covariate: str
    model_needs = ("tree_",)

    def __call__(self, model: Any, trial: Trial) -> float:
        return _position(self.covariate, trial) in model.tree_.feature


@dataclass
class SplitsFirst:
    """The root is split on `covariate`."""

    covariate: str
    model_needs = ("tree_",)

    def __call__(self, model: Any, trial: Trial) -> float:
        return model.tree_.feature[0] == _position(self.covariate, trial)


@dataclass
class IntegratedBrier:
    """The IBS on the test set. If `conditional`, curves start from the test rows' `given`."""

    conditional: bool = False
    model_needs = ("predict_survival",)
    generator_needs = ("test_sample",)

    def __call__(self, model: Any, trial: Trial) -> float:
        test = trial.test
        given = test.y["start"]
        if self.conditional and test.given is not None:
            given = np.maximum(given, test.given)
        if hasattr(model, "predict_curves"):
            return integrated_brier_score(test.y, model.predict_curves(test.X, given))
        times, options = np.unique(test.y["stop"]), {"given": given} if given.any() else {}
        survival = model.predict_survival(test.X.copy(), times, **options)
        if np.shape(survival) != (len(given), len(times)):
            raise ProtocolError(
                f"predict_survival must return the shape (rows, times) = "
                f"{(len(given), len(times))}, not {np.shape(survival)}."
            )
        return integrated_brier_score(test.y, survival)


def _position(covariate: str, trial: Trial) -> int:
    names = trial.train.covariate_names
    if covariate not in names:
        raise ProtocolError(f"there is no covariate {covariate!r}. {suggestion(covariate, names)}")
    return names.index(covariate)
