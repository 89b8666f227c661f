"""Figures of a study's measures: each with its error, in nested loops, and as zip plots."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.analysis.off_nominal import departures
from ltrcsim.analysis.results import Results
from ltrcsim.plots.diagram import text_width, wrapped
from ltrcsim.plots.drawing import Drawing
from ltrcsim.plots.look import Look, Page, characters
from ltrcsim.plots.style import BLUE, FONT_SIZE, GREY, VERMILION, add_key, add_panels, most_columns
from ltrcsim.report.labels import Labels, file_stem
from ltrcsim.report.looks import look_for, methods_shown
from ltrcsim.report.measure_tables import measure_specs, measures_shown
from ltrcsim.store.precision import by_trial
from ltrcsim.study.estimands.estimand import Estimand
from ltrcsim.study.estimands.measures import MEASURES, SHARES

_Z = 1.959963984540054
_IN_LOOPS = ("bias", "empirical_se", "coverage")
_SETTINGS_A_PAGE, _ZIP_ROWS, _MOST_PAGES, _MOST_INTERVALS = 8, 4, 6, 400
_PANELS_ON_A_PAGE, _AROUND_A_PANEL = 7.8, 0.7  # inches of height


def performance_drawings(results: Results) -> Iterator[Drawing]:
    labels = Labels(results.manifest.labels)
    off = departures(results)
    # With few settings, the measures' own figure and the tables already show them all at once.
    has_loops = len(results.manifest.settings) > _SETTINGS_A_PAGE
    for estimand, spec in measure_specs(results).items():
        table = results.performance
        rows = table[(table["estimand"] == estimand) & table["measure"].isin(MEASURES)]
        if rows.empty:
            continue
        rows = _by_position(results, rows)
        levels = np.array([Estimand(each, estimand).level for each in results.manifest.settings])
        rows["nominal"] = _nominal(rows["measure"], levels[rows["setting"].to_numpy(int)])
        chosen = rows[rows["measure"].isin(measures_shown(results, spec, estimand, off))]
        yield from _measure_drawings(results, estimand, chosen)
        if has_loops:
            measures = _IN_LOOPS if "bias" in set(rows["measure"]) else ("mean", "empirical_se")
            title = labels.shown("estimand", estimand)
            yield from _loop_drawings(
                results, estimand, title, rows[rows["measure"].isin(measures)]
            )
        yield from _zip_drawings(results, estimand, rows, levels)
    if not (has_loops and results.manifest.layout.get("errors", True)):
        return
    for outcome in results.plain_outcomes:
        rows = _by_position(results, results.summary[results.summary["outcome"] == outcome])
        if rows["mean"].nunique() > 1 and not results.describes_a_search(outcome):
            title = labels.shown("outcome", outcome)
            rows = rows.assign(value=rows["mean"], measure=f"mean {title}", nominal=np.nan)
            yield from _loop_drawings(results, outcome, title, rows)


def _by_position(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """With the column `setting`, counted from 0, in place of the axes."""
    position = {values: k for k, values in enumerate(results.setting_at)}
    places = [tuple(row[axis] for axis in results.axes) for row in rows.to_dict("records")]
    return rows.drop(columns=results.axes).assign(setting=[position[place] for place in places])


def _varying_values(results: Results) -> list[dict[str, Any]]:
    """Of each setting."""
    axes = [axis for axis, values in results.manifest.grid.items() if len(values) > 1]
    return [{axis: each.values[axis] for axis in axes} for each in results.manifest.settings]


def _of_chosen_methods(rows: pd.DataFrame, look: Look) -> pd.DataFrame:
    return rows[rows["method"].isin(methods_shown(look, list(rows["method"].unique())))]


def _measure_drawings(results: Results, estimand: str, rows: pd.DataFrame) -> Iterator[Drawing]:
    """On as many pages as the settings need. A grid that would take many gets none."""
    labels = Labels(results.manifest.labels)
    look = look_for(results.manifest, file_stem(f"measures-{estimand}"))
    rows = _of_chosen_methods(rows, look)
    if rows.empty:
        return
    names = list(map(labels.setting, _varying_values(results)))
    _, columns, a_setting = _measures_layout(Page(look), names, rows["method"].nunique())
    a_panel = _PANELS_ON_A_PAGE / -(-rows["measure"].nunique() // columns)
    size = int(np.clip((a_panel - _AROUND_A_PANEL) // a_setting, 1, _SETTINGS_A_PAGE))
    if len(names) > size * _MOST_PAGES:
        return
    title = f"{labels.shown('estimand', estimand)}: each measure with its 95% Monte Carlo interval"
    for page, first in enumerate(range(0, len(names), size), 1):
        shown = dict(enumerate(names[first : first + size], first))
        on_the_page = rows[rows["setting"].isin(shown)]
        if len(on_the_page):
            name = file_stem(f"measures-{estimand}", {"page": page} if len(names) > size else {})
            yield Drawing(name, title, draw_measures, (on_the_page, shown, labels))


def _loop_drawings(
    results: Results, name: str, title: str, rows: pd.DataFrame
) -> Iterator[Drawing]:
    name = file_stem(f"loops-{name}")
    rows = _of_chosen_methods(rows, look_for(results.manifest, name))
    if len(rows):
        arguments = rows, _varying_values(results), Labels(results.manifest.labels)
        yield Drawing(name, f"{title} across the grid", draw_loops, arguments)


def _zip_drawings(
    results: Results, estimand: str, rows: pd.DataFrame, levels: np.ndarray
) -> Iterator[Drawing]:
    """Of as many settings as fit a page: those whose coverage is furthest from nominal."""
    labels = Labels(results.manifest.labels)
    name = file_stem(f"zip-{estimand}")
    look = look_for(results.manifest, name)
    coverage = _of_chosen_methods(rows[rows["measure"] == "coverage"], look)
    if coverage.empty:
        return
    methods = set(coverage["method"])
    rows_a_setting = -(-len(methods) // _zip_columns(Page(look), len(methods)))
    gaps = (coverage["value"] - coverage["nominal"]).abs().groupby(coverage["setting"]).max()
    worst = sorted(gaps.nlargest(max(_ZIP_ROWS // rows_a_setting, 1)).index)
    names = list(map(labels.setting, _varying_values(results)))
    zips = {}
    for position in worst:
        intervals = _intervals(results, position, estimand)
        if kept := {method: each for method, each in intervals.items() if method in methods}:
            zips[names[position]] = kept
    title = f"{labels.shown('estimand', estimand)}: {_percent(levels)} intervals"
    if len(worst) < len(gaps):
        title += ", where coverage is furthest from nominal"
    if zips:
        yield Drawing(name, title, draw_zips, (zips, labels, levels[worst]))


def _zip_columns(figure: Figure, n_methods: int) -> int:
    return min(n_methods, most_columns(figure, beside=0.8, panel=1.0))


def _measures_layout(
    figure: Figure, settings: Iterable[str], n_methods: int
) -> tuple[list[str], int, float]:
    """The settings' names in lines, the panels in a row, and the inches that a setting takes."""
    names = [_in_lines(name, characters(figure, 38)) for name in settings]
    beside = text_width(max("\n".join(names).split("\n"), key=len)) + 0.1
    columns = min(most_columns(figure, beside, panel=1.1), 3)
    lines = max(len(name.splitlines()) for name in names)
    return names, columns, max(0.1 * (n_methods + 1), 0.13 * lines + 0.04)


