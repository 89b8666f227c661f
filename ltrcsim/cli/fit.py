"""fit: a tree or a Cox model on a user's file."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim._checks import require_integer, require_number
from ltrcsim._files import require_writable, write_atomically
from ltrcsim._words import counted, listing, suggestion, tell
from ltrcsim.cli.cohort import CohortData, read_cohort
from ltrcsim.errors import InputError
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.files import note
from ltrcsim.io.saved_models import save_model
from ltrcsim.models.cox import CoxPH
from ltrcsim.models.ltrcart import LTRCART
from ltrcsim.models.ltrcit import LTRCIT
from ltrcsim.models.validation import cross_validate

MODEL_FILE = "model.json"
_TABLES = ("leaves.csv", "pruning.csv", "coefficients.csv", "cross_validation.csv")
_PLOTS = ("tree.pdf", "tree.png", "coefficients.pdf", "coefficients.png")
_OUTPUTS = (MODEL_FILE, "model.txt", *_TABLES, *_PLOTS)
_MOST_TERMS_PLOTTED = 100


def main(options: Namespace) -> None:
    model = _estimator(options)
    cohort = read_cohort(options)
    if options.out:
        require_writable(options.out)
        if options.file.resolve() in [(options.out / name).resolve() for name in _OUTPUTS]:
            raise InputError(f"--out {options.out} would overwrite {options.file}.")
    model.fit(cohort.X, cohort.y, sample_weight=cohort.weight, groups=cohort.groups)
    tell(_describe(model, cohort))
    print(model.to_text(), flush=True)
    if options.out:
        _write(model, cohort, options)


def _estimator(options: Namespace) -> Any:
    require_integer("--seed", options.seed, 0)
    require_integer("--folds", options.folds, 2)
    require_number("--given", options.given or 0, 0)
    estimators = {"ltrcit": LTRCIT(), "ltrcart": LTRCART(random_state=options.seed), "cox": CoxPH()}
    model: Any = estimators[options.method]
    for name, _, text in (setting.partition("=") for setting in options.set):
        if name not in (known := model.get_params()):
            advice = suggestion(name, known) if known else "It has none."
            raise InputError(f"{options.method} has no parameter {name!r}. {advice}")
        model.set_params(**{name: _value(text)})
    model.check_parameters()
    return model


def _value(text: str) -> Any:
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return None if text.lower() in ("none", "null") else text


def _describe(model: Any, cohort: CohortData) -> str:
    kinds = [
        f"{c.name} ({counted(len(c.levels), f'{c.kind} level') if c.is_categorical else c.kind})"
        for c in model._schema.covariates
    ]
    sizes = [counted(len(cohort.y), "row"), counted(int(cohort.y["event"].sum()), "event")]
    if cohort.groups is not None:
        sizes.append(counted(len(set(cohort.groups)), "subject"))
    return f"{type(model).__name__} on {listing(sizes)}. Covariates: {listing(kinds, 40)}."


def _write(model: Any, cohort: CohortData, options: Namespace) -> None:
    out, tables = options.out, {"cross_validation.csv": _accuracy(model, cohort, options)}
    if isinstance(model, CoxPH):
        tables["coefficients.csv"] = model.summary().reset_index()
    else:
        tables["leaves.csv"] = model.leaf_table()
    if isinstance(model, LTRCART):
        tables["pruning.csv"] = model.pruning_table_
    save_model(model, out / MODEL_FILE)
    write_atomically(out / "model.txt", model.to_text() + "\n")
    for name, table in tables.items():
        write_atomically(out / name, to_csv(table))
    written = [MODEL_FILE, "model.txt", *tables, *_plot(model, out, options.given)]
    tell(f"Wrote {listing(written)} in {out}")
    if earlier := [name for name in _OUTPUTS if name not in written and (out / name).exists()]:
        note(f"{listing(earlier)} in {out} came from an earlier fit.")


def _accuracy(model: Any, cohort: CohortData, options: Namespace) -> pd.DataFrame:
    folds = cross_validate(model, *cohort, options.folds, options.seed)
    means = folds[["rows", "events", "ibs", "concordance"]].astype(float).mean()
    tell(
        f"Cross-validated in {counted(len(folds), 'fold')}: IBS {means['ibs']:.4f}, "
        f"concordance {means['concordance']:.4f}"
    )
    return pd.DataFrame([*folds.to_dict("records"), {"fold": "mean", **means}])


def _plot(model: Any, out: Path, given: float | None) -> list[str]:
    from ltrcsim.plots.drawing import Drawing, render
    from ltrcsim.plots.hazard_ratios import draw_coefficients
    from ltrcsim.plots.tree import MOST_LEAVES, draw_tree

    if isinstance(model, CoxPH) and len(model.coef_) <= _MOST_TERMS_PLOTTED:
        name, arguments = "coefficients", (model.summary(),)
        drawing = Drawing(name, "Cox model", draw_coefficients, arguments)
    elif not isinstance(model, CoxPH) and model.tree_.n_leaves <= MOST_LEAVES:
        name, title = "tree", type(model).__name__
        drawing = Drawing(name, title, draw_tree, (model, title, given))
    else:
        note("The model is too large to plot: the limit is 100 leaves or terms.")
        return []
    render((out, drawing))
    return [f"{name}.pdf", f"{name}.png"]
