"""LTRCART's nested subtrees, and their deviances on held-out rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ltrcsim.models.core.folds import Folds
from ltrcsim.models.trees.kernels.subtree_choice import Grower, grow_and_score
from ltrcsim.models.trees.kernels.weakest_link import subtrees


class PruningPath(NamedTuple):
    """One entry for each nested subtree, from the root alone to the largest."""

    penalty: np.ndarray
    leaves: np.ndarray
    deviance: np.ndarray
    cv_deviance: np.ndarray
    cv_se: np.ndarray


def pruning_path(nodes: np.ndarray, floor: float) -> PruningPath:
    """The subtrees down to the penalty `floor`, not yet cross-validated."""
    return PruningPath(*subtrees(nodes, nodes["complexity"].argsort(), floor))


def cross_validated(grower: Grower, path: PruningPath, batches: Iterable[Folds]) -> PruningPath:
    moments, scored = np.zeros((2, len(path.penalty))), 0.0
    for folds in batches:
        scored += grow_and_score(grower, *folds, path.penalty, moments, 0.0)[0]
    if scored == 0:
        return path
    total, squares = moments
    return PruningPath(*path[:3], total, np.sqrt(np.maximum(squares - total**2 / scored, 0)))
