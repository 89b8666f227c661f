"""Power along a numeric axis, and the value of that axis that gives the power wanted."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ltrcsim.analysis.results import Results

_DRAWS = 4000
# Each with its inverse. On the probit scale, power is near a straight line in one of them.
_SCALES: list[tuple[Any, Any]] = [
    (np.sqrt, np.square),
    (np.positive, np.positive),
    (np.log, np.exp),
]


def power_curves(results: Results) -> pd.DataFrame:
    """Of each test, each derived condition and each estimand. `outcome` names which."""
    first, summary = results.manifest.settings[0], results.summary
    tests = [name for name, spec in first.outcomes.items() if spec["_target_"].endswith(".Rejects")]
    tests += results.rate_outcomes & set(first.derived)
    curves = [summary[summary["outcome"].isin(tests)].eval("trials = trials - failed")]
    if len(results.performance):
        powers = results.performance[results.performance["measure"] == "power"]
        curves.append(powers.rename(columns={"estimand": "outcome", "value": "mean"}))
    columns = [*results.axes, "method", "outcome", "mean", "mcse", "trials"]
    return pd.concat([curve[columns] for curve in curves if len(curve)] or [curves[0][columns]])


def needed_for_power(results: Results) -> pd.DataFrame:
    """`needed` is infinite, with the sign of its side, where the grid does not reach it."""
    ((axis, power),) = results.manifest.target_power.items()
    keys = [name for name in (*results.axes, "outcome", "method") if name != axis]
    share_data = any(setting.data_key for setting in results.manifest.settings)
    rows = [
        (*at, power, *_needed(curve.sort_values(axis), axis, power, share_data))
        for at, curve in power_curves(results).dropna().groupby(keys, sort=False)
        if len(curve) > 1
    ]
    return pd.DataFrame(rows, columns=[*keys, "power", "needed", "lower", "upper"])


def _needed(curve: pd.DataFrame, axis: str, power: float, share_data: bool) -> np.ndarray:
    """By interpolation, with its 95% interval from redrawing each power within its error."""
    x, trials = curve[axis].to_numpy(float), curve["trials"].to_numpy(float)
    share = (curve["mean"].to_numpy() * trials + 0.5) / (trials + 1)
    z = ndtri(share)
    error = np.sqrt(2 * np.pi * share * (1 - share) / trials) * np.exp(z**2 / 2)

    def misfit(scale: tuple[Any, Any]) -> float:
        line = np.polynomial.Polynomial.fit(scale[0](x), z, 1, w=1 / error)
        return round(float(np.sum(((line(scale[0](x)) - z) / error) ** 2)), 6)

    forward, back = min(_SCALES, key=misfit) if x.min() > 0 else _SCALES[1]
    noise = np.random.default_rng(0).normal(size=(_DRAWS, 1 if share_data else len(x)))
    # Power may fall along the axis, as it does with a hazard ratio that rises toward 1.
    gaps = (np.vstack([z, z + error * noise]) - ndtri(power)) * (1 if z[-1] >= z[0] else -1)
    after, draw = (gaps >= 0).argmax(axis=1).clip(1), np.arange(len(gaps))
    below, above, u = gaps[draw, after - 1], gaps[draw, after], forward(x)
    with np.errstate(all="ignore"):
        found = back(u[after - 1] + (u[after] - u[after - 1]) * below / (below - above))
    found = np.select([gaps[:, 0] >= 0, (gaps < 0).all(axis=1)], [-np.inf, np.inf], found)
    return np.append(found[0], np.sort(found[1:])[[_DRAWS // 40, -_DRAWS // 40]])
