"""Outcomes that score the risk that a model predicts by one time, as `validate` does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import NotOfferedError
from ltrcsim.models.scores.fates import Fates, Shares
from ltrcsim.models.scores.horizon import auc_of, brier_of
from ltrcsim.models.scores.predicted_risks import followed_subjects
from ltrcsim.study.outcomes.incidence import column_of
from ltrcsim.study.outcomes.score import Score
from ltrcsim.study.trial import Trial
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.cohort import rows_of_table


@dataclass
class _AtHorizon(Score):
    cause: Any = None
    needs = "predict_survival or, with a cause, predict_incidence"
    is_at_the_horizon = True

    def _risks_and_fates(self, model: Any, trial: Trial) -> tuple[np.ndarray, Shares]:
        model, cohort, horizon, *_ = self.scored(model, trial)
        column = None if self.cause is None else column_of(self.cause, model, trial)
        if column is None:
            cohort = replace(cohort, y=any_cause(cohort.y))
        subjects = followed_subjects(cohort, 0.0, horizon, self.cause)
        X, rows, times = subjects.first_rows.X, subjects.follow_up, np.array([horizon])
        if column is None:
            risk = 1 - model.survival(X, times, rows.start)[:, 0]
        else:
            risk = model.incidence(X, times, rows.start)[:, column, 0]

        if ((rows.event > 0) | (rows.stop >= horizon)).all():
            everyone = rows.weight / rows.weight.sum()
            return risk, Shares(everyone, everyone * subjects.is_case * (rows.stop <= horizon))

        # Steps, and a generator of the user's, may censor the test set.
        if np.ptp(rows.start):
            raise NotOfferedError(
                "the test set has both late entries and censoring. Set this outcome's given to a "
                f"time when many are at risk, such as {np.median(rows.start):.2g}, or use ibs."
            )
        assert subjects.first_rows.source is not None
        covariates = pd.DataFrame(rows_of_table(trial.test.X, subjects.first_rows.source))
        fates = Fates(subjects, horizon, [risk], covariates.reset_index(drop=True))
        return risk, fates.shares(rows.weight)


@dataclass
class Brier(_AtHorizon):
    """The mean squared error of the risks by the horizon that a model gives new subjects.

    Parameters
    ----------
    cause : str or number, optional
        With competing causes, the one whose incidence is judged. By default any event counts.
    horizon, given
        As in `LogScore`.
    """

    def __call__(self, model: Any, trial: Trial) -> float:
        return brier_of(*self._risks_and_fates(model, trial))


@dataclass
class AUC(_AtHorizon):
    """The chance that a new subject who fails by the horizon had more risk than one who did not.

    Parameters
    ----------
    cause, horizon, given
        As in `Brier`.
    """

    higher_is_better = True

    def __call__(self, model: Any, trial: Trial) -> float:
        risk, shares = self._risks_and_fates(model, trial)
        if not 1e-12 < shares.cases.sum() < 1 - 1e-12:
            raise ArithmeticError("the test set has only cases, or none")
        return auc_of(np.unique(risk, return_inverse=True)[1], shares)
