"""fit --compare: every method, cross-validated on the same folds."""

from argparse import Namespace
from typing import Any

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note
from ltrcsim.models.catalogue import ESTIMATORS, estimator_class
from ltrcsim.models.core.validation import SCORES, Cohort, cross_validate
from ltrcsim.support.words import tell

FOREST_OPTIONS = {"n_jobs": -1, "verbose": True}


def cross_validate_all(fitted: Any, cohort: Cohort, options: Namespace) -> dict[str, pd.DataFrame]:
    """The method that was asked for keeps its parameters, and the others have their defaults."""
    shared = {"random_state": options.seed, "shrinkage": options.shrinkage or 0, **FOREST_OPTIONS}
    folds = {}
    for name in ESTIMATORS:
        model = estimator_class(name)()
        model.set_params(
            **{key: value for key, value in shared.items() if key in model.get_params()}
        )
        tell(f"Cross-validating {name}")
        try:
            folds[name] = cross_validate(
                fitted if name == options.method else model, cohort, options.folds, options.seed
            )
        except InputError as error:
            note(f"{name} is left out of the comparison. {error}")
    return folds


def ranked(folds: dict[str, pd.DataFrame], n_folds: int) -> pd.DataFrame:
    """Print and return the methods' mean scores, with each one's gap from the best."""
    table = pd.DataFrame({name: own[SCORES].mean() for name, own in folds.items()}).T
    table = table.sort_values("log_score", ascending=False).rename_axis("method")
    gaps = pd.DataFrame(
        {
            name: folds[table.index[0]]["log_score"] - folds[name]["log_score"]
            for name in table.index
        }
    )
    table.insert(1, "behind_best", gaps.mean())
    table.insert(2, "se", gaps.sem())
    print(
        f"\nCross-validated on the same {n_folds} folds, from the best log score down",
        (table := table.reset_index()).to_string(index=False, float_format="{:.3f}".format),
        "se is that of the gap, over the folds. A gap under two of them may be chance.",
        sep="\n",
    )
    return table
