"""Survival trees for left-truncated, right-censored and time-varying data.

The names below are the public interface. Each loads on first use, so that importing the package
does not import numba, scikit-learn or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ltrcsim.support.old_names import keep_old_modules

if TYPE_CHECKING:
    from ltrcsim.analysis.performance import performance
    from ltrcsim.api import load_trials, run_study
    from ltrcsim.datasets.cohorts import load_dataset
    from ltrcsim.generators.sample import Sample
    from ltrcsim.io.saved_models import load_model, save_model
    from ltrcsim.models.competing_risks import CompetingRisks
    from ltrcsim.models.forests.ltrc_forests import LTRCARTForest, LTRCITForest
    from ltrcsim.models.groups.aalen_johansen import AalenJohansen
    from ltrcsim.models.groups.kaplan_meier import KaplanMeier
    from ltrcsim.models.groups.log_rank import LogRank
    from ltrcsim.models.groups.restricted_mean import RestrictedMean
    from ltrcsim.models.regression.cox import CoxPH
    from ltrcsim.models.regression.fine_gray import FineGray
    from ltrcsim.models.regression.weibull import WeibullPH
    from ltrcsim.models.trees.ltrcart import LTRCART
    from ltrcsim.models.trees.ltrcit import LTRCIT
    from ltrcsim.plots.curves import plot_curves
    from ltrcsim.plots.hazard_ratios import plot_hazard_ratios
    from ltrcsim.plots.importance import plot_importance
    from ltrcsim.plots.tree import plot_tree
    from ltrcsim.survival.brier import brier_score, integrated_brier_score
    from ltrcsim.survival.concordance import concordance
    from ltrcsim.survival.log_score import log_score
    from ltrcsim.survival.reshape import (
        check_no_overlap,
        events_to_start_stop,
        visits_to_start_stop,
    )
    from ltrcsim.survival.target import drop_invalid_rows, survival_target

__version__ = "1.2.0"

keep_old_modules()

_HOMES = {
    "AalenJohansen": "models.groups.aalen_johansen",
    "KaplanMeier": "models.groups.kaplan_meier",
    "LogRank": "models.groups.log_rank",
    "RestrictedMean": "models.groups.restricted_mean",
    "CompetingRisks": "models.competing_risks",
    "FineGray": "models.regression.fine_gray",
    "plot_curves": "plots.curves",
    "plot_importance": "plots.importance",
    "LTRCARTForest": "models.forests.ltrc_forests",
    "LTRCITForest": "models.forests.ltrc_forests",
    "performance": "analysis.performance",
    "WeibullPH": "models.regression.weibull",
    "plot_hazard_ratios": "plots.hazard_ratios",
    "log_score": "survival.log_score",
    "survival_target": "survival.target",
    "drop_invalid_rows": "survival.target",
    "visits_to_start_stop": "survival.reshape",
    "events_to_start_stop": "survival.reshape",
    "check_no_overlap": "survival.reshape",
    "brier_score": "survival.brier",
    "integrated_brier_score": "survival.brier",
    "concordance": "survival.concordance",
    "LTRCIT": "models.trees.ltrcit",
    "LTRCART": "models.trees.ltrcart",
    "CoxPH": "models.regression.cox",
    "save_model": "io.saved_models",
    "load_model": "io.saved_models",
    "Sample": "generators.sample",
    "load_dataset": "datasets.cohorts",
    "run_study": "api",
    "load_trials": "api",
    "plot_tree": "plots.tree",
}

__all__ = [
    "LTRCART",
    "LTRCIT",
    "AalenJohansen",
    "CompetingRisks",
    "CoxPH",
    "FineGray",
    "KaplanMeier",
    "LTRCARTForest",
    "LTRCITForest",
    "LogRank",
    "RestrictedMean",
    "Sample",
    "WeibullPH",
    "brier_score",
    "check_no_overlap",
    "concordance",
    "drop_invalid_rows",
    "events_to_start_stop",
    "integrated_brier_score",
    "load_dataset",
    "load_model",
    "load_trials",
    "log_score",
    "performance",
    "plot_curves",
    "plot_hazard_ratios",
    "plot_importance",
    "plot_tree",
    "run_study",
    "save_model",
    "survival_target",
    "visits_to_start_stop",
]


if not TYPE_CHECKING:  # a type checker would otherwise accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ltrcsim' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"ltrcsim.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
