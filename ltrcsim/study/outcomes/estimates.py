"""Outcomes that read a model's estimates."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.study.trial import Trial
from ltrcsim.support.words import suggestion


@dataclass
class Coefficient:
    """One of a model's coefficients and its standard error, as the values estimate and se.

    Parameters
    ----------
    term : str
        The coefficient's name.

    Examples
    --------
    >>> from ltrcsim.study.outcomes import Coefficient
    >>> Coefficient("treated").term
    'treated'
    """

    term: str

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        if not hasattr(model, "coef_"):
            raise ProtocolError(
                "the model has no coef_. List the estimand's `methods`, to leave it out."
            )
        names = trial.train.covariate_names
        own_names = list(getattr(model, "term_names_", names))
        if own_names != placeholder_names(len(own_names)):  # as behind a pipeline's transformer
            names = own_names
        if self.term not in names or len(names) != len(model.coef_):
            hint = " An interaction needs the generator's interaction_columns."
            hint = hint if re.search("[*:]", self.term) else ""
            raise ProtocolError(
                f"the model has no coefficient {self.term!r}. {suggestion(self.term, names)}{hint}"
            )
        found = {"estimate": np.asarray(model.coef_)[names.index(self.term)]}
        if hasattr(model, "standard_errors_"):
            found["se"] = np.asarray(model.standard_errors_)[names.index(self.term)]
        # A term that a regression drops has no error, and the coefficient 0 as a placeholder.
        may_be_dropped = isinstance(model, HazardRegression) or found["estimate"] == 0
        is_dropped = may_be_dropped and not np.isfinite(found.get("se", 0))
        if is_dropped or not np.isfinite(found["estimate"]):
            raise ArithmeticError(f"{self.term} could not be estimated")
        return found
