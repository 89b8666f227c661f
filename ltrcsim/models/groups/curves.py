"""What Kaplan-Meier and Aalen-Johansen share: a curve for each group, with bands and counts."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.models.core.contract import Training
from ltrcsim.models.groups.estimator import GroupAnalysis
from ltrcsim.support.json_arrays import as_array, as_lists, require
from ltrcsim.support.words import counted
from ltrcsim.survival.curves import as_time_grid
from ltrcsim.survival.histories import require_first_events
from ltrcsim.survival.incidence import (
    CauseTable,
    IncidenceInfluence,
    cause_table,
    warn_of_early_zeros,
)
from ltrcsim.survival.kaplan_meier import Band, log_log_band
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.round_times import round_times

MOST_LANDMARKS = 8


class GroupFit(NamedTuple):
    table: CauseTable
    errors: np.ndarray  # of each cause's incidence, of shape (causes, times)
    census: np.ndarray  # two rows: each time of entry or exit, and the number at risk after it
    subjects: float
    df: float = np.inf
    gaps: np.ndarray | None = None  # with intervals: the stretches over which the curve falls

    def at_risk(self, times: np.ndarray, first_entry: float) -> np.ndarray:
        """Those who entered before each time and had not left.

        At the model's `first_entry`, such as 0 or a landmark, it is those who start there.
        """
        time, count = self.census
        changes_so_far = time.searchsorted(times)
        if time[0] == first_entry:
            changes_so_far[times == first_entry] = 1
        return np.append(0, count)[changes_so_far]

    def band(self, cause: int, confidence: float = 0.95) -> Band:
        """Of 1 less the cause's incidence, which with one cause is the survival."""
        spared = 1 - self.table.incidence[cause]
        spared[spared < 1e-12] = 0
        with np.errstate(all="ignore"):
            return log_log_band(
                self.table.time, spared, self.errors[cause] / spared, confidence, self.df
            )


