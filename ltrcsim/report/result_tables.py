"""Every table of a study's results: the usual ones, and those that its layout defines."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.report.design_tables import parameter_tables, parameters_of
from ltrcsim.report.difference_tables import difference_specs, difference_tables
from ltrcsim.report.measure_tables import measure_specs, measure_tables
from ltrcsim.report.outcome_tables import outcome_specs, outcome_tables
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec, entries, users_specs
from ltrcsim.support.words import quoted


class ResultTables(NamedTuple):
    usual: list[Table]
    users: list[Table]
    filled: set[str]  # the names of the specs that gave any table


def result_tables(
    results: Results, compared: pd.DataFrame, off: list[Departure], differences: pd.DataFrame
) -> ResultTables:
    def tables_of(spec: TableSpec) -> Iterator[Table]:
        if spec.of == "measures":
            return measure_tables(results, spec, compared, off)
        if spec.of == "differences":
            return difference_tables(results, spec, differences)
        if spec.of == "design":
            return parameter_tables(results, spec)
        return outcome_tables(results, spec, compared, off)

    usual_specs = [
        *measure_specs(results).values(),
        *outcome_specs(results),
        *difference_specs(results, differences),
    ]
    all_tables = ResultTables([], [], set())

    def add(spec: TableSpec) -> None:
        for table in tables_of(spec):
            if table.name != spec.name and table.name in entries(results.manifest):
                changed = replace(spec, **entries(results.manifest)[table.name])
                table = next((t for t in tables_of(changed) if t.name == table.name), table)
            (all_tables.users if spec.is_users else all_tables.usual).append(table)
            all_tables.filled.add(spec.name)

    for spec in usual_specs:
        add(spec)
    taken = {*(spec.name for spec in usual_specs), *(table.name for table in all_tables.usual)}
    for spec in users_specs(results.manifest, taken):
        add(spec)
    return all_tables


def unmet_wishes(results: Results, filled: set[str], differences: pd.DataFrame) -> Iterator[str]:
    """What the layout asks for and this run lacks, which may be a slip of the pen."""
    manifest = results.manifest
    known = manifest.grid | {
        "method": list(results.summary["method"].unique()),
        "outcome": [*results.plain_outcomes, *differences["outcome"].unique()],
        "estimand": list(manifest.settings[0].estimands),
    }
    paths = {
        path for s in (manifest.settings if entries(manifest) else ()) for path in parameters_of(s)
    }
    for name, entry in entries(manifest).items():
        absent = [path for path in entry.get("values", {}).values() if path not in paths]
        for axis, wanted in entry.get("where", {}).items():
            for value in wanted if isinstance(wanted, list) else [wanted]:
                if not TableSpec(name, where={axis: value}).chosen(axis, known[axis]):
                    absent.append(f"{axis} = {value}")
        if absent and name in filled:
            yield f"The table {name} goes without {quoted(absent)}, which this run lacks."
    for outcome in manifest.layout.get("better") or {}:
        if not TableSpec("", where={"outcome": outcome}).chosen("outcome", known["outcome"]):
            yield f"layout.better names {outcome!r}, which is no outcome of this run."
    reference = manifest.layout.get("reference")
    compared = set(differences["outcome"])
    outcomes = [name for name in results.plain_outcomes if not results.describes_a_search(name)]
    if reference and (lacking := [name for name in outcomes if name not in compared]):
        yield f"{quoted(lacking)}: no paired differences, as no method shares it with {reference}."
