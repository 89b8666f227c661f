"""What a fitted model offers. Scores, plots, estimands and commands see nothing else.

`as_fitted` puts any model behind this interface: one of ours, a plug-in, an R fit, `Steps`, or a
scikit-learn pipeline or search. It has two halves:

1. `prepare` does to a new cohort what was done to the training data.
2. The predictions and estimates are those of the estimator at the end, on prepared rows.

So a score is always `cohort = model.prepare(cohort)`, and then a prediction for `cohort.X`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, NotOfferedError
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.models.fitted.term_names import without_step
from ltrcsim.models.groups.curves import GroupFit
from ltrcsim.survival.cohort import Cohort, rows_of_table
from ltrcsim.survival.curves import RowCurves

Table = Any  # an array or a DataFrame
Given = float | np.ndarray | None  # one time, one for each row, or the model's own start


class Preparation(ABC):
    """What was done to the data on their way to an estimator, by steps or by transformers."""

    hides_terms = False  # the estimator's coefficients and splits are not of named covariates
    had_start_stop_rows = False  # in the prepared training data
    last_time = np.inf  # of the prepared training data
    names: list[str] | None = None  # of the prepared covariates

    @property
    def changes_cohorts(self) -> bool:
        """Whether `replay` may do anything."""
        return True

    @property
    def chooses_subjects(self) -> bool:
        """Whether a mean over subjects needs their follow-up, to say who counts."""
        return False

    @property
    def has_landmark(self) -> bool:
        """Whether it holds the covariates still from some time."""
        return False

    @property
    def looks_along_rows(self) -> bool:
        """Whether some covariate depends on a subject's other rows."""
        return False

    @property
    def counts_from_entry(self) -> bool:
        """Whether time is counted from entries that were delayed."""
        return False

    @property
    def other_event_time(self) -> str:
        """Why the curves are not of the time to the cohort's own event, if they are not."""
        return ""

    @property
    def estimates(self) -> dict[str, float]:
        """What it found for itself, such as the date of a cut."""
        return {}

    @abstractmethod
    def replay(self, cohort: Cohort) -> Cohort:
        """Prepare a new cohort, to judge the model on."""

    @abstractmethod
    def new_rows(self, table: Table) -> Table:
        """Prepare rows that have no follow-up, to predict for."""

    @abstractmethod
    def derives_from(self, names: Collection[str], wanted: list[str] | None) -> bool:
        """Whether it makes any `wanted` covariate from these. None wants them all."""

    def names_after(self, names: list[str]) -> list[str]:
        """Those of the prepared covariates, if these were given."""
        return self.names or names

    def sources(self, names: list[str]) -> dict[str, str]:
        """For each column that it recodes from one of these, which one."""
        return {}

    def columns_made(self, names: list[str]) -> set[str]:
        """Those that it recodes from these, even if it then drops them."""
        return set()

    def landmark_after(self, before: float) -> float:
        """The landmark in force once it is done, if `before` was until then. 0 is none."""
        return before

    def replay_training(self, cohort: Cohort) -> Cohort:
        """Prepare the training cohort again, exactly as the estimator got it."""
        return self.replay(cohort)

    def columns_read(self, by_estimator: list[str], with_follow_up: bool) -> list[str]:
        """The columns that `replay`, or else `new_rows`, needs to give the estimator these."""
        return by_estimator


