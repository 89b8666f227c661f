"""Outcomes that score a model's predictions on the generator's test set."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ltrcsim.errors import NotOfferedError
from ltrcsim.generators.sample import Sample
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel, Table
from ltrcsim.models.scores.log_score import prepared_log_score
from ltrcsim.study.outcomes.new_subjects import (
    alive_until,
    first_rows,
    prepared_test_set,
    scored_until,
)
from ltrcsim.study.trial import Trial, new_brier_scorer
from ltrcsim.support.checks import require_choice, require_number
from ltrcsim.support.copies import own_copy
from ltrcsim.survival.brier import RULES, BrierScorer
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.concordance import concordance
from ltrcsim.survival.curves import RowCurves

_ISE_TIMES = 100
TrueCurves = Callable[[Sample, np.ndarray], np.ndarray]


@dataclass
class IntegratedBrier:
    """The `integrated_brier_score` of a model on the generator's test set.

    Parameters
    ----------
    conditional : bool, default False
        Whether each curve starts from its test row's `given` time.
    rule : {"observed", "ipred"}, default "observed"
        As in `integrated_brier_score`.
    """

    conditional: bool = False
    rule: str = "observed"
    model_needs = ("predict_survival",)
    generator_needs = ("test_sample",)

    def check_parameters(self) -> None:
        require_choice("rule", self.rule, *RULES)

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        if model.changes_cohorts or model.left_out_until:
            return self._after_steps(model, trial)
        test = trial.test
        given = test.alive_until if self.conditional else test.y["start"].copy()
        survival = _survival(model, test.X, test.y, given)
        if isinstance(trial, Trial):
            return trial.brier_scorer(self.rule).integrated(survival)
        return new_brier_scorer(trial, self.rule).integrated(survival)  # a plug-in's stand-in

    def _after_steps(self, model: FittedModel, trial: Trial) -> float:
        test = prepared_test_set(model, trial)
        test.require_steady_weights("The Brier score")
        given = alive_until(test, trial) if self.conditional else test.y["start"].copy()
        end = scored_until(model, trial)
        scorer = BrierScorer(test.y, None, test.subject, test.weight, self.rule, end)
        return scorer.integrated(_survival(model, test.X, test.y, given))


@dataclass
class IntegratedSquaredError:
    """The squared distance of a model's curves from the true ones.

    It is averaged over the test set's subjects, and over the times from 0, or from a model's
    landmark, to a horizon. A subject counts once, with the covariates that it has then.

    Parameters
    ----------
    horizon : float, optional
        The default is the time by which 90% of the design's rows have left, so that it lies inside
        follow-up.
    hold_flat : bool, default False
        Whether to go on past the end of a trial's training data, where step curves stay flat.
    """

    horizon: float | None = None
    hold_flat: bool = field(default=False, kw_only=True)
    model_needs: ClassVar[tuple[str, ...]] = ("predict_survival",)
    generator_needs = ("test_sample", "true_survival")
    _name = "ISE"
    _design, _usual = None, 0.0  # the latest generator, and its usual horizon

    def check_parameters(self) -> None:
        if self.horizon is not None:
            require_number("horizon", self.horizon, 1e-12)

    @property
    def note(self) -> str:
        end = (
            f"{self.horizon:g}"
            if self.horizon
            else "the time by which 90% of the setting's rows have left"
        )
        cut = "" if self.hold_flat else ", or to the end of the training data if that is sooner"
        distance = "the mean squared distance from the true curve"
        return f"The {self._name} is {distance}, from time 0, or any landmark, to {end}{cut}."

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        subjects, times = self._subjects_and_times(model, trial)
        given = alive_until(subjects, trial)
        predicted = model.survival(subjects.X, times, given)
        truth = self._true_curves(trial.generator.true_survival, subjects, trial, times)
        if model.left_out_until:
            start = np.array([model.left_out_until])
            truth = truth / self._true_curves(trial.generator.true_survival, subjects, trial, start)
        return self._mean_square(predicted - truth, subjects)

    def _subjects_and_times(self, model: FittedModel, trial: Trial) -> tuple[Cohort, np.ndarray]:
        for preparation in model.preparations:
            if preparation.other_event_time:
                raise NotOfferedError(preparation.other_event_time)
        generator = trial.generator
        if self.horizon is None and self._design is not generator:
            self._design, self._usual = generator, _usual_horizon(generator)
        end = self.horizon or self._usual
        if not self.hold_flat:
            end = min(end, scored_until(model, trial))
        start = model.left_out_until
        if end <= start:
            raise NotOfferedError(f"its curves start at {start:g}, and the horizon is {end:g}.")
        shares = (np.arange(_ISE_TIMES) + 0.5) / _ISE_TIMES
        times = start + shares * (end - start)
        return first_rows(prepared_test_set(model, trial)), times

    @staticmethod
    def _true_curves(
        truth: TrueCurves, subjects: Cohort, trial: Trial, times: np.ndarray
    ) -> np.ndarray:
        """A generator gives those of every row of its test set."""
        return np.asarray(truth(trial.test, times))[subjects.source]

    @staticmethod
    def _mean_square(errors: np.ndarray, subjects: Cohort) -> float:
        if subjects.weight is None:
            return float(np.mean(errors**2))
        by_subject = (errors**2).reshape(len(errors), -1).mean(axis=1)
        return float(np.average(by_subject, weights=subjects.weight))


class LogScore:
    """The `log_score` of a model on the generator's test set."""

    higher_is_better = True
    model_needs = ("predict_cumulative_hazard",)
    generator_needs = ("test_sample",)

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        test = _since_known_alive(model, trial).until(scored_until(model, trial))
        return prepared_log_score(model, test.X, test.y, test.weight)


class Concordance:
    """The `concordance` of a model on the generator's test set."""

    higher_is_better = True
    model_needs = ("predict",)
    generator_needs = ("test_sample",)

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        test = _since_known_alive(model, trial)
        return concordance(test.y, model.risk(test.X), test.weight, strata=model.strata(test.X))


def _since_known_alive(model: FittedModel, trial: Trial) -> Cohort:
    test = prepared_test_set(model, trial)
    y = test.y.copy()
    y["start"] = alive_until(test, trial)
    return replace(test, y=y)


def _survival(
    model: FittedModel, X: Table, y: np.ndarray, given: np.ndarray
) -> RowCurves | np.ndarray:
    """In either form that the Brier score takes."""
    curves = model.curves(X, given)
    return model.survival(X, np.unique(y["stop"]), given) if curves is None else curves


def _usual_horizon(generator: Any) -> float:
    """From samples with a fixed seed, so that it is the same in every trial of a setting."""
    generator = own_copy(generator)  # these draws must not replace what it remembers of a trial's
    rng, stops = np.random.default_rng(0), np.empty(0)
    while len(stops) < 5000:
        stops = np.append(stops, generator.sample(rng).y["stop"])
    return float(np.quantile(stops, 0.9))
