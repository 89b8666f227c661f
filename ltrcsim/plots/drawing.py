"""A figure described as data, so that any process can draw it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.look import Look, Page, characters
from ltrcsim.plots.style import FONT_SIZE, PRINT_DPI, VERMILION, save_figure, white_page
from ltrcsim.support.own_files import Contents, write_own

SUFFIXES = (".pdf", ".png")
_TITLE, _NOTICE = 0.38, 0.12  # inches that each takes at the top


class Drawing(NamedTuple):
    """A figure as data: `draw(figure, *arguments)` makes it."""

    name: str
    title: str
    draw: Callable[..., Any]
    arguments: tuple[Any, ...]
    notices: tuple[str, ...] = ()
    look: Look = Look()


def render(job: tuple[Path, Drawing], dpi: float = PRINT_DPI) -> None:
    """Write one drawing into a folder, as PDF and PNG."""
    for path, content in rendered(*job, dpi).items():
        write_own(path, content)


def rendered(folder: Path, drawing: Drawing, dpi: float = PRINT_DPI) -> Contents:
    """Its files in a folder, which are not yet written."""
    look = drawing.look
    # Every figure leaves room for a title. Without one, that room is cut off the saved page.
    cut = 0.0
    if look.title in (False, ""):
        cut = _TITLE - _NOTICE if drawing.notices else _TITLE
    if look.height is not None:
        look = look._replace(height=look.height + cut)
    files: Contents = {}
    with white_page(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Page(look)
        drawing.draw(figure, *drawing.arguments)
        _write_heading(figure, drawing)
        _label_axes(figure, look)
        paths = [folder / f"{drawing.name}{suffix}" for suffix in SUFFIXES]
        save_figure(figure, *paths, write=files.__setitem__, dpi=dpi, cut_from_top=cut)
    return files


def _write_heading(figure: Figure, drawing: Drawing) -> None:
    inch = 1 / figure.get_figheight()
    title = drawing.title if drawing.look.title is None else drawing.look.title
    if figure.get_suptitle() and drawing.look.title is not None:
        figure.suptitle("")
    if title and not figure.get_suptitle():
        title = wrapped(title, characters(figure, 110), 1 if drawing.notices else 2)
        size = FONT_SIZE + 2 if len(title) < characters(figure, 85) else FONT_SIZE
        figure.text(0.5, 1 - 0.08 * inch, title, ha="center", va="top", size=size)
    if drawing.notices:
        notice = wrapped(" ".join(drawing.notices), characters(figure, 115), 1)
        figure.text(0.5, 1 - 0.3 * inch, notice, ha="center", va="top", color=VERMILION)


def _label_axes(figure: Figure, look: Look) -> None:
    """A user's label replaces each one that is there, or else goes on the outer panels."""
    if look.xlabel is not None:
        labelled = [axes for axes in figure.axes if axes.get_xlabel()]
        for axes in labelled or filter(_is_at_the_bottom, figure.axes):
            axes.xaxis.label.set_text(look.xlabel)
    if look.ylabel is not None:
        labelled = [axes for axes in figure.axes if axes.get_ylabel()]
        for axes in labelled or filter(_is_at_the_left, figure.axes):
            if axes.get_ylabel().split() != look.ylabel.split():  # or it is there, and wrapped
                axes.yaxis.label.set_text(look.ylabel)


def _is_at_the_bottom(axes: Axes) -> bool:
    place = axes.get_subplotspec()
    return place is not None and place.is_last_row()


def _is_at_the_left(axes: Axes) -> bool:
    place = axes.get_subplotspec()
    return place is not None and place.is_first_col()
