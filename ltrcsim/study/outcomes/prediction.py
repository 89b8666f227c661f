"""Outcomes that score a model's predictions on the generator's test set."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.generators.sample import Sample
from ltrcsim.study.trial import Trial, new_brier_scorer, training_end
from ltrcsim.support.checks import require_choice, require_number
from ltrcsim.support.copies import own_copy
from ltrcsim.support.switches import HOLDING_FLAT, switched_on
from ltrcsim.survival.brier import RULES
from ltrcsim.survival.concordance import concordance
from ltrcsim.survival.log_score import log_score
from ltrcsim.survival.target import censored_at

_ISE_TIMES = 100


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
        test = trial.test
        given = test.alive_until if self.conditional else test.y["start"].copy()
        if _curves_are_its_survival(model):
            survival = model.predict_curves(test.X, given)
        else:
            survival = _survival(model, test, np.unique(test.y["stop"]), given)
        if isinstance(trial, Trial):
            return trial.brier_scorer(self.rule).integrated(survival)
        return new_brier_scorer(trial, self.rule).integrated(survival)  # a plug-in's stand-in


@dataclass
class IntegratedSquaredError:
    """The squared distance of a model's curves from the true ones.

    It is averaged over the test set's subjects, and over the times from 0 to a horizon.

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
        return f"The {self._name} is {distance}, from time 0 to {end}{cut}."

    def __call__(self, model: Any, trial: Trial) -> float:
        test, generator = trial.test, trial.generator
        times = self._times(trial)
        predicted = _survival(model, test, times, test.alive_until)
        return float(np.mean((predicted - generator.true_survival(test, times)) ** 2))

    def _times(self, trial: Trial) -> np.ndarray:
        generator = trial.generator
        if self.horizon is None and self._design is not generator:
            self._design, self._usual = generator, _usual_horizon(generator)
        end = min(self.horizon or self._usual, np.inf if self.hold_flat else training_end(trial))
        return (np.arange(_ISE_TIMES) + 0.5) / _ISE_TIMES * end


class LogScore:
    """The `log_score` of a model on the generator's test set."""

    higher_is_better = True
    model_needs = ("predict_cumulative_hazard",)
    generator_needs = ("test_sample",)

    def __call__(self, model: Any, trial: Trial) -> float:
        y = trial.test.y.copy()
        y["start"] = trial.test.alive_until
        followed = y["start"] < (end := training_end(trial))
        return log_score(model, trial.test.X[followed], censored_at(y[followed], end))


class Concordance:
    """The `concordance` of a model on the generator's test set."""

    higher_is_better = True
    model_needs = ("predict",)
    generator_needs = ("test_sample",)

    def __call__(self, model: Any, trial: Trial) -> float:
        y = trial.test.y.copy()
        y["start"] = trial.test.alive_until
        strata = model.strata_of(trial.test.X) if hasattr(model, "strata_of") else None
        return concordance(y, model.predict(trial.test.X), strata=strata)


def _survival(model: Any, test: Sample, times: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The caller goes on to use these arrays, so the model gets copies."""
    conditions = {"given": given.copy()} if given.any() else {}
    with switched_on(HOLDING_FLAT):  # the caller decides where its score stops
        survival = model.predict_survival(test.X.copy(), times.copy(), **conditions)
    if np.shape(survival) != (len(given), len(times)):
        raise ProtocolError(
            f"predict_survival must return the shape (rows, times) = "
            f"{(len(given), len(times))}, not {np.shape(survival)}."
        )
    return survival


def _curves_are_its_survival(model: Any) -> bool:
    """False if `predict_survival` was replaced by a subclass or wrapper that kept the curves."""
    for owner in (model, *type(model).__mro__):
        own = getattr(owner, "__dict__", {})
        if "predict_curves" in own or "predict_survival" in own:
            return "predict_curves" in own
    return False


def _usual_horizon(generator: Any) -> float:
    """From samples with a fixed seed, so that it is the same in every trial of a setting."""
    generator = own_copy(generator)  # these draws must not replace what it remembers of a trial's
    rng, stops = np.random.default_rng(0), np.empty(0)
    while len(stops) < 5000:
        stops = np.append(stops, generator.sample(rng).y["stop"])
    return float(np.quantile(stops, 0.9))
