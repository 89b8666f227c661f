"""How well models predict the risk by one time, in a cohort that they were not fitted to."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.scores.fates import Fates, Shares, risk_groups
from ltrcsim.models.scores.predicted_risks import as_predictor, subjects_and_risks
from ltrcsim.models.scores.validation import percentiles, resampled_weights
from ltrcsim.models.scores.working_terms import log_minus_log
from ltrcsim.support.checks import require_choice, require_integer
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.subjects import could_be_counts, needs_robust

SCORES = ("brier", "auc", "observed_over_expected", "slope")
NULL = "no covariates"
_EVENTS_A_GROUP = 20
_MOST_ITERATIONS = 50
_TOLERANCE = 1e-7
_TOLERANCE_OF_SAMPLES = 5e-3  # of the last step, which leaves an error far smaller than itself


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
    robust: bool | str = "auto",
) -> Validation:
    """Judge the predicted risks by one time against what happened.

    What censoring and delayed entry hide is filled in by a flexible Cox model of this cohort, on
    the predicted risks and the models' covariates. So entry and censoring may depend on those.
    The scores are of all who were event-free at the start and were due to enter before the
    horizon, with those who failed before they could. Intervals are 95%, by the bootstrap of the
    groups.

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
    robust : {"auto", True, False}, default "auto"
        True reads whole weights as sampling weights, and False as counts of subjects. "auto"
        reads them as the models' own `robust` does, and refuses if that does not say.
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
    if not isinstance(robust, bool):
        require_choice("robust", robust, "auto")
    cohort = Cohort.of(X, y, sample_weight, groups, subject)
    models = model if isinstance(model, dict) else {"model": model}
    has_counts = could_be_counts(cohort.rows.weight) and not _are_sampled(cohort, models, robust)
    cohort = replace(
        cohort, robust=not has_counts or bool(cohort.n_clusters), has_counts=has_counts
    )
    return validate_cohort(models, cohort, horizon, given, cause, n_samples, random_state)


def _are_sampled(cohort: Cohort, models: dict[str, Any], robust: bool | str) -> bool:
    """Whether whole weights are sampling weights."""
    if robust == "auto":
        stated = {
            getattr(as_fitted(model).estimator, "robust", "auto") for model in models.values()
        }
        robust = stated.pop() if len(stated) == 1 else "auto"
    return needs_robust(cohort.rows, None, robust)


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
    given, judged, risks, covariates = subjects_and_risks(predictors, horizon, given, cause)
    fates = Fates(judged, horizon, list(risks.values()), covariates)
    shares = fates.shares(judged.follow_up.weight)
    fates.require_no_dominant_entrants(shares)
    copies = judged.follow_up.weight if judged.first_rows.has_counts else None
    n_cases = int(fates.is_case.sum() if copies is None else copies @ fates.is_case)
    judges = {name: _Judge(risk, n_cases, copies, shares) for name, risk in risks.items()}

    with np.errstate(all="ignore"):  # a bootstrap sample may lack cases, or a group
        weights = resampled_weights(judged.first_rows, n_samples, seed)
        samples = [_statistics(judges, fates.shares(weight)) for weight in weights]
    found = np.vstack([_statistics(judges, shares), percentiles(np.array(samples))]).T
    groups = [
        (name, k, predicted)
        for name, judge in judges.items()
        for k, predicted in enumerate(judge.by_group(shares, shares.everyone * judge.risk), 1)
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


def _statistics(judges: dict[str, "_Judge"], shares: Shares) -> np.ndarray:
    """The values of the three tables, in the order of their rows."""
    risk = shares.cases.sum()
    null = np.array([risk * (1 - risk), 0.5])
    scores = [judge.scores(shares) for judge in judges.values()]
    gaps = [one[:2] - other[:2] for one, other in itertools.combinations([*scores, null], 2)]
    observed = [judge.by_group(shares, shares.cases) for judge in judges.values()]
    return np.concatenate([*scores, null[:1], *gaps, *observed])


def _table(labels: list[Any], names: list[str], numbers: np.ndarray, value: str) -> pd.DataFrame:
    estimates = pd.DataFrame(numbers, columns=[value, "lower", "upper"])
    return pd.DataFrame(labels, columns=names).join(estimates)


def brier_of(risk: np.ndarray, shares: Shares) -> float:
    """The mean of (case - risk)^2."""
    return float(shares.cases.sum() - 2 * shares.cases @ risk + shares.everyone @ risk**2)


def auc_of(rank: np.ndarray, shares: Shares) -> float:
    """The chance that a case outranks a control. Equal risks have one rank, and count one half."""
    cases = np.bincount(rank, shares.cases)
    controls = np.bincount(rank, shares.everyone - shares.cases)
    return float(cases @ (controls.cumsum() - controls / 2) / (cases.sum() * controls.sum()))


class _Judge:
    """One model's risks, prepared once for any weights."""

    def __init__(
        self, risk: np.ndarray, n_cases: int, copies: np.ndarray | None, shares: Shares
    ) -> None:
        self.risk = risk
        self._rank = np.unique(risk, return_inverse=True)[1]
        self.group = risk_groups(risk, n_cases // _EVENTS_A_GROUP, copies)
        self._index = log_minus_log(risk)
        self._line = np.array([0.0, 1.0])
        if np.ptp(self._index) == 0:
            self._line[:] = np.nan
        self._line = self._calibration_line(shares, _TOLERANCE)

    def scores(self, shares: Shares) -> np.ndarray:
        ratio = shares.cases.sum() / (shares.everyone @ self.risk)
        slope = self._calibration_line(shares, _TOLERANCE_OF_SAMPLES)[1]
        return np.array([brier_of(self.risk, shares), auc_of(self._rank, shares), ratio, slope])

    def by_group(self, shares: Shares, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, amounts) / np.bincount(self.group, shares.everyone)

    def _calibration_line(self, shares: Shares, tolerance: float) -> np.ndarray:
        """The a and b of log(-log(1 - p)) = a + b index, by Fisher's scoring from the cohort's."""
        line = self._line.copy()
        terms = np.array([np.ones(len(self._index)), self._index])
        for _ in range(_MOST_ITERATIONS if np.isfinite(line).all() else 0):
            hazard = np.exp((line @ terms).clip(-30, 3))
            p = -np.expm1(-hazard)
            ratio = hazard / p
            score = terms @ ((shares.cases - shares.everyone * p) * ratio)
            information = (terms * (shares.everyone * hazard * (1 - p) * ratio)) @ terms.T
            step = np.linalg.lstsq(information, score)[0]
            line += step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < tolerance:
                return line
        return np.full(2, np.nan)
