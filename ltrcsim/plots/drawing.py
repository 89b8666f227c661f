"""A figure described as data, so that any process can draw it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import FONT_SIZE, PRINT_DPI, VERMILION, save_figure, white_page
from ltrcsim.support.own_files import Contents, write_own

SUFFIXES = (".pdf", ".png")


class Drawing(NamedTuple):
    """A figure as data: `draw(figure, *arguments)` makes it."""

    name: str
    title: str
    draw: Callable[..., Any]
    arguments: tuple[Any, ...]
    notices: tuple[str, ...] = ()


def render(job: tuple[Path, Drawing], dpi: float = PRINT_DPI) -> None:
    """Write one drawing into a folder, as PDF and PNG."""
    for path, content in rendered(*job, dpi).items():
        write_own(path, content)


def rendered(folder: Path, drawing: Drawing, dpi: float = PRINT_DPI) -> Contents:
    """Its files in a folder, which are not yet written."""
    files: Contents = {}
    with white_page(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure()
        drawing.draw(figure, *drawing.arguments)
        inch = 1 / figure.get_figheight()
        if not figure.get_suptitle():
            title = wrapped(drawing.title, 110, 1 if drawing.notices else 2)
            size = FONT_SIZE + (2 if len(title) < 85 else 0)
            figure.text(0.5, 1 - 0.08 * inch, title, ha="center", va="top", size=size)
        notice = " ".join(drawing.notices)
        figure.text(0.5, 1 - 0.3 * inch, notice, ha="center", va="top", color=VERMILION)
        save_figure(
            figure,
            *(folder / f"{drawing.name}{suffix}" for suffix in SUFFIXES),
            write=files.__setitem__,
            dpi=dpi,
        )
    return files
