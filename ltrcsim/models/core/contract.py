"""What all estimators share: reading X and y, and what the commands ask of them."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ltrcsim.errors import ExtrapolationWarning, InputError, LateStartWarning, NoEventsWarning
from ltrcsim.models.core.covariates import Schema, learn_schema
from ltrcsim.models.core.sandwich import Sandwich
from ltrcsim.support.copies import amended
from ltrcsim.support.old_names import with_new_names
from ltrcsim.support.switches import HOLDING_FLAT
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_table, label
from ltrcsim.survival.intervals import Intervals, intervals_of
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import needs_robust, require_joined
from ltrcsim.survival.target import has_intervals, require_exact, require_single_event
from ltrcsim.survival.thin_risk_sets import steady_start
from ltrcsim.survival.time_scale import TimeScale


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
        return Sandwich(self.cohort.units, rows.weight, rows.stop - rows.start, corrects, fitted)

    @property
    def intervals(self) -> Intervals | None:
        return intervals_of(self.rows, self.cohort.y)

    @property
    def influence_scale(self) -> np.ndarray:
        """What multiplies a row's influence before it is squared. A count is not squared."""
        return self.rows.weight if self.robust else np.sqrt(self.rows.weight)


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


class Estimator(FitsCohorts, BaseEstimator):
    """The contract of every model.

    The members that docs/python.md lists are public. The commands, plots and saved files ask for
    everything else through the internal members, from `check_parameters` to `restore`.
    """

    picture: ClassVar[str]  # the name of the figure that `fit` draws
    fit_defaults: ClassVar[dict[str, Any]] = {}  # the parameters that `fit` sets its own way
    takes_causes: ClassVar[bool] = False  # whether `y` may have several
    is_validated: ClassVar[bool] = True  # whether the commands score its predictions
    is_compared: ClassVar[bool] = True  # whether `fit --compare` tries it
    _schema: Schema
    _last_time: float
    # Class attributes stand in for those that an earlier release's pickle lacks.
    _robust = False
    _given = 0.0
    landmark: float | None = None  # if `fit --landmark` chose the rows
    _names: list[str] | None = None
    _time_scale: TimeScale | None = None
    # scikit-learn routes these to `fit`.
    __metadata_request__fit: ClassVar = {"groups": True, "subject": True}

    @abstractmethod
    def check_parameters(self) -> None:
        """Raise InputError if a parameter is out of range."""

    def tables(self, given: float | None, seed: int) -> dict[str, pd.DataFrame]:
        """The tables that `fit` writes, by name."""
        return {}

    def prediction_columns(self, X: Any, times: np.ndarray, given: Any) -> dict[str, np.ndarray]:
        """The columns that `predict` writes, by name."""
        raise NotImplementedError

    def for_cause(self, cause: str) -> Any:
        """The fitted model that the commands show and score for one cause."""
        return self

    def scored_rows(self, cohort: Cohort) -> ScoredRows | None:
        """The follow-up that `hazard_model` is scored on, if that is not `y` itself."""
        return None

    @property
    def hazard_model(self) -> Any:
        return self

    def text_for(self, given: float | None) -> str:
        """`to_text`, for subjects who are alive at `given`."""
        return self.to_text()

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
        """When the curves start by default: at 0, or once enough are at risk."""
        self._require_fitted()
        return float(getattr(self, "given", None) or self._given)

    def starting_time(self, given: Any) -> Any:
        """`given` or, in place of None, the default."""
        if given is not None or not self._given or hasattr(self, "given"):
            return given
        _warn_of_late_start(self._given)
        return self._given

    @property
    def last_time(self) -> float:
        """The end of the training data's follow-up."""
        return self._last_time

    @property
    def time_scale(self) -> TimeScale | None:
        return self._time_scale

    def remember_time_scale(self, scale: TimeScale | None) -> None:
        self._time_scale = scale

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
            "landmark": self.landmark,
            "time_scale": self._time_scale and asdict(self._time_scale),
        }

    def restore(self, saved: dict[str, Any], version: int) -> None:
        """Undo `saved_state`. Compiled code does not check its indices, so this must."""
        self._schema = Schema.restored(saved)
        self._last_time = float(saved["last_time"])
        self._robust, self._given = bool(saved.get("robust")), float(saved.get("given", 0))
        scale, self.landmark = saved.get("time_scale"), saved.get("landmark")
        self._time_scale = TimeScale(**scale) if scale else None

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(with_new_names(state))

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
        if (robust := needs_robust(rows, cohort.groups, robust)) and cohort.groups is None:
            require_joined(rows, "Robust variances would take each for a subject of its own.")
        return Training(schema, schema.encode(table), rows, kept, cohort, robust, is_plain)

    def _read_given(
        self, training: Training, given: float | None, group: np.ndarray | None = None
    ) -> Training:
        """Keep only the follow-up after `given`, which by default is when each group is steady."""
        if given is None and (given := steady_start(training.rows, not training.robust, group)):
            _warn_of_late_start(given)
        if not given:
            return training._replace(given=0.0)
        if (
            has_intervals(y := training.cohort.y)
            and ((y["left"] < given) & (given < y["stop"])).any()
        ):
            raise InputError(
                f"The curves would start at {given:g}, inside some intervals. Fit with given=0, "
                "and pass the later start to predict_survival."
            )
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
        self._given = training.given or 0.0
        if training.given is None and not self.is_smooth:
            self._given = steady_start(training.rows, not training.robust, stratum)
        stop = training.rows.stop
        self._schema, self._last_time = training.schema, float(stop[stop.argmax()])
        self._robust, self._time_scale = training.robust, None

    def _require_followed(self, times: np.ndarray) -> None:
        if (latest := times.max(initial=0)) <= self._last_time or HOLDING_FLAT.get():
            return
        fault = f"Time {latest:g} is past the end of the training data, at {self._last_time:g}."
        if not self.is_smooth:
            raise InputError(
                f"{fault} They say nothing about survival after that. Ask for earlier times, or "
                "extrapolate with a Weibull model."
            )
        warnings.warn(f"{fault} It rests on the model's shape alone.", ExtrapolationWarning, 3)

    def _blanked(self, values: np.ndarray, table: Any, times: np.ndarray) -> np.ndarray:
        """Put NaN past each row's end. The first axis is the rows, and the last the times."""
        if not HOLDING_FLAT.get() and (ends := self.row_ends(table)) is not None:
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


def survival_columns(model: Any, X: Any, times: np.ndarray, given: Any) -> dict[str, np.ndarray]:
    survival = model.predict_survival(X, times, given)
    return {f"survival_{label(time)}": survival[:, j] for j, time in enumerate(times)}
