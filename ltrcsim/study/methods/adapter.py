"""Another library's estimator as a method."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ltrcsim.errors import ProtocolError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.fitted.adapters import is_pipeline
from ltrcsim.models.fitted.searches import folds_of_units, is_unfitted_search, require_scores
from ltrcsim.study.methods.adapted import LifelinesModel, ScikitSurvivalModel, named_frame
from ltrcsim.support.copies import own_copy
from ltrcsim.support.words import quoted
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.target import causes_of


@dataclass
class Adapter(FitsCohorts):
    """An estimator of scikit-survival or lifelines as a method.

    The fitted model has `predict`, `predict_survival` and `predict_cumulative_hazard`, and the
    library's own model as `model`. A Cox model also has its coefficients. The curves of a lifelines
    Cox model come from a baseline hazard that allows for delayed entry. In a study the estimator
    gets a DataFrame with the generator's names, and `robust=True` is by the generator's groups.

    Parameters
    ----------
    estimator : estimator
        The library's estimator, not yet fitted.
    ignore_entry : bool, default False
        Fit as if everyone entered at time 0. Without this, an estimator that cannot take delayed
        entry is refused on data that have it.
    fit_options : dict, optional
        Further arguments of the estimator's `fit`.

    Examples
    --------
    >>> from lifelines import KaplanMeierFitter
    >>> from ltrcsim import survival_target
    >>> from ltrcsim.study.methods import Adapter
    >>> y = survival_target(stop=[1, 2], event=[1, 1])
    >>> Adapter(KaplanMeierFitter()).fit([[0], [0]], y).predict_survival([[0]], [1])
    array([[0.5]])
    """

    estimator: Any
    ignore_entry: bool = False
    fit_options: dict[str, Any] | None = None

    def check_parameters(self) -> None:
        if not hasattr(self.estimator, "fit"):
            raise ProtocolError(
                "its estimator must be one of scikit-survival or lifelines, with a _target_."
            )

    def check_sample(self, y: np.ndarray) -> None:
        """Refuse delayed entry, if the estimator would drop it without a word, and causes."""
        if len(causes_of(y)) > 1:
            raise ProtocolError(
                f"{type(self.estimator).__name__} would pool the competing causes. Use "
                "CompetingRisks, FineGray or AalenJohansen, or an R method."
            )
        takes_entry = {"entry", "entry_col", "start_col"} & self._fit_parameters()
        if not (takes_entry or self.ignore_entry) and y["start"].any():
            raise ProtocolError(
                f"{type(self.estimator).__name__} cannot take delayed entry, which these data "
                "have. To fit it as if everyone entered at time 0, set ignore_entry: true."
            )

    def fit_cohort(self, cohort: Cohort) -> Any:
        if cohort.weight is not None:
            raise ProtocolError("Adapter cannot pass weights on.")
        X, y, groups, feature_names = cohort.X.copy(), cohort.y, cohort.groups, cohort.names
        self.check_sample(y)
        estimator = own_copy(self.estimator)  # or a second fit would change the first model
        y, options, takes = y.copy(), self.fit_options or {}, self._fit_parameters()
        if self.ignore_entry:
            if len(cohort.successive[0]) and not {"entry", "entry_col", "start_col"} & takes:
                raise ProtocolError(f"{type(self.estimator).__name__} cannot take start-stop rows.")
            y["start"][cohort.is_first] = 0
        if "event_observed" in takes:
            entry = {"entry": y["start"]} if y["start"].any() else {}
            estimator.fit(y["stop"], y["event"], **entry, **options)
        elif "event_col" in takes:
            frame = named_frame(X, feature_names).assign(_stop=y["stop"], _event=y["event"])
            columns = {}
            if groups is not None and options.get("robust") and "cluster_col" in takes - {*options}:
                frame["_group"], columns["cluster_col"] = np.asarray(groups), "_group"
            if "start_col" in takes or y["start"].any():
                frame["_start"] = y["start"]
                columns["start_col" if "start_col" in takes else "entry_col"] = "_start"
            columns["stop_col" if "stop_col" in takes else "duration_col"] = "_stop"
            estimator.fit(frame, event_col="_event", **columns, **options)
        else:
            target = np.empty(len(y), [("event", bool), ("time", float)])
            target["event"], target["time"] = y["event"], y["stop"]
            X = X if feature_names is None else named_frame(X, feature_names)
            _require_numbers(X, estimator)
            if is_unfitted_search(estimator):
                estimator.cv = folds_of_units(estimator.cv, cohort, X)
            estimator = estimator.fit(X, target, **options)
            if is_unfitted_search(estimator):
                require_scores(estimator)
            return ScikitSurvivalModel(estimator, feature_names)
        model = LifelinesModel(estimator, feature_names, X, y)
        model.had_start_stop_rows = cohort.has_several_rows_of_some
        return model

    def _fit_parameters(self) -> set[str]:
        return set(inspect.signature(self.estimator.fit).parameters)


def _require_numbers(X: Any, estimator: Any) -> None:
    inner = estimator.estimator if is_unfitted_search(estimator) else estimator
    if not isinstance(X, pd.DataFrame) or is_pipeline(inner):
        return
    categories = X.select_dtypes("category").items()
    words = [name for name, column in categories if not is_numeric_dtype(column.cat.categories)]
    if words and type(inner).__module__.startswith("sksurv"):
        raise ProtocolError(
            f"{type(inner).__name__} takes no words, and {quoted(words)} has them. Put it in a "
            "pipeline, after sksurv.preprocessing.OneHotEncoder."
        )
