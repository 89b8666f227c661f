"""The tables of a study, in the layout that each experiment's config asks for."""

import itertools
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes, selection_tests
from ltrcsim.analysis.shifts import overview
from ltrcsim.report.labels import Labels
from ltrcsim.report.table import MARK, Mean, Table
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.estimands.estimand import Estimand
from ltrcsim.study.estimands.measures import COUNTS, MEASURES, SHARES
from ltrcsim.study.setting import Setting
from ltrcsim.support.words import listing, p_value_text

Cells = Mapping[tuple[Any, ...], str]
_MOST_COLUMNS = 12
_MARK_NOTE = "A star marks a bias, coverage or level over three Monte Carlo errors from nominal."


def number(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


def with_error(value: float, error: float) -> str:
    """Such as "0.152 (0.003)": down to the error's first digit, or its second after a 1."""
    if np.isnan(value):
        return "-"
    if not 0 < error < np.inf or error < 1e-12 * abs(value):
        return f"{value:.4g}" if error < np.inf else f"{value:.4g} (-)"
    place = int(np.floor(np.log10(error / 1.95)))
    if not -7 <= place <= 6:
        return f"{value:.{max(int(np.log10(abs(value) or error)) - place, 0)}e} ({error:.0e})"
    value, error = (round(x, -place) + 0.0 for x in (value, error))
    return f"{value:.{max(-place, 0)}f} ({error:.{max(-place, 0)}f})"


def share_with_error(share: float, error: float, trials: int, scale: int = 1) -> str:
    """A share of 0 or 1 is uncertain too, though the usual formula gives it no error."""
    if share in (0, 1):
        return f"{scale * share:g} ({'all' if share else 'none of'} {trials:,})"
    return with_error(scale * share, scale * error)


def _means(results: Results, frame: pd.DataFrame, is_rate: Any) -> list[str]:
    scale = np.where(is_rate, 100, 1)
    if results.manifest.layout.get("errors", True):
        is_share = frame["outcome"].isin(results.rate_outcomes)
        trials = frame["trials"] - frame["failed"]
        texts = map(with_error, frame["mean"] * scale, frame["mcse"] * scale)
        cells = zip(texts, is_share, frame["mean"], frame["mcse"], trials, strict=True)
        return [share_with_error(m, e, n, 100) if own else text for text, own, m, e, n in cells]
    return list(
        map(
            number,
            frame["mean"] * scale,
            np.broadcast_to(np.where(is_rate, ".1f", "#.4g"), len(frame)),
        )
    )


def _with_numbers(results: Results, summary: pd.DataFrame, texts: list[str]) -> list[str]:
    cells: list[str] = []
    for text, row in zip(texts, summary.to_dict("records"), strict=True):
        letters = results.letters.get(tuple(row[k] for k in (*results.axes, "outcome")), {})
        scale = 100 if row["outcome"] in results.rate_outcomes else 1
        cells.append(
            Mean.of(text, scale * row["mean"], scale * row["mcse"], letters.get(row["method"], ""))
        )
    return cells


def trials_in_words(results: Results) -> str:
    counts = (
        results.summary["trials"]
        if results.manifest.target_mcse
        else pd.Series([results.manifest.trials])
    )
    return " to ".join(dict.fromkeys(f"{count:,}" for count in (counts.min(), counts.max())))


def _over_trials(results: Results) -> str:
    errors = (
        ", with Monte Carlo errors in brackets"
        if results.manifest.layout.get("errors", True)
        else ""
    )
    return f"over {trials_in_words(results)} trials a setting{errors}."


def combinations(levels: Mapping[str, list[Any]], axes: list[str]) -> list[dict[str, Any]]:
    products = itertools.product(*(levels[axis] for axis in axes))
    return [dict(zip(axes, values, strict=True)) for values in products]


def all_levels(results: Results) -> dict[str, list[Any]]:
    methods = list(results.summary["method"].unique())
    return {**results.manifest.grid, "method": methods, "outcome": list(results.plain_outcomes)}


def summary_tables(
    results: Results, compared: pd.DataFrame, off: list[Departure]
) -> Iterator[Table]:
    """Axes that the layout leaves out make separate tables."""
    manifest, summary = results.manifest, results.summary
    levels, layout, labels = all_levels(results), manifest.layout["table"], Labels(manifest.labels)
    columns = layout.get("columns") or [
        axis for axis in ("outcome", "method") if axis not in layout.get("rows", [])
    ]
    rows = layout.get("rows") or [axis for axis in levels if axis not in columns]
    if not levels["outcome"]:
        return
    if not layout and len(levels["outcome"]) * len(levels["method"]) > _MOST_COLUMNS:
        columns = ["method"]  # and so a table for each outcome
    summary = summary[summary["outcome"].isin(levels["outcome"])]
    is_rate = summary["outcome"].isin(results.rate_outcomes)
    marked = {(*d.setting.values.values(), d.method, d.name) for d in off if d.measure is None}
    texts = _with_numbers(results, summary, _means(results, summary, is_rate))
    sources = {"ours": _marked(_cells(summary, list(levels), texts), marked)}
    if len(compared) and "outcome" in manifest.reference["values"]:
        texts = list(map(as_printed, compared["printed"], compared["is_rate"]))
        sources["paper"] = _cells(compared, list(levels), texts)
    notes = list(manifest.layout.get("notes", []))
    notes += [_MARK_NOTE] * bool(marked)
    for facet in combinations(levels, [axis for axis in levels if axis not in rows + columns]):
        is_plain = is_rate.all() and len(levels["outcome"]) == 1  # the title says what is counted
        title = {k: v for k, v in facet.items() if not (k == "outcome" and is_plain)}
        shown = [facet["outcome"]] if "outcome" in facet else levels["outcome"]
        are_rates = is_rate[summary["outcome"].isin(shown)]
        unit = _unit(are_rates)
        traits = (manifest.outcomes.get(name.partition(".")[0], {}) for name in shown)
        of_outcomes = dict.fromkeys(own["note"] for own in traits if "note" in own)
        yield Table(
            labels.titled(manifest.title, title),
            *_pivot(labels, levels, facet, rows, columns, sources),
            notes=[f"{unit} {_over_trials(results)}", *notes, *of_outcomes],
            notices=results.notices + results.warning_notices,
        )


def performance_tables(
    results: Results, compared: pd.DataFrame, off: list[Departure]
) -> Iterator[Table]:
    table, labels = results.performance, Labels(results.manifest.labels)
    for estimand in table["estimand"].unique() if len(table) else ():
        own = table[table["estimand"] == estimand]
        own = own[(own["measure"] != "missing") | own.query("measure == 'missing'")["value"].any()]
        measures = [name for name in ("truth", *MEASURES, *COUNTS) if name in set(own["measure"])]
        levels = {
            "measure": measures,
            **results.manifest.grid,
            "method": list(own["method"].unique()),
        }
        texts = [
            _measure_text(*row)
            for row in own[["measure", "value", "mcse", "trials"]].itertuples(index=False)
        ]
        marked = {
            (d.measure, *d.setting.values.values(), d.method)
            for d in off
            if d.measure and d.name == estimand
        }
        sources = {"ours": _marked(_cells(own, list(levels), texts), marked)}
        if "measure" in compared and len(theirs := compared[compared["estimand"] == estimand]):
            errors = theirs["published_mcse"].map(
                lambda error: "" if np.isnan(error) else f" ({error:g})"
            )
            sources["paper"] = _cells(theirs, list(levels), list(theirs["printed"] + errors))
        truths = truths_in_words(results.manifest, estimand)
        specs = [setting.estimands[estimand] for setting in results.manifest.settings]
        reference = labels.shown(
            "method", Estimand(results.manifest.settings[0], estimand).reference
        )
        at = listing(dict.fromkeys(f"{100 * spec.get('level', 0.95):g}%" for spec in specs))
        nulls = listing(dict.fromkeys(f"{spec.get('null_value', 0):g}" for spec in specs))
        against = "" if nulls == "0" else f" Power is against {nulls}."
        notes = [
            f"Measures {_over_trials(results)} The true value is {truths}.",
            *[f"{intervals_in_words(results, at)}{against} Shares run from 0 to 1."]
            * ("coverage" in measures),
            *[f"The precision gain is over {reference}."] * ("precision_gain" in measures),
            *[_MARK_NOTE] * bool(marked),
        ]
        title = f"{results.manifest.title}: {labels.shown('estimand', estimand)}"
        down, across = _performance_layout(results.manifest.layout["table"], list(levels))
        for facet in combinations(levels, [axis for axis in levels if axis not in down + across]):
            stubs, columns, rows = _pivot(labels, levels, facet, down, across, sources)
            rows = [row for row in rows if set(row[len(stubs) :]) != {"-"}]
            notices = results.notices + results.warning_notices
            yield Table(labels.titled(title, facet), stubs, columns, rows, notes, notices)


def _performance_layout(layout: dict[str, Any], axes: list[str]) -> tuple[list[str], list[str]]:
    """The rows and the columns. Measures stand where outcomes would, and else lead the rows."""
    rows, columns = (
        ["measure" if axis == "outcome" else axis for axis in layout.get(side, [])]
        for side in ("rows", "columns")
    )
    columns = columns or [axis for axis in ["method"] if axis not in rows]
    rows = rows or [axis for axis in axes if axis not in columns]
    return ["measure"] * ("measure" not in rows + columns) + rows, columns


def _measure_text(measure: str, value: float, error: float, trials: int) -> str:
    if measure in COUNTS:
        return f"{value:,.0f}"
    return share_with_error(value, error, trials) if measure in SHARES else with_error(value, error)


def _marked(cells: Cells, marked: set[Any]) -> Cells:
    return {key: text + MARK if key in marked else text for key, text in cells.items()}


def intervals_in_words(results: Results, level: str) -> str:
    has_own = results.summary["outcome"].str.endswith(".lower").any()
    return "Intervals are Wald's" + " or the method's own" * bool(has_own) + f", at {level}."


def truths_in_words(manifest: Manifest, estimand: str) -> str:
    truths = list(dict.fromkeys(_truth(setting, estimand) for setting in manifest.settings))
    return listing(truths) + ", by setting" * (len(truths) > 1)


def _truth(setting: Setting, estimand: str) -> str:
    if estimand not in setting.truths:
        method = Estimand(setting, estimand).truth_method
        return f"the same trial's estimate by {method}" if method else "not given"
    found = setting.found_truths.get(estimand)
    return with_error(found.value, found.error) if found else f"{setting.truths[estimand]:g}"


def as_printed(text: str, in_percent: bool) -> str:
    return f"{Decimal(text).scaleb(2):f}" if in_percent else text


def _cells(frame: pd.DataFrame, axes: list[str], texts: list[str]) -> Cells:
    return dict(zip(frame[axes].itertuples(index=False, name=None), texts, strict=True))


def _pivot(
    labels: Labels,
    levels: dict[str, list[Any]],
    facet: dict[str, Any],
    rows: list[str],
    columns: list[str],
    sources: dict[str, Cells],
) -> tuple[list[str], list[tuple[str, ...]], list[list[str]]]:
    across, several = combinations(levels, columns), len(sources) > 1
    body = [
        [labels.shown(*item) for item in row.items()]
        + ([source] if several else [])
        + [cells.get(tuple({**facet, **row, **c}[axis] for axis in levels), "-") for c in across]
        for row in combinations(levels, rows)
        for source, cells in sources.items()
    ]
    headings = [
        tuple(labels.shown(*item) for item in column.items()) or ("mean",) for column in across
    ]
    stubs = [*map(labels.axis, rows), *[""] * several]
    filled = [j for j in range(len(across)) if any(row[len(stubs) + j] != "-" for row in body)]
    shown = Table("", stubs, headings, body).with_columns(filled or range(len(across)))
    return stubs, shown.columns, shown.rows


def _unit(are_rates: pd.Series) -> str:
    if are_rates.all():
        return "Percentages"
    return "Means (rates in %)" if are_rates.any() else "Means"


def data_rate_table(results: Results) -> Table:
    rates, grid = results.data_rates, results.manifest.grid
    levels = {**grid, "outcome": list(rates["outcome"].unique())}
    across = [*(list(grid)[:1] if len(grid) > 2 else []), "outcome"]
    labels = Labels(results.manifest.labels)
    cells = _cells(rates, list(levels), _means(results, rates, True))
    has_states = bool(results.manifest.settings[0].generator.get("states"))
    return Table(
        f"{results.manifest.title}: the censoring and truncation that each setting had",
        *_pivot(
            labels, levels, {}, [axis for axis in grid if axis not in across], across, {"": cells}
        ),
        notes=[
            f"Percentages {_over_trials(results)}",
            "Censored is of the subjects kept, and truncated of those drawn.",
            *["A subject with any transition is not counted as censored."] * has_states,
        ],
        notices=results.notices,
    )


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
    return Table(title, list(map(labels.axis, stubs)), columns, rows, notices=results.notices)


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
    )


def analysis_tables(results: Results) -> Iterator[Table]:
    """The tables that an analysis returned as plain data."""
    for table in results.manifest.analyses.get("tables", []):
        columns = [tuple(map(str, np.atleast_1d(column))) for column in table["columns"]]
        rows = [list(map(str, row)) for row in table["rows"]]
        yield Table(table["title"], table.get("stubs", []), columns, rows, table.get("notes", []))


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
        counts = zip(shares["mean"], shares["trials"], strict=True)
        cells = _cells(
            shares, list(levels), [f"{share * fits:.0f}/{fits}" for share, fits in counts]
        )
        _, columns, rows = _pivot(labels, levels, {}, ["outcome"], ["method"], {"": cells})
        yield Table(
            f"Fits that split on each covariate: {cohort}",
            ["covariate"],
            columns,
            [[row[0].removeprefix("uses_"), *row[1:]] for row in rows],
            ["A method with randomness, such as folds, is refitted with a new seed each time."],
        )
