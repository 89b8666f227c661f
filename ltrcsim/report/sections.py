"""What the report holds for each experiment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.analysis import published
from ltrcsim.analysis.off_nominal import departures
from ltrcsim.analysis.power import needed_for_power
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes, selection_tests
from ltrcsim.analysis.shifts import shift_sections, shifts
from ltrcsim.report import study_tables
from ltrcsim.report.labels import Labels
from ltrcsim.report.plan import plan_in_words
from ltrcsim.report.power import power_table
from ltrcsim.report.problems import problems_in_words
from ltrcsim.report.table import Table
from ltrcsim.support.files import safe_name

_MOST_TROUBLE_SHOWN = 12  # a longer list goes to the appendix


@dataclass
class Section:
    name: str
    title: str
    folder: Path
    frames: dict[str, pd.DataFrame]  # written as CSV, by name
    tables: list[Table]
    appendix: list[Table] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    members: list[str] = field(default_factory=list)  # the experiments that an overview covers
    cost: Table | None = None  # on the page only, since it differs from run to run
    plan: dict[str, list[str]] = field(default_factory=dict)  # paragraphs, by heading
    problems: list[str] = field(default_factory=list)
    compared: pd.DataFrame = field(default_factory=pd.DataFrame)  # with the published values
    drawings: list[Any] = field(default_factory=list)  # see figures.add_drawings


def sections(study: Mapping[str, Results], out: Path) -> list[Section]:
    """Each experiment in turn, with an overview before its members."""
    overviews = list(_overviews(study, out))
    found: list[Section] = []
    for name, results in study.items():
        found += [overview for overview in overviews if overview.members[0] == name]
        found.append((_simulation if results.manifest.settings else _analysis)(results))
    return found


def _simulation(results: Results) -> Section:
    frames = {"summary": results.summary, "tests": results.tests, "rates": results.data_rates}
    compared, off = published.compare_cells(results), departures(results)
    tables = [
        *study_tables.performance_tables(results, compared, off),
        *study_tables.summary_tables(results, compared, off),
    ]
    if len(results.performance):
        frames["performance"] = results.performance.drop(columns="trials")
    if truths := [
        {**setting.values, "estimand": name, "value": found.value, "mcse": found.error}
        for setting in results.manifest.settings
        for name, found in setting.found_truths.items()
    ]:
        frames["truths"] = pd.DataFrame(truths)
    if results.manifest.config.get("estimates") is True:
        frames["estimates"] = results.estimates()
    if results.manifest.target_power and len(needed := needed_for_power(results)):
        frames["power"] = needed
        tables.insert(0, power_table(results, needed))
    if len(compared):
        frames["published"] = published.as_saved(compared)
    frames["fits"] = results.fits.drop(columns="kinds of warning")
    appendix = [study_tables.data_rate_table(results)]
    if trouble := study_tables.trouble_table(results):
        (tables if len(trouble.rows) <= _MOST_TROUBLE_SHOWN else appendix).append(trouble)
    if len(selection_outcomes(results)) > 1:
        frames["selection"] = selection_tests(results)
        tables.append(study_tables.selection_table(results))
    return Section(
        results.manifest.name,
        results.manifest.title,
        results.folder,
        frames,
        tables,
        appendix,
        results.notices,
        cost=study_tables.cost_table(results),
        compared=compared,
        plan=plan_in_words(results),
        problems=problems_in_words(results, off),
    )


def _analysis(results: Results) -> Section:
    section = Section(
        results.manifest.name,
        results.manifest.title,
        results.folder,
        {"summary": results.summary},
        [*study_tables.analysis_tables(results), *study_tables.covariate_use_tables(results)],
    )
    if len(compared := published.compare_exactly(results)):
        section.frames["published"] = compared
        section.appendix.append(study_tables.exact_values_table(compared))
    return section


def _overviews(study: Mapping[str, Results], out: Path) -> Iterator[Section]:
    if any(results.folder == out for results in study.values()):
        return  # `out` is one experiment's folder, which has no room for an overview
    for name, members in shift_sections(study).items():
        if name in study or (table := shifts(study, members)).empty:
            continue
        spec, labels = members[0].manifest.reference["shifts"], Labels(members[0].manifest.labels)
        title, is_rate = spec["title"], spec["outcome"] in members[0].rate_outcomes
        notices = [f"{r.manifest.name}: {notice}" for r in members for notice in r.notices]
        overview = study_tables.shift_table(title, table, labels, is_rate, notices)
        folder, names = out / safe_name(name), [results.manifest.name for results in members]
        yield Section(name, title, folder, {"summary": table}, [overview], members=names)
