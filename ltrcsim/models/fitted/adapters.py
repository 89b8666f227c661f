"""Putting any fitted model behind the one interface. No other file asks what a model has."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ltrcsim.errors import NotOfferedError, PastFollowUpError, ProtocolError
from ltrcsim.models.core.contract import Estimator, FitsCohorts
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.models.fitted.interface import FittedModel, Given, MetaEstimator, Preparation, Table
from ltrcsim.models.fitted.pipelines import Transformers
from ltrcsim.models.fitted.wald import wald_p_value
from ltrcsim.models.groups.curves import GroupCurves, GroupFit
from ltrcsim.models.groups.restricted_mean import RestrictedMean
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.support.words import suggestion
from ltrcsim.survival.cohort import rows_of_table
from ltrcsim.survival.columns import label
from ltrcsim.survival.conditioning import conditional_on, hazard_of_survival
from ltrcsim.survival.curves import RowCurves

_SMOOTH_TIMES = 2001
_ROWS_AT_ONCE = 1000
_CURVE_IS_ZERO = 700  # as a cumulative hazard
_PREDICTIONS = ("predict", "predict_survival", "predict_cumulative_hazard", "predict_incidence")


def as_fitted(model: Any) -> FittedModel:
    """Unwrap any steps, pipelines and searches, and adapt the estimator at their end."""
    if isinstance(model, FittedModel):
        return model
    preparations: list[Preparation] = []
    search = None
    kind: type[FittedModel] = PlugIn
    while not isinstance(model, Estimator):
        if isinstance(model, MetaEstimator) and _predicts_by_our_code(model):
            estimator = model.fitted_estimator
            preparations.append(model.preparation_)
            model = estimator
        elif is_pipeline(model):
            if len(model) > 1:
                preparations.append(Transformers(model[:-1]))
            model = model[-1]
        elif is_search(model):
            search = search or model
            model = model.best_estimator_
        else:
            break
    else:
        kind = Ours if _predicts_by_our_code(model) else OurSubclass
    fitted = kind(model, tuple(preparations))
    fitted.search = search
    return fitted


def estimator_of(model: Any) -> Any:
    """The estimator inside any steps or search, for a figure of its terms, splits or groups."""
    fitted = as_fitted(model)
    if any(preparation.hides_terms for preparation in fitted.preparations):
        return model
    return fitted.estimator


def is_search(model: Any) -> bool:
    return hasattr(model, "best_estimator_")


def is_pipeline(model: Any) -> bool:
    if isinstance(model, FitsCohorts) or not isinstance(model, BaseEstimator):
        return False
    from sklearn.pipeline import Pipeline  # it is slow to import

    return isinstance(model, Pipeline)


def parameters_of(method: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Of the function behind it, which all of a class's instances share."""
    return _parameters_of(getattr(method, "__func__", method))


@lru_cache
def _parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def takes_given(predict: Callable[..., Any]) -> bool:
    parameters = parameters_of(predict)
    return "given" in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())


def with_given(predict: Callable[..., Any], given: float | np.ndarray) -> dict[str, Any]:
    """The argument that tells a plug-in where to start, if it takes one or needs one."""
    if not np.any(given):
        # It may pass this on to a model of ours, whose own start can be later.
        return {"given": given} if "given" in parameters_of(predict) else {}
    if not takes_given(predict):
        raise NotOfferedError(
            "the curves must start after time 0, and the model's predictions take no given=."
        )
    return {"given": given}


