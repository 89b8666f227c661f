"""What a user asks of a figure: its size and its labels."""

from typing import Any, Literal, NamedTuple

from matplotlib.figure import Figure

PAGE_WIDTH, PAGE_HEIGHT = 7.0, 9.6  # inches


class Look(NamedTuple):
    """None leaves that part as the figure would have it."""

    width: float = PAGE_WIDTH
    height: float | None = None
    title: str | Literal[False] | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    time: str | None = None  # the name of any axis of time
    methods: list[str] | None = None  # those of a study to show
    # These are for the figures that have a panel for each setting.
    outliers: bool = True
    same_scale: bool = False
    note: bool = True

    def changed_by(self, keys: dict[str, Any] | None) -> "Look":
        return self._replace(**{k: value for k, value in (keys or {}).items() if value is not None})


class Page(Figure):
    """A figure that tells whatever draws on it how it is to look."""

    def __init__(self, look: Look) -> None:
        super().__init__()
        self.look = look


def look_of(figure: Figure) -> Look:
    return figure.look if isinstance(figure, Page) else Look()


def time_name(figure: Figure, usual: Any = None) -> str:
    return look_of(figure).time or str(usual or "time")


def room_for_panels(figure: Figure, usual: float, around: float) -> float:
    """The panels' height, if the titles, keys and margins take `around`. All are in inches."""
    wanted = look_of(figure).height
    return usual if wanted is None else max(wanted - around, usual / 4)


def characters(figure: Figure, on_a_page: int) -> int:
    """How many fit across this figure, if so many fit across one of the usual width."""
    return round(on_a_page * look_of(figure).width / PAGE_WIDTH)
