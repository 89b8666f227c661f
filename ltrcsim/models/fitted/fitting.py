"""Fitting any method to a cohort: one of ours, or a plug-in, which gets only copies."""

import copy
from typing import Any

import numpy as np

from ltrcsim.models.core import clone
from ltrcsim.models.core.contract import Estimator, FitsCohorts
from ltrcsim.models.fitted.adapters import is_pipeline, is_search, parameters_of
from ltrcsim.models.fitted.pipelines import fit_transformers, table_for
from ltrcsim.models.fitted.searches import is_unfitted_search, last_estimator, search_in
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.pieces import look_like_pieces
from ltrcsim.survival.target import require_exact


def fit_method(method: Any, cohort: Cohort) -> Any:
    """A plug-in gets the groups, the subjects and the covariates' names if it can take them."""
    if is_unfitted_search(method):
        return _fit_search(method, cohort)
    if is_pipeline(method):
        return fit_pipeline(method, cohort, table_for(method[:-1], cohort))
    if not getattr(method, "takes_intervals", False):
        require_exact(cohort.y)
    fit = getattr(method.fit, "__func__", method.fit)
    if fit is FitsCohorts.fit:
        return method.fit_cohort(cohort)
    if isinstance(method, Estimator):
        method.name_covariates(cohort.names)
    offered: dict[str, Any] = {
        "groups": _stated_groups(cohort),
        "subject": cohort.subject if cohort.n_clusters else None,
        "feature_names": cohort.names,
    }
    options = {key: value for key, value in offered.items() if key in parameters_of(fit)}
    # A method that cannot take weights must fail, and not ignore them.
    options["sample_weight"] = cohort.weight
    options = {key: copy.copy(value) for key, value in options.items() if value is not None}
    fitted = method.fit(cohort.X.copy(), cohort.y.copy(), **options)
    return method if fitted is None else fitted


def _fit_search(search: Any, cohort: Cohort) -> Any:
    """The best estimator is fitted again, as only `fit_method` tells it all that a cohort knows."""
    if not getattr(last_estimator(search), "takes_intervals", False):
        require_exact(cohort.y)
    fitted = search_in(search, cohort, fit_pipeline)
    if is_search(fitted):
        fitted.best_estimator_ = fit_method(clone(fitted.best_estimator_), cohort)
    return fitted


def fit_pipeline(pipeline: Any, cohort: Cohort, X: Any) -> Any:
    """The estimator at its end gets the whole cohort, which `fit` has no arguments for."""
    transformers = pipeline[:-1]
    if len(transformers):
        cohort = fit_transformers(transformers, pipeline[-1], cohort, X)
    name, estimator = pipeline.steps[-1]
    pipeline.steps = [*transformers.steps, (name, fit_method(estimator, cohort))]
    return pipeline


def _stated_groups(cohort: Cohort) -> np.ndarray | None:
    """Where rows are meant to be independent and do not look it, a plug-in must be told."""
    if cohort.groups is None and cohort.rows_are_stated and look_like_pieces(cohort.rows):
        return cohort.units
    return cohort.groups
