"""The one list of models. It imports none of them, so that --help stays quick."""

from typing import Any

import ltrcsim

# By the name that `fit --method` takes.
ESTIMATORS = {
    "ltrcit": "LTRCIT",
    "ltrcart": "LTRCART",
    "cox": "CoxPH",
    "weibull": "WeibullPH",
    "ltrcit_forest": "LTRCITForest",
    "ltrcart_forest": "LTRCARTForest",
    "kaplan_meier": "KaplanMeier",
    "aalen_johansen": "AalenJohansen",
    "fine_gray": "FineGray",
}
# Those that predict one event from covariates. `fit --compare` tries them all.
COMPARED = ("ltrcit", "ltrcart", "cox", "weibull", "ltrcit_forest", "ltrcart_forest")
SAVED = (*ESTIMATORS.values(), "CompetingRisks")


def estimator_class(name: str) -> Any:
    """By either of its names."""
    return getattr(ltrcsim, ESTIMATORS.get(name, name))
