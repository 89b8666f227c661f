"""score: validate a saved model on a new cohort."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from ltrcsim.cli.cohort import (
    cause_folders,
    describe_cohort,
    read_cohort,
    require_safe_out,
    tell_how_weights_are_read,
    tell_of_the_landmark,
)
from ltrcsim.cli.display import for_cause, is_validated, write_folder
from ltrcsim.errors import InputError
from ltrcsim.io.cells import note
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.saved_models import load_model, model_file
from ltrcsim.models.competing_risks import CompetingRisks
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.scores.horizon import validate_cohort
from ltrcsim.models.scores.log_score import cohort_log_score
from ltrcsim.models.scores.validation import (
    LOG_SCORE_IN_WORDS,
    ScoredCohort,
    calibration,
    scores_with_intervals,
)
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.support.own_files import Contents, open_ledger, require_replaceable
from ltrcsim.support.words import counted, quoted, tell
from ltrcsim.survival.causes import of_cause, require_causes, require_known_causes
from ltrcsim.survival.subjects import events_after_gaps
from ltrcsim.survival.target import has_intervals, require_single_event

_OUTPUTS = ("scores.csv", "calibration.csv", "calibration.pdf", "calibration.png")
_AT_HORIZON = ("horizon_scores.csv", "horizon_differences.csv", "horizon_calibration.csv")
_MOST_SAMPLES = 100_000
_MEANINGS = {
    "concordance": ("concordance", "0.5 is chance, and 1 a perfect ranking"),
    "log_score": ("log score", "the gain in log likelihood for each event"),
    "ibs": ("IBS", "integrated Brier score from time {:.4g} to {:.4g}; lower is better"),
}


def main(options: Namespace) -> None:
    require_number("--bootstrap", options.bootstrap, 40, _MOST_SAMPLES)
    require_integer("--seed", options.seed, 0)
    fitted = as_fitted(load_model(model_file(options.model)))
    model = fitted.estimator
    if model.takes_causes and not is_validated(model):
        raise InputError("score needs a model of risk, and aalen_johansen only describes groups.")
    cohort = read_cohort(options, fitted)[0]
    cohort.require_subjects()
    if options.against and has_intervals(cohort.y):
        raise InputError("--against needs exact times. Score each model, and compare log scores.")
    if options.against and options.horizon is None:
        raise InputError("--against needs --horizon, the time at which to compare the models.")
    if options.given is not None and options.horizon is None:
        raise InputError("--given needs --horizon: it says from when that risk is predicted.")
    tell_how_weights_are_read(cohort)
    models, whole = _with_rivals(fitted, cohort, options)
    if fitted.landmark:
        tell_of_the_landmark(fitted.landmark)
    elif (cohort.y["event"] & (cohort.y["stop"] <= fitted.first_entry)).any():
        note(f"The model's follow-up starts at {fitted.first_entry:g}, and so does every score.")
    cohort = cast(ScoredCohort, fitted.prepare_to_score(cohort))
    if has_intervals(cohort.y):
        _refuse_cuts_of_intervals(options)
    cohort = _followed(cohort, model.last_time, options.until)
    cohort = replace(cohort, events_recur=model.events_recur)
    folders = _folders(model, cohort, options)
    replaced = _paths_to_replace(list(folders.values()), options) if options.out else []
    require_replaceable(replaced)
    files: Contents = {}
    refusal = None
    for cause, folder in folders.items():
        try:
            if options.horizon is not None:
                files |= _validate(models, whole, cause, folder, options)
        except InputError as error:  # the other scores need no horizon, and are still wanted
            refusal = error
        part = for_cause(model, cause)
        files |= _score(part, cohort.for_cause(cause, part), cause, folder, options)
    if len(folders) > 1:
        overall = cohort_log_score(as_fitted(model), cohort)
        print(f"\nOver all causes, the log score is {overall:.3f}.")
    if refusal is not None:
        reason = f"{refusal} No file was written." if options.out else refusal
        raise InputError(f"The risk by time {options.horizon:g} was not judged. {reason}")
    if options.out:
        write_folder(options.out, files, replaced)


def _paths_to_replace(folders: list[Path], options: Namespace) -> list[Path]:
    """All that this command may write: a folder holds one cohort's scores, and no mixture."""
    every_name = [*_OUTPUTS, *_AT_HORIZON, "horizon_calibration.pdf", "horizon_calibration.png"]
    names = [str(folder / name) for folder in folders for name in every_name]
    require_safe_out(options, names)
    for folder in folders:
        if all((options.out / folder / name).exists() for name in _OUTPUTS):
            open_ledger(options.out / folder, _OUTPUTS)  # an earlier release kept none
    return [options.out / name for name in names]


def _refuse_cuts_of_intervals(options: Namespace) -> None:
    for flag, time in (("--horizon", options.horizon), ("--until", options.until)):
        if time is not None:
            raise InputError(
                f"{flag} needs to know who had the event by time {time:g}, which an interval "
                f"around that time does not say. Leave out {flag} for the log score, or give "
                "exact times with --stop and --event."
            )


def _with_rivals(
    model: FittedModel, cohort: ScoredCohort, options: Namespace
) -> tuple[dict[str, Any], ScoredCohort]:
    """The models by name, and the cohort with the covariates of them all."""
    models = {str(options.model): model}
    for path in options.against:
        rival = models[path] = as_fitted(load_model(model_file(Path(path))))
        theirs = read_cohort(options, rival)[0]
        if not np.array_equal(theirs.y, cohort.y):
            raise InputError(f"{path} must have the same rows and time scale to be compared.")
        cohort = replace(
            cohort, X=cohort.X.join(theirs.X[theirs.X.columns.difference(cohort.X.columns)])
        )
    return models, cohort


