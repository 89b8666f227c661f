"""Outcomes that read a model's estimates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.models.fitted.adapters import as_fitted, not_offered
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
        term = self.term if isinstance(self.term, str) else self.term[trial.method]
        return as_fitted(model).coefficient(term, trial.train.covariate_names)


@dataclass
class Estimate:
    """One entry of a model's `estimates_`, as the values estimate and, if it has one, se.

    Parameters
    ----------
    name : str
        The entry, which is a number or a dict with estimate and se. With df as well, intervals
        are by Student's t, and with lower and upper they are those.
    level : float, default 0.95
        That of the intervals that `RestrictedMean` gives for its ratios.
    """

    name: str
    level: float = 0.95

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        estimates = as_fitted(model).estimates(self.level)
        if self.name not in estimates:
            advice = suggestion(self.name, estimates)
            raise NotOfferedError(f"the model has no estimate {self.name!r}. {advice}")
        entry = estimates[self.name]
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
    """Whether a method's test rejects. Its mean is the power, or the size.

    Parameters
    ----------
    level : float, default 0.05
        The test's nominal level.
    term : str, optional
        A regression's coefficient, for Wald's test that it is 0. With ltrcsim's regressions it may
        be a whole factor or spline. A model that has left the covariate out does not reject. By
        default, and in a model with no coefficients, the test is that of `p_value_`.
    """

    level: float = 0.05
    term: str | None = None
    kind, higher_is_better = "rate", True
    needs = "p_value_ or, with a term, coef_ and standard_errors_"

    def check_parameters(self) -> None:
        require_number("level", self.level, 1e-12, 1)

    @property
    def note(self) -> str | None:
        return self.term and f"A regression's test is Wald's, of the term {self.term}."

    def __call__(self, model: Any, trial: Trial) -> bool:
        model = as_fitted(model)
        p = model.p_value
        if self.term is not None and model.by_cause:
            raise NotOfferedError("it has a test for each cause. Choose one by the step endpoint.")
        if self.term is not None and (p is None or hasattr(model.estimator, "coef_")):
            p = model.wald_p_value(str(self.term), trial.train.covariate_names)
        if p is None:
            remedy = " For a regression, set the outcome's term." * hasattr(
                model.estimator, "coef_"
            )
            raise NotOfferedError(f"{not_offered('p_value_', model.estimator)}{remedy}")
        if np.isnan(p) and (model.is_ours or not trial.train.y["event"].any()):
            return False  # there was nothing to compare
        if not 0 <= p <= 1:
            raise ArithmeticError(f"the p-value is {p}")
        return bool(p < self.level)
