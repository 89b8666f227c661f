"""What the report holds for each experiment."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.analysis import published
from ltrcsim.analysis.differences import differences
from ltrcsim.analysis.off_nominal import departures
from ltrcsim.analysis.power import needed_for_power
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_outcomes, selection_tests
from ltrcsim.analysis.shifts import shift_sections, shifts
from ltrcsim.errors import InputError
from ltrcsim.report import other_tables
from ltrcsim.report.design_tables import rates_table
from ltrcsim.report.labels import Labels
from ltrcsim.report.plan import plan_in_words
from ltrcsim.report.power import power_table
from ltrcsim.report.problems import problems_in_words
from ltrcsim.report.result_tables import result_tables, unmet_wishes
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TEXT_WIDTH, entries, with_users_words
from ltrcsim.store.manifest import Manifest
from ltrcsim.support.files import safe_name
from ltrcsim.support.words import quoted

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
    users_tables: list[Table] = field(default_factory=list)  # that `layout.tables` defines
    remarks: list[str] = field(default_factory=list)  # for the author, and not for a manuscript
    caveats: list[str] = field(default_factory=list)  # the notices that a manuscript must carry
    text_width: float = TEXT_WIDTH

    @property
    def every_table(self) -> list[Table]:
        return self.tables + self.users_tables + self.appendix

    @property
    def for_latex(self) -> list[Table]:
        """Diagnostics have no name, and stay out of a manuscript."""
        return [table for table in self.every_table if table.name]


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
    paired = differences(results)
    tables, users_tables, filled = result_tables(results, compared, off, paired)
    if results.manifest.layout.get("reference"):
        frames["differences"] = paired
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
    appendix = [rates_table(results)]
    if trouble := other_tables.trouble_table(results):
        (tables if len(trouble.rows) <= _MOST_TROUBLE_SHOWN else appendix).append(trouble)
    if len(selection_outcomes(results)) > 1:
        frames["selection"] = selection_tests(results)
        tables.append(other_tables.selection_table(results))
    section = Section(
        results.manifest.name,
        results.manifest.title,
        results.folder,
        frames,
        tables,
        appendix,
        results.notices,
        cost=other_tables.cost_table(results),
        compared=compared,
        plan=plan_in_words(results, off, has_differences=len(paired) > 0),
        problems=problems_in_words(results, off),
        users_tables=users_tables,
        caveats=results.caveats(),
        remarks=[*results.warning_notices, *unmet_wishes(results, filled, paired)],
    )
    return _in_users_words(section, results.manifest, filled)


def _in_users_words(section: Section, manifest: Manifest, filled: set[str]) -> Section:
    """`filled` names the entries of `layout.tables` that gave tables of other names."""
    section.text_width = manifest.layout.get("text_width", TEXT_WIDTH)
    for tables in (section.tables, section.users_tables, section.appendix):
        tables[:] = [with_users_words(table, manifest) for table in tables]
    names = [table.name for table in section.for_latex]
    if repeated := [name for name, count in Counter(map(str.lower, names)).items() if count > 1]:
        raise InputError(
            f"Two tables of {manifest.name} would both be {repeated[0]}.tex. Give the outcome, or "
            "the entry of layout.tables, another name."
        )
    if unused := [name for name in entries(manifest) if name not in {*filled, *names}]:
        section.remarks = [
            *section.remarks,
            f"No table is written for {quoted(unused)} of layout.tables: this run has no table of "
            "that name, or none of the results that it asks for.",
        ]
    return section


def _analysis(results: Results) -> Section:
    section = Section(
        results.manifest.name,
        results.manifest.title,
        results.folder,
        {"summary": results.summary},
        [*other_tables.analysis_tables(results), *other_tables.covariate_use_tables(results)],
        notices=results.stale.notices,
    )
    if len(compared := published.compare_exactly(results)):
        section.frames["published"] = compared
        section.appendix.append(other_tables.exact_values_table(compared))
    return _in_users_words(section, results.manifest, set())


def _overviews(study: Mapping[str, Results], out: Path) -> Iterator[Section]:
    if any(results.folder == out for results in study.values()):
        return  # `out` is one experiment's folder, which has no room for an overview
    for name, members in shift_sections(study).items():
        if name in study or (table := shifts(study, members)).empty:
            continue
        spec, labels = members[0].manifest.reference["shifts"], Labels(members[0].manifest.labels)
        title, is_rate = spec["title"], spec["outcome"] in members[0].rate_outcomes
        notices = [f"{r.manifest.name}: {notice}" for r in members for notice in r.caveats()]
        overview = other_tables.shift_table(title, table, labels, is_rate, notices)
        overview = with_users_words(overview, replace(members[0].manifest, name=name, layout={}))
        folder, names = out / safe_name(name), [results.manifest.name for results in members]
        yield Section(name, title, folder, {"summary": table}, [overview], members=names)
