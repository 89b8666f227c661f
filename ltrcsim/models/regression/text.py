"""A regression's hazard ratios as a table of text."""

import numpy as np
import pandas as pd

from ltrcsim.support.words import p_value_text


def ratio_text(row: pd.Series) -> str:
    """Such as "1.52 (1.10 to 2.09)", with more decimals if the interval needs them."""
    if row["reference"]:
        return "1 (reference)"
    if np.isnan(row["se"]):
        return "not estimable"
    values, width = row[["hazard_ratio", "lower", "upper"]], row["upper"] - row["lower"]
    decimals = int(np.clip(1 - np.floor(np.log10(max(min(width, row["lower"]), 1e-9))), 2, 7))
    texts = [f"{value:.{decimals}f}" if 1e-5 < value < 1e5 else f"{value:.2g}" for value in values]
    return "{} ({} to {})".format(*texts)


def regression_text(table: pd.DataFrame, ratio: str, above: list[str], below: list[str]) -> str:
    cells = [["covariate", "level", f"{ratio} (95% interval)", "coef", "se", "p"]]
    for (_, row), repeated in zip(table.iterrows(), table["covariate"].duplicated(), strict=True):
        estimates = ["", ""] if np.isnan(row["se"]) else [f"{row[k]:.4g}" for k in ("coef", "se")]
        name = "" if repeated else row["covariate"]
        cells.append([name, row["level"], ratio_text(row), *estimates, p_value_text(row["p"], "")])
    if not table["level"].any():
        cells = [[row[0], *row[2:]] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    first_number = len(cells[0]) - 3
    lines = [
        "  ".join(
            cell.ljust(width) if j < first_number else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]
    return "\n".join([*above, *lines, *below])
