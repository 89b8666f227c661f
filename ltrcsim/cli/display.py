"""What the commands show of each kind of model: its tables, its figure and its predictions."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.competing_risks import CompetingRisks
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.core.incidences import PredictsEveryCause, PredictsIncidence
from ltrcsim.models.forests.estimator import ForestEstimator
from ltrcsim.models.groups.curves import GroupCurves
from ltrcsim.models.groups.kaplan_meier import KaplanMeier
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.regression.partial_likelihood import PartialLikelihoodRegression
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.models.trees.ltrcart import LTRCART
from ltrcsim.support.own_files import Contents, replace_own
from ltrcsim.support.words import listing, quoted, tell
from ltrcsim.survival.causes import cause_number
from ltrcsim.survival.columns import label

Columns = dict[str, np.ndarray]


def is_validated(model: Estimator) -> bool:
    """Whether the commands score its predictions. Curves by group only describe the cohort."""
    return not isinstance(model, GroupCurves)


def for_cause(model: Any, cause: str | None) -> Any:
    """The fitted model that is shown and scored for one cause."""
    if cause is None or not isinstance(model, CompetingRisks):
        return model
    cause_number(cause, model.causes_)
    if cause not in model.estimators_:
        raise InputError(
            f"The cause {cause!r} had no events to fit. Choose from {quoted(model.estimators_)}."
        )
    part = model.estimators_[cause]
    part.time_scale = model.time_scale
    return part


def tables_of(model: Estimator, seed: int) -> dict[str, pd.DataFrame]:
    """Those that `fit` writes, by name."""
    tables = {}
    if isinstance(model, TreeEstimator):
        tables["leaves"] = model.leaf_table()
    if isinstance(model, LTRCART):
        tables["pruning"] = model.pruning_table_
    if isinstance(model, ForestEstimator):
        tables["importance"] = model.permutation_importance(random_state=seed).reset_index()
    if isinstance(model, HazardRegression):
        tables["coefficients"] = model.summary().reset_index()
        tables["term_tests"] = model.term_tests().reset_index()
        splines = model.spline_curves()
        if len(splines):
            tables["splines"] = splines
    if isinstance(model, PartialLikelihoodRegression):
        tables["proportional_hazards"] = model.proportional_hazards_test().reset_index()
    if isinstance(model, GroupCurves):
        tables["curves"] = model.summary()
        tables["at_risk"] = model.summary(model.landmarks)
    if isinstance(model, KaplanMeier):
        tables["medians"] = with_start(model.medians_.reset_index(), model.given_)
        if len(model.groups_) > 1:
            tables["log_rank"] = model.log_rank_table
    return tables


def with_start(table: pd.DataFrame, given: float | np.ndarray) -> pd.DataFrame:
    """A table of curves says when they start, unless that is at time 0."""
    return table.assign(given=given) if np.any(given) else table


def picture_of(model: Estimator, tables: dict[str, pd.DataFrame], cause: str | None) -> Any:
    """The Drawing that `fit` makes, or None if the model is too large for one."""
    from ltrcsim.plots import curves, hazard_ratios, importance, tree
    from ltrcsim.plots.drawing import Drawing

    title = type(model).__name__ + ("" if cause is None or model.takes_causes else f" for {cause}")
    match model:
        case ForestEstimator():
            name, title = "importance", f"{title}: importance"
            plot = partial(importance.plot_importance, tables["importance"].set_index("covariate"))
        case HazardRegression() if len(model.coef_) <= hazard_ratios.MOST_TERMS:
            if model.first_entry and not model.cuts_follow_up:  # Fine-Gray's heading says so
                title += f", from time {model.first_entry:g}"
            name, title = "coefficients", " ".join([f"{title}:", *model.heading()])
            plot = partial(hazard_ratios.plot_hazard_ratios, model)
        case GroupCurves() if len(model.groups_) <= curves.MOST_GROUPS:
            name = "curves"
            title = "Aalen-Johansen curves" if model.takes_causes else "Kaplan-Meier curves"
            title = title if model.fits[0].gaps is None else "Turnbull's curves"
            plot = partial(curves.plot_curves, model)
        case TreeEstimator() if model.tree_.n_leaves <= tree.MOST_LEAVES:
            name = "tree"
            plot = partial(tree.plot_tree, model, title=title)
        case _:
            return None
    return Drawing(name, title, lambda figure: plot(figure=figure), ())


def write_folder(out: Path, files: Contents, replaced: list[Path]) -> None:
    """Put a command's files in the place of those that it wrote before, and say so."""
    removed = replace_own(files, replaced)
    tell(f"Wrote {listing((path.relative_to(out) for path in files), 40)} in {out}")
    if removed:
        names = listing((path.relative_to(out) for path in removed), 40)
        tell(f"Removed {names}, which belonged to the results that these replace.")


def prediction_columns(model: Any, X: Any, times: np.ndarray, given: Any) -> Columns:
    """Those that `predict` writes, by name."""
    columns = _risk_columns(model, X)
    if model.events_recur:
        expected = model.predict_cumulative_hazard(X, times, given)
        return columns | _by_time("expected_events", expected, times)
    if isinstance(model, SurvivalEstimator):
        columns["median"] = model.predict_median(X, given)
    if isinstance(model, PredictsIncidence):
        incidence = model.predict_incidence(X, times, given)
        for k, cause in enumerate(model.causes_):
            columns |= _by_time(f"incidence_{cause}", incidence[:, k], times)
    if isinstance(model, SurvivalEstimator | PredictsEveryCause):
        columns |= _by_time("survival", model.predict_survival(X, times, given), times)
    if isinstance(model, SurvivalEstimator) and len(times) and not model.no_interval:
        lower, upper = model.predict_survival_interval(X, times, given)
        for j, time in enumerate(map(label, times)):
            columns |= {f"lower_{time}": lower[:, j], f"upper_{time}": upper[:, j]}
    return columns


def _risk_columns(model: Estimator, X: Any) -> Columns:
    """They stay valid beside competing causes, unlike one cause's median or survival."""
    if isinstance(model, CompetingRisks):
        return {
            f"{name}_{cause}": column
            for cause, part in model.estimators_.items()
            for name, column in _risk_columns(part, X).items()
        }
    columns = {"leaf": model.apply(X)} if isinstance(model, TreeEstimator) else {}
    if isinstance(model, SurvivalEstimator | HazardRegression):
        columns["risk"] = model.predict(X)
    return columns


def _by_time(name: str, values: np.ndarray, times: np.ndarray) -> Columns:
    return {f"{name}_{label(time)}": values[:, j] for j, time in enumerate(times)}
