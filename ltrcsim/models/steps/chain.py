"""Steps, and then an estimator."""

import copy
from collections.abc import Callable
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.core.fitting import fit_method
from ltrcsim.models.steps import covariates, follow_up, weights
from ltrcsim.models.steps.prepared import Learned, Prepared, names_in
from ltrcsim.support.copies import amended
from ltrcsim.support.words import suggestion
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.subjects import could_be_counts

STEPS: dict[str, Callable[[Cohort, Any, Learned], Cohort]] = {
    "as_drawn": follow_up.as_drawn,
    "censor": follow_up.censor,
    "clock": follow_up.clock,
    "complete_cases": follow_up.complete_cases,
    "cut": follow_up.cut,
    "derive": covariates.derive,
    "endpoint": follow_up.endpoint,
    "event_at": follow_up.event_at,
    "ignore_entry": follow_up.ignore_entry,
    "impute": covariates.impute,
    "keep": follow_up.keep,
    "landmark": follow_up.landmark,
    "weight": weights.weight,
}
_BARE = ("as_drawn", "ignore_entry")


class Steps(FitsCohorts):
    """An estimator that is fitted to a cohort after some steps have prepared it.

    The fitted model has the estimator's members. What `derive` and `impute` did to the training
    rows, it does to the rows that it predicts for.

    Parameters
    ----------
    steps : list
        Each is a name, or a dict from one name to its setting. They are as_drawn, censor, clock,
        complete_cases, cut, derive, endpoint, event_at, ignore_entry, impute, keep, landmark and
        weight.
    estimator : estimator
        What to fit.

    Examples
    --------
    >>> from ltrcsim import CoxPH, Steps, survival_target
    >>> y = survival_target(stop=[1, 3, 4, 5, 6], event=[1, 1, 1, 1, 0])
    >>> Steps([{"landmark": 2}], CoxPH()).fit([[0], [0], [1], [0], [1]], y).coef_.round(2)
    array([-0.94])
    """

    takes_intervals = True

    def __init__(self, steps: list[Any], estimator: Any) -> None:
        self.steps, self.estimator = steps, estimator

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "_model" not in vars(self):
            raise AttributeError(f"{type(self).__name__} has no {name}. Is it fitted?")
        return getattr(self._model, name)

    def check_parameters(self) -> None:
        for name, setting in self.named_steps():
            if name == "weight":
                weights.formulas_of(setting)
        if hasattr(self.estimator, "check_parameters"):
            self.estimator.check_parameters()

    def named_steps(self) -> list[tuple[str, Any]]:
        if not isinstance(self.steps, list | tuple):
            raise InputError("steps must be a list, such as [ignore_entry, {landmark: 2}].")
        found: list[tuple[str, Any]] = []
        for step in self.steps:
            if isinstance(step, dict) and len(step) != 1:
                raise InputError(f"A step has one name, and {step} has {len(step)}.")
            name, setting = next(iter(step.items())) if isinstance(step, dict) else (step, None)
            if name not in list(STEPS):
                raise InputError(f"There is no step {name!r}. {suggestion(str(name), STEPS)}")
            if name in _BARE and setting not in (None, True):
                raise InputError(f"The step {name} takes no setting.")
            if name == "as_drawn" and found:
                raise InputError("as_drawn must be the first step.")
            found.append((name, setting))
        return found

    def fit_cohort(self, cohort: Cohort) -> Any:
        learned = Learned(names_in(cohort))
        for name, setting in self.named_steps():
            if name == "weight":
                self._refuse_counts(cohort)
            cohort = STEPS[name](cohort, setting, learned)
        copied: Any = amended if isinstance(self.estimator, FitsCohorts) else copy.copy
        self._model = fit_method(copied(self.estimator), cohort)
        if learned.changes or learned.estimates or learned.unscored or learned.landmark is not None:
            self._model = Prepared(self._model, learned, names_in(cohort))
        return self._model

    def _refuse_counts(self, cohort: Cohort) -> None:
        inner = getattr(self.estimator, "estimator", self.estimator)
        if could_be_counts(cohort.rows.weight) and getattr(inner, "robust", False) in (
            "auto",
            False,
        ):
            raise InputError(
                "The weights are whole numbers, and fitted weights take no counts. Repeat the rows "
                "or, for sampling weights, give the estimator robust=True."
            )
