"""Outcomes that read a model's estimates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.steps.prepared import unprepared
from ltrcsim.study.trial import Trial
from ltrcsim.support.checks import require_number
from ltrcsim.support.words import suggestion


@dataclass
class Coefficient:
    """One of a model's coefficients and its standard error, as the values estimate and se.

    Parameters
    ----------
    term : str or dict
        The coefficient's name, or a name for each method.
    """

    term: str | dict[str, str]

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        if not hasattr(model, "coef_"):
            raise NotOfferedError("the model has no coef_.")
        term = self.term if isinstance(self.term, str) else self.term[trial.method]
        names = getattr(model, "covariate_names_", trial.train.covariate_names)
        model = unprepared(model)
        own_names = list(getattr(model, "term_names_", names))
        if own_names != placeholder_names(len(own_names)):  # as behind a pipeline's transformer
            names = own_names
        if term not in names or len(names) != len(model.coef_):
            hint = " An interaction needs the generator's interaction_columns."
            hint = hint if re.search("[*:]", term) else ""
            raise ProtocolError(
                f"the model has no coefficient {term!r}. {suggestion(term, names)}{hint}"
            )
        found = {"estimate": np.asarray(model.coef_)[names.index(term)]}
        if (errors := getattr(model, "standard_errors_", None)) is not None:
            found["se"] = np.asarray(errors)[names.index(term)]
        if isinstance(model, HazardRegression):
            df = model.degrees_of_freedom_[names.index(term)]
            found |= {"df": df} if df < np.inf else {}
        # A term that a regression drops has no error, and the coefficient 0 as a placeholder.
        may_be_dropped = isinstance(model, HazardRegression) or found["estimate"] == 0
        is_dropped = may_be_dropped and not np.isfinite(found.get("se", 0))
        if is_dropped or not np.isfinite(found["estimate"]):
            raise ArithmeticError(f"{term} could not be estimated")
        return found


@dataclass
class Estimate:
    """One entry of a model's `estimates_`, as the values estimate and, if it has one, se.

    Parameters
    ----------
    name : str
        The entry, which is a number or a dict with estimate and se. With df as well, intervals
        are by Student's t, and with lower and upper they are those.
    """

    name: str
    model_needs = ("estimates_",)

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        if self.name not in model.estimates_:
            advice = suggestion(self.name, model.estimates_)
            raise NotOfferedError(f"the model has no estimate {self.name!r}. {advice}")
        entry = model.estimates_[self.name]
        entry = entry if isinstance(entry, Mapping) else {"estimate": entry}
        if "estimate" not in entry:
            raise ProtocolError(f"estimates_[{self.name!r}] must be a number, or have an estimate.")
        if not np.isfinite(entry["estimate"]):
            raise ArithmeticError(f"{self.name} could not be estimated")
        return {
            key: entry[key] for key in ("estimate", "se", "df", "lower", "upper") if key in entry
        }


@dataclass
class Rejects:
    """Whether a method's `p_value_` is under the level. Its mean is the power, or the size.

    Parameters
    ----------
    level : float, default 0.05
        The test's nominal level.
    """

    level: float = 0.05
    kind, higher_is_better = "rate", True
    model_needs = ("p_value_",)

    def check_parameters(self) -> None:
        require_number("level", self.level, 1e-12, 1)

    def __call__(self, model: Any, trial: Trial) -> bool:
        if np.isnan(model.p_value_) and (
            isinstance(unprepared(model), Estimator) or not trial.train.y["event"].any()
        ):
            return False  # there was nothing to compare
        if not 0 <= model.p_value_ <= 1:
            raise ArithmeticError(f"the p-value is {model.p_value_}")
        return bool(model.p_value_ < self.level)
