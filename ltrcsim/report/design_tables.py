"""Tables of a study's design: its parameters, and the censoring and truncation that it had."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ltrcsim.analysis.results import Results
from ltrcsim.report import notes
from ltrcsim.report.numbers import ABSENT, Number
from ltrcsim.report.outcome_tables import mean_text
from ltrcsim.report.phrasing import in_words
from ltrcsim.report.pivot import Cell, facets, naming, pivot
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec, entries
from ltrcsim.study.config.layout import RATES
from ltrcsim.study.protocols import parts_of
from ltrcsim.study.setting import Setting

_PARAMETER = "/parameter"  # no axis of a grid can have this name


def parameter_tables(results: Results, spec: TableSpec) -> Iterator[Table]:
    """A cell lists every value that its parameter has in the settings that the cell covers."""
    manifest = results.manifest
    labels = spec.words(manifest)
    kept = {axis: spec.chosen(axis, values) for axis, values in manifest.grid.items()}
    rows = spec.rows or [axis for axis in kept if axis not in spec.columns]
    levels = {axis: kept[axis] for axis in rows + spec.columns} | {_PARAMETER: list(spec.values)}
    texts: dict[tuple[Any, ...], dict[str, None]] = defaultdict(dict)
    for setting in manifest.settings:
        if all(value in kept[axis] for axis, value in setting.values.items()):
            place = [setting.values[axis] for axis in rows + spec.columns]
            for heading, path in spec.values.items():
                texts[(*place, heading)][_parameter(setting, path)] = None
    cells = [
        Cell(dict(zip(levels, place, strict=True)), _text(list(values), scale=place[-1]))
        for place, values in texts.items()
    ]
    for facet, shown in facets(cells, levels, list(levels)):
        names = naming(spec, facet, levels, f"{manifest.title}: the design's parameters", labels)
        table = pivot(shown, levels, rows, [*spec.columns, _PARAMETER], labels)
        yield replace(table, **names, notes=spec.notes, notices=results.stale.sentences)


def _text(values: list[str], scale: str) -> Number:
    plain = re.fullmatch(r"-?\d+\.?(\d*)", values[0])
    if len(values) > 1 or not plain:
        return Number(", ".join(values))
    text = Number.of("{}", [float(values[0])], len(plain[1]))
    text.scale = scale
    return text


def parameters_of(setting: Setting) -> dict[str, Any]:
    """The generator's, by their dotted keys, and the constants that it solved for."""
    return setting.constants | dict(parts_of(setting.generator))


def _parameter(setting: Setting, path: str) -> str:
    value = parameters_of(setting).get(path)
    if value is None:
        return ABSENT
    return f"{value:.6g}" if isinstance(value, float) else in_words(value)


def rates_table(results: Results) -> Table:
    manifest = results.manifest
    keys = {"errors": manifest.layout.get("errors", True), **entries(manifest).get(RATES, {})}
    spec = TableSpec(RATES, **keys)
    levels = manifest.grid | {"outcome": list(results.data_rates["outcome"].unique())}
    varying = [axis for axis, values in manifest.grid.items() if len(values) > 1]
    columns = [varying[0], "outcome"] if len(varying) > 2 else ["outcome"]
    rows = [axis for axis in results.axes if axis not in columns]
    cells = []
    for row in results.data_rates.to_dict("records"):
        in_percent = row | {"mean": 100 * row["mean"], "mcse": 100 * row["mcse"]}
        rounding = spec if spec.errors or spec.decimals is not None else replace(spec, decimals=1)
        text = mean_text(in_percent, row["trials"], False, rounding)
        text.scale = row["outcome"]
        cells.append(Cell({axis: row[axis] for axis in levels}, text, trials=row["trials"]))
    sentences = [
        f"Percentages {notes.over_trials(cells, spec.errors)}",
        "Censored is of the subjects kept, and truncated of those drawn.",
    ]
    if manifest.settings[0].generator.get("states"):
        sentences.append("A subject with any transition is not counted as censored.")
    return replace(
        pivot(cells, levels, rows, columns, spec.words(manifest)),
        name=spec.name,
        title=f"{manifest.title}: the censoring and truncation that each setting had",
        notes=sentences,
        notices=results.caveats(),
    )
