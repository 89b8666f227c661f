"""How a table prints a number: rounded by its Monte Carlo error, and with its marks."""

from collections.abc import Hashable, Sequence

import numpy as np

MARK = " *"  # ends a cell that is off
ABSENT = "-"


class Number(str):
    """A cell's text, which keeps its numbers so that LaTeX can line up their decimal points."""

    values: Sequence[float] = ()  # none if the text is to stay as it is
    form = "{}"  # with a place for each value
    decimals = 0  # the fewest that show its precision
    scale: Hashable = None  # cells of one scale share their decimals
    letters = ""
    is_best = False

    @classmethod
    def of(cls, form: str, values: Sequence[float], decimals: int) -> "Number":
        cell = cls(form.format(*(fixed(value, decimals) for value in values)))
        cell.values = values
        cell.form = form
        cell.decimals = decimals
        return cell

    def starred(self) -> "Number":
        cell = Number(self + MARK)
        vars(cell).update(vars(self))
        return cell


def fixed(value: float, decimals: int) -> str:
    """Negative decimals round to tens, hundreds and so on. A zero gets no minus sign."""
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def number(value: float, form: str) -> str:
    return ABSENT if np.isnan(value) else format(value, form)


def decimals_for(error: float) -> int:
    """Down to the error's first digit, or its second after a 1."""
    return -int(np.floor(np.log10(error / 1.95)))


def with_error(value: float, error: float, decimals: int | None = None) -> Number:
    """Such as "0.152 (0.003)"."""
    if np.isnan(value):
        return Number(ABSENT)
    if not error < np.inf:
        return Number(f"{without_error(value, decimals)} ({ABSENT})")
    if error <= 1e-12 * abs(value):
        return Number(f"{value:.4g}") if decimals is None else without_error(value, decimals)
    if decimals is None:
        decimals = decimals_for(error)
        if not -6 <= decimals <= 7:
            digits = max(int(np.log10(abs(value) or error)) + decimals, 0)
            return Number(f"{value:.{digits}e} ({error:.0e})")
    return Number.of("{} ({})", (value, error), decimals)


def without_error(value: float, decimals: int | None = None) -> Number:
    """With four significant digits, unless `decimals` says otherwise."""
    if np.isnan(value):
        return Number(ABSENT)
    if decimals is not None:
        return Number.of("{}", (value,), decimals)
    if not 1e-4 <= abs(value) < 1e4:
        return Number(f"{value:.4g}")
    cell = Number.of("{}", (value,), 3 - int(np.floor(np.log10(abs(value)))))
    if cell.decimals > 4:  # so that 0.09876 need not give a fifth decimal to 0.1234 beside it
        cell.decimals -= 1
    return cell


def share_with_error(
    share: float, error: float, trials: int, scale: int = 1, decimals: int | None = None
) -> Number:
    """A share of 0 or 1 is uncertain too, though the usual formula gives it no error."""
    if share in (0, 1):
        return Number(f"{scale * share:g} ({'all' if share else 'none of'} {trials:,})")
    return with_error(scale * share, scale * error, decimals)


def with_interval(
    value: float, lower: float, upper: float, decimals: int | None = None
) -> tuple[Number, Number]:
    """A value and its interval, both rounded by the interval's width."""
    if not upper > lower:
        ends = ABSENT if np.isnan(lower) else f"{lower:.4g} to {upper:.4g}"
        return Number(number(value, ".4g")), Number(ends)
    if decimals is None:
        decimals = decimals_for((upper - lower) / 4)
        if not -6 <= decimals <= 7:
            return Number(f"{value:.2e}"), Number(f"{lower:.2e} to {upper:.2e}")
    return Number.of("{}", (value,), decimals), Number.of("{} to {}", (lower, upper), decimals)
