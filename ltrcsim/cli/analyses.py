"""What fit adds to a model from its cohort: further tests, effects by period, and figures."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.cli.display import is_validated, with_start
from ltrcsim.errors import InputError
from ltrcsim.io.cells import tidy
from ltrcsim.models.scores.validation import ScoredCohort
from ltrcsim.support.words import listing, p_value_label

TABLES = (
    "stratified_log_rank",
    "restricted_means",
    "periods",
    "adjusted_curves",
    "stability",
    "residuals",
)
PICTURES = ("schoenfeld", "adjusted_curves")
_METHODS = {
    "horizon": ("kaplan_meier", "aalen_johansen"),
    "periods": ("cox",),
    "stability": ("ltrcit", "ltrcart"),
}


class Analysis(NamedTuple):
    name: str
    table: pd.DataFrame
    text: str = ""


def require_right_method(options: Namespace) -> None:
    for flag, methods in _METHODS.items():
        if getattr(options, flag) and options.method not in methods:
            raise InputError(f"--{flag} needs --method {' or '.join(methods)}.")
    if options.censored and (options.by and options.method != "aalen_johansen"):
        raise InputError("With competing causes, --by needs --method aalen_johansen.")
    if options.horizon and options.censored and options.cause is None:
        raise InputError("With competing causes, --horizon needs --cause.")


def analyses(
    model: Any, cohort: ScoredCohort, row_labels: pd.DataFrame, options: Namespace
) -> Iterator[Analysis]:
    """`row_labels` has the number and any id of the file's rows, with the index of `cohort.X`."""
    if options.strata and options.method == "kaplan_meier":
        from ltrcsim.models.groups.log_rank import LogRank

        strata = [name for name in cohort.X if name != model.by]
        test = LogRank(model.by, strata=strata, robust=model.robust).fit_cohort(cohort)
        table = test.summary().reset_index().assign(chi_squared=test.statistic_, p=test.p_value_)
        text = f"Stratified by {listing(strata)}\n{test.to_text()}"
        yield Analysis("stratified_log_rank", table, text)
    if options.horizon:
        from ltrcsim.models.groups.restricted_mean import RestrictedMean

        span = {"horizon": options.horizon, "given": model.given_ or None}
        means = RestrictedMean(model.by, **span, cause=options.cause, robust=model.robust)
        table = means.fit_cohort(cohort).summary().rename_axis("quantity").reset_index()
        yield Analysis("restricted_means", with_start(table, means.given_), means.to_text())
    if options.periods:
        from ltrcsim.models.regression.diagnostics import effects_by_period

        table = effects_by_period(model, cohort, options.periods)
        shown = table.drop(columns=["coef", "se", "z"]).assign(p=table["p"].map(p_value_label))
        yield Analysis("periods", table, f"Hazard ratios by period\n{_text(shown)}")
    if options.by and is_validated(model):
        from ltrcsim.models.adjusted import adjusted_curves

        cohort.require_subjects()
        by = tidy(options.by[0])
        curves = adjusted_curves(
            model, cohort.X, by, sample_weight=cohort.weight, y=cohort.y, subject=cohort.subjects
        )
        table = with_start(curves.add_prefix(f"{by} = ").reset_index(), model.given_)
        yield Analysis("adjusted_curves", table)
    if options.stability:
        from ltrcsim.models.trees.stability import stability_in

        table = stability_in(model, cohort, options.stability, options.seed).reset_index()
        title = (
            f"The shares of {options.stability:,} trees, each on 63% of the cohort, that split on"
        )
        yield Analysis("stability", table, f"{title}\n{_text(table[table['anywhere'] > 0])}")
    if options.out and options.method == "cox" and cohort.y["event"].any():
        yield from _residuals(model, cohort, row_labels)


def _residuals(model: Any, cohort: ScoredCohort, row_labels: pd.DataFrame) -> Iterator[Analysis]:
    from ltrcsim.models.regression.diagnostics import Residuals

    with suppress(InputError):  # a fit that diverges, or pieces without ids, has its own warning
        found = Residuals(model, cohort)
        first_rows = cohort.X.index[np.unique(cohort.subjects, return_index=True)[1]]
        labels = row_labels.loc[first_rows].reset_index(drop=True)
        residuals = pd.DataFrame({"martingale": found.martingale(), "deviance": found.deviance()})
        dfbeta = found.dfbeta().add_prefix("dfbeta ")
        yield Analysis("residuals", pd.concat([labels, residuals, dfbeta], axis=1))


def drawings(model: Any, cohort: ScoredCohort, tables: dict[str, pd.DataFrame]) -> Iterator[Any]:
    from ltrcsim.plots.curves import draw_adjusted
    from ltrcsim.plots.drawing import Drawing
    from ltrcsim.plots.schoenfeld import can_be_drawn, draw_schoenfeld

    if "residuals" in tables and can_be_drawn(model, cohort.y):
        title = "Means of ten or more scaled Schoenfeld residuals. Dashed: the fitted effect"
        yield Drawing("schoenfeld", title, draw_schoenfeld, (model, cohort))
    if "adjusted_curves" in tables:
        curves = tables["adjusted_curves"].set_index("time").drop(columns="given", errors="ignore")
        title = "Adjusted survival curves"
        yield Drawing(
            "adjusted_curves", title, draw_adjusted, (curves, str(model.time_scale or "time"))
        )


def _text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format="{:.4g}".format, na_rep="")
