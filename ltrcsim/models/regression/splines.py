"""The two spline bases of a formula. Each leaves out the constant."""

from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.regression.formula import Factor
from ltrcsim.survival.subjects import quantile_of_copies

_MOST_DF = 50


def chosen_knots(
    factor: Factor, x: np.ndarray, copies: np.ndarray | None
) -> tuple[list[float], int]:
    """The knots, with the ends of the range first and last; and the degree.

    Unless they are given, the inner knots are evenly spaced quantiles, as in R.
    """
    options: dict[str, Any] = dict(factor.options)
    degree, df = options.get("degree", 3), options.get("df")
    if degree not in (1, 2, 3, 4, 5):
        raise InputError(f"{factor.text} needs a degree from 1 to 5.")
    if (df is None) == ("knots" not in options):
        raise InputError(f"{factor.text} needs either df or knots, as in df=4.")
    if df is None:
        inner = np.sort(np.ravel(options["knots"]))
    else:
        least = int(degree) if factor.function == "bs" else 1
        if df not in range(least, _MOST_DF + 1):
            raise InputError(f"{factor.text} needs a whole df from {least} to {_MOST_DF}.")
        inner = quantile_of_copies(x, np.linspace(0, 1, int(df) - least + 2)[1:-1], copies)
        inner = np.setdiff1d(inner, [x.min(), x.max()])  # as where most values are 0
    knots = [float(x.min()), *inner.tolist(), float(x.max())]
    if not (np.diff(knots) > 0).all():
        raise InputError(
            f"{factor.text} needs distinct knots inside the range of the data, {knots[0]:g} to "
            f"{knots[-1]:g}. Lower df, or give knots=[...]."
        )
    return knots, int(degree)


def basis(function: str, knots: list[float], degree: int, x: np.ndarray) -> np.ndarray:
    """Of shape (rows, df). A missing value gives a row of them."""
    from scipy.interpolate import BSpline, CubicSpline

    if function == "bs":
        padded = np.pad(knots, degree, "edge")
        return BSpline(padded, np.eye(len(knots) + degree - 1)[:, 1:], degree)(x)
    # Each column is 1 at its own knot and 0 at the others, and goes on straight beyond the ends.
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = x.clip(knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (x - inside)[:, None]
