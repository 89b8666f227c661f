"""What a study's `layout` asks of each table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ltrcsim.report.labels import Labels
from ltrcsim.report.table import Table
from ltrcsim.store.manifest import Manifest
from ltrcsim.support.files import safe_name
from ltrcsim.survival.columns import label

TEXT_WIDTH = 6.3  # inches: what 2.5 cm margins leave of A4, and a little less than 1 inch of Letter
_DEFINING_KEYS = ("of", "rows", "columns", "where", "measures")


@dataclass(frozen=True)
class TableSpec:
    """One table or, if some axes are in neither its rows nor its columns, one for each value."""

    name: str
    is_users: bool = False  # as opposed to one that every study has
    of: str = "outcomes"
    rows: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    where: dict[str, Any] = field(default_factory=dict)
    measures: list[str] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)
    caption: str = ""
    label: str = ""
    notes: list[str] = field(default_factory=list)
    labels: dict[str, Any] = field(default_factory=dict)
    decimals: int | None = None
    width: float | None = None
    errors: bool = True
    letters: bool = True
    bold: bool = False
    blocks: bool = False

    def chosen(self, axis: str, levels: list[Any]) -> list[Any]:
        """The levels that `where` keeps, in its order. An outcome's name keeps all its parts."""
        if axis not in self.where:
            return levels
        wanted = self.where[axis] if isinstance(self.where[axis], list) else [self.where[axis]]
        kept = [
            level
            for name in map(label, wanted)
            for level in levels
            if label(level) == name or (axis == "outcome" and level.startswith(f"{name}."))
        ]
        return list(dict.fromkeys(kept))

    def fixes(self, axis: str) -> bool:
        """Whether `where` gives it a single value."""
        wanted = self.where.get(axis, [])
        return not isinstance(wanted, list) or len(wanted) == 1

    def words(self, manifest: Manifest) -> Labels:
        """The study's labels, with the table's own in their place."""
        names = dict(manifest.labels)
        for axis, texts in self.labels.items():
            names[axis] = names.get(axis, {}) | {label(k): str(text) for k, text in texts.items()}
        return Labels(names)


def usual_spec(manifest: Manifest, name: str, of: str, **where: Any) -> TableSpec:
    """Of a table that every such study has. `layout.tables` may change it by its name."""
    name = safe_name(name)
    keys = _keys(manifest, name, of)
    if of == "outcomes":
        keys["notes"] = [*manifest.layout.get("notes", []), *keys.get("notes", [])]
    keys |= {"of": of, "where": keys.get("where", {}) | where}
    return TableSpec(name, **keys)


def users_specs(manifest: Manifest, usual_names: set[str]) -> Iterator[TableSpec]:
    for name, entry in entries(manifest).items():
        if name not in usual_names and any(key in entry for key in _DEFINING_KEYS):
            of = entry.get("of", "measures" if "measures" in entry else "outcomes")
            yield TableSpec(name, is_users=True, **_keys(manifest, name, of) | {"of": of})


def study_title(manifest: Manifest) -> str:
    """How every caption begins, unless the table has its own. What it holds comes after."""
    return (manifest.layout["table"].get("caption") or manifest.title).rstrip(". ")


def entries(manifest: Manifest) -> dict[str, dict[str, Any]]:
    tables = manifest.layout.get("tables") or {}
    return {name: entry for name, entry in tables.items() if entry is not None}


def _keys(manifest: Manifest, name: str, of: str) -> dict[str, Any]:
    layout = manifest.layout
    shared = {"errors": layout.get("errors", True), **layout.get("table", {})}
    entry = entries(manifest).get(name, {})
    if "rows" in entry or "columns" in entry or of == "design":
        shared = {key: value for key, value in shared.items() if key not in ("rows", "columns")}
    shared.pop("caption", None)  # see study_title
    return shared | entry


def with_users_words(table: Table, manifest: Manifest) -> Table:
    """Give a table its label, and the caption that `layout.tables` has for its file, if any."""
    if not table.name:
        return table
    entry: Mapping[str, Any] = entries(manifest).get(table.name, {})
    whole = table.whole and (table.whole[0], table.whole[1] or _label(manifest, table.whole[0]))
    notes = [note for note in entry.get("notes", []) if note not in table.notes]
    return replace(
        table,
        title=entry.get("caption") or table.title,
        label=entry.get("label") or table.label or _label(manifest, table.name),
        whole=whole,
        notes=table.notes + notes,
        width=entry.get("width") or table.width,
    )


def _label(manifest: Manifest, name: str) -> str:
    return f"tab:{safe_name(manifest.name)}-{name}".replace(",", "_")
