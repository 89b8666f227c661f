"""The Brier score with inverse-probability-of-censoring weights, and its integral."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_choice
from ltrcsim.support.compiling import kernel
from ltrcsim.survival.censoring import (
    ROUNDING,
    Censoring,
    censoring_curve,
    durations,
    events_first,
    uncensored_at,
    usual_horizon,
)
from ltrcsim.survival.columns import as_table
from ltrcsim.survival.curves import Curves, RowCurves, as_time_grid
from ltrcsim.survival.pieces import look_like_pieces
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.shared_losses import PlainFollowUp, blocks
from ltrcsim.survival.subjects import (
    advice_on_pieces,
    are_counts,
    events_after_gaps,
    joined,
    subject_codes,
)
from ltrcsim.survival.target import as_rows

_USUAL_SHARE = 0.9  # of the exits; the later ones are too few to say much
_SLIGHT = 0.05  # a share of the follow-up, or of the events
RULES = ("observed", "ipred")


def brier_score(
    y: np.ndarray,
    survival: RowCurves | np.ndarray,
    times: Any,
    *,
    X: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    rule: str = "observed",
) -> np.ndarray:
    """The mean squared error of the predicted survival, at each time.

    At time t a subject scores

        S(t)^2 / G(just before stop - start)    if its event came by t,
        (1 - S(t))^2 / G(t - start)             if it is still followed after t,

    and 0 if it was censored by t. S is the prediction, conditional on the subject's start. G is the
    Kaplan-Meier estimate of the chance to be uncensored so long after entry. If censoring depends
    on the entry or on `X`, each group of subjects who are censored alike has its own G.

    With delayed entry, time t counts only the subjects who entered less than a horizon before. The
    horizon is the 90% quantile of the follow-up's length, or where G falls below 0.2 if that is
    sooner. It is shorter for a group that is not followed so long. If follow-up is closed at one
    time for all, that time and later ones count nobody.

    Parameters
    ----------
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    survival : Curves or array of shape (rows, times)
        `model.predict_curves(X)`, or probabilities that are conditional on each row's start, such
        as `model.predict_survival(X, times, given=y["start"])`.
    times : array of shape (times,)
        The times at which to evaluate, on the time scale of `y`.
    X : table of shape (rows, covariates), optional
        The covariates that censoring may depend on. Pass the same ones for all the models that
        you compare. Without them, the score is refused if censoring goes with the predictions.
    groups : array of shape (rows,), optional
        The subject of each row. A subject's rows are joined up to its first event or gap, and its
        first row's curve is its prediction.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.
    rule : {"observed", "ipred"}, default "observed"
        "observed" scores only times at which survivors are seen, and which the model's training
        data reach. "ipred" follows R's ipred::sbrier: it goes on to the last exit, holds curves
        flat, overweights an event that ties with a censoring, and has one G for everyone.

    Returns
    -------
    array of shape (times,)
        Lower is better. It is NaN at a time that counts nobody.

    Examples
    --------
    >>> from ltrcsim import brier_score, survival_target
    >>> y = survival_target(stop=[1, 3], event=[1, 1])
    >>> brier_score(y, [[0.2], [0.6]], times=[2]).round(2)
    array([0.1])
    """
    scorer = _checked_scorer(y, survival, as_time_grid(times), X, groups, sample_weight, rule)
    survival = _from_entry(survival, y)
    if X is None:
        scorer.require_unrelated_censoring(survival)
    return scorer.at_each_time(survival)


def integrated_brier_score(
    y: np.ndarray,
    survival: RowCurves | np.ndarray,
    times: Any = None,
    *,
    X: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    rule: str = "observed",
) -> float:
    """The `brier_score` averaged over a range of times, by trapezoids.

    Parameters
    ----------
    times : array of shape (times,), optional
        Increasing times. The default is the subjects' distinct stops: without delayed entry, those
        before the 90% quantile, while every group is followed. An array of `survival` then has a
        column for every distinct stop. A time that counts nobody is skipped.
    y, survival, X, groups, sample_weight, rule
        As in `brier_score`.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> from ltrcsim import integrated_brier_score, survival_target
    >>> y = survival_target(stop=[1, 3], event=[1, 1])
    >>> round(integrated_brier_score(y, [[0.5, 0.1], [0.9, 0.5]], [1, 3]), 2)
    0.13
    """
    grid = None if times is None else as_time_grid(times)
    scorer = _checked_scorer(y, survival, grid, X, groups, sample_weight, rule)
    survival = _from_entry(survival, y)
    if X is None:
        scorer.require_unrelated_censoring(survival)
    return scorer.integrated(survival)


def _from_entry(survival: RowCurves | np.ndarray, y: np.ndarray) -> RowCurves | np.ndarray:
    if isinstance(survival, RowCurves) and survival.start_is_default and len(survival) == len(y):
        return survival.conditional(as_rows(y).start)
    return survival


def _checked_scorer(
    y: np.ndarray,
    survival: RowCurves | np.ndarray,
    times: np.ndarray | None,
    X: Any,
    groups: Any,
    sample_weight: Any,
    rule: str,
) -> "BrierScorer":
    """Refuse a user's rows, if the curves cannot be set against them as they are."""
    end = np.inf
    if isinstance(survival, RowCurves):
        if survival.refusal:
            raise InputError(survival.refusal)
        end = survival.end
        if rule == "observed":
            require_covered(as_rows(y), survival.first_entry)
    if groups is None and look_like_pieces(as_rows(y)):
        raise InputError(
            advice_on_pieces("Scoring each piece by itself would make the score too low.")
        )
    if rule == "ipred":
        if X is not None:
            raise InputError('rule="ipred" has one curve of censoring for all, and takes no X.')
        return BrierScorer(y, times, groups, sample_weight, rule, end)
    table = None if X is None else as_table(X)
    if table is not None and len(table) != len(y):
        raise InputError(f"X has {len(table)} rows, but y has {len(y)}.")
    rows = as_rows(y, sample_weight)
    # Taking counts for sampling weights would hide a bias. The other mistake only costs a refusal.
    robust = not are_counts(rows.weight)
    censoring = Censoring.of(rows, subject_codes(groups, len(y)), table, robust)
    return BrierScorer(y, times, groups, sample_weight, rule, end, censoring)


