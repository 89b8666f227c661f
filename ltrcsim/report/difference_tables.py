"""The tables of each method's paired differences from the reference."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ltrcsim.analysis.directions import better
from ltrcsim.analysis.results import SQUARED_ERROR, Results
from ltrcsim.report import notes
from ltrcsim.report.labels import Labels
from ltrcsim.report.numbers import ABSENT, Number, number, with_interval
from ltrcsim.report.outcome_tables import with_parts_across
from ltrcsim.report.pivot import Cell, facets, naming, pivot
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec, study_title, usual_spec
from ltrcsim.support.words import joined

_QUANTITY = "/quantity"  # no axis of a grid can have this name
_DIFFERENCE, _INTERVAL, _WINS = "difference", "95% interval", "wins (%)"


def difference_specs(results: Results, differences: pd.DataFrame) -> list[TableSpec]:
    """A table for each outcome, whatever the layout of the means."""
    specs = []
    for name in dict.fromkeys(map(results.whole_outcome, differences["outcome"].unique())):
        spec = usual_spec(results.manifest, f"differences-{name}", "differences", outcome=name)
        rows = _without_outcome(spec.rows)
        specs.append(replace(spec, rows=rows, columns=_without_outcome(spec.columns)))
    return specs


def _without_outcome(axes: list[str]) -> list[str]:
    return [axis for axis in axes if axis != "outcome"]


def difference_tables(
    results: Results, spec: TableSpec, differences: pd.DataFrame
) -> Iterator[Table]:
    labels = spec.words(results.manifest)
    every_level = results.manifest.grid | {
        "method": list(results.summary["method"].unique()),
        "outcome": list(differences["outcome"].unique()),
    }
    if "estimand" in spec.where:
        estimands = spec.chosen("estimand", list(results.manifest.settings[0].estimands))
        names = [estimand + SQUARED_ERROR for estimand in estimands]
        spec = replace(spec, where=spec.where | {"outcome": names})
    levels = {axis: spec.chosen(axis, values) for axis, values in every_level.items()}
    rows, columns = with_parts_across(spec, levels)
    cells = [
        cell
        for row in differences.to_dict("records")
        if all(row[axis] in values for axis, values in levels.items())
        for cell in _cells(results, spec, row)
    ]
    levels[_QUANTITY] = [_DIFFERENCE, _INTERVAL, _WINS]
    columns = [*columns, _QUANTITY]
    reference = labels.shown("method", results.manifest.layout.get("reference"))
    title = f"{study_title(results.manifest)}, paired differences from {reference}"
    for facet, shown in facets(cells, levels, rows + columns):
        yield replace(
            pivot(shown, levels, rows, columns, labels),
            **naming(spec, facet, levels, title, labels),
            notes=_notes(results, spec, shown, reference, labels),
            notices=results.caveats(notes.settings_of(results, shown)),
        )


def _cells(results: Results, spec: TableSpec, row: dict[str, Any]) -> Iterator[Cell]:
    place = {axis: row[axis] for axis in (*results.axes, "method", "outcome")}
    scale = 100 if row["outcome"] in results.rate_outcomes else 1
    ends = scale * row["lower"], scale * row["upper"]
    difference, interval = with_interval(scale * row["difference"], *ends, spec.decimals)
    difference.scale = interval.scale = row["outcome"]
    trials = results.stored_trials[(*(row[axis] for axis in results.axes), row["method"])]
    left_out = trials - row["pairs"]
    yield Cell(place | {_QUANTITY: _DIFFERENCE}, difference, trials=trials, left_out=left_out)
    yield Cell(place | {_QUANTITY: _INTERVAL}, interval)
    yield Cell(place | {_QUANTITY: _WINS}, Number(number(100 * row["wins"], ".1f")))


def _notes(
    results: Results, spec: TableSpec, cells: list[Cell], reference: str, labels: Labels
) -> list[str]:
    outcomes = list(dict.fromkeys(cell.place["outcome"] for cell in cells))
    what = joined(labels.shown("outcome", name) for name in outcomes)
    sentences = [
        f"Each method less {reference} on the same data, in the {what}, "
        f"{notes.over_trials(cells, False)} The interval is the Monte Carlo interval of the mean "
        "difference."
    ]
    wins = [cell for cell in cells if cell.place[_QUANTITY] == _WINS]
    if won := [cell.place["outcome"] for cell in wins if cell.text != ABSENT]:
        sides = {labels.shown("outcome", name): better(results, name) for name in won}
        if len(set(sides.values())) == 1:
            winning = f"its value is {next(iter(sides.values()))}"
        else:
            winning = ", or ".join(f"its {name} is {side}" for name, side in sides.items())
        sentences.append(f"A method wins a trial if {winning}, and a tie is no win.")
    if results.rate_outcomes & set(outcomes):
        sentences.append("Differences of rates are in percentage points.")
    sentences += [*spec.notes, *notes.of_outcomes(results, outcomes)]
    sentences += notes.of_sizes(results, cells)
    short = [cell for cell in cells if cell.left_out]
    if short:
        worst = max(short, key=lambda cell: cell.left_out / cell.trials)
        sentences.append(
            f"A trial is left out if either method failed or gave no result, which is so of at "
            f"most {worst.left_out:,} of a cell's {worst.trials:,} trials."
        )
    return [*sentences, *notes.of_divergence(results, _with_every_fit(results, cells), labels)]


def _with_every_fit(results: Results, cells: list[Cell]) -> Iterator[Cell]:
    """The cells that include fits that diverged, each for its method and for the reference."""
    estimands = results.manifest.settings[0].estimands
    for cell in cells:
        keys = estimands.get(cell.place["outcome"].removesuffix(SQUARED_ERROR), {})
        if keys.get("diverged") != "missing":
            yield cell
            yield replace(cell, place=cell.place | {"method": results.manifest.layout["reference"]})
