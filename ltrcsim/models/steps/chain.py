"""Steps, and then an estimator."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Estimator, FitsCohorts
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.core.incidences import PredictsIncidence
from ltrcsim.models.fitted.adapters import as_fitted, is_pipeline, with_given
from ltrcsim.models.fitted.fitting import fit_method
from ltrcsim.models.fitted.interface import FittedModel, MetaEstimator
from ltrcsim.models.regression.diagnostics import effects_by_period, residuals_of
from ltrcsim.models.steps.preparation import FittedSteps, read_steps
from ltrcsim.models.steps.selection import Landmark
from ltrcsim.models.steps.step import Unrecorded
from ltrcsim.models.steps.tables import names_in
from ltrcsim.models.steps.weights import Weight
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.support.copies import amended, own_copy
from ltrcsim.survival.cohort import Cohort, rows_of_table, with_rounding
from ltrcsim.survival.columns import as_table, as_times
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.subjects import could_be_counts

Method = Callable[..., Any]


def _estimator_has(name: str) -> Callable[["Steps"], bool]:
    return lambda steps: hasattr(vars(steps).get("estimator_", steps.estimator), name)


def _as_it_is(name: str) -> Any:
    """The fitted estimator's member, which takes no data."""
    return property(lambda steps: getattr(steps.fitted_estimator, name))


def _on_new_rows(model: Method) -> Any:
    """The estimator's method of the same name as `model`, on rows that the steps have prepared."""
    name = model.__name__
    signature = inspect.signature(model)

    @functools.wraps(model, updated=())
    def method(self: "Steps", *arguments: Any, **options: Any) -> Any:
        predict = getattr(self.fitted_estimator, name)
        named = signature.bind(self, *arguments, **options).arguments
        del named["self"]
        rows = self.preparation_.new_rows(named.pop("X"))
        times = [named.pop("times")] if "times" in named else []
        if "given" in signature.parameters:
            named |= self._start_for(predict, named.pop("given", None))
        return predict(rows, *times, **named)

    return available_if(_estimator_has(name))(method)


