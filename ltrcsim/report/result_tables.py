"""Every table of a study's results: the usual ones, and those that its layout defines."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.report.design_tables import parameter_tables
from ltrcsim.report.difference_tables import difference_specs, difference_tables
from ltrcsim.report.measure_tables import measure_specs, measure_tables
from ltrcsim.report.outcome_tables import outcome_specs, outcome_tables
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec, users_specs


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
    own_specs = users_specs(results.manifest, {spec.name for spec in usual_specs})
    all_tables = ResultTables([], [], set())
    for spec in [*usual_specs, *own_specs]:
        for table in tables_of(spec):
            (all_tables.users if spec.is_users else all_tables.usual).append(table)
            all_tables.filled.add(spec.name)
    return all_tables
