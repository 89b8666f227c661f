"""The tables of a study's estimands: each method's performance measures in each setting."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.report import notes
from ltrcsim.report.labels import Labels
from ltrcsim.report.numbers import Number, share_with_error, with_error, without_error
from ltrcsim.report.outcome_tables import make_bold
from ltrcsim.report.pivot import Cell, Levels, facets, naming, pivot, rows_and_columns
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec, study_title, usual_spec
from ltrcsim.study.estimands.estimand import Estimand
from ltrcsim.study.estimands.measures import COUNTS, MEASURES, SHARES
from ltrcsim.support.words import listing

MAIN_MEASURES = ("bias", "empirical_se", "rmse", "model_se", "coverage")
# Those for which the value nearest to 0 is the best.
_LOSSES = ("bias", "relative_bias", "median_bias", "empirical_se", "mse", "rmse", "model_se_error")


def measure_specs(results: Results) -> dict[str, TableSpec]:
    """By estimand."""
    estimands = results.performance["estimand"].unique() if len(results.performance) else ()
    return {
        name: usual_spec(results.manifest, f"measures-{name}", "measures", estimand=name)
        for name in estimands
    }


def measures_shown(
    results: Results, spec: TableSpec, estimand: str, off: list[Departure]
) -> list[str]:
    """The user's choice. Or else the main ones, and any that are published or that are off."""
    table = results.performance
    present = set(table["measure"][table["estimand"] == estimand])
    if spec.measures:
        return [measure for measure in dict.fromkeys(spec.measures) if measure in present]
    wanted = {*MAIN_MEASURES, *(d.measure for d in off if d.name == estimand)}
    wanted |= set(results.manifest.reference.get("values", {}).get("measure", ()))
    if "bias" not in present:
        wanted.add("mean")
    keys = results.manifest.settings[0].estimands[estimand]
    if results.manifest.target_power or "null_value" in keys:
        wanted.add("power")
    return [measure for measure in ("truth", *MEASURES) if measure in wanted & present]


def measure_tables(
    results: Results, spec: TableSpec, compared: pd.DataFrame, off: list[Departure]
) -> Iterator[Table]:
    labels = spec.words(results.manifest)
    estimands = spec.chosen("estimand", list(measure_specs(results)))
    methods = list(results.summary["method"].unique())
    for estimand in estimands:
        levels = {
            "estimand": estimands,
            "measure": measures_shown(results, spec, estimand, off),
            **{axis: spec.chosen(axis, values) for axis, values in results.manifest.grid.items()},
            "method": spec.chosen("method", methods),
        }
        rows, columns = _rows_and_columns(spec, levels)
        cells = _cells(results, spec, estimand, levels, compared, off)
        if spec.bold and "method" in rows + columns:
            _mark_the_best(cells)
        title = f"{study_title(results.manifest)}: {labels.shown('estimand', estimand)}"
        for facet, shown in facets(cells, levels, rows + columns):
            yield replace(
                pivot(shown, levels, rows, columns, labels),
                **naming(spec, facet, levels, title, labels),
                notes=_notes(results, spec, estimand, shown, labels),
                key=_key(shown),
                notices=results.caveats(notes.settings_of(results, shown)),
            )


def _rows_and_columns(spec: TableSpec, levels: Levels) -> tuple[list[str], list[str]]:
    """Measures stand where outcomes would, and else lead the rows."""
    axes = [axis for axis in levels if axis != "measure"]
    rows, columns = (
        ["measure" if axis == "outcome" else axis for axis in side]
        for side in rows_and_columns(spec, axes)
    )
    return rows if "measure" in rows + columns else ["measure", *rows], columns


