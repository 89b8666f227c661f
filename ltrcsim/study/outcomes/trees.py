"""Outcomes about the shape of a fitted tree."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.study.trial import Trial
from ltrcsim.support.words import suggestion


class Recovered:
    """Whether a tree has the shape and the split covariates of one of the generator's true trees.

    Cut points do not count.
    """

    kind: ClassVar = "rate"
    model_needs = ("tree_",)
    generator_needs = ("true_trees",)
    higher_is_better = True

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        tree, names = model.tree, _names(model, trial)
        arrays = tree.feature, tree.children_left, tree.children_right
        feature, left, right = (np.asarray(array).tolist() for array in arrays)

        def matches(node: int, truth: Any) -> bool:
            if not isinstance(truth, dict):
                return left[node] == LEAF
            if left[node] == LEAF or names[feature[node]] != truth["split"]:
                return False
            if matches(left[node], truth["left"]) and matches(right[node], truth["right"]):
                return True
            if not truth.get("any_order"):
                return False
            return matches(right[node], truth["left"]) and matches(left[node], truth["right"])

        return any(matches(0, truth) for truth in trial.generator.true_trees)


@dataclass
class Uses:
    """Whether a tree splits on a covariate anywhere.

    Parameters
    ----------
    covariate : str
        The covariate's name in the generator.
    """

    covariate: str
    kind: ClassVar = "rate"
    model_needs = ("tree_",)

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        features = np.asarray(model.tree.feature).tolist()
        return not _positions(self.covariate, model, trial).isdisjoint(features)


@dataclass
class SplitsFirst:
    """Whether a tree's root is split on a covariate.

    Parameters
    ----------
    covariate : str
        The covariate's name in the generator.
    """

    covariate: str
    kind: ClassVar = "rate"
    model_needs = ("tree_",)

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        return model.tree.feature[0] in _positions(self.covariate, model, trial)


class Leaves:
    """The number of a tree's leaves."""

    kind: ClassVar = "mean"
    model_needs = ("tree_",)

    def __call__(self, model: Any, trial: Trial) -> float:
        return int(np.sum(np.asarray(as_fitted(model).tree.children_left) == LEAF))


def _names(model: FittedModel, trial: Trial) -> list[str]:
    return model.names_after(trial.train.covariate_names)


def _positions(covariate: str, model: FittedModel, trial: Trial) -> set[int]:
    """An encoder may have made several columns of it, and a selector none."""
    names = _names(model, trial)
    if covariate not in names and covariate not in trial.train.covariate_names:
        raise ProtocolError(f"there is no covariate {covariate!r}. {suggestion(covariate, names)}")
    return {position for position, name in enumerate(names) if name == covariate}
