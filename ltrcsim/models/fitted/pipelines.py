"""The covariates' names, on their way through a scikit-learn pipeline."""

from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import ProtocolError
from ltrcsim.survival.cohort import Cohort


def table_for(transformers: Any, cohort: Cohort) -> Any:
    """A copy of X, with its names unless some transformer is a user's code that wants an array."""
    parts = [part for part in transformers.get_params().values() if hasattr(part, "transform")]
    homes = {type(part).__module__.partition(".")[0] for part in parts}
    takes_names = homes <= {"sklearn", "sksurv"} and not any(hasattr(p, "func") for p in parts)
    if takes_names and isinstance(cohort.X, np.ndarray) and cohort.names:
        return pd.DataFrame(cohort.X, columns=cohort.names, copy=True)
    return cohort.X.copy()


def names_out(transformers: Any, estimator: Any) -> list[str] | None:
    """Of the columns that the fitted transformers make, for the estimator at their end."""
    names = None
    if hasattr(transformers, "feature_names_in_"):
        try:
            names = list(map(str, transformers.get_feature_names_out()))
        except AttributeError:
            names = None
    if names is None:
        require_no_formula(estimator, "Have each transformer give get_feature_names_out.")
        return None
    # A ColumnTransformer puts its step's name in front.
    plain = [name.rpartition("__")[2] for name in names]
    return plain if len(set(plain)) == len(plain) else names


def require_no_formula(estimator: Any, remedy: str) -> None:
    """Columns with no names are called x0, x1 and so on, and the cohort's x1 may be another."""
    if getattr(estimator, "formula", None):
        raise ProtocolError(f"the covariates' names do not reach the formula. {remedy}")