def _nominal(measures: pd.Series, levels: np.ndarray) -> np.ndarray:
    """Where a valid method should be; NaN for a measure that has no such value."""
    is_zero = measures.isin(
        ["bias", "relative_bias", "median_bias", "model_se_error", "precision_gain"]
    )
    return np.select([is_zero, measures.str.endswith("coverage")], [0, levels], np.nan)


def _nominal_of(rows: pd.DataFrame, measure: str) -> np.ndarray:
    return rows.loc[rows["measure"] == measure, "nominal"].dropna().unique()


def _percent(levels: np.ndarray) -> str:
    return " and ".join(f"{100 * level:g}%" for level in np.unique(levels))


def _intervals(results: Results, position: int, estimand: str) -> dict[str, np.ndarray]:
    """By method, rows of centile, estimate - truth and half width; and then the coverage."""
    setting, found = results.manifest.settings[position], {}
    own = Estimand(setting, estimand)
    by_method, truth = own.against_truth(by_trial(results.records(setting)))
    for method, (estimate, _, lower, upper) in by_method.items():
        if (kept := np.isfinite(estimate + truth + upper) & (lower < upper)).any():
            error, half = ((lower + upper) / 2 - truth)[kept], (upper - lower)[kept] / 2
            ranks = (
                np.linspace(0, len(error) - 1, min(len(error), _MOST_INTERVALS)).round().astype(int)
            )
            chosen = np.argsort(np.abs(error) / half)[ranks]
            coverage = np.full(len(ranks), np.mean(np.abs(error) <= half))
            found[method] = np.array(
                [100 * (ranks + 0.5) / len(error), error[chosen], half[chosen], coverage]
            )
    return found


