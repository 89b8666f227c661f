"""Checking the keys that say how a study's tables and figures look."""

import re
from collections.abc import Collection
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.study.estimands.measures import COUNTS, MEASURES
from ltrcsim.support.checks import require_choice, require_integer, require_keys, require_number
from ltrcsim.support.figure_keys import require_figure_keys

DIFFERENCE_COLUMNS = [
    *("method", "reference", "outcome", "pairs", "difference", "mcse", "lower", "upper"),
    *("better", "wins", "losses"),
]
TABLE_KINDS = ("outcomes", "measures", "differences", "design")
_LAYOUT_KEYS = (
    *("table", "tables", "boxplots", "figure", "figures"),
    *("text_width", "better", "order", "notes", "errors"),
)
_SWITCHES = ("errors", "letters", "bold", "blocks")
_KEYS_OF_ALL_TABLES = ("rows", "columns", "measures", "decimals", "caption", "labels", *_SWITCHES)
_KEYS_OF_ONE_TABLE = (*_KEYS_OF_ALL_TABLES, "of", "where", "values", "label", "notes", "width")
_WORDS = ("caption", "label", "notes", "width")
# The tables that have a layout of their own, and so take only some keys.
RATES, POWER, SELECTION = "censoring_rates", "target_power", "selection_test"
_KEYS_OF_FIXED_TABLES = {
    RATES: (*_WORDS, "errors", "decimals", "labels"),
    POWER: _WORDS,
    SELECTION: _WORDS,
}
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.,=+-]{0,150}")
_LABEL = re.compile(r"[A-Za-z0-9_.:+-]+")


def checked_layout(layout: Any, grid: Collection[str]) -> dict[str, Any]:
    """`grid` has the names of the axes."""
    require_keys("layout", layout, ("table", "boxplots"), _LAYOUT_KEYS)
    _check_table("layout.table", layout["table"], grid, _KEYS_OF_ALL_TABLES)
    require_keys("layout.boxplots", layout["boxplots"], (), ("rows", "columns"))
    _require_axes("layout.boxplots", list(layout["boxplots"].values()), list(grid))
    require_figure_keys("layout.figure", layout.get("figure") or {})
    require_number("layout.text_width", layout.get("text_width", 6), 3, 20)
    _require_texts("layout.notes", layout.get("notes", []))
    better = layout.get("better") or {}
    require_keys("layout.better", better, (), better if isinstance(better, dict) else ["OUTCOME"])
    for outcome, side in better.items():
        require_choice(f"layout.better.{outcome}", side, "higher", "lower", "neither")
    for name, table in _by_name("layout.tables", layout.get("tables")).items():
        _check_table(
            f"layout.tables.{name}",
            table,
            grid,
            _KEYS_OF_FIXED_TABLES.get(name, _KEYS_OF_ONE_TABLE),
        )
    for name, figure in _by_name("layout.figures", layout.get("figures")).items():
        require_figure_keys(f"layout.figures.{name}", figure)
    return layout


def with_reference(
    layout: dict[str, Any], reference: Any, grid: Collection[str], methods: Collection[str]
) -> dict[str, Any]:
    """The layout, with the method that the others' paired differences are taken from."""
    if reference is None:
        for name, table in (layout.get("tables") or {}).items():
            if (table or {}).get("of") == "differences":
                raise InputError(f"layout.tables.{name} needs reference=METHOD to differ from.")
        return layout
    try:
        require_choice("reference", reference, *methods)
    except InputError as error:
        raise InputError(f"{error} For no paired differences, write reference=null.") from None
    for axis in grid:
        if axis in DIFFERENCE_COLUMNS:
            raise InputError(f"grid.{axis} would clash with a column of the results. Rename it.")
    return layout | {"reference": reference}


def _by_name(where: str, entries: Any) -> dict[str, Any]:
    """An entry of null takes back one that another config made."""
    if entries is None:
        return {}
    if not isinstance(entries, dict):
        raise InputError(f"{where} must map names to their keys, as in {{ibs: {{...}}}}.")
    for name in entries:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"{where} has {name!r}, which is to name a file. Use a word of letters, digits, _ "
                "and -."
            )
    return {name: entry for name, entry in entries.items() if entry is not None}


def _check_table(where: str, table: Any, grid: Collection[str], keys: Collection[str]) -> None:
    require_keys(where, table, (), keys)
    for key in ("rows", "columns", "measures"):
        if not isinstance(table.get(key, []), list):
            raise InputError(f"{where}.{key} must be a list, as in [{table[key]}].")
    kind = table.get("of", "outcomes")
    require_choice(f"{where}.of", kind, *TABLE_KINDS)
    axes = [*grid, "method", "outcome"]
    placed = [*table.get("rows", []), *table.get("columns", [])]
    _require_axes(where, placed, list(grid) if kind == "design" else axes)
    is_of_measures = kind == "measures" or where.startswith("layout.tables.measures-")
    is_of_measures |= "measures" in table and "of" not in table
    narrowed = {
        "outcomes": axes,
        "measures": [*grid, "method", "estimand"],
        "differences": [*axes, "estimand"],
        "design": list(grid),
    }["measures" if is_of_measures else kind]
    require_keys(f"{where}.where", table.get("where", {}), (), narrowed)
    for measure in table.get("measures", []):
        require_choice(f"Each of {where}.measures", measure, *MEASURES, *COUNTS)
    for key in _SWITCHES:
        if not isinstance(table.get(key, False), bool):
            raise InputError(f"{where}.{key} must be true or false, not {table[key]!r}.")
    if table.get("decimals") is not None:
        require_integer(f"{where}.decimals", table["decimals"], 0)
        require_number(f"{where}.decimals", table["decimals"], 0, 15)
    require_number(f"{where}.width", table.get("width", 6), 2, 20)
    _check_words(where, table)
    values = table.get("values")
    if (kind == "design") != (isinstance(values, dict) and bool(values)):
        raise InputError(
            f"In {where}, `of: design` and `values` go together. The values map each heading to a "
            "parameter of the generator, as in {Shape: baseline.shape}."
        )


def _check_words(where: str, table: dict[str, Any]) -> None:
    if not isinstance(table.get("caption", ""), str):
        raise InputError(f"{where}.caption must be text. Put it in quotes.")
    _require_texts(f"{where}.notes", table.get("notes", []))
    if not _LABEL.fullmatch(str(table.get("label", "tab"))):
        raise InputError(f"{where}.label may hold only letters, digits and the signs _ . : + -")
    labels = table.get("labels", {})
    if not (isinstance(labels, dict) and all(isinstance(part, dict) for part in labels.values())):
        raise InputError(f"{where}.labels must have the form method: {{cox: Cox model}}.")


def _require_texts(where: str, texts: Any) -> None:
    if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
        raise InputError(f'{where} must be a list of texts in quotes, as in ["A note."].')


def _require_axes(where: str, axes: list[Any], known: list[str]) -> None:
    names = list(map(str, axes))
    if len(set(names)) < len(names) or not set(names) <= set(known):
        raise InputError(f"{where} must use each of {known} at most once, not {names}.")
