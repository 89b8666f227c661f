"""The tables of a study's outcomes: each method's mean in each setting."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.directions import HIGHER, NEITHER, better
from ltrcsim.analysis.letters import letters_of_means
from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.report import notes
from ltrcsim.report.labels import Labels
from ltrcsim.report.numbers import Number, share_with_error, with_error, without_error
from ltrcsim.report.pivot import Cell, Levels, facets, naming, pivot, rows_and_columns
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec, study_title, usual_spec
from ltrcsim.support.words import joined

ALL_OUTCOMES = "results"  # the table's name, if the layout places the outcomes in it


def outcome_specs(results: Results) -> list[TableSpec]:
    """A table for each outcome, unless the layout sets them side by side."""
    layout = results.manifest.layout["table"]
    if not results.plain_outcomes:
        return []
    if "outcome" in [*layout.get("rows", []), *layout.get("columns", [])]:
        return [usual_spec(results.manifest, ALL_OUTCOMES, "outcomes")]
    names = dict.fromkeys(map(results.whole_outcome, results.plain_outcomes))
    return [usual_spec(results.manifest, name, "outcomes", outcome=name) for name in names]


def outcome_tables(
    results: Results, spec: TableSpec, compared: pd.DataFrame, off: list[Departure]
) -> Iterator[Table]:
    labels = spec.words(results.manifest)
    every_level = results.manifest.grid | {
        "method": list(results.summary["method"].unique()),
        "outcome": results.plain_outcomes,
    }
    levels = {axis: spec.chosen(axis, values) for axis, values in every_level.items()}
    rows, columns = with_parts_across(spec, levels)
    cells = _cells(results, spec, levels, compared, off)
    if "method" in rows + columns:
        _mark_the_best(results, spec, cells)
    for facet, shown in facets(cells, levels, rows + columns):
        outcomes = list(dict.fromkeys(cell.place["outcome"] for cell in shown))
        names = naming(spec, facet, levels, study_title(results.manifest), labels)
        yield replace(
            pivot(shown, levels, rows, columns, labels),
            **names,
            notes=_notes(results, spec, outcomes, shown, labels),
            key=_key(results, shown, labels),
            notices=results.caveats(notes.settings_of(results, shown)),
        )


def with_parts_across(spec: TableSpec, levels: Levels) -> tuple[list[str], list[str]]:
    """The rows and the columns. An outcome of several values, such as `selected`, has one table."""
    rows, columns = rows_and_columns(spec, levels)
    if spec.fixes("outcome") and len(levels["outcome"]) > 1 and "outcome" not in rows + columns:
        columns = ["outcome", *columns]
    return rows, columns


def mean_text(row: dict[str, Any], trials: int, is_rate: bool, spec: TableSpec) -> Number:
    """Of a row of a summary. A rate is in percent."""
    if is_rate and spec.errors:
        return share_with_error(row["mean"], row["mcse"], trials, 100, spec.decimals)
    if is_rate:
        return without_error(100 * row["mean"], 1 if spec.decimals is None else spec.decimals)
    if spec.errors:
        return with_error(row["mean"], row["mcse"], spec.decimals)
    return without_error(row["mean"], spec.decimals)


def _cells(
    results: Results, spec: TableSpec, levels: Levels, compared: pd.DataFrame, off: list[Departure]
) -> list[Cell]:
    starred = {(*d.setting.values.values(), d.method, d.name) for d in off if d.measure is None}
    published = {}
    if len(compared) and "outcome" in results.manifest.reference["values"] and not spec.is_users:
        for row in compared.to_dict("records"):
            printed = f"{Decimal(row['printed']).scaleb(2):f}" if row["is_rate"] else row["printed"]
            published[tuple(row[axis] for axis in levels)] = printed
    cells = []
    rows = results.summary.to_dict("records")
    counts = zip(results.trials_with_a_value, results.is_left_empty, strict=True)
    for row, (known, is_left_empty) in zip(rows, counts, strict=True):
        place = {axis: row[axis] for axis in levels}
        if is_left_empty or any(value not in levels[axis] for axis, value in place.items()):
            continue
        key = tuple(place.values())
        text = mean_text(row, known, row["outcome"] in results.rate_outcomes, spec)
        text.scale = row["outcome"]
        left_out = row["trials"] - known
        cell = Cell(place, text, row["mean"], published.get(key), row["trials"], left_out)
        if key in starred:
            cell.text = text.starred()
        cells.append(cell)
    return cells


def _mark_the_best(results: Results, spec: TableSpec, cells: list[Cell]) -> None:
    """Among the methods of this table, in each setting and outcome."""
    rivals: dict[tuple[Any, ...], dict[str, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    for cell in cells:
        outcome = cell.place["outcome"]
        if not np.isnan(cell.value):
            rivals[tuple(cell.place[axis] for axis in results.axes)][outcome].append(cell)
    for setting in results.manifest.settings:
        by_outcome = rivals.get(tuple(setting.values.values()), {})
        lettered = [name for name in by_outcome if name not in results.rate_outcomes]
        values = results.values(setting) if lettered and spec.letters else {}
        for outcome, group in by_outcome.items():
            side = better(results, outcome, setting)
            if side == NEITHER:
                continue
            higher = side == HIGHER
            if spec.bold:
                make_bold(group, [-cell.value if higher else cell.value for cell in group])
            if values and outcome in lettered:
                methods = [cell.place["method"] for cell in group]
                letters = letters_of_means({m: values[outcome][m] for m in methods}, higher)
                for cell, method in zip(group, methods, strict=True):
                    cell.text.letters = letters.get(method, "")


def make_bold(rivals: list[Cell], losses: list[float]) -> None:
    for cell, loss in zip(rivals, losses, strict=True):
        cell.text.is_best = len(rivals) > 1 and bool(np.isclose(loss, min(losses), 1e-12, 0))


def _notes(
    results: Results, spec: TableSpec, outcomes: list[str], cells: list[Cell], labels: Labels
) -> list[str]:
    are_rates = [outcome in results.rate_outcomes for outcome in outcomes]
    unit = "Means (rates in %)" if any(are_rates) else "Means"
    return [
        f"{'Percentages' if all(are_rates) else unit} {notes.over_trials(cells, spec.errors)}",
        *spec.notes,
        *notes.of_outcomes(results, outcomes),
        *notes.of_sizes(results, cells),
        *notes.of_stars(cells),
        *notes.of_trials_left_out(cells, labels),
        *notes.of_divergence(results, cells, labels),
    ]


def _key(results: Results, cells: list[Cell], labels: Labels) -> list[str]:
    key = []
    if lettered := [cell for cell in cells if cell.text.letters]:
        key.append(
            f"Letter a marks the {_best_in_words(results, lettered, labels)} in each setting. "
            "Two methods share a letter unless a paired t test favours the one with the better "
            "mean (at 5%, with Holm's adjustment)."
        )
    if bold := [cell for cell in cells if cell.text.is_best]:
        key.append(f"Bold type marks the {_best_in_words(results, bold, labels)} in each setting.")
    return key


def _best_in_words(results: Results, cells: list[Cell], labels: Labels) -> str:
    outcomes = dict.fromkeys(cell.place["outcome"] for cell in cells)
    sides = {name: "highest" if better(results, name) == HIGHER else "lowest" for name in outcomes}
    if len(set(sides.values())) == 1:
        return f"{next(iter(sides.values()))} mean"
    higher = [labels.shown("outcome", name) for name in sides if sides[name] == "highest"]
    return f"best mean (the highest for {joined(higher)}, and else the lowest)"
