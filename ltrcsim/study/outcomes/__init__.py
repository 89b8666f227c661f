"""What a trial measures on a fitted model, as configs name it."""

from ltrcsim.study.outcomes.curves import Median, Survival
from ltrcsim.study.outcomes.estimates import Coefficient, Estimate, Rejects
from ltrcsim.study.outcomes.incidence import Incidence, IncidenceError
from ltrcsim.study.outcomes.prediction import (
    Concordance,
    IntegratedBrier,
    IntegratedSquaredError,
    LogScore,
)
from ltrcsim.study.outcomes.trees import Leaves, Recovered, SplitsFirst, Uses

__all__ = [
    "Coefficient",
    "Concordance",
    "Estimate",
    "Incidence",
    "IncidenceError",
    "IntegratedBrier",
    "IntegratedSquaredError",
    "Leaves",
    "LogScore",
    "Median",
    "Recovered",
    "Rejects",
    "SplitsFirst",
    "Survival",
    "Uses",
]
