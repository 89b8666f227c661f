"""What the report holds for each experiment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ltrcsim.analysis import published
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes, selection_tests
from ltrcsim.analysis.sensitivity import shifts
from ltrcsim.report import figures, study_tables
from ltrcsim.report.table import Table

SENSITIVITY = "sensitivity"
_PAPER_ORDER = ["recovery", "recovery_tv", "prediction_tree", "prediction_ph"]
_PAPER_ORDER += ["prediction_nonlinear", "prediction_tv", "selection_bias", "pruning_rule"]
_PAPER_ORDER += ["applications", SENSITIVITY]


@dataclass
class Section:
    name: str
    title: str
    folder: Path
    frames: dict[str, pd.DataFrame]  # written as CSV, by name
    tables: list[Table]
    drawings: list[figures.Drawing]
    appendix: list[Table] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def sections(study: Mapping[str, Results], out: Path) -> list[Section]:
    """The paper's experiments in the paper's order, then any others. A design is drawn once."""
    found = [(_cohorts if r.manifest.analyses else _simulation)(r) for r in study.values()]
    found += _sensitivity(study, out)
    order = [*_PAPER_ORDER, *study]
    found.sort(key=lambda section: order.index(section.name))
    designs: list[figures.Drawing] = []
    for section in (section for section in found if section.name in study):
        new = [d for d in figures.design_drawings(study[section.name].manifest) if d not in designs]
        section.drawings += new
        designs += new
    return found


def _simulation(results: Results) -> Section:
    frames = {"summary": results.summary, "tests": results.tests, "rates": results.data_rates}
    tables = list(study_tables.summary_tables(results))
    if len(cells := published.compare_rates(results)):
        frames["published"] = cells
    if len(selection_outcomes(results)) > 1:
        frames["selection"] = selection_tests(results)
        tables.append(study_tables.selection_table(results))
    return Section(
        results.manifest.name,
        results.manifest.title,
        results.folder,
        frames,
        tables,
        list(figures.simulation_drawings(results)),
        [study_tables.data_rate_table(results)],
        results.notices,
    )


def _cohorts(results: Results) -> Section:
    return Section(
        results.manifest.name,
        results.manifest.title,
        results.folder,
        {"summary": results.summary, "published": published.compare_cox(results)},
        [*study_tables.cox_tables(results), *study_tables.covariate_use_tables(results)],
        list(figures.cohort_drawings(results)),
    )


def _sensitivity(study: Mapping[str, Results], out: Path) -> Iterator[Section]:
    is_one_experiment = any(results.folder == out for results in study.values())
    if is_one_experiment or (table := shifts(study)).empty:
        return
    parts = {name: results for name, results in study.items() if name.startswith(SENSITIVITY)}
    notices = [f"{name}: {notice}" for name, results in parts.items() for notice in results.notices]
    overview = study_tables.sensitivity_table(table, notices)
    drawing = figures.sensitivity_drawing(table, notices[:1])
    folder = out / SENSITIVITY
    yield Section(SENSITIVITY, overview.title, folder, {"summary": table}, [overview], [drawing])