class GroupCurves(GroupAnalysis):
    starts_when_steady = True
    _fits: list[GroupFit]

    def __init__(
        self, by: str | None = None, *, given: float | None = None, robust: bool | str = "auto"
    ) -> None:
        self.by = by
        self.given = given
        self.robust = robust

    @abstractmethod
    def _estimates(self, fit: GroupFit, times: np.ndarray) -> pd.DataFrame:
        """The summary's rows for one group."""

    def summary(self, times: Any = None) -> pd.DataFrame:
        """A table of the curves.

        Parameters
        ----------
        times : array of shape (times,), optional
            The default is each group's event times.

        Returns
        -------
        DataFrame
            The group, the time, the number at risk, the events so far and the estimate, with its
            standard error and its 95% interval. After a group's follow-up they are NaN. If the
            curves start after time 0, the column given says when.
        """
        frames = []
        for name, fit in zip(self.groups_, self._fits, strict=True):
            steps = fit.table.time if fit.gaps is None else fit.gaps[1]
            frame = self._estimates(fit, steps if times is None else as_time_grid(times))
            at, column = frame["time"].to_numpy(), frame.columns.get_loc("time") + 1
            frame.insert(column, "at_risk", fit.at_risk(at, self._first_entry))
            if fit.table.is_open_ended:
                frame.loc[at > fit.table.follow_up[1], frame.columns[-4:]] = np.nan
            frames.append(frame)
            frame.insert(0, "group", name)
        table = pd.concat(frames, ignore_index=True)
        return table.assign(given=self.given_) if self.given_ else table

    @property
    def fits(self) -> list[GroupFit]:
        self._require_fitted()
        return self._fits

    @property
    def span(self) -> tuple[float, float]:
        """From the first entry to the last exit."""
        first = min(fit.table.follow_up[0] for fit in self.fits)
        return max(first, self.given_), self._last_time

    @property
    def landmarks(self) -> np.ndarray:
        """Round times, for the numbers at risk."""
        return round_times(*self.span, MOST_LANDMARKS)

    def warn_of_zeros_after(self, given: float) -> None:
        zeros = (fit.table.after(given).early_zeros for fit in self._fits)
        warn_of_early_zeros(dict(zip(self.named_groups(), zeros, strict=True)))

    def saved_state(self) -> dict[str, Any]:
        shared = super().saved_state()
        fits = [fit._asdict() | fit.table._asdict() | {"table": None} for fit in self._fits]
        return shared | {"groups": list(map(as_lists, fits))}

    def _restore_fits(self, saved: dict[str, Any], n_causes: int) -> None:
        require(len(saved["groups"]) == len(self.groups_), "a group has no curve")
        self._fits = []
        for own in saved["groups"]:
            table = CauseTable.restored(own, n_causes)
            errors = as_array(own["errors"], table.events.shape)
            census = as_array(own["census"], (2, len(own["census"][0])))
            if "given" not in saved and census[0, 0] == self.given:  # before format 4
                census[0, 0] = np.nextafter(census[0, 0], 0)
            self._fits.append(
                GroupFit(
                    table,
                    errors,
                    census,
                    float(own["subjects"]),
                    float(own.get("df", np.inf)),
                    np.array(own["gaps"], float) if "gaps" in own else None,
                )
            )

    def _fit_curves(
        self, training: Training, group: np.ndarray, cause: np.ndarray, n_causes: int
    ) -> None:
        require_first_events(training.cohort)
        self._fits, intervals = [], training.intervals
        for number in range(group.max() + 1):
            own = group == number
            rows = training.rows.take(own)
            shared, gaps = intervals.shared_out(own.nonzero()[0]) if intervals else (rows, None)
            table = cause_table(
                shared, np.zeros(len(shared.stop), int) if intervals else cause[own], n_causes
            )
            if gaps is not None and training.given:
                table = table.after(training.given)
                gaps = gaps[:, gaps[1] > training.given].clip(training.given)
            if intervals:
                errors, df = table.events * np.nan, np.inf
            elif training.robust or self.takes_causes:
                errors, df = _robust_errors(table, training, own, cause)
            else:
                errors, df = _greenwood_errors(table), np.inf
            is_followed = training.rows.stop > (training.given or 0)
            subjects = training.cohort.take(own & is_followed).count_subjects(not training.robust)
            self._fits.append(GroupFit(table, errors, _census(rows), subjects, df, gaps))
        self._remember(training)
        self.warn_of_zeros_after(0)

    def row_ends(self, table: Any) -> np.ndarray:
        ends = [f.table.follow_up[1] if f.table.is_open_ended else np.inf for f in self._fits]
        return np.take(ends, np.concatenate([group for _, group in self._group_blocks(table)]))

    def _require_followed(self, times: np.ndarray) -> None:
        if any(fit.table.is_open_ended for fit in self._fits):  # a curve at 0 stays there
            super()._require_followed(times)

    def _text(self, notes: list[str], below: list[str]) -> str:
        """`notes` has one for each group."""
        lines = [f"For subjects who are event-free at {self.given_:g}."] if self.given_ else []
        for name, fit, note in zip(self.named_groups(), self._fits, notes, strict=True):
            events = counted(fit.table.events.sum(), "event")
            lines.append(f"{name}: {counted(fit.subjects, 'subject')}, {events}{note}")
        table = self.summary(self.landmarks).drop(columns=["se", "given"], errors="ignore")
        ends = "lower and upper are the ends of a 95% interval."
        if self._fits[0].gaps is not None:
            table = table.drop(columns=["events", "lower", "upper"])
            ends = "This is Turnbull's estimate, at the times where the data define it."
        table = table.dropna()
        forms = dict.fromkeys(["time", "at_risk", "events"], "{:.6g}".format)
        shown = table.to_string(index=False, float_format="{:.3f}".format, formatters=forms)
        return "\n".join([*lines, shown, ends, *below])


def _robust_errors(
    table: CauseTable, training: Training, own: np.ndarray, cause: np.ndarray
) -> tuple[np.ndarray, float]:
    """The standard errors from the `own` rows, and their degrees of freedom."""
    influence = IncidenceInfluence(table, training.rows.take(own), cause[own])
    sandwich, weight = training.sandwich.take(own), training.influence_scale[own, None]
    scale, (df,) = sandwich.correction()
    variances = influence.variances(sandwich.unit, (weight * scale)[:, 0])
    if (fitted := sandwich.fitted) is not None:
        slopes = influence.totals(weight * fitted.slopes)
        shared = influence.totals(weight * scale * fitted.influence)
        variances += (slopes * (2 * shared + slopes @ fitted.covariance)).sum(axis=2)
    return np.sqrt(variances.clip(0)) * (table.incidence > 0), float(df)


def _greenwood_errors(table: CauseTable) -> np.ndarray:
    spared = table.spared
    terms = table.events / table.at_risk**2 / np.where(spared > 0, spared, np.inf)
    return spared.cumprod() * np.sqrt(terms.cumsum(axis=1))


def _census(rows: Rows) -> np.ndarray:
    time, tick = np.unique(np.append(rows.start, rows.stop), return_inverse=True)
    count = np.bincount(tick, np.append(rows.weight, -rows.weight)).cumsum()
    return np.array([time, np.where(count > 1e-6 * rows.weight.min(), count, 0)])
