"""Survival trees for left-truncated, right-censored and time-varying data.

The names below are the public interface. Each loads on first use, so that importing the package
does not import numba, scikit-learn or matplotlib.
"""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

_HOMES = {
    "survival_target": "survival.target",
    "drop_invalid_rows": "survival.target",
    "visits_to_start_stop": "survival.reshape",
    "events_to_start_stop": "survival.reshape",
    "check_no_overlap": "survival.reshape",
    "brier_score": "survival.brier",
    "integrated_brier_score": "survival.brier",
    "concordance": "survival.concordance",
    "LTRCIT": "models.ltrcit",
    "LTRCART": "models.ltrcart",
    "CoxPH": "models.cox",
    "save_model": "io.saved_models",
    "load_model": "io.saved_models",
    "Sample": "generators.sample",
    "load_dataset": "datasets.cohorts",
    "run_study": "api",
    "load_trials": "api",
    "plot_tree": "plots.tree",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ltrcsim' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"ltrcsim.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
