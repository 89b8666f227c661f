"""The names and colours that an experiment declares. Any other name is shown as it is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ltrcsim.analysis.results import SQUARED_ERROR
from ltrcsim.study.config.labels import METHOD_ORDER
from ltrcsim.support.files import safe_name
from ltrcsim.survival.columns import label


@dataclass(frozen=True)
class Labels:
    names: dict[str, dict[str, str]]

    def axis(self, axis: str) -> str:
        return self.shown("axes", axis)

    def shown(self, axis: str, value: Any) -> str:
        name = label(value)
        if name in self.names.get(axis, {}):
            return self.names[axis][name]
        if axis == "outcome" and name.endswith(SQUARED_ERROR):
            return f"squared error of {self.shown('estimand', name.removesuffix(SQUARED_ERROR))}"
        return name.replace("_", " ") if axis == "estimand" else name

    def explains_itself(self, axis: str, value: Any) -> bool:
        """Only the grid's values may not. An axis that is a report's own begins with a slash."""
        is_of_the_grid = axis not in ("method", "outcome", "measure") and axis[0] != "/"
        declared = self.names.get(axis, {}).get(label(value), "")
        return not is_of_the_grid or any(map(str.isalpha, declared))  # unlike "20%"

    def named(self, axis: str, value: Any) -> str:
        """With the axis too, unless the value explains itself."""
        if self.explains_itself(axis, value):
            return self.shown(axis, value)
        return f"{self.axis(axis)} = {self.shown(axis, value)}"

    def setting(self, values: dict[str, Any]) -> str:
        return ", ".join(self.named(*item) for item in values.items())

    def titled(self, title: str, values: dict[str, Any]) -> str:
        return f"{title}: {self.setting(values)}" if values else title

    def looks(self, methods: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Each method's colour and label. The space keeps a label such as _x in the key."""
        methods = list(dict.fromkeys(methods))
        pairs = zip(methods, self.colours(methods), strict=True)
        return {m: {"color": colour, "label": f" {self.shown('method', m)}"} for m, colour in pairs}

    def colours(self, methods: list[str]) -> list[str]:
        """A method keeps its declared colour, and the others take what is left."""
        from matplotlib.colors import is_color_like

        from ltrcsim.plots.style import METHOD_COLOURS

        declared = {m: c for m, c in self.names.get("colours", {}).items() if is_color_like(c)}
        everyone = list(dict.fromkeys([*self.names.get(METHOD_ORDER, ()), *methods]))
        spare = [c for c in METHOD_COLOURS if c not in map(declared.get, everyone)]
        spare = spare or list(METHOD_COLOURS)
        others = [method for method in everyone if method not in declared]
        return [declared.get(m) or spare[others.index(m) % len(spare)] for m in methods]


def file_stem(first: str, values: dict[str, Any] | None = None) -> str:
    parts = (f"{axis}_{label(value)}" for axis, value in (values or {}).items())
    return safe_name("-".join([first, *parts]))
