"""fit --compare: every method, cross-validated on the same folds."""

from argparse import Namespace
from typing import Any

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note
from ltrcsim.models.catalogue import COMPARED, estimator_class
from ltrcsim.models.forests.estimator import ForestEstimator
from ltrcsim.models.scores.validation import ScoredCohort, comparison_table, cross_validate
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.support.words import tell


def new_estimator(method: str, seed: int) -> Any:
    """With the command line's defaults."""
    model = estimator_class(method)()
    seeded = {"random_state": seed} if "random_state" in model.get_params() else {}
    if isinstance(model, ForestEstimator):
        model.set_params(n_jobs=-1, verbose=True)
    return model.set_params(**seeded)


def cross_validate_all(
    fitted: Any, cohort: ScoredCohort, cause: str | None, options: Namespace
) -> dict[str, pd.DataFrame]:
    """The method that was asked for keeps its parameters, and the others have their defaults."""
    folds = {}
    for name in COMPARED:
        model = new_estimator(name, options.seed)
        if options.shrinkage is not None and isinstance(model, TreeEstimator):
            model.set_params(shrinkage=options.shrinkage)
        tell(f"Cross-validating {name}")
        try:
            model = fitted if name == options.method else model
            own = cohort.for_cause(cause, model)
            folds[name] = cross_validate(model, own, options.folds, options.seed)
        except InputError as error:
            note(f"{name} is left out of the comparison. {error}")
    return folds


def ranked(folds: dict[str, pd.DataFrame], n_folds: int, cause: str | None) -> pd.DataFrame:
    """Print and return the methods' mean scores, with each one's gap from the best."""
    table, of_cause = comparison_table(folds), "" if cause is None else f" for {cause}"
    print(
        f"\nCross-validated{of_cause} on the same {n_folds} folds, from the best log score down",
        table.to_string(index=False, float_format="{:.3f}".format),
        "se is that of the gap, over the folds. A gap under its margin may be chance: an equally "
        "good method is further behind than that about 5% of the time.",
        sep="\n",
    )
    return table
