"""The smaller tables: diagnostics, the selection test, shifts, and those of an analysis."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes, selection_tests
from ltrcsim.analysis.shifts import overview
from ltrcsim.report.labels import Labels, file_stem
from ltrcsim.report.numbers import Number, number
from ltrcsim.report.pivot import Cell, pivot
from ltrcsim.report.table import Table
from ltrcsim.study.config.layout import SELECTION
from ltrcsim.support.words import listing, p_value_text


def trouble_table(results: Results) -> Table | None:
    """Each cell in which some fit failed or gave a warning."""
    labels, fits, stubs = Labels(results.manifest.labels), results.fits, [*results.axes, "method"]
    rows = [
        [labels.shown(stub, fit[stub]) for stub in stubs]
        + [f"{fit[count]:,}" for count in ("trials", "failed", "fits_warned")]
        + [listing(f"{kind} {count:,}" for kind, count in fit["kinds of warning"].items())]
        for fit in fits[fits["failed"] + fits["fits_warned"] > 0].to_dict("records")
    ]
    columns: list[tuple[str, ...]] = [("fits",), ("failed",), ("warned",), ("warnings",)]
    title = f"{results.manifest.title}: failures and warnings"
    note = "The command status shows an example of each."
    return Table(title, list(map(labels.axis, stubs)), columns, rows, [note]) if rows else None


def cost_table(results: Results) -> Table:
    labels, rows = Labels(results.manifest.labels), []
    for method, own in results.fits.groupby("method", sort=False):
        each = 1000 * own["fit_seconds"]
        total = (own["fit_seconds"] * own["trials"]).sum(min_count=1)
        times = [number(time, ".3g") for time in (each.mean(), each.min(), each.max())]
        rows.append([labels.shown("method", method), *times, number(total, ",.1f")])
    columns: list[tuple[str, ...]] = [
        ("ms a fit", "mean"),
        ("ms a fit", "fastest setting"),
        ("ms a fit", "slowest setting"),
        ("seconds", "in all"),
    ]
    return Table(
        "The cost of each method", ["method"], columns, rows, ["Fitting only, on one core."]
    )


def selection_table(results: Results) -> Table:
    outcomes, stubs = selection_outcomes(results), [*results.axes, "method"]
    labels = Labels(results.manifest.labels)
    rows = [
        [labels.shown(stub, test[stub]) for stub in stubs]
        + [str(test[outcome]) for outcome in outcomes]
        + [number(test["chi_squared"], ".1f"), p_value_text(test["p"])]
        for test in selection_tests(results).to_dict("records")
    ]
    columns: list[tuple[str, ...]] = [
        (labels.shown("outcome", name),) for name in (*outcomes, "chi-squared", "p")
    ]
    title = "How often each covariate is picked, tested against equal shares"
    return Table(
        title, list(map(labels.axis, stubs)), columns, rows, [], results.caveats(), SELECTION
    )


def shift_table(
    title: str, shifts: pd.DataFrame, labels: Labels, is_rate: bool, notices: list[str]
) -> Table:
    scale, form, unit = (100, "+.1f", " in percentage points") if is_rate else (1, "+.3g", "")
    rows = [
        [row.choice, row.design, labels.shown("method", row.method), str(row.settings)]
        + [number(scale * shift, form) for shift in (row.mean, row.lowest, row.highest)]
        + [str(row.clear)]
        for row in overview(shifts).itertuples()
    ]
    return Table(
        title,
        ["choice", "design", "method"],
        [(name,) for name in ("settings", "mean", "lowest", "highest", "beyond 3 SE")],
        rows,
        [f"Shifts{unit}, paired by trial. A changed rule sees the same data."],
        notices,
        "shifts",
    )


def analysis_tables(results: Results) -> Iterator[Table]:
    """The tables that an analysis returned as plain data."""
    for table in results.manifest.analyses.get("tables", []):
        columns = [tuple(map(str, np.atleast_1d(column))) for column in table["columns"]]
        rows = [list(map(str, row)) for row in table["rows"]]
        yield Table(
            table["title"],
            table.get("stubs", []),
            columns,
            rows,
            table.get("notes", []),
            results.stale.sentences,
            name=file_stem(str(table.get("name") or re.sub(r"\W+", "_", table["title"].lower()))),
            blocks=table.get("blocks", False),
        )


def exact_values_table(values: pd.DataFrame) -> Table:
    first = values.columns.get_loc("published")
    rows = [
        [
            *row[: first + 1],
            *(f"{value:.7g}" for value in row[first + 1 : -1]),
            "yes" if row[-1] else "no",
        ]
        for row in values.itertuples(index=False, name=None)
    ]
    columns: list[tuple[str, ...]] = [(str(name),) for name in values.columns[first:]]
    return Table("Each published value beside ours", list(values.columns[:first]), columns, rows)


def covariate_use_tables(results: Results) -> Iterator[Table]:
    labels = Labels(results.manifest.labels)
    for cohort, shares in results.summary.groupby("cohort", sort=False):
        levels = {axis: list(shares[axis].unique()) for axis in ("outcome", "method")}
        cells = [
            Cell(row, Number(f"{row['mean'] * row['trials']:.0f}/{row['trials']}"))
            for row in shares.to_dict("records")
        ]
        table = pivot(cells, levels, ["outcome"], ["method"], labels)
        yield Table(
            f"Fits that split on each covariate: {cohort}",
            ["covariate"],
            table.columns,
            [[row[0].removeprefix("uses_"), *row[1:]] for row in table.rows],
            ["A method with randomness, such as folds, is refitted with a new seed each time."],
            name=file_stem(f"splits-{cohort}"),
        )
