"""Looking again at the rows that a Cox model was fitted to: residuals, and effects by period."""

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
from ltrcsim.survival.subjects import require_joined
from ltrcsim.survival.target import require_exact, require_single_event

KINDS = ("martingale", "deviance", "schoenfeld", "dfbeta")


def residuals_of(model: Any, cohort: Cohort, kind: str) -> Any:
    require_choice("kind", kind, *KINDS)
    require_single_event(cohort.y)
    require_exact(cohort.y)
    (z, predictor), rows, names = model.design_of(cohort.X), cohort.rows, model.term_names_
    if not rows.weight.all():
        raise InputError("Leave out the rows of weight 0, which have no residuals.")
    stratum = model.strata_of(cohort.X)
    terms = ScoreTerms(z, rows if stratum is None else separated(rows, stratum).rows, predictor)
    scores = terms.residuals(np.ones(len(terms.time)))
    inverse = np.nan_to_num(model.inverse_information())
    if (total := scores.sum(axis=0)) @ inverse @ total > 1e-3 * rows.weight.mean():
        raise InputError("Residuals need the very rows and weights that the model was fitted to.")
    if kind == "schoenfeld":
        mean = terms.by_time(terms.step_time, terms.mean) / terms.ties[:, None]
        time = pd.Index(rows.stop[terms.died], name="time")
        return pd.DataFrame(z[terms.died] - mean[terms.died_at], time, names).sort_index(
            kind="stable"
        )
    if kind == "dfbeta":
        return pd.DataFrame(scores @ inverse, columns=names).groupby(cohort.subjects).sum()
    expected = terms.risk / rows.weight * terms.accrued(terms.jump[:, None])[:, 0]
    events, expected = (np.bincount(cohort.subjects, part) for part in (rows.event, expected))
    if kind == "martingale":
        return events - expected
    if cohort.subject is None:
        require_joined(rows, "A deviance residual is of a subject's whole follow-up.")
    ratio = np.divide(events, expected, out=np.ones(len(events)), where=events > 0)
    deviance = 2 * (events * np.log(ratio) - events + expected)
    return np.sign(events - expected) * np.sqrt(deviance.clip(0))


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
        summary = type(model)(formula=formula, robust=robust).fit_cohort(own).summary()
        period = {
            "term": model.term_names_,
            "from": low,
            "to": high,
            "events": own.y["event"].sum(),
        }
        found.append(pd.DataFrame(period).join(summary.reset_index(drop=True)))
    return pd.concat(found).sort_index(kind="stable").reset_index(drop=True)
