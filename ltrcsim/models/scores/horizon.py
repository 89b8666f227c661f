"""How well models predict the risk by one time, in a cohort that they were not fitted to."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.scores.predicted_risks import as_predictor, subjects_and_risks
from ltrcsim.models.scores.validation import percentiles, resampled_weights
from ltrcsim.support.checks import require_integer
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.thin_risk_sets import steady_start

SCORES = ("brier", "auc", "observed_over_expected", "slope")
NULL = "no covariates"
_MOST_GROUPS, _EVENTS_A_GROUP, _SURELY_RELATED = 10, 20, 4


class Validation(NamedTuple):
    scores: pd.DataFrame
    differences: pd.DataFrame
    calibration: pd.DataFrame


def validate(
    model: Any,
    X: Any,
    y: np.ndarray,
    horizon: float,
    *,
    given: float | None = None,
    cause: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
    subject: Any = None,
    n_samples: int = 500,
    random_state: int = 0,
) -> Validation:
    """Judge the predicted risks by one time against what happened.

    Each subject whose fate by the horizon is seen counts for 1 over the chance of that, by
    Kaplan-Meier. This assumes that entry and censoring do not depend on the risk, and entry that
    plainly does is refused. Intervals are 95%, by the bootstrap of the groups.

    Parameters
    ----------
    model : estimator, array of shape (rows,), or dict
        A fitted model; or each row's risk by the horizon, as it was predicted elsewhere; or
        several of those by name. A model's steps are replayed on the cohort, and several models
        are judged on the subjects that they all keep.
    X : array or DataFrame of shape (rows, covariates)
        The covariates, or None beside risks alone. A subject's prediction is from its first row
        after `given`.
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`.
    horizon : float
        The time.
    given : float, optional
        Predict for those who are event-free at this time. The default is the model's `given_` or,
        if that is later, when enough of the cohort are at risk.
    cause : str or number, optional
        With competing causes, the one whose incidence is judged.
    n_samples : int, default 500
        Of the bootstrap.
    random_state : int, default 0
        Its seed.
    sample_weight, groups, subject
        As in a model's `fit`.

    Returns
    -------
    Validation
        Three tables. `scores` has each model's Brier score, AUC, observed over expected risk, and
        calibration slope on the scale log(-log). `differences` has the first two for each pair of
        models, with one of no covariates among them. `calibration` has the predicted and observed
        risks in up to ten groups. If the risks start after time 0, the column given says when.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_dataset, survival_target, validate
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop, event=rows.event)
    >>> model = CoxPH(formula="age + log(bili)").fit(rows[::2], y[::2])
    >>> scores = validate(model, rows[1::2], y[1::2], 1825, n_samples=40).scores
    >>> scores["score"].tolist()
    ['brier', 'auc', 'observed_over_expected', 'slope', 'brier']
    """
    cohort = replace(Cohort.of(X, y, sample_weight, groups, subject), robust=True)
    models = model if isinstance(model, dict) else {"model": model}
    return validate_cohort(models, cohort, horizon, given, cause, n_samples, random_state)


def validate_cohort(
    models: dict[str, Any],
    cohort: Cohort,
    horizon: float,
    given: float | None,
    cause: Any,
    n_samples: int,
    seed: int,
) -> Validation:
    require_integer("n_samples", n_samples, 40)
    predictors = {name: as_predictor(name, model, cohort) for name, model in models.items()}
    given, judged, risks = subjects_and_risks(predictors, horizon, given, cause)
    rows = judged.follow_up
    fates = _Fates(rows, judged.is_case, horizon)
    judges = {name: _Judge(risk, fates) for name, risk in risks.items()}

    def statistics(weight: np.ndarray) -> np.ndarray:
        share = fates.shares(weight)
        risk = share @ fates.is_case
        own = [judge.scores(share) for judge in judges.values()]
        own.append(np.array([risk * (1 - risk), 0.5]))
        gaps = [one[:2] - other[:2] for one, other in itertools.combinations(own, 2)]
        curves = [judge.by_group(share, fates.is_case) for judge in judges.values()]
        return np.concatenate([*own[:-1], own[-1][:1], *gaps, *curves])

    with np.errstate(all="ignore"):
        weights = resampled_weights(judged.first_rows, n_samples, seed)
        samples = [statistics(weight) for weight in weights]
        found = np.vstack([statistics(rows.weight), percentiles(np.array(samples))]).T
        share = fates.shares(rows.weight)
        groups = [
            (name, k, predicted)
            for name, judge in judges.items()
            for k, predicted in enumerate(judge.by_group(share, judge.risk), 1)
        ]
    scores = [*itertools.product(models, SCORES), (NULL, "brier")]
    pairs = [(*pair, s) for pair in itertools.combinations([*models, NULL], 2) for s in SCORES[:2]]
    parts = np.split(found, np.cumsum([len(scores), len(pairs)]))
    tables = (
        _table(scores, ["model", "score"], parts[0], "value"),
        _table(pairs, ["model", "less", "score"], parts[1], "value"),
        _table(groups, ["model", "group", "predicted"], parts[2], "observed"),
    )
    return Validation(*(table.assign(given=given) if given else table for table in tables))


def _table(labels: list[Any], names: list[str], numbers: np.ndarray, value: str) -> pd.DataFrame:
    estimates = pd.DataFrame(numbers, columns=[value, "lower", "upper"])
    return pd.DataFrame(labels, columns=names).join(estimates)


class _Fates:
    """Who is seen to fail by the horizon, or to outlive it, and for what share each stands."""

    def __init__(self, rows: Rows, is_case: np.ndarray, horizon: float) -> None:
        self.rows, self.failed = rows, (rows.event > 0) & (rows.stop <= horizon)
        self.lasted, self.is_case = (rows.stop >= horizon) & ~self.failed, is_case & self.failed
        time, self._at = np.unique(rows.stop[self.failed], return_inverse=True)
        self._size = len(time) + 1
        self._entry, self._exit = (time.searchsorted(at, "right") for at in rows[:2])
        if not self.is_case.any() or not self.lasted.any():
            raise InputError(f"Validation needs events by time {horizon:g}, and follow-up past it.")
        if steady := steady_start(rows, False):
            raise InputError(
                f"An event comes while few are at risk. Start at {steady:g}: given=, or --given."
            )

    def shares(self, weight: np.ndarray) -> np.ndarray:
        """The steps of the Kaplan-Meier curve, each divided among the subjects that it is from."""
        joins, leaves = (np.bincount(at, weight, self._size) for at in (self._entry, self._exit))
        at_risk = (joins - leaves).cumsum()[:-1].clip(1e-300)
        events = np.bincount(self._at, weight[self.failed])
        survival = np.append(1, np.cumprod((1 - events / at_risk).clip(0)))
        share = weight * self.lasted * survival[-1] / (weight @ self.lasted)
        share[self.failed] = weight[self.failed] * survival[self._at] / at_risk[self._at]
        return share


class _Judge:
    """One model's risks, prepared once for any weights."""

    def __init__(self, risk: np.ndarray, fates: _Fates) -> None:
        _require_unrelated(risk[fates.lasted], fates.rows.start[fates.lasted])
        self.risk, self._case = risk, fates.is_case
        self._rank = np.unique(risk, return_inverse=True)[1]
        count = np.clip(fates.is_case.sum() // _EVENTS_A_GROUP, 2, _MOST_GROUPS)
        edges = np.quantile(risk, np.arange(1, count) / count)
        self._group = np.unique(edges.searchsorted(risk), return_inverse=True)[1]
        self._terms = np.array([np.ones(len(risk)), np.log(-np.log1p(-risk.clip(1e-6, 1 - 1e-6)))])

    def scores(self, share: np.ndarray) -> np.ndarray:
        cases, controls = (
            np.bincount(self._rank, share * own) for own in (self._case, ~self._case)
        )
        auc = cases @ (controls.cumsum() - controls / 2) / (cases.sum() * controls.sum())
        brier, ratio = share @ (self._case - self.risk) ** 2, cases.sum() / (share @ self.risk)
        return np.array([brier, auc, ratio, self._slope(share)])

    def by_group(self, share: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._group, share * values) / np.bincount(self._group, share)

    def _slope(self, share: np.ndarray) -> float:
        """Of a binomial regression with the link log(-log(1 - p)), by Fisher's scoring."""
        z, case, share = self._terms[:, share > 0], self._case[share > 0], share[share > 0]
        beta = np.array([0.0, 1.0])
        for _ in range(50 if self._rank.any() else 0):
            hazard = np.exp((beta @ z).clip(-30, 3))
            p = -np.expm1(-hazard)
            information = (z * (share * hazard**2 * (1 - p) / p)) @ z.T
            step = np.linalg.pinv(information) @ (z @ (share * (case - p) * hazard / p))
            beta += step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 1e-5:
                return beta[1]
        return np.nan


def _require_unrelated(risk: np.ndarray, entry: np.ndarray) -> None:
    """Among those who outlive the horizon, truncation itself relates the two in no way."""
    if np.ptp(risk) > 0 and np.ptp(entry) > 0:
        correlation = pd.DataFrame({"risk": risk, "entry": entry}).corr("spearman").iloc[0, 1]
        if abs(correlation) * np.sqrt(len(risk)) > _SURELY_RELATED:
            raise InputError(
                "The predicted risk goes with the time of entry, so no weights can stand in for "
                "those who entered late. Validate from a landmark, or by the log score."
            )
