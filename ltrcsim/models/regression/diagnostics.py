"""Looking again at the rows that a Cox model was fitted to: residuals, and effects by period."""

import re
import warnings
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.regression.cox_residuals import ScoreTerms
from ltrcsim.support.checks import require_choice
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_times
from ltrcsim.survival.strata import separated
from ltrcsim.survival.subjects import are_counts
from ltrcsim.survival.target import require_exact, require_single_event

KINDS = ("martingale", "deviance", "schoenfeld", "dfbeta")


def residuals_of(model: Any, cohort: Cohort, kind: str) -> Any:
    require_choice("kind", kind, *KINDS)
    return getattr(Residuals(model, cohort), kind)()


class Residuals:
    """A method for each of the KINDS."""

    def __init__(self, model: Any, cohort: Cohort) -> None:
        require_single_event(cohort.y)
        require_exact(cohort.y)
        (z, predictor), rows = model.design_of(cohort.X), cohort.rows
        if not rows.weight.all():
            raise InputError("Leave out the rows of weight 0, which have no residuals.")
        stratum = model.strata_of(cohort.X)
        on_clock = rows if stratum is None else separated(rows, stratum).rows
        terms = ScoreTerms(z, on_clock, predictor, has_counts=model.had_counts or not model.robust_)
        scores = terms.residuals(np.ones(len(terms.time)))
        influence = scores @ np.nan_to_num(model.inverse_information())
        if influence.sum(axis=0) @ scores.sum(axis=0) > 1e-3 * rows.weight.mean():
            raise InputError(
                "Residuals need the very rows and weights that the model was fitted to."
            )
        self._cohort, self._terms, self._influence = cohort, terms, influence
        self._names = model.term_names_

    def schoenfeld(self) -> pd.DataFrame:
        terms = self._terms
        mean = terms.by_time(terms.step_time, terms.mean) / terms.ties[:, None]
        time = pd.Index(self._cohort.rows.stop[terms.died], name="time")
        table = pd.DataFrame(terms.z[terms.died] - mean[terms.died_at], time, self._names)
        return table.sort_index(kind="stable")

    def dfbeta(self) -> pd.DataFrame:
        table = pd.DataFrame(self._influence, columns=self._names)
        return table.groupby(self._cohort.subjects).sum()

    def martingale(self) -> np.ndarray:
        events, expected = self._by_subject()
        return events - expected

    def deviance(self) -> np.ndarray:
        self._cohort.require_joined(
            "A deviance residual is of a subject's whole follow-up.", "subject"
        )
        events, expected = self._by_subject()
        ratio = np.divide(events, expected, out=np.ones(len(events)), where=events > 0)
        deviance = 2 * (events * np.log(ratio) - events + expected)
        return np.sign(events - expected) * np.sqrt(deviance.clip(0))

    def _by_subject(self) -> tuple[np.ndarray, np.ndarray]:
        """The events, and those expected."""
        terms, rows, subjects = self._terms, self._cohort.rows, self._cohort.subjects
        expected = terms.risk / rows.weight * terms.accrued(terms.jump[:, None])[:, 0]
        return np.bincount(subjects, rows.event), np.bincount(subjects, expected)


def effects_by_period(model: Any, cohort: Cohort, cuts: Any) -> pd.DataFrame:
    edges = np.concatenate([[0], as_times(np.atleast_1d(cuts), "cuts"), [np.inf]])
    if not (np.diff(edges) > 0).all():
        raise InputError("The cuts between the periods must be above 0, and increase.")
    z, predictor = model.design_of(cohort.X)
    table = pd.DataFrame(z).add_prefix("z")
    formula = " + ".join([*table.columns, "offset(known)", "strata(stratum)"])
    stratum = model.strata_of(cohort.X)
    table = table.assign(
        known=predictor - z @ model.coef_, stratum=0 if stratum is None else stratum
    )
    whole, found = replace(cohort, X=table, names=None), []
    for low, high in pairwise(edges):
        y = cohort.y
        if not (y["event"] & (low < y["stop"]) & (y["stop"] <= high)).any():
            raise InputError(f"There are no events from time {low:g} to {high:g}.")
        own = whole.take(y["stop"] > low).until(high)
        own.y["start"] = own.y["start"].clip(low)
        robust = "sandwich" if model.robust == "sandwich" else model.robust_
        with warnings.catch_warnings(record=True, action="always") as caught:
            summary = type(model)(formula=formula, robust=robust).fit_cohort(own).summary()
        for warning in caught:
            message = _with_names(str(warning.message), model.term_names_)
            warnings.warn(f"In the period from {low:g}: {message}", warning.category, stacklevel=3)
        n_events = own.y["event"].sum()
        has_counts = cohort.has_counts or not model.robust_
        if own.weight is not None and has_counts and are_counts(own.weight):
            n_events = int(own.weight @ own.y["event"])
        period = {
            "term": model.term_names_,
            "from": max(low, cohort.landmark),
            "to": high,
            "events": n_events,
        }
        found.append(pd.DataFrame(period).join(summary.reset_index(drop=True)))
    return pd.concat(found).sort_index(kind="stable").reset_index(drop=True)


def _with_names(message: str, names: list[str]) -> str:
    """Put the terms' own names in place of z0, z1 and so on."""
    return re.sub(r"'z(\d+)'", lambda match: repr(names[int(match[1])]), message)
