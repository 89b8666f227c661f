"""fit: a model on a user's file."""

import json
import re
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ltrcsim.cli import analyses
from ltrcsim.cli.cohort import (
    at_landmark,
    cause_folders,
    describe_cohort,
    read_cohort,
    require_safe_out,
    tell_how_weights_are_read,
)
from ltrcsim.cli.comparison import cross_validate_all, ranked
from ltrcsim.cli.display import for_cause, is_validated, picture_of, tables_of, write_folder
from ltrcsim.cli.estimator import add_strata, chosen_estimator, named_covariates, with_groups_joined
from ltrcsim.errors import InputError, UnjoinedRowsWarning, ZeroSurvivalWarning
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.saved_models import MODEL_FILE, model_as_text, require_no_patient_data
from ltrcsim.models.adjusted import require_adjustable
from ltrcsim.models.competing_risks import CompetingRisks
from ltrcsim.models.core import clone
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.scores.validation import (
    LOG_SCORE_IN_WORDS,
    SCORES,
    ScoredCohort,
    cross_validate,
)
from ltrcsim.models.steps.chain import Steps
from ltrcsim.support.figure_keys import read_figure_keys
from ltrcsim.support.files import safe_name
from ltrcsim.support.own_files import Contents, is_own, open_ledger, require_replaceable
from ltrcsim.support.words import counted, listing, tell
from ltrcsim.survival.causes import require_causes
from ltrcsim.survival.subjects import (
    advice_on_pieces,
    events_after_gaps,
)
from ltrcsim.survival.target import causes_of, has_intervals, require_exact
from ltrcsim.survival.time_scale import TimeScale

_TABLES = (
    *("leaves", "pruning", "coefficients", "splines", "proportional_hazards", "importance"),
    *("curves", "at_risk", "medians", "log_rank", "cross_validation", "comparison"),
    *("term_tests", *analyses.TABLES),
)
_EARLIER_MODEL = rb'\{\s*"format": "ltrcsim-model",\s*"version": [123]\b'  # written with no ledger
_EARLIER_FILES = {  # by the name of the estimator
    rb"LTRC|CoxPH|WeibullPH|FineGray": "cross_validation.csv",
    rb"LTRC(IT|ART)\b": "leaves.csv tree.pdf tree.png",
    rb"LTRCART\b": "pruning.csv",
    rb"Forest": "importance.csv importance.pdf importance.png",
    rb"CoxPH|WeibullPH|FineGray": "coefficients.csv coefficients.pdf coefficients.png splines.csv",
    rb"CoxPH|FineGray": "proportional_hazards.csv",
    rb"KaplanMeier|AalenJohansen": "curves.csv curves.pdf curves.png at_risk.csv",
    rb"KaplanMeier": "medians.csv log_rank.csv",
}
_PICTURES = ("tree", "coefficients", "importance", "curves", *analyses.PICTURES)
_PLOTS = [f"{name}.{kind}" for name in _PICTURES for kind in ("pdf", "png")]
_OUTPUTS = (MODEL_FILE, "model.txt", *(f"{name}.csv" for name in _TABLES), *_PLOTS)


def main(options: Namespace) -> None:
    model = chosen_estimator(options)
    options.figure = read_figure_keys("--figure", options.figure)
    if options.figure and not options.out:
        raise InputError("--figure needs --out, which is where the figures go.")
    if model.robust != "auto":  # as by --set robust=true
        options.robust = str(model.robust).lower()
    if options.compare and not is_validated(model):
        raise InputError(f"--compare is for models that predict, and not for {options.method}.")
    if options.out and not options.patient_data:
        require_no_patient_data(model)
    cohort, scale, row_labels = read_cohort(options, named=named_covariates(model, options))
    cohort = at_landmark(with_groups_joined(cohort, options), options.landmark)
    if options.compare or options.landmark is not None:
        require_exact(cohort.y)
    if options.by and is_validated(model) and tidy(options.by[0]) not in cohort.X:
        raise InputError("--by needs --method kaplan_meier, or else one of the model's covariates.")
    add_strata(model, list(cohort.X), options)
    if model.robust == "auto" and (cohort.robust or cohort.weight is not None):
        model.set_params(robust=cohort.robust)
    jobs = _jobs(model, cohort, options)
    replaced = _paths_to_replace(jobs, options) if options.out else []
    require_replaceable(replaced)
    files: Contents = {}
    for job in jobs:
        files |= _do(job, cohort, scale, row_labels, options)
    if options.out:
        write_folder(options.out, files, replaced)
        if options.method in ("cox", "fine_gray", "ltrcit_forest", "ltrcart_forest"):
            tell("These files can show single patients. Read the manual's page on sharing a fit.")