class FittedModel(ABC):
    """An estimator, with the preparations that lead to it, the outermost first.

    A member that the estimator cannot give raises NotOfferedError, unless it may be None. Past
    `last_time` a curve of steps keeps its last value: the caller decides where its score stops.
    """

    is_ours = False  # so that a p-value of NaN means that there was nothing to compare
    search: Any = None  # the scikit-learn search that chose the estimator's parameters

    def __init__(self, estimator: Any, preparations: tuple[Preparation, ...] = ()) -> None:
        self.estimator = estimator
        self.preparations = preparations

    def behind(self, preparation: Preparation) -> Self:
        """The same model, with one more preparation in front."""
        return type(self)(self.estimator, (preparation, *self.preparations))

    # From when, and until when, it predicts

    @property
    @abstractmethod
    def start(self) -> float:
        """When its curves start, unless a caller gives another time."""

    @property
    @abstractmethod
    def condition(self) -> float:
        """The start that its own settings ask for, by a landmark or `given`. Otherwise 0."""

    @property
    @abstractmethod
    def left_out_until(self) -> float:
        """The time before which a landmark or `given` kept follow-up from the fit. Otherwise 0."""

    @property
    @abstractmethod
    def earliest_start(self) -> float:
        """A caller who gives an earlier time gets curves from this one."""

    @property
    @abstractmethod
    def first_entry(self) -> float:
        """The start of the follow-up that it was fitted to, or 0 if that is unknown."""

    @property
    @abstractmethod
    def last_time(self) -> float:
        """The end of its training data, or infinity if that is unknown."""

    @property
    def landmark(self) -> float:
        """That of its steps, or 0."""
        landmark = 0.0
        for preparation in self.preparations:
            landmark = preparation.landmark_after(landmark)
        return landmark

    @property
    def has_landmark(self) -> bool:
        """Whether its steps hold the covariates still from some time, even if that is time 0."""
        return bool(self.landmark) or any(part.has_landmark for part in self.preparations)

    @property
    @abstractmethod
    def event_times(self) -> np.ndarray:
        """The times at which its curves step, as far as is known; or a grid, if they are smooth."""

    @property
    @abstractmethod
    def time_name(self) -> str:
        """What its time is, for an axis: such as "years since born"."""

    # How it prepares new data

    @property
    def changes_cohorts(self) -> bool:
        """If not, a cohort is as good as prepared."""
        return any(preparation.changes_cohorts for preparation in self.preparations)

    def derives_from(self, names: Collection[str]) -> bool:
        """Whether a covariate that the estimator reads is made from these."""
        return any_derives_from(self.preparations, names, self.columns_used)

    @property
    @abstractmethod
    def columns_used(self) -> list[str] | None:
        """The prepared covariates that the estimator reads, if that is known."""

    def columns_needed(self, with_follow_up: bool) -> list[str]:
        """Those that `prepare`, or else `prepare_rows`, must be given."""
        columns = self.columns_used or []
        for preparation in reversed(self.preparations):
            columns = preparation.columns_read(columns, with_follow_up)
        return columns

    @abstractmethod
    def subjects_among(self, X: Table) -> np.ndarray | None:
        """Which prepared rows stand for subjects, with no ids to go by. None if that is unknown."""

    def prepare(self, cohort: Cohort) -> Cohort:
        """A new cohort as its steps leave it. `source` says where each row was in the first."""
        cohort = cohort.with_sources()
        for preparation in self.preparations:
            cohort = preparation.replay(cohort)
        return cohort

    def prepare_to_score(self, cohort: Cohort) -> Cohort:
        """As `prepare`, less the follow-up before the model's own, of which it knows nothing."""
        prepared = self.prepare(cohort)
        if not self.first_entry:
            return prepared
        later = prepared.after(self.first_entry)
        if not len(later.y):
            raise InputError(f"Nobody is followed after the model's start, {self.first_entry:g}.")
        return later

    def prepare_training(self, cohort: Cohort) -> Cohort:
        """The training cohort as the estimator got it, for residuals and the like."""
        for preparation in self.preparations:
            cohort = preparation.replay_training(cohort)
        return cohort

    def prepare_rows(self, table: Table) -> Table:
        """Rows with no follow-up. Each stands for a subject whose covariates never change."""
        for preparation in self.preparations:
            table = preparation.new_rows(table)
        return table

    def with_values(self, cohort: Cohort, prepared: Cohort, values: Mapping[str, Any]) -> Table:
        """The covariates of some `prepared` rows of a cohort, had everyone had these values."""
        if not self.derives_from(values):
            return _with_values(prepared.X, prepared.names, values)
        if any(part.looks_along_rows for part in self.preparations):
            raise InputError(
                "A covariate that is set for everyone cannot feed a step, where steps look at a "
                "subject's other rows. Set the derived covariate."
            )
        assert prepared.source is not None
        unprepared = rows_of_table(cohort.X, prepared.source)
        return self.prepare_rows(_with_values(unprepared, cohort.names, values))

    # What it predicts, for prepared rows

    @property
    @abstractmethod
    def has_risk(self) -> bool:
        """Whether it ranks rows by itself."""

    @abstractmethod
    def risk(self, X: Table) -> np.ndarray:
        """One score a row. Higher is riskier."""

    @abstractmethod
    def strata(self, X: Table) -> np.ndarray | None:
        """Each row's stratum, if `risk` ranks rows only within strata."""

    @abstractmethod
    def survival(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        """S(t) / S(given), of shape (rows, times)."""

    @abstractmethod
    def followed_survival(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        """As `survival`, for an estimate: past the follow-up it is refused, or NaN."""

    @abstractmethod
    def curves(self, X: Table, given: Given) -> RowCurves | None:
        """The same curves whole, which is quicker to score, if it has that form."""

    @abstractmethod
    def cumulative_hazard(self, X: Table, times: np.ndarray) -> np.ndarray:
        """Of shape (rows, times), from before any entry. Only its increments mean something."""

    @property
    def hazard_adds_up_chances(self) -> bool:
        """Whether that is a sum of chances, as Nelson and Aalen's is. If not, it is -log S."""
        return False

    @property
    @abstractmethod
    def causes(self) -> list[str] | None:
        """Those whose incidences it predicts."""

    @abstractmethod
    def incidence(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        """Of shape (rows, causes, times)."""

    @abstractmethod
    def followed_incidence(self, X: Table, times: np.ndarray, given: Given) -> np.ndarray:
        """As `incidence`, for an estimate: past the follow-up it is refused, or NaN."""

    @property
    @abstractmethod
    def by_cause(self) -> dict[str, "FittedModel"] | None:
        """The model of each cause's hazard, if it is made of those."""

    # What it estimates

    @property
    @abstractmethod
    def covariate_names(self) -> list[str] | None:
        """Those of the prepared covariates, if they may differ from the cohort's."""

    def columns_after(self, names: list[str]) -> list[str]:
        """The names of the columns that the estimator got, where the cohort had these."""
        is_transformed = False
        for preparation in self.preparations:
            placeholders = placeholder_names(len(names))
            lacked_names = (preparation.names or [])[: len(names)] == placeholders != names
            if is_transformed and lacked_names:  # as when a plug-in has fitted the pipeline itself
                raise NotOfferedError("the covariates' names did not reach the pipeline's steps.")
            is_transformed |= preparation.hides_terms
            names = preparation.names_after(names)
        return self.covariate_names or names

    def names_after(self, names: list[str]) -> list[str]:
        """As `columns_after`, with a covariate's name for each column that is recoded from it."""
        return self.covariates_of(self.columns_after(names), names)

    def covariates_of(self, columns: list[str], names: list[str]) -> list[str]:
        """Trace columns back through any transformers, where the cohort had these `names`."""
        for preparation, given in reversed(self._with_names_given(names)):
            sources = preparation.sources(given)
            if sources:
                columns = [
                    sources.get(column) or sources.get(without_step(column, given), column)
                    for column in columns
                ]
        return columns

    def columns_made(self, names: list[str]) -> set[str]:
        """All that transformers made on the way to the estimator, even if it never got them."""
        stages = self._with_names_given(names)
        return {column for part, given in stages for column in part.columns_made(given)}

    def _with_names_given(self, names: list[str]) -> list[tuple[Preparation, list[str]]]:
        stages = []
        for preparation in self.preparations:
            stages.append((preparation, names))
            names = preparation.names_after(names)
        return stages

    @abstractmethod
    def wald_p_value(self, term: str, covariates: list[str]) -> float:
        """Of the test that a term has no effect. `covariates` are as in `coefficient`."""

    @abstractmethod
    def coefficient(self, term: str, covariates: list[str]) -> dict[str, float]:
        """Its estimate, and any se and df. `covariates` name the terms, if the model does not."""

    @abstractmethod
    def estimates(self, level: float) -> Mapping[str, Any]:
        """By name: a number, or its estimate with any se, df, lower and upper."""

    @property
    @abstractmethod
    def p_value(self) -> float | None:
        """That of its one test."""

    @property
    @abstractmethod
    def tree(self) -> Any:
        """With the arrays feature, children_left and children_right."""

    @abstractmethod
    def group_curve(self, values: Mapping[str, Any]) -> GroupFit | None:
        """The one curve, with its band, that answers for everyone who has these values."""

    @abstractmethod
    def to_text(self) -> str:
        """The model in words."""


class MetaEstimator(ABC):
    """An estimator of ours that prepares the data for another."""

    preparation_: Preparation

    @property
    @abstractmethod
    def fitted_estimator(self) -> Any:
        """The other one. It raises NotFittedError before a fit."""


def any_derives_from(
    chain: Sequence[Any], names: Collection[str], wanted: list[str] | None
) -> bool:
    """Trace the `wanted` covariates back through preparations or steps, from the last."""
    for part in reversed(chain):
        if part.derives_from(names, wanted):
            return True
        wanted = wanted and part.columns_read(wanted, with_follow_up=False)
    return False


def _with_values(table: Table, names: list[str] | None, values: Mapping[str, Any]) -> Table:
    table = table.copy()
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else names or []
    for name, value in values.items():
        if name not in columns:
            raise InputError(f"{name!r} is made by a step. Set what it comes from.")
        if not isinstance(table, pd.DataFrame):
            table = table.astype(np.result_type(table.dtype, float), copy=False)
            table[:, columns.index(name)] = value
        elif isinstance(table[name].dtype, pd.CategoricalDtype):
            table.loc[:, name] = value  # other libraries need the categories to stay
        else:
            table[name] = value
    return table
