"""Which figures a study has, and drawing those that are out of date."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.analysis.power import power_curves
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes
from ltrcsim.io.saved_models import model_from_dict
from ltrcsim.plots.drawing import SUFFIXES, Drawing, render
from ltrcsim.plots.style import SCREEN_DPI
from ltrcsim.plots.tree import MOST_LEAVES, plot_tree
from ltrcsim.report import plots
from ltrcsim.report.boxplots import boxplot_drawings
from ltrcsim.report.difference_plots import difference_drawings
from ltrcsim.report.labels import Labels, file_stem
from ltrcsim.report.looks import look_for, unused_entries
from ltrcsim.report.performance_plots import performance_drawings
from ltrcsim.report.power import draw_power
from ltrcsim.report.published_plots import draw_against_published
from ltrcsim.report.sections import Section
from ltrcsim.runner.pool import in_parallel
from ltrcsim.store.manifest import Manifest
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically
from ltrcsim.support.own_files import open_ledger, remove_own

_STAMPS = ".drawn.json"
_MOST_PANELS = 24
_PACKAGE = Path(__file__).parents[1]
_DRAWING_CODE = sorted([*_PACKAGE.glob("report/*.py"), *_PACKAGE.glob("plots/*.py")])


def add_drawings(sections: list[Section], study: Mapping[str, Results]) -> None:
    """A design that several experiments share is drawn once."""
    designs: list[Drawing] = []
    for section in sections:
        if section.members:
            section.drawings = [_overview_drawing(section, study[section.members[0]])]
            continue
        results = study[section.name]
        if results.manifest.settings:
            drawings = simulation_drawings(results, section)
        else:
            notices = tuple(results.stale.sentences)
            drawings = [each._replace(notices=notices) for each in cohort_drawings(results)]
        new = [drawing for drawing in design_drawings(results.manifest) if drawing not in designs]
        designs += new
        section.drawings = [
            drawing._replace(look=look_for(results.manifest, drawing.name))
            for drawing in drawings + new
        ]
        section.remarks = section.remarks + unused_entries(results.manifest, drawings + designs)


def _overview_drawing(section: Section, first: Results) -> Drawing:
    is_rate = first.manifest.reference["shifts"]["outcome"] in first.rate_outcomes
    arguments = section.frames["summary"], Labels(first.manifest.labels), is_rate
    notices = tuple(section.tables[0].notices[:1])
    return Drawing("shifts", section.title, plots.draw_shifts, arguments, notices)


def simulation_drawings(results: Results, section: Section) -> list[Drawing]:
    looks = partial(look_for, results.manifest)
    summaries = [*performance_drawings(results), *_other_drawings(results, section.compared)]
    by_setting = list(boxplot_drawings(results, looks))
    if "differences" in section.frames:
        by_setting += difference_drawings(results, section.frames["differences"], looks)
    caveats = tuple(results.caveats())
    return [drawing._replace(notices=caveats) for drawing in summaries + by_setting]


def _other_drawings(results: Results, compared: pd.DataFrame) -> Iterator[Drawing]:
    manifest, labels = results.manifest, Labels(results.manifest.labels)
    if len(compared):
        title = f"{manifest.title}: ours against published"
        yield Drawing("published", title, draw_against_published, (compared, labels))
    if len(outcomes := selection_outcomes(results)) > 1 and len(manifest.settings) <= _MOST_PANELS:
        rows = results.summary[results.summary["outcome"].isin(outcomes)]
        by_setting = rows.groupby(results.axes, sort=False) if results.axes else [((), rows)]
        shares = {", ".join(map(labels.named, results.axes, at)): own for at, own in by_setting}
        yield Drawing("selection", manifest.title, plots.draw_selection, (shares, labels))
    for axis, power in manifest.target_power.items():
        if 0 < len(curves := power_curves(results)) <= _MOST_PANELS * len(manifest.grid[axis]):
            title = "Power, with 95% Monte Carlo intervals"
            yield Drawing("power", title, draw_power, (curves, axis, power, labels))


def design_drawings(manifest: Manifest) -> Iterator[Drawing]:
    if manifest.true_trees:
        trees = manifest.true_trees[:_MOST_PANELS]
        title = "The true tree" if len(trees) == 1 else "The true trees"
        yield Drawing("true_trees", title, plots.draw_true_trees, (trees,))
    if 0 < len(manifest.densities) <= _MOST_PANELS:
        title = "The density of the event time in each leaf"
        names = {k: v for axis in manifest.grid for k, v in manifest.labels.get(axis, {}).items()}
        densities = {names.get(name, name): curves for name, curves in manifest.densities.items()}
        yield Drawing("densities", title, plots.draw_densities, (densities,))


def cohort_drawings(results: Results) -> Iterator[Drawing]:
    for tree in results.manifest.analyses["trees"]:
        if len((fits := tree["fits"])[0]) < MOST_LEAVES:
            method = Labels(results.manifest.labels).shown("method", tree["method"])
            title = f"{method} on {tree['cohort']}"
            title += f", as in {fits.count(fits[0])} of {len(fits)} fits" if len(fits) > 1 else ""
            name = file_stem(f"{tree['cohort']}-{tree['method']}")
            yield Drawing(name, title, _draw_saved_tree, (tree["model"], tree["labels"], title))


def _draw_saved_tree(figure: Figure, saved: Any, labels: dict[str, str], title: str) -> None:
    model = model_from_dict(saved, "A stored tree")
    covariates = [replace(c, name=labels.get(c.name, c.name)) for c in model.tree_.covariates]
    model.tree_ = replace(model.tree_, covariates=tuple(covariates))
    plot_tree(model, title=title, figure=figure)


def update_figures(wanted: dict[Path, list[Drawing]], jobs: int, draw: bool, afresh: bool) -> None:
    """Remove our figures that no longer match the results and, if `draw`, make what is missing."""
    stamps = {folder: {d.name: _stamp(d) for d in drawings} for folder, drawings in wanted.items()}
    pending = []
    for folder, drawings in wanted.items():
        kept = _remove_outdated(folder, {} if afresh and draw else stamps[folder])
        pending += [(folder, drawing) for drawing in drawings if drawing.name not in kept]
    if draw:
        list(in_parallel(_render_for_a_page, pending, max(min(jobs, len(pending) // 6), 1)))
        for folder in {folder for folder, _ in pending}:
            write_atomically(folder / _STAMPS, json.dumps(stamps[folder]))


def _render_for_a_page(job: tuple[Path, Drawing]) -> None:
    render(job, SCREEN_DPI)


def _remove_outdated(folder: Path, stamps: dict[str, str]) -> set[str]:
    """Return the names of the figures that are up to date."""
    drawn: dict[str, str] = {}
    with suppress(OSError, TypeError, ValueError):
        drawn = dict(json.loads((folder / _STAMPS).read_bytes()))
    if drawn:
        open_ledger(folder, [name + suffix for name in drawn for suffix in SUFFIXES])
    for path in folder.glob("*"):
        if path.suffix in SUFFIXES and drawn.get(path.stem) != stamps.get(path.stem):
            remove_own(path)
    current = (name for name, stamp in stamps.items() if drawn.get(name) == stamp)
    return {name for name in current if all((folder / f"{name}{s}").exists() for s in SUFFIXES)}


@cache
def _drawing_code() -> str:
    return digest(b"".join(path.read_bytes() for path in _DRAWING_CODE))


def _stamp(drawing: Drawing) -> str:
    content = drawing.title, drawing.arguments, drawing.notices, tuple(drawing.look)
    return str(joblib.hash((content, _drawing_code())))
