"""One look for every figure: Okabe and Ito's colour-blind-safe palette, at page width."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ltrcsim.errors import InputError
from ltrcsim.plots.look import look_of, room_for_panels
from ltrcsim.support.files import write_atomically

TITLE_ROOM, _KEY_LINE = 0.5, 0.17  # inches
FONT_SIZE = 8
BLUE, SKY, VERMILION, ORANGE = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
GREEN, PURPLE, YELLOW, GREY = "#009E73", "#CC79A7", "#F0E442", "#777777"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW, GREY)
# A study can have more methods. Four of Paul Tol's colours come before the pale ones.
METHOD_COLOURS = (*PALETTE[:6], "#999933", "#AA4499", "#DDCC77", "#44AA99", *PALETTE[6:])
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
    cut_from_top: float = 0.0,
) -> None:
    """The format follows each suffix. A PDF holds no date, so equal figures are equal files."""
    width, height = figure.get_size_inches()
    page = Bbox.from_bounds(0, 0, width, height - cut_from_top) if cut_from_top else None
    for path in paths:
        kind, buffer = path.suffix[1:].lower(), io.BytesIO()
        if kind not in ("pdf", "png", "svg"):
            raise InputError(f"{path} must end in .pdf, .png or .svg.")
        metadata = {"CreationDate": None} if kind == "pdf" else {"Creator": "ltrcsim"}
        dpi = min(dpi, _MOST_PIXELS / max(figure.get_size_inches()))
        with white_page():
            figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata, bbox_inches=page)
        write(path, buffer.getvalue())


def add_panels(
    figure: Figure,
    count: int,
    columns: int,
    height: float,
    key: bool = True,
    least_width: float = 1.4,
) -> list[Axes]:
    """`count` axes in rows of `columns`, or of fewer if those would be too narrow to read."""
    columns = min(columns, count, most_columns(figure, panel=least_width))
    rows = -(-count // columns)
    size_for_panels(figure, rows * height, key)
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def most_columns(figure: Figure, beside: float = 0.3, panel: float = 1.4) -> int:
    """Of panels that are so wide, in what is left beside their labels. Both are in inches."""
    return max(int((look_of(figure).width - beside) // panel), 1)


def size_for_panels(figure: Figure, height: float, key: bool) -> None:
    bottom = 0.3 if key else 0.0
    height = room_for_panels(figure, height, TITLE_ROOM + bottom)
    total = height + TITLE_ROOM + bottom
    figure.set_size_inches(look_of(figure).width, total)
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
        if look_of(figure).height is not None and further < height / 2:
            height -= further  # the page keeps the height that was asked for
            new = old
        else:
            new = old + further
        figure.set_figheight(new)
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