def _cells(
    results: Results,
    spec: TableSpec,
    estimand: str,
    levels: Levels,
    compared: pd.DataFrame,
    off: list[Departure],
) -> list[Cell]:
    starred = {(d.name, d.measure, *d.setting.values.values(), d.method) for d in off}
    starred |= {(name, "relative_bias", *rest) for name, kind, *rest in starred if kind == "bias"}
    published = {}
    for row in compared.to_dict("records") if "measure" in compared and not spec.is_users else ():
        error = "" if np.isnan(row["published_mcse"]) else f" ({row['published_mcse']:g})"
        published[tuple(row[axis] for axis in levels)] = row["printed"] + error
    rows = results.performance[results.performance["estimand"] == estimand].to_dict("records")
    by_key = {tuple(row[axis] for axis in levels): row for row in rows}
    cells = []
    for (_, name, *setting_and_method), counted in by_key.items():
        if name != "missing":  # which every method has in every setting, with all of its trials
            continue
        for measure in levels["measure"]:
            key = (estimand, measure, *setting_and_method)
            place = dict(zip(levels, key, strict=True))
            if any(value not in levels[axis] for axis, value in place.items()):
                continue
            trials = results.stored_trials[tuple(setting_and_method)]
            # Too few estimates for any measure leave an empty cell, and a note that says why.
            absent = {"value": np.nan, "mcse": np.nan, "trials": counted["trials"]}
            row = by_key.get(key, absent)
            text = _text(measure, row, spec)
            text.scale = measure
            left_out = 0 if measure in ("truth", *COUNTS) else max(trials - row["trials"], 0)
            shown = text.starred() if key in starred else text
            cells.append(Cell(place, shown, row["value"], published.get(key), trials, left_out))
    return cells


def _text(measure: str, row: dict[str, Any], spec: TableSpec) -> Number:
    if measure in COUNTS and not np.isnan(row["value"]):
        return Number(f"{row['value']:,.0f}")
    if measure in SHARES and spec.errors:
        return share_with_error(row["value"], row["mcse"], row["trials"], 1, spec.decimals)
    if measure in SHARES:
        return without_error(row["value"], 3 if spec.decimals is None else spec.decimals)
    if spec.errors:
        return with_error(row["value"], row["mcse"], spec.decimals)
    return without_error(row["value"], spec.decimals)


def _mark_the_best(cells: list[Cell]) -> None:
    rivals = defaultdict(list)
    for cell in cells:
        if cell.place["measure"] in _LOSSES and not np.isnan(cell.value):
            rivals[tuple(v for axis, v in cell.place.items() if axis != "method")].append(cell)
    for group in rivals.values():
        make_bold(group, [abs(cell.value) for cell in group])


def _key(cells: list[Cell]) -> list[str]:
    if not any(cell.text.is_best for cell in cells):
        return []
    return ["Bold type marks the smallest bias, spread or error in each setting."]


def _notes(
    results: Results, spec: TableSpec, estimand: str, cells: list[Cell], labels: Labels
) -> list[str]:
    settings = notes.settings_of(results, cells)
    estimands = [Estimand(setting, estimand) for setting in settings]
    measures = {cell.place["measure"] for cell in cells}
    truths = notes.truths_in_words(results.manifest, estimand, settings)
    of = f"for “{labels.shown('estimand', estimand)}”, " if spec.caption else ""
    sentences = [
        f"Measures {of}{notes.over_trials(cells, spec.errors)} The true value is {truths}."
    ]
    if measures & set(SHARES):
        levels = listing(dict.fromkeys(f"{100 * each.level:g}%" for each in estimands))
        sentences.append(f"{notes.intervals_in_words(results, levels)} Shares run from 0 to 1.")
    if "power" in measures:
        nulls = listing(dict.fromkeys(f"{each.null_value:g}" for each in estimands))
        sentences.append(f"Power is against {nulls}.")
    if "relative_bias" in measures:
        sentences.append("The relative bias is the bias over the true value.")
    if "precision_gain" in measures:
        reference = labels.shown("method", estimands[0].reference)
        sentences.append(f"The precision gain is over {reference}.")
    sentences += [*spec.notes, *notes.of_stars(cells)]
    sentences += notes.of_trials_left_out(cells, labels, estimands[0].truth_method)
    if estimands[0].spec.get("diverged") == "missing":
        return [*sentences, "A fit that did not converge counts as giving no result."]
    return [*sentences, *notes.of_divergence(results, cells, labels)]