def _paths_to_replace(jobs: list["Job"], options: Namespace) -> list[Path]:
    """All that a fit may write here, or has written: a folder holds one fit, and no mixture."""
    folders = [Path(), *(folder for job in jobs for folder in job.shown.values())]
    folders += _folders_of_earlier_causes(options.out)
    names = [str(folder / name) for folder in folders for name in _OUTPUTS]
    require_safe_out(options, names)
    for job in jobs:
        written = _written_without_a_ledger(options.out / job.folder / MODEL_FILE)
        for folder in folders if written else []:
            open_ledger(options.out / folder, written)
    return [options.out / name for name in names]


def _folders_of_earlier_causes(out: Path) -> list[Path]:
    """Those with the tables of the model that is there. One with a model of its own is not."""
    if not is_own(out / MODEL_FILE):
        return []
    try:
        saved = json.loads((out / MODEL_FILE).read_bytes())["model"]
    except ValueError:  # an earlier release's, which was damaged before it had a ledger
        return []
    causes = saved.get("fitted", saved).get("causes", [])
    folders = [Path(safe_name(cause)) for cause in causes]
    return [k for k in folders if (out / k).is_dir() and not (out / k / MODEL_FILE).exists()]


def _written_without_a_ledger(model_file: Path) -> list[str]:
    """What releases before 1.3.0 always wrote beside such a model. Any other file is the user's."""
    text = model_file.read_bytes() if model_file.is_file() else b""
    if not re.match(_EARLIER_MODEL, text):
        return []
    names = [MODEL_FILE, "model.txt"]
    estimators = b" ".join(re.findall(rb'"estimator": "(\w+)"', text))
    for pattern, written in _EARLIER_FILES.items():
        if re.search(pattern, estimators):
            names += written.split()
    return names


class Job(NamedTuple):
    """A model to fit and save in `folder`, and the folder of each cause that it is shown for."""

    model: Any
    folder: Path
    shown: dict[Any, Path]


def _jobs(model: Any, cohort: ScoredCohort, options: Namespace) -> list[Job]:
    if model.takes_causes:
        require_causes(cohort.y, f"--method {options.method}")
    if not (causes := causes_of(cohort.y)):
        return [Job(model, Path(), {None: Path()})]
    folders = cause_folders(options, causes)
    if not is_validated(model):  # it describes all the causes at once
        if not model.takes_causes and len(causes) > 1:
            raise InputError(
                "With competing causes, 1 - Kaplan-Meier overstates each risk. Use --method "
                "aalen_johansen or, to pool the causes, --event-value in place of --censored."
            )
        return [Job(model, Path(), {None: Path()})]
    if model.takes_causes:
        return [Job(clone(model).set_params(cause=k), at, {k: at}) for k, at in folders.items()]
    if options.cause is None:
        folders = {k: at for k, at in folders.items() if cohort.y["causes"][k].any()}
    return [Job(CompetingRisks(model), Path(), folders)]


def _do(
    job: Job,
    cohort: ScoredCohort,
    scale: TimeScale | None,
    row_labels: pd.DataFrame,
    options: Namespace,
) -> Contents:
    """Fit and print a model, and return the files for --out."""
    model = job.model
    _fit(model, cohort)
    if options.by and is_validated(model):
        require_adjustable(as_fitted(model), tidy(options.by[0]))
    cohort = replace(cohort, events_recur=model.events_recur)
    model.time_scale = scale
    model.entry_column = options.start and tidy(options.start)
    parts = {cause: for_cause(model, cause) for cause in job.shown}
    tell(_describe(model, cohort))
    tell_how_weights_are_read(cohort)
    text = model.to_text()
    if options.cause is not None and isinstance(model, CompetingRisks):
        text = model.to_text(list(parts))
    print(text, flush=True)
    is_scored = (options.compare or options.out) and is_validated(model) and None in parts
    if (
        is_scored
        and not model.events_recur
        and (gaps := events_after_gaps(cohort.rows, cohort.subjects))
    ):
        note(f"The IBS is left out. {gaps}")
    files: Contents = {}
    if options.out:
        saved = (
            model if options.landmark is None else Steps.after_a_landmark(options.landmark, model)
        )
        files[options.out / job.folder / MODEL_FILE] = model_as_text(saved)
        files[options.out / job.folder / "model.txt"] = text + "\n"
    for cause, part in parts.items():
        own, further = cohort.for_cause(cause, part), {}
        for analysis in analyses.analyses(part, own, row_labels, options):
            further[analysis.name] = analysis.table
            print(f"\n{analysis.text}\n" * bool(analysis.text), end="", flush=True)
        folds = cross_validate_all(part, cohort, cause, options) if options.compare else {}
        tables = {"comparison": ranked(folds, options.folds, cause)} if folds else {}
        if options.out:
            tables |= tables_of(part, options.seed) | further
            tables |= _validated(part, cohort, cause, folds.get(options.method), options)
            files |= _files_of(
                part, own, tables, cause, options.out / job.shown[cause], options.figure
            )
    return files