def require_covered(rows: Rows, first_entry: float) -> None:
    """A new cohort may begin a little before the training data did, but not with many events."""
    is_long_before = first_entry - rows.start.min() > _SLIGHT * (rows.stop.max() - rows.start.min())
    if is_long_before and rows.event[rows.stop <= first_entry].sum() > _SLIGHT * rows.event.sum():
        raise InputError(
            f"The model knows nothing of the time before {first_entry:g}, when many of these "
            "events come. Score the rows that go on after it, and start them there."
        )


class BrierScorer:
    """One set of subjects and times, prepared once for the predictions of any number of models."""

    def __init__(
        self,
        y: np.ndarray,
        times: np.ndarray | None,
        groups: Any = None,
        sample_weight: Any = None,
        rule: str = "observed",
        end: float = np.inf,
        censoring: Censoring | None = None,
        is_complete: bool = False,
    ) -> None:
        """`end` is that of the models' training data. Without `censoring`, G is one curve.

        If nobody is censored before the last of the times, `is_complete` makes G 1 throughout.
        """
        self._is_complete = is_complete
        require_choice("rule", rule, *RULES)
        self._y, self._has_own_times = y, times is not None
        subject = subject_codes(groups, len(y))
        rows, self._first_rows = _subjects(y, subject, sample_weight)
        self._is_delayed = bool(rows.start[rows.start.argmax()] > 0)
        if censoring is not None and not censoring.is_alike_for_all:  # a fold follows its cohort
            self._is_delayed = bool(censoring.subjects.start.any())
        self._stops = _distinct(rows.stop)
        self._times = self._stops if times is None else times
        self._censoring = censoring
        if rule == "observed":
            if subject is not None and (
                gaps := events_after_gaps(as_rows(y, sample_weight), subject)
            ):
                raise InputError(gaps)
            seen_until = np.inf if censoring is None else censoring.end
            if times is None:
                self._times = usual_times(rows, end)
                self._times = self._times[self._times < seen_until]
            else:
                _require_observed(times, rows, end, seen_until)
            if not self._is_delayed:  # so that a censoring at the same time comes after an event
                rows = rows._replace(stop=events_first(rows))
        self._rows = rows
        is_plain = not self._is_delayed and (sample_weight is None or (rows.weight == 1).all())
        self._is_plain = is_plain and (times is None or (times[1:] >= times[:-1]).all())

    def integrated(self, survival: RowCurves | np.ndarray) -> float:
        times, are_own = self._times, self._has_own_times
        if len(times) < 2 or (are_own and not _are_finite_and_increasing(times)):
            raise InputError(
                "The integrated Brier score needs two or more finite, increasing times."
            )
        scores = self.at_each_time(self._at_own_times(survival))
        if self._is_delayed:
            times, scores = times[~np.isnan(scores)], scores[~np.isnan(scores)]
            if len(times) < 2:
                raise InputError("Subjects are under observation at fewer than two of the `times`.")
        return _trapezoid_mean(times, scores)

    def at_each_time(self, survival: RowCurves | np.ndarray) -> np.ndarray:
        survival = _predictions(survival, len(self._y), self._first_rows, self._times)
        if self._censoring is not None and not self._censoring.is_alike_for_all:
            return self._scores_by_group(survival, self._censoring)
        if self._is_plain and isinstance(survival, Curves):
            return self._plain.scores(survival)
        lengths = durations(self._rows)
        if self._is_complete:
            uncensored = censoring_curve(lengths._replace(event=np.ones(len(lengths.event))))
            return _mean(*self._losses(self._rows, survival, uncensored, np.inf))
        curve = censoring_curve(lengths)
        horizon = usual_horizon(lengths, curve) if self._is_delayed else np.inf
        return _mean(*self._losses(self._rows, survival, curve, horizon))

    def require_unrelated_censoring(self, survival: RowCurves | np.ndarray) -> None:
        """Weights that followed each model's own predictions would make comparisons unfair."""
        if self._censoring is None or not len(self._times):
            return
        subjects = self._censoring.subjects
        if subjects.event.all():
            return
        typical = np.average(subjects.stop - subjects.start, weights=subjects.weight)
        later = as_rows(self._y).start + typical
        survival = _predictions(self._at_own_times(survival), len(self._y), None, self._times)
        if isinstance(survival, RowCurves):
            chance = survival.survival_at(later.clip(max=survival.end))
        else:
            order = self._times.argsort()
            column = order[self._times[order].searchsorted(later).clip(max=len(order) - 1)]
            chance = survival[np.arange(len(column)), column]
        if self._censoring.goes_with(chance):
            raise InputError(
                "Censoring goes with the predicted risk, which would bias the Brier score. Pass "
                "the covariates as X=, or else the predicted risks as its columns. Use the same X "
                "for all the models that you compare. Whole weights are read as counts, so divide "
                "sampling weights by their mean."
            )

    def _at_own_times(self, survival: RowCurves | np.ndarray) -> RowCurves | np.ndarray:
        """With the default times, an array may have a column for every distinct stop."""
        if not self._has_own_times and not isinstance(survival, RowCurves):
            for stops in (np.unique(as_rows(self._y).stop), self._stops):
                if np.shape(survival)[1:] == stops.shape != self._times.shape:
                    return np.asarray(survival)[:, stops.searchsorted(self._times)]
        return survival

    def _scores_by_group(
        self, survival: RowCurves | np.ndarray, censoring: Censoring
    ) -> np.ndarray:
        group = censoring.group if self._first_rows is None else censoring.group[self._first_rows]
        total = np.zeros(len(self._times))
        weight = np.zeros(len(self._times))
        for k in np.unique(group[group >= 0]):
            members = np.flatnonzero(group == k)
            predicted = (
                survival[members] if isinstance(survival, np.ndarray) else survival.take(members)
            )
            losses, counted = self._losses(
                self._rows.take(members), predicted, censoring.curves[k], censoring.horizons[k]
            )
            total += losses
            weight += counted
        return _mean(total, weight * (self._times < censoring.end))

    def _losses(
        self, rows: Rows, survival: RowCurves | np.ndarray, curve: Curves, horizon: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """At each time, the total loss of subjects who share G, and the weight that is counted."""
        if self._is_delayed:
            return _losses_since_entry(rows, survival, self._times, curve, horizon)
        return _losses_from_zero(rows, survival, self._times, curve)

    @cached_property
    def _plain(self) -> PlainFollowUp:
        return PlainFollowUp(self._rows.stop, self._rows.event, self._times)


def usual_times(rows: Rows, end: float, share: float = _USUAL_SHARE) -> np.ndarray:
    """The distinct stops until `end`. If all start at 0, only those before a `share` have left."""
    times = _distinct(rows.stop)
    if not rows.start.any():
        times = times[
            times < np.quantile(rows.stop, share, weights=rows.weight, method="inverted_cdf")
        ]
    return times[times <= end]


def _require_observed(times: np.ndarray, rows: Rows, end: float, seen_until: float) -> None:
    last, latest = rows.stop.max(), times.max(initial=0)
    if latest > end:
        raise InputError(
            f"Time {latest:g} is past the end of the model's training data, at {end:g}. Pass "
            "`times` that end earlier."
        )
    if latest >= last and not (rows.start.any() or rows.event[rows.stop == last].all()):
        raise InputError(
            f"Follow-up ends at {last:g}. From then on no survivor is seen, so the prediction that "
            "everyone dies would get the best Brier score. Pass `times` that end earlier."
        )
    if latest >= seen_until and not rows.start.any():
        raise InputError(
            f"Censoring depends on the covariates, and hardly anyone of one group is followed past "
            f"{seen_until:g}. Pass `times` that end earlier."
        )


def _distinct(values: np.ndarray) -> np.ndarray:
    """As np.unique, which takes several times as long to find that nothing repeats."""
    values = np.sort(values)
    return np.unique(values) if np.count_nonzero(values[1:] == values[:-1]) else values


def _are_finite_and_increasing(times: np.ndarray) -> bool:
    return bool(np.isfinite(times).all() and (times[1:] > times[:-1]).all())


@kernel
def _trapezoid_mean(times: np.ndarray, scores: np.ndarray) -> float:
    area = 0.0
    for k in range(1, len(times)):
        area += (times[k] - times[k - 1]) * (scores[k] + scores[k - 1]) / 2
    return area / (times[-1] - times[0])


def _subjects(
    y: np.ndarray, subject: np.ndarray | None, sample_weight: Any
) -> tuple[Rows, np.ndarray | None]:
    """A row for each subject that has weight, and its first row in `y` unless nothing changed."""
    rows = as_rows(y, sample_weight)
    if subject is None:
        if sample_weight is None:
            return rows, None
        subject = np.arange(len(y))
    rows, first_rows = joined(rows, subject)
    return rows.take(rows.weight > 0), first_rows[rows.weight > 0]


def _predictions(
    survival: RowCurves | np.ndarray, n_rows: int, chosen: np.ndarray | None, times: np.ndarray
) -> RowCurves | np.ndarray:
    if isinstance(survival, RowCurves):
        if len(survival) != n_rows:
            raise InputError(f"There are {len(survival)} curves for {n_rows} rows.")
        return survival if chosen is None else survival.take(chosen)
    survival = np.asarray(survival, float)
    if survival.shape != (n_rows, len(times)):
        raise InputError(
            f"survival must have the shape (rows, times) = {(n_rows, len(times))}, "
            f"not {survival.shape}."
        )
    if not (survival.min(initial=0) >= 0 and survival.max(initial=1) <= 1 + 1e-9):
        raise InputError("survival must hold probabilities, with none missing.")
    return survival if chosen is None else survival[chosen]


def _losses_from_zero(
    rows: Rows, survival: RowCurves | np.ndarray, times: np.ndarray, censoring: Curves
) -> tuple[np.ndarray, np.ndarray]:
    event_weight = rows.event * _inverse(uncensored_at(censoring, rows.stop))
    alive_weight = _inverse(censoring.survival(times))
    total = np.zeros(len(times))
    for block, s in _in_blocks(survival, times):
        is_alive = times < rows.stop[block, None]
        loss = (is_alive - s) ** 2 * np.where(is_alive, alive_weight, event_weight[block, None])
        total += rows.weight[block] @ loss
    return total, np.full(len(times), rows.weight.sum())


def _losses_since_entry(
    rows: Rows,
    survival: RowCurves | np.ndarray,
    times: np.ndarray,
    censoring: Curves,
    horizon: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Score a subject only for as long after its entry as survivors can still be seen.

    Later on its death would still count, while no weight could stand in for its survival.
    """
    just_before = (rows.stop - rows.start) * (1 - ROUNDING)
    event_weight = rows.event * _inverse(uncensored_at(censoring, just_before))
    drops = censoring.steps.time
    followed = np.append(1.0, censoring.survival(drops)[0])
    horizon *= 1 - ROUNDING
    if isinstance(survival, RowCurves):
        survival = survival.conditional(rows.start)
    total, weight, alive_weight = np.zeros(len(times)), np.zeros(len(times)), _inverse(followed)
    for block, s in _in_blocks(survival, times):
        since = times - rows.start[block, None]
        counts = (since > 0) & (since < horizon)
        loss = s**2 * event_weight[block, None] * counts
        # Looking up a survivor's weight is most of the work, so do it only where it counts.
        alive = counts & (times < rows.stop[block, None])
        n_drops = drops.searchsorted(since[alive] * (1 + ROUNDING), "right")
        loss[alive] = (1 - s[alive]) ** 2 * alive_weight[n_drops]
        total += rows.weight[block] @ loss
        weight += rows.weight[block] @ counts
    return total, weight


def _mean(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return total / np.where(weight > 0, weight, np.nan)


def _inverse(probability: np.ndarray) -> np.ndarray:
    return np.divide(1, probability, out=np.zeros_like(probability), where=probability > 0)


def _in_blocks(
    survival: RowCurves | np.ndarray, times: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    for block in blocks(len(survival), len(times)):
        if isinstance(survival, np.ndarray):
            yield block, survival[block]
        else:
            yield block, survival.take(block).survival(times)
