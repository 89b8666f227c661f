"""What all estimators share: reading X and y, where curves start and end, and saving."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ltrcsim.errors import (
    ExtrapolationWarning,
    InputError,
    LateStartWarning,
    NoEventsWarning,
    NotOfferedError,
    PastFollowUpError,
)
from ltrcsim.models.core.covariates import Schema, learn_schema
from ltrcsim.models.core.sandwich import Sandwich
from ltrcsim.support.checks import require_number
from ltrcsim.support.copies import amended
from ltrcsim.support.json_arrays import as_lists
from ltrcsim.support.old_names import with_new_names
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_table
from ltrcsim.survival.histories import Histories, histories_by_id, histories_without_ids, lacks_ids
from ltrcsim.survival.intervals import Intervals, intervals_of
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import are_counts, needs_robust
from ltrcsim.survival.target import has_intervals, require_exact, require_single_event
from ltrcsim.survival.thin_risk_sets import steady_start
from ltrcsim.survival.time_scale import TimeScale

_ROWS_TO_KNOW = 500


class Training(NamedTuple):
    """Checked training data, less the rows of weight zero. `kept` selects them from the input."""

    schema: Schema
    values: np.ndarray
    rows: Rows
    kept: np.ndarray | slice
    cohort: Cohort  # of these rows, with only the columns that are read
    robust: bool  # whether weights are sampling weights and a group's rows are correlated
    is_plain: bool = False  # whether robust variances go without any correction
    given: float | None = None  # if follow-up was cut to begin at some time

    @property
    def sandwich(self) -> Sandwich:
        rows, corrects = self.rows, self.robust and not self.is_plain
        fitted = self.cohort.fitted_weights if corrects else None
        return Sandwich(
            self.cohort.units,
            rows.weight,
            rows.stop - rows.start,
            corrects,
            fitted,
            self.has_counts,
        )

    @property
    def has_counts(self) -> bool:
        """Whether there are weights, and each is a number of subjects."""
        return self.cohort.weight is not None and (self.cohort.has_counts or not self.robust)

    @property
    def copies(self) -> np.ndarray | None:
        """How many times each row would be repeated, if there are counts."""
        return self.rows.weight if self.has_counts and are_counts(self.rows.weight) else None

    @property
    def intervals(self) -> Intervals | None:
        return intervals_of(self.rows, self.cohort.y)

    def steady_start(self, group: np.ndarray | None) -> float:
        """0, or the time from which enough of each group are at risk."""
        left = self.cohort.y["left"] if has_intervals(self.cohort.y) else None
        return steady_start(self.rows, not self.robust, group, left)

    def has_intervals_around(self, time: float | None) -> bool:
        """Whether some event may have come on either side of a time."""
        y = self.cohort.y
        if not time or not has_intervals(y):
            return False
        return bool(((y["left"] < time) & (time < y["stop"])).any())

    @property
    def influence_scale(self) -> np.ndarray:
        """What multiplies a row's influence before it is squared.

        A count is not squared, unless its copies share a cluster.
        """
        return (
            self.rows.weight if self.robust or self.cohort.n_clusters else np.sqrt(self.rows.weight)
        )


class ScoredRows(NamedTuple):
    y: np.ndarray
    source: np.ndarray  # the row that each comes from
    share: np.ndarray  # of that row's weight


class FitsCohorts(ABC):
    takes_intervals: ClassVar[bool] = False  # whether an event may lie between two times

    def fit(
        self,
        X: Any,
        y: np.ndarray,
        sample_weight: Any = None,
        groups: Any = None,
        subject: Any = None,
    ) -> Any:
        """Fit to a cohort.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            Numbers, booleans, text or categories. Only trees and forests take missing values. It
            may be None if no column is needed.
        y : structured array of shape (rows,)
            The follow-up, from `survival_target`. scikit-survival's array of (event, time) works
            too.
        sample_weight : array of shape (rows,), optional
            Counts of subjects, or sampling weights, as `robust` says.
        groups : array of shape (rows,), optional
            The independent units, which stay together in folds and bags: each row's subject, or
            its cluster. By default they are the subjects.
        subject : array of shape (rows,), optional
            Each row's subject, where `groups` are clusters and subjects have several rows.

        Returns
        -------
        estimator
            The fitted model.
        """
        if not self.takes_intervals:
            require_exact(y)
        return self.fit_cohort(Cohort.of(X, y, sample_weight, groups, subject))

    @abstractmethod
    def fit_cohort(self, cohort: Cohort) -> Any: ...


class Pieces(NamedTuple):
    """How a model that was fitted to start-stop rows knows those rows again, by X alone."""

    subject: np.ndarray
    start: np.ndarray
    some_values: np.ndarray  # of a few rows, evenly spread

    @property
    def is_first(self) -> np.ndarray:
        """Whether each row is its subject's first."""
        entry = pd.Series(self.start).groupby(self.subject).transform("min")
        return self.start == entry.to_numpy()