def _in_lines(setting: str, width: int) -> str:
    """A setting's name, broken between its axes where it can be."""
    parts = [p.replace(" ", "\xa0") if len(p) < width else p for p in setting.split(", ")]
    return wrapped(", ".join(parts), width, 5).replace("\xa0", " ") if setting else ""


def draw_measures(
    figure: Figure, rows: pd.DataFrame, settings: dict[int, str], labels: Labels
) -> None:
    measures = [m for m in MEASURES if m in set(rows["measure"])]
    n_methods = rows["method"].nunique()
    names, columns, a_setting = _measures_layout(figure, settings.values(), n_methods)
    height = _AROUND_A_PANEL + a_setting * len(settings)
    panels = add_panels(figure, len(measures), columns, height, least_width=1)
    for position, (axes, measure) in enumerate(zip(panels, measures, strict=True)):
        for k, (method, look) in enumerate(labels.looks(rows["method"]).items()):
            own = rows[(rows["measure"] == measure) & (rows["method"] == method)]
            y = own["setting"] + 0.7 * ((k + 0.5) / n_methods - 0.5)
            reach = _reach(own, measure in SHARES)
            axes.errorbar(own["value"], y, xerr=reach, fmt="o", ms=2.5, lw=0.9, **look)
        for nominal in _nominal_of(rows, measure):
            axes.axvline(nominal, color=GREY, lw=0.7, ls="--", zorder=0)
        axes.set_yticks(list(settings), names)
        axes.set(
            title=wrapped(labels.shown("measure", measure), 18, 2),
            ylim=(max(settings) + 0.5, min(settings) - 0.5),
        )
        axes.tick_params(labelleft=position % columns == 0)
        axes.locator_params("x", nbins=3)
    add_key(figure, panels[0])


def _reach(rows: pd.DataFrame, are_shares: bool) -> np.ndarray:
    """How far each interval goes below and above its value."""
    values = rows["value"]
    margin = _Z * rows["mcse"].fillna(0)
    if not are_shares:
        return np.array([margin, margin])
    # A share of 0 or 1 has no Monte Carlo error, and so gets its exact binomial limit.
    margin = margin.where(margin > 0, 1 - 0.025 ** (1 / rows["trials"]))
    return np.array([np.minimum(margin, values), np.minimum(margin, 1 - values)])