class Steps(FitsCohorts, MetaEstimator, BaseEstimator):
    """An estimator that is fitted to a cohort after some steps have prepared it.

    It has the members of our estimators, where its own has them. Rows to predict for are derived
    and imputed as the training rows were. Scores and residuals replay the steps on their cohort.

    Parameters
    ----------
    steps : list
        Each is a name, or a dict from one name to its setting. They are as_drawn, censor, clock,
        complete_cases, cut, derive, endpoint, event_at, ignore_entry, impute, keep, landmark and
        weight.
    estimator : estimator
        What to fit. A copy is fitted.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy. It takes prepared data, as `prepare` gives them.
    given_ : float
        When the curves start, such as at a landmark.

    Examples
    --------
    >>> from ltrcsim import CoxPH, Steps, survival_target
    >>> y = survival_target(stop=[1, 3, 4, 5, 6], event=[1, 1, 1, 1, 0])
    >>> model = Steps([{"landmark": 2}], CoxPH()).fit([[0], [0], [1], [0], [1]], y)
    >>> model.coef_.round(2), model.given_
    (array([-0.94]), 2.0)
    """

    takes_intervals = True
    estimator_: Any
    preparation_: FittedSteps
    # scikit-learn routes these.
    __metadata_request__fit: ClassVar = {"groups": True, "subject": True}
    __metadata_request__score: ClassVar = {"groups": True, "subject": True}

    def __init__(self, steps: list[Any], estimator: Any) -> None:
        self.steps = steps
        self.estimator = estimator

    @classmethod
    def around(cls, fitted: Any, preparation: FittedSteps) -> Self:
        """From parts that are fitted already."""
        model = cls(preparation.written, fitted)
        return model._with_parts(fitted, preparation)

    def _with_parts(self, fitted: Any, preparation: FittedSteps) -> Self:
        self.estimator_ = fitted
        self.preparation_ = preparation
        if preparation.looks_along_rows:
            preparation.precedes_a_landmark = as_fitted(fitted).has_landmark
        return self

    @classmethod
    def after_a_landmark(cls, time: float, fitted: Estimator) -> Self:
        """Around an estimator that was fitted to the rows which this step leaves."""
        names = list(fitted.schema.offered or fitted.schema.names)
        preparation = FittedSteps([Landmark(time)], names)
        preparation.is_named = fitted.schema.named
        preparation.landmark = float(time)
        preparation.last_time = fitted.last_time
        return cls.around(fitted, preparation)

    def written_steps(self) -> list[Any]:
        """As the parameter `steps` lists them."""
        return self.steps

    def check_parameters(self) -> None:
        read_steps(self.written_steps())
        if hasattr(self.estimator, "check_parameters"):
            self.estimator.check_parameters()

    def fit_cohort(self, cohort: Cohort) -> Self:
        preparation = FittedSteps(read_steps(self.written_steps()), names_in(cohort))
        if cohort.weight is not None and any(isinstance(s, Weight) for s in preparation.steps):
            self._refuse_counts(cohort)
        prepared = preparation.fit(cohort)
        # A fit of ours only sets attributes, so a shallow copy will do.
        is_ours = isinstance(self.estimator, FitsCohorts)
        estimator = amended(self.estimator) if is_ours else own_copy(self.estimator)
        return self._with_parts(fit_method(estimator, prepared), preparation)

    def _refuse_counts(self, cohort: Cohort) -> None:
        inner = getattr(self.estimator, "estimator", self.estimator)
        takes_counts = getattr(inner, "robust", False) in ("auto", False)
        if could_be_counts(cohort.rows.weight) and takes_counts:
            raise InputError(
                "The weights are whole numbers, and fitted weights take no counts. Repeat the rows "
                "or, for sampling weights, give the estimator robust=True."
            )

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        model = state.pop("_model", None)  # up to format 4
        super().__setstate__(state)
        if isinstance(model, Steps):
            self.estimator_, self.preparation_ = model.estimator_, model.preparation_
        elif model is not None:
            self.estimator_ = model
            self.preparation_ = FittedSteps([Unrecorded(None)], [])

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit first.")

    @property
    def fitted_estimator(self) -> Any:
        self._require_fitted()
        return self.estimator_

    def prepare(
        self,
        X: Any,
        y: np.ndarray,
        sample_weight: Any = None,
        groups: Any = None,
        subject: Any = None,
    ) -> dict[str, Any]:
        """Replay the fitted steps on a cohort, as every score does.

        Parameters
        ----------
        X, y, sample_weight, groups, subject
            As in `fit`.

        Returns
        -------
        dict
            The same five, as the steps leave them, for `estimator_`.
        """
        cohort = self._replayed(Cohort.of(X, y, sample_weight, groups, subject))
        return {
            "X": cohort.X,
            "y": cohort.y,
            "sample_weight": cohort.weight,
            "groups": cohort.groups,
            "subject": cohort.subject,
        }

    def _replayed(self, cohort: Cohort) -> Cohort:
        self._require_fitted()
        return self.preparation_.replay(cohort)

    @available_if(_estimator_has("score"))
    def score(
        self,
        X: Any,
        y: np.ndarray,
        sample_weight: Any = None,
        groups: Any = None,
        subject: Any = None,
    ) -> float:
        """The estimator's own score, on the cohort as the steps leave it.

        Parameters
        ----------
        X, y, sample_weight, groups, subject
            As in `fit`.

        Returns
        -------
        float
            Higher is better.
        """
        cohort = self._replayed(Cohort.of(X, y, sample_weight, groups, subject))
        options: dict[str, Any] = {} if cohort.weight is None else {"sample_weight": cohort.weight}
        estimator, table = self.estimator_, cohort.X
        while is_pipeline(estimator):  # its own score would not pass the ids on
            table = estimator[:-1].transform(table.copy()) if len(estimator) > 1 else table
            estimator = estimator[-1]
        if isinstance(estimator, Steps):
            options |= {"groups": cohort.groups, "subject": cohort.subject}
        return estimator.score(table, cohort.y, **options)

    @available_if(_estimator_has("residuals"))
    def residuals(
        self,
        X: Any,
        y: np.ndarray,
        kind: str = "martingale",
        sample_weight: Any = None,
        subject: Any = None,
    ) -> Any:
        """The residuals of the training rows that the steps kept.

        Parameters
        ----------
        X, y, kind, sample_weight, subject
            As in `CoxPH.residuals`.

        Returns
        -------
        array or DataFrame
            As in `CoxPH.residuals`.
        """
        cohort = Cohort.of(X, y, sample_weight, subject=subject)
        return residuals_of(*self._as_trained(cohort), kind)

    @available_if(_estimator_has("effects_by_period"))
    def effects_by_period(
        self,
        X: Any,
        y: np.ndarray,
        cuts: Any,
        sample_weight: Any = None,
        groups: Any = None,
        subject: Any = None,
    ) -> pd.DataFrame:
        """Fit the same terms again in each period, to the cohort as the steps leave it.

        Parameters
        ----------
        X, y, cuts, sample_weight, groups, subject
            As in `CoxPH.effects_by_period`.

        Returns
        -------
        DataFrame
            The columns of `summary`, for each term and period.
        """
        cohort = Cohort.of(X, y, sample_weight, groups, subject)
        return effects_by_period(*self._as_trained(cohort), cuts)

    def _as_trained(self, cohort: Cohort) -> tuple[Any, Cohort]:
        """The estimator at the very end, and what it was fitted to."""
        return self._as_fitted.estimator, self._as_fitted.prepare_training(cohort)

    @property
    def _as_fitted(self) -> FittedModel:
        return as_fitted(self.fitted_estimator).behind(self.preparation_)

    def _start_for(self, predict: Method, given: Any) -> dict[str, Any]:
        """No curve starts before a landmark, and another library's model has to be told of one."""
        landmark = self._as_fitted.landmark
        if given is not None:
            return {"given": np.maximum(given, landmark) if landmark else given}
        if landmark and not self._as_fitted.is_ours:
            return with_given(predict, self.given_)
        return {}

    @available_if(_estimator_has("predict_curves"))
    @functools.wraps(SurvivalEstimator.predict_curves)
    def predict_curves(self, X: Any, given: Any = None) -> RowCurves:
        predict = self.fitted_estimator.predict_curves
        curves = predict(self.preparation_.new_rows(X), **self._start_for(predict, given))
        if not (self.preparation_.landmark or self.preparation_.other_event_time):
            return curves
        refusal = (
            "These curves are of the follow-up that their model's steps leave. Score that: with "
            "data = model.prepare(X, y), pass data['y'] and "
            "model.estimator_.predict_curves(data['X'])."
        )
        return amended(curves, refusal=refusal)

    @available_if(_estimator_has("predict_survival_path"))
    @functools.wraps(SurvivalEstimator.predict_survival_path)
    def predict_survival_path(self, X: Any, start: Any, times: Any) -> np.ndarray:
        estimator = self.fitted_estimator
        if self.preparation_.looks_along_rows and len(X) > 1:
            raise InputError(
                "A step looks at a subject's other rows. Give the derived covariates to "
                "model.estimator_.predict_survival_path."
            )
        rows = as_table(self.preparation_.new_rows(X))
        starts = as_times(np.atleast_1d(start), "start")
        landmark = self._as_fitted.landmark
        if self._as_fitted.has_landmark and len(starts) == len(rows):
            has_begun = starts <= with_rounding(landmark)
            if not has_begun.any():
                raise InputError(f"The path must begin by the model's landmark, {landmark:g}.")
            # The model was fitted to covariates that stand still from then on.
            then = np.flatnonzero(has_begun)[-1]
            rows = rows_of_table(rows, slice(then, then + 1))
            starts = np.array([landmark])
        return estimator.predict_survival_path(rows, starts, times)

    predict_survival = _on_new_rows(SurvivalEstimator.predict_survival)
    predict_cumulative_hazard = _on_new_rows(SurvivalEstimator.predict_cumulative_hazard)
    predict_incidence = _on_new_rows(PredictsIncidence.predict_incidence)

    predict = _on_new_rows(SurvivalEstimator.predict)
    predict_median = _on_new_rows(SurvivalEstimator.predict_median)
    predict_survival_interval = _on_new_rows(SurvivalEstimator.predict_survival_interval)
    predict_survival_function = _on_new_rows(SurvivalEstimator.predict_survival_function)
    predict_cumulative_hazard_function = _on_new_rows(
        SurvivalEstimator.predict_cumulative_hazard_function
    )
    apply = _on_new_rows(TreeEstimator.apply)

    @property
    def given_(self) -> float:
        return self._as_fitted.start

    @property
    def estimates_(self) -> dict[str, Any]:
        """The estimator's, and the date of any cut."""
        estimator = self.fitted_estimator
        of_steps = self.preparation_.estimates
        if of_steps and not hasattr(estimator, "estimates_"):
            return of_steps
        return {**estimator.estimates_, **of_steps}

    @property
    def n_features_in_(self) -> int:
        return len(self.preparation_.first_names)

    @property
    def feature_names_in_(self) -> np.ndarray:
        if not self.preparation_.is_named:
            raise AttributeError("The model was fitted on columns without names.")
        return np.array(self.preparation_.first_names, dtype=object)

    # Of every model
    to_text = _as_it_is("to_text")
    summary = _as_it_is("summary")
    robust_ = _as_it_is("robust_")
    unique_times_ = _as_it_is("unique_times_")
    causes_ = _as_it_is("causes_")
    estimators_ = _as_it_is("estimators_")
    # Of regressions
    coef_ = _as_it_is("coef_")
    term_names_ = _as_it_is("term_names_")
    standard_errors_ = _as_it_is("standard_errors_")
    degrees_of_freedom_ = _as_it_is("degrees_of_freedom_")
    covariance_ = _as_it_is("covariance_")
    log_likelihood_ = _as_it_is("log_likelihood_")
    term_tests = _as_it_is("term_tests")
    proportional_hazards_test = _as_it_is("proportional_hazards_test")
    shape_ = _as_it_is("shape_")
    rate_ = _as_it_is("rate_")
    log_rate_ = _as_it_is("log_rate_")
    # Of trees and forests
    tree_ = _as_it_is("tree_")
    leaf_table = _as_it_is("leaf_table")
    feature_importances_ = _as_it_is("feature_importances_")
    pruning_table_ = _as_it_is("pruning_table_")
    max_features_ = _as_it_is("max_features_")
    min_samples_leaf_ = _as_it_is("min_samples_leaf_")
    shrinkage_ = _as_it_is("shrinkage_")
    oob_log_score_ = _as_it_is("oob_log_score_")
    predict_oob_survival = _as_it_is("predict_oob_survival")
    permutation_importance = _as_it_is("permutation_importance")
    # Of the analyses of groups
    groups_ = _as_it_is("groups_")
    medians_ = _as_it_is("medians_")
    p_value_ = _as_it_is("p_value_")
    statistic_ = _as_it_is("statistic_")
    z_ = _as_it_is("z_")
    horizon_ = _as_it_is("horizon_")
