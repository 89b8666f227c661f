"""fit: a model on a user's file."""

import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.cli.cohort import (
    ROBUST,
    describe_cohort,
    read_cohort,
    require_safe_out,
    tell_how_weights_are_read,
)
from ltrcsim.cli.comparison import cross_validate_all, new_estimator, ranked
from ltrcsim.errors import InputError, ZeroSurvivalWarning
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.saved_models import MODEL_FILE, save_model
from ltrcsim.models.core.validation import LOG_SCORE_IN_WORDS, SCORES, Cohort, cross_validate
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import counted, listing, suggestion, tell
from ltrcsim.survival.subjects import warn_of_events_after_gaps, warn_of_unjoined_rows

_TABLES = (
    "leaves",
    "pruning",
    "coefficients",
    "proportional_hazards",
    "importance",
    "cross_validation",
    "comparison",
)
_PLOTS = [
    f"{name}.{kind}" for name in ("tree", "coefficients", "importance") for kind in ("pdf", "png")
]
_OUTPUTS = (MODEL_FILE, "model.txt", *(f"{name}.csv" for name in _TABLES), *_PLOTS)


def main(options: Namespace) -> None:
    model = _estimator(options)
    if model.robust != "auto":  # as by --set robust=true
        options.robust = str(model.robust).lower()
    cohort, scale = read_cohort(options)
    require_safe_out(options, _OUTPUTS)
    if cohort.robust:
        model.set_params(robust=True)
    _fit(model, cohort, options.given)
    model.remember_time_scale(scale)
    tell(_describe(model, cohort))
    tell_how_weights_are_read(cohort)
    text = model.text_for(options.given)
    print(text, flush=True)
    if options.compare or options.out:
        warn_of_events_after_gaps(cohort.rows, cohort.units)
    folds = cross_validate_all(model, cohort, options) if options.compare else {}
    tables = {"comparison": ranked(folds, options.folds)} if folds else {}
    if options.out:
        _save(model, text, options.out)  # first, so that a failure in the folds loses nothing
        if options.method not in folds:
            folds[options.method] = cross_validate(model, cohort, options.folds, options.seed)
        _write(model, tables, folds[options.method], options)


def _estimator(options: Namespace) -> Any:
    require_integer("--seed", options.seed, 0)
    require_integer("--folds", options.folds, 2)
    require_number("--given", options.given or 0, 0)
    model = new_estimator(options.method, options.seed)
    known, values = model.get_params(), {"robust": ROBUST[options.robust]}
    if options.shrinkage is not None:
        values["shrinkage"] = options.shrinkage
    if options.reference:
        pairs = (text.partition("=") for text in options.reference)
        values["reference"] = {tidy(name): tidy(level) for name, _, level in pairs}
    values |= {name: _value(text) for name, _, text in (s.partition("=") for s in options.set)}
    for name in (name for name in values if name not in known):
        raise InputError(f"{options.method} has no parameter {name!r}. {suggestion(name, known)}")
    model.set_params(**values).check_parameters()
    return model


def _value(text: str) -> Any:
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return {"none": None, "null": None, "true": True, "false": False}.get(text.lower(), text)


def _fit(model: Any, cohort: Cohort, given: float | None) -> None:
    with warnings.catch_warnings(action="ignore", category=ZeroSurvivalWarning):
        cohort.fitted(model)
    model.warn_of_zeros_after(given or 0)  # only these reach what is shown
    if cohort.subject is None and not (model.deals_rows and cohort.cluster is None):
        warn_of_unjoined_rows(cohort.rows, "Each is counted and scored as a subject of its own.")


def _describe(model: Any, cohort: Cohort) -> str:
    kinds = [
        f"{c.name} ({counted(len(c.levels), f'{c.kind} level') if c.is_categorical else c.kind})"
        for c in model.schema.covariates
    ]
    time = f" Time is in {model.time_scale}." if model.time_scale else ""
    fitted = f"{type(model).__name__} on {describe_cohort(cohort)}."
    return f"{fitted}{time} Covariates: {listing(kinds, 40)}."


def _save(model: Any, text: str, out: Path) -> None:
    save_model(model, out / MODEL_FILE)
    write_atomically(out / "model.txt", text + "\n")


def _write(
    model: Any, tables: dict[str, pd.DataFrame], folds: pd.DataFrame, options: Namespace
) -> None:
    out = options.out
    tables |= model.tables(options.given, options.seed)
    tables["cross_validation"] = _accuracy(folds)
    for name, table in tables.items():
        write_atomically(out / f"{name}.csv", to_csv(table))
    written = [MODEL_FILE, "model.txt", *(f"{name}.csv" for name in tables)]
    written += _plot(model, tables, out, options.given)
    tell(f"Wrote {listing(written, 20)} in {out}")
    if earlier := [name for name in _OUTPUTS if name not in written and (out / name).exists()]:
        note(f"{listing(earlier)} in {out} came from an earlier fit.")


def _accuracy(folds: pd.DataFrame) -> pd.DataFrame:
    mean, sd = (
        row for _, row in folds.drop(columns="fold").astype(float).agg(["mean", "std"]).iterrows()
    )
    tell(
        f"Cross-validated in {counted(len(folds), 'fold')}: log score {mean['log_score']:.3f} "
        f"(SD over the folds {sd['log_score']:.3f}), IBS {mean['ibs']:.3f}, concordance "
        f"{mean['concordance']:.3f}. {LOG_SCORE_IN_WORDS}"
    )
    if lacking := int(folds[SCORES].isna().any(axis=1).sum()):
        note(f"Some score is undefined in {counted(lacking, 'fold')}, such as for lack of events.")
    return pd.DataFrame([*folds.to_dict("records"), {"fold": "mean", **mean}, {"fold": "sd", **sd}])


def _plot(model: Any, tables: dict[str, pd.DataFrame], out: Path, given: float | None) -> list[str]:
    from ltrcsim.plots.drawing import SUFFIXES, render
    from ltrcsim.plots.pictures import picture_of

    drawing = picture_of(model, tables, given)
    if drawing is None:
        note("The model is too large to plot: the limit is 100 leaves or terms.")
        return []
    render((out, drawing))
    return [drawing.name + suffix for suffix in SUFFIXES]