def _validate(
    models: dict[str, Any],
    cohort: ScoredCohort,
    cause: str | None,
    folder: Path,
    options: Namespace,
) -> Contents:
    found = validate_cohort(
        models, cohort, options.horizon, options.given, cause, options.bootstrap, options.seed
    )
    title = f"The risk{f' of {cause}' if cause else ''} by time {options.horizon:g}"
    if "given" in found.scores:
        title += f", for subjects who are event-free at {found.scores['given'].iloc[0]:g}"
    shown = (table.drop(columns="given", errors="ignore") for table in found[:2])
    scores, differences = (t.to_string(index=False, float_format="{:.3f}".format) for t in shown)
    print(f"{title}, with 95% intervals\n{scores}")
    print("A lower Brier score and a higher AUC are better. The other two should be near 1.")
    print(f"\nDifferences between the models\n{differences}\n")
    if not options.out:
        return {}
    from ltrcsim.plots.calibration import draw_risks
    from ltrcsim.plots.drawing import Drawing, rendered

    out = options.out / folder
    files: Contents = {}
    for name, table in zip(_AT_HORIZON, found, strict=True):
        files[out / name] = to_csv(table)
    arguments = found.calibration, options.horizon
    return files | rendered(out, Drawing("horizon_calibration", title, draw_risks, arguments))


def _followed(cohort: ScoredCohort, end: float, until: float | None) -> ScoredCohort:
    """The cohort, as far as the model's training data and --until reach."""
    if until is not None:
        require_number("--until", until, 0)
        cohort = replace(cohort, ibs_to_end=True)
    y, last = cohort.y, end if until is None else min(end, until)
    if not (y["event"] & (y["stop"] <= last)).any():
        why = "the model ends" if last == end else "--until stops"
        raise InputError(f"There are no events to score by time {last:g}, where {why}.")
    if last == end and (late := int((y["stop"] > end).sum())):
        note(
            f"The model's follow-up ends at {end:g}, and that of {counted(late, 'row')} goes on. "
            "Every score stops there. Check that both use the same time scale."
        )
    return cohort if has_intervals(y) else cohort.until(last)  # no interval can be cut


def _folders(model: Any, cohort: ScoredCohort, options: Namespace) -> dict[Any, Path]:
    """The causes to score, or None for a single event; and the folder of each."""
    if not model.takes_causes:
        require_single_event(cohort.y)
        return {None: Path()}
    require_causes(cohort.y, "This model")
    if not isinstance(model, CompetingRisks):  # it models one cause, and any other competes
        return dict.fromkeys(cause_folders(options, model.causes_), Path())
    require_known_causes(cohort.y, list(model.estimators_))
    folders = cause_folders(options, list(model.estimators_))
    absent = [cause for cause in folders if not of_cause(cohort.y, cause)["event"].any()]
    if absent and len(absent) < len(folders):
        note(f"The cause {quoted(absent)} has no events here, and is left out.")
        return {cause: folder for cause, folder in folders.items() if cause not in absent}
    return folders


def _score(
    model: Any, cohort: ScoredCohort, cause: str | None, folder: Path, options: Namespace
) -> Contents:
    are_intervals = has_intervals(cohort.y)
    gaps = events_after_gaps(cohort.rows, cohort.subjects)
    if cause is None and gaps and not are_intervals:
        note(f"The IBS is left out. {gaps}")
    tell(f"{type(model).__name__}, scored on {describe_cohort(cohort)}.")
    scores = scores_with_intervals(model, cohort, options.bootstrap, options.seed)
    if cause is not None:
        print(f"\nFor the {'incidence' if model.takes_causes else 'hazard'} of {cause}")
    print(_scores_in_words(scores.set_index("score"), options.bootstrap, cohort))
    if are_intervals:
        print("The concordance, the IBS and the table of calibration need exact times.")
        return {options.out / folder / "scores.csv": to_csv(scores)} if options.out else {}
    table = calibration(model, cohort)
    print(f"\n{_calibration_in_words(table)}")
    if not options.out:
        return {}
    from ltrcsim.plots.calibration import draw_calibration
    from ltrcsim.plots.drawing import Drawing, rendered

    out = options.out / folder
    title = "Calibration" + (f" for {cause}" if cause else "")
    files: Contents = {out / "scores.csv": to_csv(scores), out / "calibration.csv": to_csv(table)}
    return files | rendered(out, Drawing("calibration", title, draw_calibration, (table,)))


def _scores_in_words(scores: pd.DataFrame, n_samples: int, cohort: ScoredCohort) -> str:
    lines = []
    for key, (name, meaning) in _MEANINGS.items():
        if key not in scores.index:
            continue
        if key == "ibs":
            times = cohort.ibs_times(np.inf)
            meaning = meaning.format(times.min(initial=np.inf), times.max(initial=0))
        value, lower, upper = scores.loc[key]
        lines.append(f"{name:12}{value:6.3f} ({lower:.3f} to {upper:.3f})  {meaning}")
    unit = "subject" if cohort.n_clusters is None else "cluster"
    lines.append(f"The 95% intervals are from {n_samples:,} bootstrap samples of the {unit}s.")
    return "\n".join([*lines, LOG_SCORE_IN_WORDS])


def _calibration_in_words(table: pd.DataFrame) -> str:
    shown = table.round({"observed": 1, "expected": 1, "ratio": 2, "lower": 2, "upper": 2})
    lines = [
        "Calibration, from the lowest predicted risk to the highest",
        shown.to_string(index=False, formatters={"observed": "{:.10g}".format}),
        "The ratio is observed over expected events, with its 95% interval. It should be near 1.",
    ]
    return "\n".join(lines)
