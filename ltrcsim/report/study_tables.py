"""The tables of a study, in the layout that each experiment's config asks for."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis import published
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes, selection_tests
from ltrcsim.analysis.sensitivity import overview
from ltrcsim.report.labels import shown, titled
from ltrcsim.report.table import Table

Cells = Mapping[tuple[Any, ...], str]


def number(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


def combinations(levels: Mapping[str, list[Any]], axes: list[str]) -> list[dict[str, Any]]:
    products = itertools.product(*(levels[axis] for axis in axes))
    return [dict(zip(axes, values, strict=True)) for values in products]


def all_levels(results: Results) -> dict[str, list[Any]]:
    first = results.manifest.settings[0]
    return {**results.manifest.grid, "method": [*first.methods], "outcome": [*first.outcomes]}


def summary_tables(results: Results) -> Iterator[Table]:
    """Axes that the layout leaves out make separate tables."""
    levels, layout = all_levels(results), results.manifest.layout["table"]
    columns = layout.get("columns") or [
        axis for axis in ("outcome", "method") if axis not in layout.get("rows", [])
    ]
    rows = layout.get("rows") or [axis for axis in levels if axis not in columns]
    summary, compared = results.summary, published.compare_rates(results)
    is_rate = summary["outcome"].isin(results.rate_outcomes)
    forms = zip(summary["mean"], is_rate, strict=True)
    texts = [number(100 * mean, ".1f") if rate else number(mean, "#.4g") for mean, rate in forms]
    sources = {"ours": _cells(summary, list(levels), texts)}
    if len(compared):
        texts = [f"{100 * rate:.1f}" for rate in compared["published"]]
        sources["paper"] = _cells(compared, list(levels), texts)
    unit = "Percentages" if is_rate.all() else "Means (rates in %)" if is_rate.any() else "Means"
    note = f"{unit} over {results.manifest.trials:,} trials a setting."
    if "recovered" in levels["outcome"] and "outcome" in columns:
        note += " A covariate's column counts any split on it, and tree the true structure."
    for facet in combinations(levels, [axis for axis in levels if axis not in rows + columns]):
        title = {k: v for k, v in facet.items() if (k, v) != ("outcome", "recovered")}
        yield Table(
            titled(results.manifest.title, title),
            *_pivot(levels, facet, rows, columns, sources),
            notes=[note],
            notices=results.notices,
        )


def _cells(frame: pd.DataFrame, axes: list[str], texts: list[str]) -> Cells:
    return dict(zip(frame[axes].itertuples(index=False, name=None), texts, strict=True))


def _pivot(
    levels: dict[str, list[Any]],
    facet: dict[str, Any],
    rows: list[str],
    columns: list[str],
    sources: dict[str, Cells],
) -> tuple[list[str], list[tuple[str, ...]], list[list[str]]]:
    across, several = combinations(levels, columns), len(sources) > 1
    body = [
        [shown(*item) for item in row.items()]
        + [source] * several
        + [cells.get(tuple({**facet, **row, **c}[axis] for axis in levels), "-") for c in across]
        for row in combinations(levels, rows)
        for source, cells in sources.items()
    ]
    headings = [tuple(shown(*item) for item in column.items()) or ("mean",) for column in across]
    return rows + [""] * several, headings, body


def data_rate_table(results: Results) -> Table:
    rates, grid = results.data_rates, results.manifest.grid
    levels = {**grid, "outcome": list(rates["outcome"].unique())}
    across: list[str] = [axis for axis in ("distribution", "outcome") if axis in levels]
    cells = _cells(rates, list(levels), [number(100 * mean, ".1f") for mean in rates["mean"]])
    return Table(
        f"{results.manifest.title}: the censoring and truncation that each setting had",
        *_pivot(levels, {}, [axis for axis in grid if axis not in across], across, {"": cells}),
        notes=["Percentages: censored of the subjects kept, and truncated of those drawn."],
        notices=results.notices,
    )


def selection_table(results: Results) -> Table:
    outcomes, stubs = selection_outcomes(results), [*results.axes, "method"]
    rows = [
        [shown(stub, test[stub]) for stub in stubs]
        + [str(test[outcome]) for outcome in outcomes]
        + [number(test["chi_squared"], ".1f"), _p_value(test["p"])]
        for test in selection_tests(results).to_dict("records")
    ]
    columns: list[tuple[str, ...]] = [
        (shown("outcome", name),) for name in (*outcomes, "chi-squared", "p")
    ]
    title = "How often each covariate is picked, tested against equal shares"
    return Table(title, stubs, columns, rows, notices=results.notices)


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p, ".3f")


def sensitivity_table(shifts: pd.DataFrame, notices: list[str]) -> Table:
    rows = [
        [row.choice, row.design, shown("method", row.method), str(row.settings)]
        + [number(100 * shift, "+.1f") for shift in (row.mean, row.lowest, row.highest)]
        + [str(row.clear)]
        for row in overview(shifts).itertuples()
    ]
    return Table(
        "How far recovery moves when one choice changes from what the authors ran",
        ["choice", "design", "method"],
        [(name,) for name in ("settings", "mean", "lowest", "highest", "beyond 3 SE")],
        rows,
        ["Shifts in percentage points, paired by trial. A changed rule sees the same data."],
        notices,
    )


def cox_tables(results: Results) -> Iterator[Table]:
    paper = published.published_cox().set_index(["table", "term", "quantity"])["published"]
    for name, fit in results.manifest.analyses["cox_tables"].items():
        rows = [
            [
                term["term"],
                *(f"{term['coef']:.6g}", paper.get((name, term["term"], "coef"), "-")),
                *(f"{term['se']:.6g}", paper.get((name, term["term"], "se"), "-")),
                *(f"{np.exp(term['coef']):.3f}", f"{term['z']:.2f}", _p_value(term["p"])),
            ]
            for term in fit["terms"]
        ]
        columns: list[tuple[str, ...]] = [*itertools.product(("coef", "se"), ("ours", "paper"))]
        columns += [("ours", heading) for heading in ("exp(coef)", "z", "p")]
        note = f"{fit['rows']:,} rows and {fit['events']:,} events, fitted by lifelines."
        yield Table(f"Cox model: {name}", ["term"], columns, rows, [note])
        if fit["schoenfeld"]:
            yield Table(
                f"Schoenfeld test of proportional hazards: {name}",
                ["covariate"],
                [("chi-squared",), ("df",), ("p",)],
                [
                    [
                        test["covariate"],
                        f"{test['chi_squared']:.3f}",
                        str(test["df"]),
                        _p_value(test["p"]),
                    ]
                    for test in fit["schoenfeld"]
                ],
            )


def covariate_use_tables(results: Results) -> Iterator[Table]:
    for cohort, shares in results.summary.groupby("cohort", sort=False):
        levels = {axis: list(shares[axis].unique()) for axis in ("outcome", "method")}
        counts = zip(shares["mean"], shares["trials"], strict=True)
        cells = _cells(
            shares, list(levels), [f"{share * fits:.0f}/{fits}" for share, fits in counts]
        )
        _, columns, rows = _pivot(levels, {}, ["outcome"], ["method"], {"": cells})
        yield Table(
            f"Fits that split on each covariate: {cohort}",
            ["covariate"],
            columns,
            [[row[0].removeprefix("uses_"), *row[1:]] for row in rows],
            ["LTRCART is refitted with new folds each time. LTRCIT has no randomness."],
        )