class Estimator(FitsCohorts, BaseEstimator):
    """What every model of ours shares: fitting, the span of its curves, and its saved state.

    The members that docs/python.md lists are public. Scores and studies see a model through
    `models/fitted/interface.py`, and what the commands print of one is in `cli/display.py`.
    """

    takes_causes: ClassVar[bool] = False  # whether `y` may have several
    cuts_follow_up: ClassVar[bool] = False  # whether the fit leaves out what precedes the start
    given: float | None = None  # the parameter, in those that have curves
    time_scale: TimeScale | None = None  # if `fit` read dates, or an origin
    entry_column: str | None = None  # if `fit` read the entries from a file
    _schema: Schema
    _last_time: float
    # Class attributes stand in for those that an earlier release's pickle lacks.
    _robust = False
    _given = 0.0
    _first_entry = 0.0
    _names: list[str] | None = None
    _subjects_in_pieces: float | None = None  # their number, or NaN, if they had several rows
    _pieces: Pieces | None = None  # never saved
    histories: Histories | None = None  # of the training subjects, if they were recorded
    # scikit-learn routes these to `fit`.
    __metadata_request__fit: ClassVar = {"groups": True, "subject": True}

    @abstractmethod
    def check_parameters(self) -> None:
        """Raise InputError if a parameter is out of range."""
        if self.given is not None:
            require_number("given", self.given, 0)

    def scored_rows(self, cohort: Cohort) -> ScoredRows | None:
        """The follow-up that `hazard_model` is scored on, if that is not `y` itself."""
        return None

    @property
    def hazard_model(self) -> Any:
        return self

    def warn_of_zeros_after(self, given: float) -> None:
        """Repeat the fit's warning of curves that reach zero early, for times after `given`."""

    def strata_of(self, X: Any) -> np.ndarray | None:
        """Each row's stratum, if `predict` ranks rows only within strata."""
        return None

    def row_ends(self, table: Any) -> np.ndarray | None:
        """When each row's curve ends, if groups or strata each have a follow-up of their own."""
        return None

    @property
    def is_smooth(self) -> bool:
        """Whether its curves also fall between the event times, and after the last."""
        return False

    @property
    def schema(self) -> Schema:
        self._require_fitted()
        return self._schema

    @property
    def robust_(self) -> bool:
        self._require_fitted()
        return self._robust

    @property
    def given_(self) -> float:
        """When the curves start: at `given`, or once enough are at risk. Never before an entry."""
        self._require_fitted()
        return self._given

    @property
    def asked_start(self) -> float:
        """The parameter `given`, or else 0."""
        return float(self.given or 0)

    def starting_time(self, given: Any) -> Any:
        """`given` or, in place of None, the model's own start if that is after time 0."""
        if given is not None or not self._given:
            return given
        if self.given is None and self._given > self._first_entry:
            _warn_of_late_start(self._given)
        return self._given

    @property
    def first_entry(self) -> float:
        """The start of the follow-up that it was fitted to."""
        self._require_fitted()
        return self._first_entry

    @property
    def last_time(self) -> float:
        """The end of the training data's follow-up."""
        self._require_fitted()
        return self._last_time

    @property
    def lacked_ids(self) -> bool:
        """Whether the training rows seemed to be pieces, and nothing said whose."""
        return self._subjects_in_pieces is not None and bool(np.isnan(self._subjects_in_pieces))

    @property
    def events_recur(self) -> bool:
        """If so, its hazard is a rate of events, and exp(-cumulative hazard) is no survival."""
        return self.histories is not None and self.histories.events_recur

    def require_survival(self) -> None:
        if not self.events_recur:
            return
        doubt = " (as judged from rows without ids)" if self.lacked_ids else ""
        raise NotOfferedError(
            f"Follow-up went on after an event in the model's training data{doubt}, so it has no "
            "survival or median. predict_cumulative_hazard, and the command predict, give the "
            "expected number of events. For the time to the first event, drop each subject's "
            "later rows and fit again, as the step endpoint: any does."
        )

    def subjects_among(self, X: Any) -> np.ndarray | None:
        """Which rows of X stand for its subjects, with no ids to go by. None if that is unknown.

        After a fit to start-stop rows, a table may be those rows or a list of subjects.
        """
        table = self._table(X)
        if self._subjects_in_pieces in (None, len(table)):
            return np.ones(len(table), bool)
        pieces = self._pieces
        if pieces is None or len(pieces.subject) != len(table):
            return None
        values = self._schema.encode(self._schema.aligned(table))
        is_the_same = np.array_equal(_some_rows(values), pieces.some_values, equal_nan=True)
        return pieces.is_first if is_the_same else None

    def remember_causes(self, cohort: Cohort, cause: str) -> None:
        """After a fit to one `cause` of `y`: keep what is needed to show the model honestly."""

    def name_covariates(self, names: list[str] | None) -> None:
        """Before `fit`: what to call the columns of an array, in place of x0, x1 and so on."""
        self._names = names

    def saved_state(self) -> dict[str, Any]:
        """All that fitting found, as plain data. Each model adds its own entries."""
        return self.schema.saved_state() | {
            "last_time": self._last_time,
            "robust": self._robust,
            "given": self._given,
            "first_entry": self._first_entry,
            "time_scale": self.time_scale and asdict(self.time_scale),
            "entry_column": self.entry_column,
            "histories": self.histories and self.histories.saved_state(),
            **as_lists({"subjects_in_pieces": self._subjects_in_pieces}),
        }

    def restore(self, saved: dict[str, Any], version: int) -> None:
        """Undo `saved_state`. Compiled code does not check its indices, so this must."""
        self._schema = Schema.restored(saved)
        self._last_time = float(saved["last_time"])
        self._robust = bool(saved.get("robust"))
        self._given = float(saved.get("given", 0))
        self._first_entry = float(saved.get("first_entry", 0))
        scale = saved.get("time_scale")
        self.time_scale = TimeScale(**scale) if scale else None
        self.entry_column = saved.get("entry_column")
        if saved.get("subjects_in_pieces") is not None:
            self._subjects_in_pieces = float(saved["subjects_in_pieces"])
        if saved.get("histories") is not None:
            self.histories = Histories.restored(saved["histories"])
        if "first_entry" not in saved:
            self.gather_the_start(saved.get("landmark"))

    def gather_the_start(self, landmark: float | None) -> None:
        """Up to format 4, `given` and a landmark were each kept apart from the start."""
        self._given = float(max(self._given, self.given or 0, landmark or 0))
        self._first_entry = self._given if self.cuts_follow_up else float(landmark or 0)

    @abstractmethod
    def to_text(self) -> str:
        """The fitted model, as `fit` prints it.

        Returns
        -------
        str
            Its sizes, estimates and tests.
        """

    @property
    def n_features_in_(self) -> int:
        self._require_fitted()
        return len(self._schema.offered or self._schema.covariates)

    @property
    def feature_names_in_(self) -> np.ndarray:
        self._require_fitted()
        if not self._schema.named:
            raise AttributeError("The model was fitted on columns without names.")
        return np.array(self._schema.offered or self._schema.names, dtype=object)

    def __getstate__(self) -> Any:
        """A pickle holds nothing of single training rows."""
        return {name: part for name, part in super().__getstate__().items() if name != "_pieces"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = with_new_names(state)
        landmark = state.pop("landmark", None)  # up to format 4
        super().__setstate__(state)
        if "_schema" in state and "_first_entry" not in state:
            self.gather_the_start(landmark)

    def __sklearn_is_fitted__(self) -> bool:
        return "_schema" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = hasattr(self, "surrogates")
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit first.")

    def _read_training(self, cohort: Cohort, robust: Any) -> Training:
        self.check_parameters()
        if not self.takes_intervals:
            require_exact(cohort.y)
        if not self.takes_causes:
            require_single_event(cohort.y)
        kept: np.ndarray | slice = slice(None)
        if cohort.weight is not None and not cohort.weight.all():
            cohort = cohort.take(kept := cohort.weight > 0)
        rows, is_plain = cohort.rows, robust == "sandwich"
        if not rows.event[rows.event.argmax()]:  # argmax is several times quicker than any or max
            message = "There are no events, so the model predicts survival 1 for everyone."
            warnings.warn(message, NoEventsWarning, stacklevel=4)
        schema, table = learn_schema(cohort.X, cohort.names or self._names, self._wanted_columns())
        schema = self._adapt_schema(schema, table)
        if table is not cohort.X:
            cohort = amended(cohort, X=table)
        if robust == "auto" and cohort.robust is not None:
            robust = cohort.robust
        elif robust == "auto" and cohort.weight is None and cohort.groups is None:
            robust = False
        robust = needs_robust(rows, cohort.groups, robust)
        if robust:
            cohort.require_joined("Robust variances would take each for a subject of its own.")
        values = schema.encode(table)
        self._remember_rows(cohort, values, schema.names)
        return Training(schema, values, rows, kept, cohort, robust, is_plain)

    def _read_given(
        self, training: Training, given: float | None, group: np.ndarray | None = None
    ) -> Training:
        """Keep only the follow-up after `given`, which by default is when each group is steady."""
        if given is None and (given := training.steady_start(group)):
            _warn_of_late_start(given)
        if not given:
            return training._replace(given=0.0)
        if training.has_intervals_around(given):
            # No row can be cut there without knowing on which side its event fell.
            return training._replace(given=float(given))
        (later,) = np.nonzero(training.rows.stop > given)
        if not len(later):
            raise InputError(f"Nobody is followed after the given time, {given:g}.")
        rows = training.rows.take(later)
        return training._replace(
            cohort=training.cohort.take(later),
            values=training.values[later],
            # Those who came earlier are at risk at `given` itself, unlike those who enter then.
            rows=rows._replace(start=np.maximum(rows.start, np.nextafter(given, 0))),
            given=float(given),
            kept=later
            if isinstance(training.kept, slice)
            else np.flatnonzero(training.kept)[later],
        )

    def _remember(self, training: Training, stratum: np.ndarray | None = None) -> None:
        start, stop = training.rows.start, training.rows.stop
        self._schema = training.schema
        self._robust = training.robust
        self._last_time = float(stop[stop.argmax()])  # argmax is several times quicker than max
        self._first_entry = max(float(start[start.argmin()]), training.given or 0.0)
        self._given = max(self._first_entry, self._wanted_start(training, stratum))
        self.time_scale = self.entry_column = None

    def _wanted_start(self, training: Training, stratum: np.ndarray | None) -> float:
        if self.given is not None:
            if self.given >= self._last_time:
                raise InputError(f"Nobody is followed after the given time, {self.given:g}.")
            return float(self.given)
        if self.cuts_follow_up or self.is_smooth:  # no thin risk set can decide their curves
            return 0.0
        return training.steady_start(stratum)

    def _remember_rows(self, cohort: Cohort, values: np.ndarray, names: list[str]) -> None:
        """What the rows say of their subjects. `values` are the cohort's encoded covariates."""
        self._subjects_in_pieces = None
        self._pieces = None
        self.histories = Histories()
        subject = cohort.subject
        if subject is None:
            if lacks_ids(cohort):
                self._subjects_in_pieces = np.nan
                self.histories = histories_without_ids(cohort.rows, values, names)
            return
        n_subjects = subject[subject.argmax()] + 1
        if n_subjects < len(subject):
            self._subjects_in_pieces = float(n_subjects)
            self._pieces = Pieces(subject, cohort.rows.start, _some_rows(values))
            self.histories = histories_by_id(cohort, values, names)

    def _require_followed(self, times: np.ndarray) -> None:
        if (latest := times.max(initial=0)) <= self._last_time:
            return
        fault = f"Time {latest:g} is past the end of the training data, at {self._last_time:g}."
        if not self.is_smooth:
            error = PastFollowUpError(
                f"{fault} They say nothing about survival after that. Ask for earlier times, or "
                "extrapolate with a Weibull model."
            )
            error.end = self._last_time
            raise error
        warnings.warn(f"{fault} It rests on the model's shape alone.", ExtrapolationWarning, 3)

    def _blanked(self, values: np.ndarray, table: Any, times: np.ndarray) -> np.ndarray:
        """Put NaN past each row's end. The first axis is the rows, and the last the times."""
        if (ends := self.row_ends(table)) is not None:
            np.moveaxis(values, -1, 1)[times > ends[:, None]] = np.nan
        return values

    def _table(self, X: Any) -> Any:
        self._require_fitted()
        return as_table(X)

    def _wanted_columns(self) -> list[str] | None:
        """The covariates that the parameters name, or None for all that X has."""
        return None

    def _adapt_schema(self, schema: Schema, table: Any) -> Schema:
        return schema


def _warn_of_late_start(time: float) -> None:
    warnings.warn(
        f"The curves are for subjects who are event-free at time {time:g}, as too few were at risk "
        "at an earlier event. Choose another start with given=, or --given on the command line.",
        LateStartWarning,
        stacklevel=4,
    )


def _some_rows(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // _ROWS_TO_KNOW + 1].copy()
