"""What a study's `layout` asks of each figure."""

from ltrcsim.plots.drawing import Drawing
from ltrcsim.plots.look import Look
from ltrcsim.report.table_specs import TEXT_WIDTH
from ltrcsim.store.manifest import Manifest


def look_for(manifest: Manifest, name: str) -> Look:
    """An entry of `layout.figures` applies to the figures whose names begin with its own."""
    look = Look(width=manifest.layout.get("text_width", TEXT_WIDTH))
    look = look.changed_by(manifest.layout.get("figure"))
    entries = manifest.layout.get("figures") or {}
    for start in sorted(entries, key=len):
        if _begins_with(name, start):
            look = look.changed_by(entries[start])
    return look


def _begins_with(name: str, start: str) -> bool:
    return name == start or name.startswith((f"{start}-", f"{start}."))


def unused_entries(manifest: Manifest, drawings: list[Drawing]) -> list[str]:
    entries = manifest.layout.get("figures") or {}
    names = [drawing.name for drawing in drawings]
    methods = manifest.settings[0].methods if manifest.settings else {}
    looks = (look_for(manifest, name) for name in ["", *entries])
    absent = dict.fromkeys(m for look in looks for m in look.methods or () if m not in methods)
    return [f"The figures go without {method!r}, which this run lacks." for method in absent] + [
        f"No figure is drawn for {start!r} of layout.figures: none has such a name and methods."
        for start, keys in entries.items()
        if keys and not any(_begins_with(name, start) for name in names)
    ]


def methods_shown(look: Look, methods: list[str]) -> list[str]:
    return [method for method in look.methods or methods if method in methods]
