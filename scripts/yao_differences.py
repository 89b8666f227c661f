"""What two of the R package's ways do to LTRCARTForest in yao2022, at n = 300.

python scripts/yao_differences.py prints the change in the gain over Kaplan-Meier, paired by trial.
"""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ltrcsim import LTRCARTForest
from ltrcsim.papers.yao.outcome import L2Gain
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner

TRIALS = 40


class StaysAtZero:
    """A forest in which this `share` of the leaves' curves never restart once they reach zero."""

    def __init__(self, forest: Any, share: float) -> None:
        self._forest, self._share, self.unique_times_ = forest, share, forest.unique_times_

    def predict_survival(self, X: np.ndarray, times: np.ndarray, given: np.ndarray) -> np.ndarray:
        trees = self._forest._trees
        n_nodes, leaves = len(trees.nodes), self._forest.apply(X) + trees.roots
        owner = np.repeat(np.arange(n_nodes), trees.nodes["end"] - trees.nodes["first"])
        # A curve that restarts keeps a trace of survival, as if by rounding.
        trace = np.where(np.random.default_rng(0).random(n_nodes) < self._share, 0, 1e-9)
        surviving = np.ones((n_nodes, len(trees.time) + 1))
        surviving[owner, trees.entries + 1] = np.maximum(1 - trees.share, trace[owner])
        curves = surviving.cumprod(axis=1)
        at_start = curves[leaves, trees.time.searchsorted(given, "right")[:, None]]
        weight = np.divide(
            1 / leaves.shape[1], at_start, np.zeros(leaves.shape), where=at_start > 0
        )
        ends = np.arange(0, leaves.size + 1, leaves.shape[1])
        mixture = csr_array((weight.ravel(), leaves.ravel(), ends), (len(X), n_nodes))
        survival = mixture @ curves[:, trees.time.searchsorted(times, "right")]
        return np.where(times > given[:, None], survival, 1)


def changes(runner: TrialRunner, number: int) -> dict[tuple[str, str], float]:
    trial = runner.trial(number)
    new = SimpleNamespace(train=runner.trial(TRIALS + number).train, generator=runner.generator)
    X, y, groups = trial.train.X, trial.train.y, trial.train.groups
    sizes: dict[str, Any] = {"min_samples_split": 30, "min_samples_leaf": 1, "random_state": number}
    sizes["shrinkage"] = 0
    ours = LTRCARTForest(**sizes).fit(X, y, groups=groups)
    variants = {
        "Bags of rows": LTRCARTForest(**sizes).fit(X, y),
        "Half of the curves stay at zero": StaysAtZero(ours, 0.5),
        "All stay at zero": StaysAtZero(ours, 1),
    }
    found: dict[tuple[str, str], float] = {}
    for subjects, data in (("fitted", trial), ("new", new)):
        gain = L2Gain()
        before = gain(ours, data)
        found |= {(name, subjects): gain(model, data) - before for name, model in variants.items()}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    config = load_request(["experiment=yao2022", "grid.n=[300]"]).experiments["yao2022"]
    for setting in plan_experiment("yao2022", config).settings:
        trials = TrialRunner(1, setting, [])
        table = pd.DataFrame([changes(trials, number) for number in range(TRIALS)])
        print(setting, table.agg(["mean", "sem"]).T.round(3), sep="\n", flush=True)
