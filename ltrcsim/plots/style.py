"""One look for every figure: Okabe and Ito's colour-blind-safe palette, at page width."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ltrcsim.errors import InputError
from ltrcsim.support.files import write_atomically

PAGE_WIDTH, PAGE_HEIGHT = 7.0, 9.6  # inches
TITLE_ROOM, _KEY_LINE = 0.5, 0.17  # inches
FONT_SIZE = 8
BLUE, SKY, VERMILION, ORANGE = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
GREEN, PURPLE, YELLOW, GREY = "#009E73", "#CC79A7", "#F0E442", "#777777"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW, GREY)
PRINT_DPI, SCREEN_DPI, _MOST_PIXELS = 300, 150, 16_000

_SETTINGS: Any = {
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE,
    "figure.titlesize": FONT_SIZE + 2,
    "figure.labelsize": FONT_SIZE,
    "xtick.labelsize": FONT_SIZE - 1,
    "ytick.labelsize": FONT_SIZE - 1,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "text.parse_math": False,  # users' text stays text
    "text.usetex": False,
    "pdf.fonttype": 42,
}


def house_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_SETTINGS)


def white_page() -> AbstractContextManager[None]:
    """For the files that we write, which look the same whatever theme the user has chosen."""
    defaults = matplotlib.rcParamsDefault
    colours: Any = {key: value for key, value in defaults.items() if key.endswith("color")}
    return matplotlib.rc_context(colours | _SETTINGS)


def save_figure(
    figure: Figure,
    *paths: Path,
    write: Callable[[Path, bytes], None] = write_atomically,
    dpi: float = PRINT_DPI,
) -> None:
    """The format follows each suffix. A PDF holds no date, so equal figures are equal files."""
    for path in paths:
        kind, buffer = path.suffix[1:].lower(), io.BytesIO()
        if kind not in ("pdf", "png", "svg"):
            raise InputError(f"{path} must end in .pdf, .png or .svg.")
        metadata = {"CreationDate": None} if kind == "pdf" else {"Creator": "ltrcsim"}
        dpi = min(dpi, _MOST_PIXELS / max(figure.get_size_inches()))
        with white_page():
            figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
        write(path, buffer.getvalue())


def add_panels(
    figure: Figure, count: int, columns: int, height: float, key: bool = True
) -> list[Axes]:
    """`count` axes in rows of `columns`, below the title and above the key."""
    columns = min(columns, count)
    rows = -(-count // columns)
    size_for_panels(figure, rows * height, key)
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def size_for_panels(figure: Figure, height: float, key: bool) -> None:
    total, bottom = height + TITLE_ROOM + 0.3 * key, 0.3 * key
    figure.set_size_inches(PAGE_WIDTH, total)
    figure.set_layout_engine("constrained", rect=(0, bottom / total, 1, height / total))


def add_key(figure: Figure, axes: Axes) -> None:
    """In as few lines as fit the page. A figure from `add_panels` grows to hold them."""
    handles, labels = axes.get_legend_handles_labels()
    for columns in range(6, 0, -1):
        key = figure.legend(handles, labels, loc="lower center", ncols=columns)
        if columns == 1 or key.get_window_extent().width <= 0.98 * figure.bbox.width:
            break
        key.remove()
    if (engine := figure.get_layout_engine()) is not None and len(labels) > columns:
        further = _KEY_LINE * ((len(labels) - 1) // columns)
        old = figure.get_figheight()
        _, bottom, _, height = (share * old for share in engine.get()["rect"])
        figure.set_figheight(new := old + further)
        figure.set_layout_engine("constrained", rect=(0, (bottom + further) / new, 1, height / new))


def figure_or_new(figure: Figure | None) -> Figure:
    if figure is not None:
        return figure
    from matplotlib import pyplot  # only here, since it chooses a backend

    return pyplot.figure()


def save_new_figure(path: Path, draw: Callable[[Figure], Any]) -> None:
    with white_page():
        draw(figure := Figure())
        save_figure(figure, path)
