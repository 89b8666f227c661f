"""Fitting a scikit-learn search to a cohort, with folds that keep each subject together."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import get_routing_for_object

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.fitted.adapters import is_pipeline
from ltrcsim.models.fitted.pipelines import refuse_named_columns, table_for
from ltrcsim.survival.cohort import Cohort


def is_unfitted_search(method: Any) -> bool:
    return all(hasattr(method, name) for name in ("refit", "cv", "estimator", "get_params"))


def last_estimator(search: Any) -> Any:
    estimator = search.estimator
    while is_pipeline(estimator):
        estimator = estimator[-1]
    return estimator


def search_in(search: Any, cohort: Cohort, fit_pipeline: Callable[..., Any]) -> Any:
    """Fit the search. A model of ours gets the ids in each fold too, by metadata routing."""
    estimator = search.estimator
    last = last_estimator(search)
    is_ours = isinstance(last, FitsCohorts)
    if is_ours and not isinstance(last, BaseEstimator):
        raise ProtocolError(
            f"a search cannot tune {type(last).__name__}. Put the search inside an Adapter, or "
            "tune within the R code."
        )
    is_routed = get_config()["enable_metadata_routing"]
    if cohort.weight is not None and is_pipeline(estimator) and not is_routed:
        raise InputError(
            "A search cannot pass weights into a pipeline. Put the search at the pipeline's end."
        )

    X = cohort.X.copy()
    if is_pipeline(estimator):
        X = table_for(search, cohort)
    elif is_ours and isinstance(X, np.ndarray) and cohort.names:
        X = pd.DataFrame(X, columns=cohort.names)
    options: dict[str, Any] = {}
    if is_ours:
        subject = cohort.subject
        if subject is None and cohort.rows_are_stated and not cohort.hides_subjects:
            subject = np.arange(len(cohort.y)) if cohort.y["start"].any() else None
        ids = {"groups": cohort.groups, "subject": subject}
        options = {name: codes.copy() for name, codes in ids.items() if codes is not None}

    has_ids = bool(options)
    written = search.cv
    search.cv = folds_of_units(written, cohort, X)
    try:
        with config_context(enable_metadata_routing=is_routed or has_ids):
            if cohort.weight is not None:
                options["sample_weight"] = cohort.weight.copy()
                if has_ids and not is_routed:
                    last.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
            with _names_in_the_folds(search, cohort, fit_pipeline):
                search = search.fit(X, cohort.y.copy(), **options)
    finally:
        search.cv = written
    require_scores(search)
    return search


def require_scores(search: Any) -> None:
    """scikit-learn only warns of a candidate that can never win, or if it had nothing to go by."""
    results = getattr(search, "cv_results_", {})
    metric = search.refit if getattr(search, "multimetric_", False) else "score"
    folds = [key for key in results if re.fullmatch(rf"split\d+_test_{metric}", key)]
    if not folds:
        return
    has_failed = np.isnan([results[fold] for fold in folds])  # (folds, candidates)
    remedy = "Give the search error_score: raise to see why, or a low number to score a failure."
    always_failing = np.flatnonzero(has_failed.all(axis=0))
    if len(always_failing):
        candidate = results["params"][always_failing[0]]
        raise InputError(f"The search's candidate {candidate} fails in every fold. {remedy}")
    if has_failed.any(axis=0).all():
        raise InputError(f"Each of the search's candidates fails in some fold. {remedy}")


@contextmanager
def _names_in_the_folds(
    search: Any, cohort: Cohort, fit_pipeline: Callable[..., Any]
) -> Iterator[None]:
    """For a while, a search has a pipeline that passes the names on in place of its own."""
    written = search.estimator
    if not is_pipeline(written):
        yield
        return
    from ltrcsim.models.fitted.fold_pipeline import FoldPipeline, Pipeline

    if type(written) is not Pipeline:  # a subclass must keep its own ways
        refuse_named_columns(search, cohort.names, "Put the search at the pipeline's end.")
        yield
        return
    search.estimator = FoldPipeline(
        **written.get_params(deep=False), covariate_names=cohort.names, fit_pipeline=fit_pipeline
    )
    try:
        yield
    finally:
        search.estimator = written
    if hasattr(search, "best_estimator_"):
        search.best_estimator_ = search.best_estimator_.as_plain()


def folds_of_units(cv: Any, cohort: Cohort, X: Any) -> Any:
    """Deal the clusters, or else the subjects, as `cv` would deal rows."""
    from sklearn.model_selection import check_cv  # it is slow to import

    if not (isinstance(cv, int | None) or hasattr(cv, "split")):
        return cv  # the folds themselves
    unit = cohort.subjects if cohort.groups is None else cohort.groups
    splitter = check_cv(cv)
    if get_routing_for_object(splitter).consumes("split", ["groups"]):
        return list(splitter.split(X, cohort.y["event"], unit))
    had_event = np.bincount(unit, cohort.y["event"]) > 0  # for a stratified splitter
    return [
        tuple(np.flatnonzero(np.isin(unit, chosen)) for chosen in fold)
        for fold in splitter.split(had_event, had_event)
    ]