def draw_loops(
    figure: Figure, rows: pd.DataFrame, settings: list[dict[str, Any]], labels: Labels
) -> None:
    """Rücker and Schwarzer's nested-loop plot: the settings in a row, with their axes below."""
    measures, edges = list(rows["measure"].unique()), np.arange(len(settings) + 1)
    *panels, key = add_panels(figure, len(measures) + 1, 1, 1.5)
    for axes, measure in zip(panels, measures, strict=True):
        for method, look in labels.looks(rows["method"]).items():
            own = rows[(rows["measure"] == measure) & (rows["method"] == method)]
            own = own.set_index("setting").reindex(edges[:-1])
            axes.stairs(own["value"], edges, baseline=None, lw=1.1, **look)
            low, high = (own["value"] + sign * _Z * own["mcse"] for sign in (-1, 1))
            if measure in SHARES:
                low, high = low.clip(0, 1), high.clip(0, 1)
            axes.bar(
                edges[:-1], high - low, 1, low, align="edge", color=look["color"], alpha=0.2, lw=0
            )
        for nominal in _nominal_of(rows, measure):
            axes.axhline(nominal, color=GREY, lw=0.7, ls="--", zorder=0)
        axes.use_sticky_edges = False
        axes.set(xlim=(0, len(settings)), xticks=[], ylabel=labels.shown("measure", measure))
    for k, axis in enumerate(settings[0]):
        levels = list(dict.fromkeys(setting[axis] for setting in settings))
        steps = np.array([levels.index(setting[axis]) for setting in settings]) / (len(levels) - 1)
        key.stairs(-k + 0.4 * steps, edges, baseline=None, color=GREY)
        text = f"{labels.axis(axis)}: {', '.join(labels.shown(axis, level) for level in levels)}"
        key.text(0, -k + 0.48, wrapped(text, characters(figure, 120), 1), size=FONT_SIZE - 1)
    key.set(xlim=(0, len(settings)), ylim=(0.9 - len(settings[0]), 0.9), xticks=[], yticks=[])
    key.set_xlabel("settings, in nested loops; the shading is the 95% Monte Carlo interval")
    key.spines[:].set_visible(False)
    add_key(figure, panels[0])


def draw_zips(
    figure: Figure, zips: dict[str, dict[str, np.ndarray]], labels: Labels, levels: np.ndarray
) -> None:
    """If coverage is nominal, the colour changes at the line."""
    methods = list(dict.fromkeys(method for by_method in zips.values() for method in by_method))
    columns = _zip_columns(figure, len(methods))
    a_setting = columns * -(-len(methods) // columns)  # panels, in whole rows
    every = add_panels(figure, len(zips) * a_setting, columns, 1.8, least_width=0.8)
    for position, (setting, by_method) in enumerate(zips.items()):
        panels = every[position * a_setting : (position + 1) * a_setting]
        for spare in panels[len(methods) :]:
            spare.set_axis_off()
        reach = max(
            np.quantile(np.abs(error) + half, 0.99) for _, error, half, _ in by_method.values()
        )
        for k, (method, axes) in enumerate(zip(methods, panels, strict=False)):
            centile, error, half, coverage = by_method.get(method, np.empty((4, 0)))
            covers = np.abs(error) <= half
            for own, colour, name in (
                (covers, BLUE, "covers the truth"),
                (~covers, VERMILION, "misses it"),
            ):
                axes.hlines(
                    centile[own],
                    (error - half)[own],
                    (error + half)[own],
                    colour,
                    lw=0.4,
                    label=name,
                )
            axes.axvline(0, color="black", lw=0.6)
            for level in np.unique(levels):
                nominal = f"nominal {100 * level:g}%"
                axes.axhline(100 * level, color="black", lw=0.6, ls="--", label=nominal)
            title = wrapped(labels.shown("method", method), characters(figure, 90) // columns, 2)
            if len(coverage):
                title += f"\n{coverage[0]:.1%} cover"
            axes.set(title=title, xlim=(-1.1 * reach, 1.1 * reach))
            axes.set(ylim=(0, 100), yticks=[5, 50, 95], xlabel="interval - truth")
            if k % columns == 0:
                axes.set_ylabel(f"{_in_lines(setting, 22)}\ncentile of |z|".strip())
    add_key(figure, every[0])
