"""Fine and Gray's regression of one cause's cumulative incidence."""

from typing import Any, Self

import numpy as np

from ltrcsim.errors import InputError, NotOfferedError
from ltrcsim.models.core.contract import ScoredRows, Training
from ltrcsim.models.core.incidences import PredictsIncidence
from ltrcsim.models.regression.censoring_groups import censoring_groups
from ltrcsim.models.regression.cox import CoxPH
from ltrcsim.models.regression.estimator import standardised_terms
from ltrcsim.models.regression.partial_likelihood import (
    CoxFit,
    Evidence,
    PartialLikelihoodRegression,
    on_own_clocks,
)
from ltrcsim.models.regression.subdistribution import in_weighted_pieces, lingering_rows, maximise
from ltrcsim.support.checks import require_choice
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import cause_number, cause_numbers, of_cause, require_causes
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label
from ltrcsim.survival.curves import as_given
from ltrcsim.survival.histories import require_first_events
from ltrcsim.survival.risk_sets import Rows

_WHY_FIXED = (
    "Fine-Gray keeps a subject at risk after another cause has ended its follow-up, when its "
    "covariates have no values."
)


class FineGray(PartialLikelihoodRegression, PredictsIncidence):
    """Fine and Gray's model of one cause's cumulative incidence, with delayed entry.

    The probability of failing of the cause by time t is

        F(t) = 1 - exp(-H(t) * exp(x beta)).

    So exp(beta), the subdistribution hazard ratio, is above 1 if the covariate raises that
    probability, whether by acting on this cause or by holding off another. Ties are Efron's, and
    standard errors are always robust. Covariates may not change over time.

    Parameters
    ----------
    cause : str or number
        The cause to model.
    given : float, optional
        Use only the follow-up after this time, and so describe those who are event-free then. The
        default is the first entry, unless an event comes before ten are at risk: see `given_`.
    censoring : {"by_covariates", "weighted", "unweighted"}, default "by_covariates"
        How censoring and entry are estimated. By default small trees find where they depend on the
        covariates, and each leaf gets its own estimate. "weighted" has one for all rows. So does
        "unweighted", which as in R also ignores sampling weights.
    robust, reference, formula
        As in `CoxPH`. A stratum has its own baseline, censoring and entry.

    Attributes
    ----------
    coef_ : array of shape (terms,)
        The log subdistribution hazard ratios.
    term_names_ : list of str
        Their names.
    causes_ : list of str
        The one cause that is modelled.
    standard_errors_, degrees_of_freedom_, covariance_
        As in `CoxPH`.

    Examples
    --------
    >>> from ltrcsim import FineGray, load_dataset, survival_target
    >>> rows = load_dataset("mgus2")
    >>> y = survival_target(stop=rows.stop - rows.start, event=rows.event, censored="alive")
    >>> model = FineGray("progression").fit(rows[["start", "sex"]], y)
    >>> model.coef_.round(2)
    array([-0.02, -0.26])
    """

    takes_causes = cuts_follow_up = True
    ratio_name = "subdistribution hazard ratio"

    def __init__(
        self,
        cause: Any = None,
        *,
        robust: bool | str = "auto",
        reference: dict[str, Any] | None = None,
        formula: str | None = None,
        given: float | None = None,
        censoring: str = "by_covariates",
    ) -> None:
        self.cause = cause
        super().__init__(robust=robust, reference=reference, formula=formula, given=given)
        self.censoring = censoring

    def check_parameters(self) -> None:
        super().check_parameters()
        require_choice("censoring", self.censoring, "by_covariates", "weighted", "unweighted")

    def fit_cohort(self, cohort: Cohort) -> Self:
        causes = require_causes(cohort.y, "FineGray")
        if self.cause is None:
            raise InputError(f"FineGray needs a cause, one of {quoted(causes)}.")
        number = cause_number(self.cause, causes)
        training = self._read_training(cohort, self.robust)
        stratum = self._learn_terms(training).strata(training.values)
        training = self._read_given(training, self.given, stratum)
        cause = np.where(training.rows.event > 0, cause_numbers(training.cohort.y), -1)
        if not (is_own := cause == number).any():
            raise InputError(
                f"The cause {causes[number]!r} has no events to fit. Choose another, or merge it "
                "with one."
            )
        _require_fixed_covariates(training)
        terms = self._learn_terms(training)
        rows, clock = on_own_clocks(terms, training)
        counted = training.rows
        if not training.has_counts:
            counted = counted._replace(weight=np.ones(len(cause)))
        group = self._groups(training.cohort, counted)
        weight = counted.weight if self.censoring == "unweighted" else rows.weight
        lingering = lingering_rows(rows._replace(weight=weight), is_own, clock, group)
        rows = rows._replace(event=is_own.astype(float))
        z, centre, scale = standardised_terms(terms, training, np.arange(len(cause)), rows.weight)
        beta, factor, time, jump, at_zero, log_likelihood, *faults = maximise(
            z, rows, lingering, training.has_counts
        )

        self._remember_terms(training, terms)
        self._robust = True
        self._fit = CoxFit(beta / scale, centre, scale, factor, time, jump, log_likelihood)
        per_weight = (training.influence_scale / rows.weight)[:, None]
        evidence = Evidence(
            z, rows, training.has_counts, training.sandwich, clock, lingering, per_weight
        )
        self._conclude(training._replace(rows=rows), evidence, at_zero)
        self._warn(*faults)
        return self

    @property
    def causes_(self) -> list[str]:
        self._require_fitted()
        return [label(self.cause)]

    def predict_incidence(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        if given is not None and (as_given(given, len(self._table(X))) > self.given_).any():
            raise NotOfferedError(
                "FineGray models one cause, and so cannot condition on being free of all. Fit it "
                "with that time as its own `given`, or use CompetingRisks. In a study with delayed "
                "entry, give it and the outcome one `given`, or set test_entry=false."
            )
        hazard = self.hazard_model.predict_cumulative_hazard(X, times, hold_flat=hold_flat)
        return -np.expm1(-hazard)[:, None]

    @property
    def hazard_model(self) -> CoxPH:
        """A Cox model whose hazard is the subdistribution hazard."""
        self._require_fitted()
        model: Any = CoxPH()
        vars(model).update(vars(self))
        return model

    def scored_rows(self, cohort: Cohort) -> ScoredRows:
        given = self.given or self._given
        cohort = cohort.take(later := np.flatnonzero(cohort.y["stop"] > given))
        if not (is_own := of_cause(cohort.y, label(self.cause))["event"]).any():
            raise InputError(f"There are no events of the cause {label(self.cause)!r} to score.")
        rows = cohort.rows._replace(start=np.maximum(cohort.rows.start, given))
        counted = rows if self.robust is False else rows._replace(weight=np.ones(len(later)))
        group = self._groups(cohort, counted)
        pieces = in_weighted_pieces(rows, is_own, group)
        return pieces._replace(source=later[pieces.source])

    def _groups(self, cohort: Cohort, rows: Rows) -> np.ndarray:
        by_covariates = self.censoring == "by_covariates"
        return censoring_groups(cohort, rows) if by_covariates else np.zeros(len(cohort.y), int)

    def heading(self) -> list[str]:
        who = f", for subjects who are event-free at {self.given_:g}" if self.given_ else ""
        return [f"The incidence of {label(self.cause)}{who}.", *super().heading()]


def _require_fixed_covariates(training: Training) -> None:
    require_first_events(training.cohort)
    training.cohort.require_joined(f"Their covariates must not change: {_WHY_FIXED}")
    earlier, later = (np.nan_to_num(training.values[rows]) for rows in training.cohort.successive)
    if (changes := (earlier != later).any(axis=0)).any():
        raise InputError(
            f"{quoted(np.array(training.schema.names)[changes])} changes over time. {_WHY_FIXED} "
            "Use the values at entry, or CompetingRisks(CoxPH())."
        )