class PlugIn(FittedModel):
    """A model that has the members of docs/plug-ins.md. It is only ever handed copies."""

    @property
    def start(self) -> float:
        return max(self.landmark, float(getattr(self.estimator, "given_", 0)))

    @property
    def condition(self) -> float:
        return self.landmark

    @property
    def left_out_until(self) -> float:
        return self.landmark

    @property
    def earliest_start(self) -> float:
        return self.landmark

    @property
    def first_entry(self) -> float:
        return self.landmark

    @property
    def last_time(self) -> float:
        of_steps = [preparation.last_time for preparation in self.preparations]
        return min([getattr(self.estimator, "last_time", np.inf), *of_steps])

    @property
    def event_times(self) -> np.ndarray:
        return np.asarray(getattr(self.estimator, "unique_times_", []), float)

    @property
    def time_name(self) -> str:
        return "time"

    @property
    def columns_used(self) -> list[str] | None:
        return None

    def subjects_among(self, X: Table) -> np.ndarray | None:
        had_pieces = getattr(self.estimator, "had_start_stop_rows", False)
        had_pieces |= any(part.had_start_stop_rows for part in self.preparations[-1:])
        return None if had_pieces else np.ones(X.shape[0], bool)

    @property
    def has_risk(self) -> bool:
        has_predict = getattr(self.estimator, "predict", None) is not None
        return has_predict and not getattr(self.estimator, "predict_reads_one_time", False)

    def risk(self, X: Table) -> np.ndarray:
        return self.member("predict")(X.copy())

    def strata(self, X: Table) -> np.ndarray | None:
        strata_of = getattr(self.estimator, "strata_of", None)
        return None if strata_of is None else strata_of(X.copy())

    def survival(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        return _held_flat(lambda at: self.followed_survival(X, at, given), times)

    def followed_survival(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        return self._conditional("predict_survival", X, times, given)

    def curves(self, X: Table, given: Given) -> RowCurves | None:
        # A subclass or a wrapper may have replaced predict_survival, and kept the curves.
        for owner in (self.estimator, *type(self.estimator).__mro__):
            members = getattr(owner, "__dict__", {})
            if "predict_curves" in members:
                return self.estimator.predict_curves(X, given)
            if "predict_survival" in members:
                break
        return None

    def cumulative_hazard(self, X: Table, times: np.ndarray) -> np.ndarray:
        if getattr(self.estimator, "predict_cumulative_hazard", None) is None:
            return hazard_of_survival(self.survival(X, times, times[0]))
        hazard = _held_flat(
            lambda at: self._predicted("predict_cumulative_hazard", X, at, 0), times
        )
        if (hazard >= _CURVE_IS_ZERO).any():
            return hazard_of_survival(np.exp(-hazard) * (hazard < _CURVE_IS_ZERO))
        return hazard

    @property
    def causes(self) -> list[str] | None:
        causes = getattr(self.estimator, "causes_", None)
        return None if causes is None else list(map(label, causes))

    def incidence(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        return _held_flat(lambda at: self.followed_incidence(X, at, given), times)

    def followed_incidence(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        return self._conditional("predict_incidence", X, times, given)

    @property
    def by_cause(self) -> dict[str, FittedModel] | None:
        models = getattr(self.estimator, "estimators_", None)
        if self.causes is None or not isinstance(models, Mapping):
            return None
        return {cause: as_fitted(model) for cause, model in models.items()}

    @property
    def covariate_names(self) -> list[str] | None:
        of_steps = self.preparations[-1].names if self.preparations else None
        return getattr(self.estimator, "covariate_names_", None) or of_steps

    def coefficient(self, term: str, covariates: list[str]) -> dict[str, float]:
        position = self._position_of(term, covariates)
        values = {"estimate": np.asarray(self.estimator.coef_)[position]}
        errors = getattr(self.estimator, "standard_errors_", None)
        if errors is not None:
            values["se"] = np.asarray(errors)[position]
        # A term that a regression drops has no error, and the coefficient 0 as a placeholder.
        is_dropped = values["estimate"] == 0 and not np.isfinite(values.get("se", 0))
        if is_dropped or not np.isfinite(values["estimate"]):
            raise ArithmeticError(f"{term} could not be estimated")
        return values

    def wald_p_value(self, term: str, covariates: list[str]) -> float:
        return wald_p_value(self, term, covariates)

    def degrees_of_freedom(self, positions: list[int]) -> float:
        """Those of the error of these coefficients, which are finite with few clusters."""
        return np.inf

    def estimates(self, level: float) -> Mapping[str, Any]:
        of_steps = {k: v for part in self.preparations for k, v in part.estimates.items()}
        if of_steps and not hasattr(self.estimator, "estimates_"):
            return of_steps
        return {**self.member("estimates_"), **of_steps}

    @property
    def p_value(self) -> float | None:
        return getattr(self.estimator, "p_value_", None)

    @property
    def tree(self) -> Any:
        return self.member("tree_")

    def group_curve(self, values: Mapping[str, Any]) -> GroupFit | None:
        return None

    def to_text(self) -> str:
        return getattr(self.estimator, "to_text", self.estimator.__str__)()

    def member(self, name: str) -> Any:
        member = getattr(self.estimator, name, None)
        if member is None:
            raise not_offered(name, self.estimator)
        return member

    def _member_about_terms(self, name: str) -> Any:
        member = self.member(name)
        for preparation in self.preparations:
            if preparation.hides_terms:
                raise NotOfferedError(f"a transformer may have changed what {name} is about.")
        return member

    @property
    def strata_terms(self) -> list[str]:
        return list(getattr(self.estimator, "strata_terms_", []))

    def lacked_names(self, columns: list[str]) -> bool:
        """Whether it got these columns with no names, so that its x1 is not the data's."""
        terms = list(getattr(self.estimator, "term_names_", []))
        return terms == placeholder_names(len(columns)) and set(terms) != set(columns)

    def _position_of(self, term: str, covariates: list[str]) -> int:
        coefficients = self._member_about_terms("coef_")
        names = self.covariate_names or covariates
        terms = list(getattr(self.estimator, "term_names_", names))
        if terms != placeholder_names(len(terms)):  # as in a plug-in that passed no names on
            names = terms
        if term not in names or len(names) != len(coefficients):
            advice = suggestion(term, names)
            if "*" in term or ":" in term:
                advice += " An interaction needs the generator's interaction_columns."
            raise ProtocolError(f"the model has no coefficient {term!r}. {advice}")
        return names.index(term)

    def _conditional(self, name: str, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        """Survival or incidences. A plug-in that takes no `given` predicts them from time 0."""
        if given is None and self.landmark and not self.is_ours:
            given = self.start
        if given is None or not np.any(given):
            return _checked(name, self._predicted(name, X, times, given), X, times)
        start = np.zeros(X.shape[0]) + given
        size = _ROWS_AT_ONCE if np.ptp(start) else len(start)  # each start is another column
        blocks = []
        for first in range(0, len(start), size):
            rows = slice(first, first + size)
            part = rows_of_table(X, rows)
            if takes_given(self.member(name)):
                values = self._predicted(name, part, times, start[rows])
                blocks.append(_checked(name, values, part, times))
            else:
                grid = np.union1d(times, start[rows])
                values = _checked(name, self._predicted(name, part, grid, 0), part, grid)
                blocks.append(conditional_on(values, grid, start[rows], times))
        return np.concatenate(blocks)

    def _predicted(self, name: str, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        predict = self.member(name)
        start = {} if given is None else with_given(predict, np.zeros(X.shape[0]) + given)
        return np.asarray(predict(X.copy(), times.copy(), **start), float)


class OurSubclass(PlugIn):
    """An estimator of ours, in which a user may have replaced some predictions."""

    is_ours = True

    @property
    def condition(self) -> float:
        return max(self.landmark, self.estimator.asked_start)

    @property
    def left_out_until(self) -> float:
        return self.condition if self.estimator.cuts_follow_up else self.landmark

    @property
    def earliest_start(self) -> float:
        # Only a smooth model says anything of the time before its first entry.
        return self.landmark if self.estimator.is_smooth else self.first_entry

    @property
    def first_entry(self) -> float:
        return self.estimator.first_entry

    @property
    def event_times(self) -> np.ndarray:
        if self.estimator.is_smooth:
            return np.linspace(0, self.last_time, _SMOOTH_TIMES)
        by_cause = [part.event_times for part in (self.by_cause or {}).values()]
        return np.unique(np.concatenate([super().event_times, *by_cause]))

    @property
    def hazard_adds_up_chances(self) -> bool:
        return not isinstance(self.estimator, HazardRegression)

    @property
    def time_name(self) -> str:
        return str(self.estimator.time_scale or "time")

    @property
    def columns_used(self) -> list[str] | None:
        return self.estimator.schema.names

    def subjects_among(self, X: Table) -> np.ndarray | None:
        return self.estimator.subjects_among(X)

    def coefficient(self, term: str, covariates: list[str]) -> dict[str, float]:
        values = super().coefficient(term, covariates)
        if not isinstance(self.estimator, HazardRegression):
            return values
        if not np.isfinite(values["se"]):
            raise ArithmeticError(f"{term} could not be estimated")
        df = self.estimator.degrees_of_freedom_[self._position_of(term, covariates)]
        return values | {"df": df} if df < np.inf else values

    @property
    def strata_terms(self) -> list[str]:
        return [own.name for own in self.estimator.schema.covariates if own.kind == "group"]

    def lacked_names(self, columns: list[str]) -> bool:
        names = list(self.estimator.schema.offered or self.estimator.schema.names)
        return names == placeholder_names(len(columns)) and names != columns

    def degrees_of_freedom(self, positions: list[int]) -> float:
        if not isinstance(self.estimator, HazardRegression):
            return np.inf
        return float(np.median(self.estimator.degrees_of_freedom_[positions]))

    def wald_p_value(self, term: str, covariates: list[str]) -> float:
        model = self.estimator
        if isinstance(model, HazardRegression) and term not in model.term_names_:
            tests = model.term_tests()  # of each factor, spline or interaction
            if term in tests.index and not self.lacked_names(self.columns_after(covariates)):
                return float(tests.loc[term, "p"])
        return super().wald_p_value(term, covariates)

    def estimates(self, level: float) -> Mapping[str, Any]:
        estimates = super().estimates(level)
        if isinstance(self.estimator, RestrictedMean):
            return {**estimates, **self.estimator.estimates_at(level)}
        return estimates

    def group_curve(self, values: Mapping[str, Any]) -> GroupFit | None:
        model = self.estimator
        if not isinstance(model, GroupCurves) or model.fits[0].gaps is not None:
            return None
        if model.by is None:
            return model.fits[0]
        if model.by not in values or self.derives_from(values):
            return None
        group = label(values[model.by])
        if group not in model.groups_:
            raise ArithmeticError(
                f"there is no group {group!r}. {suggestion(group, model.groups_)}"
            )
        return model.fits[model.groups_.index(group)]


class Ours(OurSubclass):
    """It writes to nothing that it is handed, and holds its own curves flat."""

    def survival(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        return self.member("predict_survival")(X, times, given, hold_flat=True)

    def curves(self, X: Table, given: Given) -> RowCurves | None:
        predict_curves = getattr(self.estimator, "predict_curves", None)
        return None if predict_curves is None else predict_curves(X, given)

    def cumulative_hazard(self, X: Table, times: np.ndarray) -> np.ndarray:
        return self.member("predict_cumulative_hazard")(X, times, 0, hold_flat=True)

    def incidence(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        return self.member("predict_incidence")(X, times, given, hold_flat=True)


def _checked(name: str, values: np.ndarray, X: Table, times: np.ndarray) -> np.ndarray:
    wanted = X.shape[0], len(times)
    if name == "predict_survival" and values.shape != wanted:
        raise ProtocolError(
            f"predict_survival must return the shape (rows, times) = {wanted}, not {values.shape}."
        )
    return values


def not_offered(member: str, estimator: Any) -> NotOfferedError:
    return NotOfferedError(
        f"it needs a model with {member}, which {type(estimator).__name__} lacks."
    )


def _predicts_by_our_code(model: Any) -> bool:
    """False if a subclass, or the object itself, has a prediction of its own."""
    kind: type = type(model)
    return _is_ours_throughout(kind) and vars(model).keys().isdisjoint(_PREDICTIONS)


@lru_cache
def _is_ours_throughout(kind: type) -> bool:
    users = itertools.takewhile(lambda k: not k.__module__.startswith("ltrcsim."), kind.__mro__)
    return all(vars(subclass).keys().isdisjoint(_PREDICTIONS) for subclass in users)


def _held_flat(predict: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
    """A plug-in that holds a model of ours refuses late times, or leaves a group's empty."""
    try:
        values = predict(times)
    except PastFollowUpError as error:
        values = predict(times.clip(max=error.end))
    if values.ndim < 2 or not np.isnan(values[..., -1]).any() or (np.diff(times) < 0).any():
        return values
    is_known = ~np.isnan(values)
    last_known = values.shape[-1] - 1 - is_known[..., ::-1].argmax(axis=-1, keepdims=True)
    return np.take_along_axis(values, np.minimum(np.arange(len(times)), last_known), axis=-1)