def _fit(model: Any, cohort: ScoredCohort) -> None:
    with warnings.catch_warnings(action="ignore", category=ZeroSurvivalWarning):
        model.fit_cohort(cohort)
    model.warn_of_zeros_after(model.given_)  # only these reach what is shown
    if cohort.seems_in_pieces:
        advice = advice_on_pieces("The estimates are right, but each row is counted as a subject.")
        warnings.warn(advice, UnjoinedRowsWarning, stacklevel=2)


def _describe(model: Any, cohort: ScoredCohort) -> str:
    kinds = [
        f"{c.name} ({counted(len(c.levels), f'{c.kind} level') if c.is_categorical else c.kind})"
        for c in model.schema.covariates
    ]
    time = f" Time is in {model.time_scale}." if model.time_scale else ""
    fitted = f"{type(model).__name__} on {describe_cohort(cohort)}."
    start = f" Curves start at {model.given_:g}." if model.given_ else ""
    return f"{fitted}{time}{start} Covariates: {listing(kinds, 40) or 'none'}."


def _validated(
    model: Any,
    cohort: ScoredCohort,
    cause: str | None,
    folds: pd.DataFrame | None,
    options: Namespace,
) -> dict[str, pd.DataFrame]:
    if not is_validated(model) or has_intervals(cohort.y):
        return {}
    if folds is None:
        try:
            folds = cross_validate(
                model, cohort.for_cause(cause, model), options.folds, options.seed
            )
        except InputError as error:
            note(f"The model could not be cross-validated. {error}")
            return {}
    summary = folds.drop(columns="fold").astype(float).agg(["mean", "std"])
    mean, sd = summary.loc["mean"], summary.loc["std"]
    ibs = f"IBS {mean['ibs']:.3f}, " if "ibs" in mean else ""
    tell(
        f"Cross-validated{'' if cause is None else f' for {cause}'} in "
        f"{counted(len(folds), 'fold')}: log score {mean['log_score']:.3f} (SD over the folds "
        f"{sd['log_score']:.3f}), {ibs}concordance {mean['concordance']:.3f}. {LOG_SCORE_IN_WORDS}"
    )
    if lacking := int(folds.filter(SCORES).isna().any(axis=1).sum()):
        note(f"Some score is undefined in {counted(lacking, 'fold')}, such as for lack of events.")
    rows = [*folds.to_dict("records"), {"fold": "mean", **mean}, {"fold": "sd", **sd}]
    return {"cross_validation": pd.DataFrame(rows)}


def _files_of(
    model: Any,
    cohort: ScoredCohort,
    tables: dict[str, pd.DataFrame],
    cause: str | None,
    out: Path,
    figure_keys: dict[str, Any],
) -> Contents:
    """The tables and the plots."""
    from ltrcsim.plots.drawing import rendered
    from ltrcsim.plots.look import Look

    files: Contents = {out / f"{name}.csv": to_csv(table) for name, table in tables.items()}
    if (drawing := picture_of(model, tables, cause)) is None:
        note("The model is too large to plot: the limit is 100 leaves or terms, or 8 groups.")
    look = Look().changed_by(figure_keys)
    if drawing is not None:
        files |= rendered(out, drawing._replace(look=look))
    # The title and the labels are of the model's own figure. The others plot other things.
    of_others = Look(width=look.width, time=look.time, title=None if look.title else look.title)
    for other in analyses.drawings(model, cohort, tables):
        files |= rendered(out, other._replace(look=of_others))
    return files
