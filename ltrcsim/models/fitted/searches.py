"""Fitting a scikit-learn search to a cohort, with folds that keep each subject together."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone
from sklearn.utils.metadata_routing import get_routing_for_object

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.fitted.adapters import is_pipeline
from ltrcsim.models.fitted.pipelines import (
    ambiguous_names,
    keeps_names,
    refuse_ambiguous_names,
    table_for,
)
from ltrcsim.survival.cohort import Cohort


def is_unfitted_search(method: Any) -> bool:
    return all(hasattr(method, name) for name in ("refit", "cv", "estimator", "get_params"))


def last_estimator(search: Any) -> Any:
    return search.estimator[-1] if is_pipeline(search.estimator) else search.estimator


def search_in(search: Any, cohort: Cohort) -> Any:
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
    if is_pipeline(estimator) and len(estimator) > 1:
        X = _table_for_a_pipeline(search, cohort)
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
            return search.fit(X, cohort.y.copy(), **options)
    finally:
        search.cv = written


def _table_for_a_pipeline(search: Any, cohort: Cohort) -> Any:
    """In the folds, only a DataFrame can bring names to the pipeline's end."""
    X = table_for(search, cohort)
    if ambiguous_names(search, cohort):
        transformed = clone(search.estimator[:-1]).fit_transform(X.copy(), cohort.y.copy())
        if not keeps_names(X, transformed):
            grid = getattr(search, "param_grid", getattr(search, "param_distributions", None))
            at_the_end = [last_estimator(search), grid]
            refuse_ambiguous_names(at_the_end, cohort, "Put the search at the pipeline's end.")
    return X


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
