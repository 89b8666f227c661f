"""A model that was fitted after some steps, with what they learned."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_table

_TAKE_COVARIATES = ("predict", "strata_of", "apply", "score")


@dataclass
class Learned:
    """What the steps of one fit leave for its model."""

    names: list[str]  # of the covariates that the first step was given
    changes: list[Callable[[pd.DataFrame], pd.DataFrame]] = field(default_factory=list)
    estimates: dict[str, float] = field(default_factory=dict)
    landmark: float | None = None
    unscored: str = ""  # why new subjects' follow-up cannot be set against the model's curves


class Prepared:
    """It has the members of `model`, and prepares new rows as the training rows were."""

    def __init__(self, model: Any, learned: Learned, names: list[str]) -> None:
        self.model, self.learned, self.landmark = model, learned, learned.landmark
        self.covariate_names_ = getattr(model, "covariate_names_", names)
        if learned.estimates:
            self.estimates_ = {**getattr(model, "estimates_", {}), **learned.estimates}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(name)
        found = getattr(self.model, name)
        if name == "score" and self.learned.unscored:
            raise InputError(f"This model cannot be scored: {self.learned.unscored}")
        return partial(self._ask, found) if name.startswith(_TAKE_COVARIATES) else found

    def _ask(self, method: Callable[..., Any], X: Any, *rest: Any, **named: Any) -> Any:
        for change in self.learned.changes:
            X = change(as_named(as_table(X), self.learned.names))
        return method(X, *rest, **named)


def unprepared(model: Any) -> Any:
    return unprepared(model.model) if isinstance(model, Prepared) else model


def has_names(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)


def names_in(cohort: Cohort) -> list[str]:
    if has_names(cohort.X):
        return list(map(str, cohort.X.columns))
    return cohort.names or placeholder_names(cohort.X.shape[1])


def as_named(table: Any, names: list[str]) -> pd.DataFrame:
    if has_names(table):
        return table.rename(columns=str)
    if table.shape[1] != len(names):
        raise InputError(f"X has {table.shape[1]} features, and the steps had {len(names)}.")
    return pd.DataFrame(table).set_axis(names, axis=1)
