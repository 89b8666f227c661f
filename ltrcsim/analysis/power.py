"""Power along a numeric axis, and the value of that axis that gives the power wanted."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ltrcsim.analysis.results import Results

_REACH = 1.96  # standard errors, for a 95% interval
_LEAST_POWER = 0.1  # below this, a two-sided test's other tail bends the curve
_FEWEST_MISSES = 2  # with fewer, the probit of the power may be any large number
_STEPS = 200  # between two settings, at which the curve is read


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
    # An axis that does not reach the generator has the same samples at all its values.
    pairs = {(setting.stream, setting.values[axis]) for setting in results.manifest.settings}
    share_data = len(pairs) > len({stream for stream, _ in pairs})
    rows = [
        (*at, power, *_needed(curve.sort_values(axis), axis, power, share_data))
        for at, curve in power_curves(results).dropna().groupby(keys, sort=False)
        if len(curve) > 1
    ]
    return pd.DataFrame(rows, columns=[*keys, "power", "needed", "lower", "upper"])


def _needed(curve: pd.DataFrame, axis: str, power: float, share_data: bool) -> np.ndarray:
    """The value that gives this power, and the lower and upper ends of its 95% interval.

    A spline through the probits z of the powers is a weighted sum of them, w(x) z, and so has the
    variance w(x) cov(z) w(x). The interval holds the x at which it is within 1.96 standard errors
    of the probit wanted. A straight line would leave out the doubt about the curve's bend.
    """
    x = curve[axis].to_numpy(float)
    trials = curve["trials"].to_numpy(float)
    hits = curve["mean"].to_numpy(float) * trials
    share = (hits + 0.5) / (trials + 1)
    covariance = _covariance_of_probits(share, trials, share_data)
    # Power may fall along the axis, as it does with a hazard ratio that rises toward 1.
    # It never falls with n, and a test with no power anywhere has no direction but chance's.
    falls = axis != "n" and share[-1] < share[0] and share.max() > _LEAST_POWER
    direction = -1 if falls else 1
    gap = direction * (ndtri(share) - ndtri(power))

    is_telling = (share > min(_LEAST_POWER, power / 2)) & (trials - hits > _FEWEST_MISSES - 0.5)
    used = _run_around(int(np.abs(gap).argmin()), is_telling)
    if len(used) < 2:
        return _between_settings(x, gap, np.sqrt(covariance.diagonal()), _scales(axis, x, 2)[0])

    # The curve is read as far as the next setting on each side, which is plainly off the power.
    edges = x[max(used[0] - 1, 0) : used[-1] + 2]
    points = _points_between(edges)
    found = []
    for scale in _scales(axis, x, len(used)):
        weights = _spline_weights(scale(x[used]), scale(points))
        variance = (weights @ covariance[np.ix_(used, used)] * weights).sum(axis=1)
        statistic = weights @ gap[used] / np.sqrt(variance)
        found.append([_first_reaching(points, statistic, z) for z in (0, -_REACH, _REACH)])
    needed, lower, upper = np.transpose(found)
    least = -np.inf if used[0] == 0 else edges[0]
    most = np.inf if used[-1] == len(x) - 1 else edges[-1]
    return np.clip([needed[0], lower.min(), upper.max()], least, most)


def _covariance_of_probits(share: np.ndarray, trials: np.ndarray, share_data: bool) -> np.ndarray:
    """On the same samples, the weaker of two tests is taken to reject only if the stronger does."""
    if share_data:
        of_one_trial = np.minimum.outer(share, share) - np.outer(share, share)
    else:
        of_one_trial = np.diag(share * (1 - share))
    slope = np.sqrt(2 * np.pi) * np.exp(ndtri(share) ** 2 / 2)
    return of_one_trial / np.maximum.outer(trials, trials) * np.outer(slope, slope)


def _run_around(position: int, is_telling: np.ndarray) -> np.ndarray:
    """The positions of the telling settings that follow one another on both sides of this one."""
    if not is_telling[position]:
        return np.array([], int)
    run = np.cumsum(~is_telling)
    return np.flatnonzero(is_telling & (run == run[position]))


def _scales(axis: str, x: np.ndarray, knots: int) -> list[np.ufunc]:
    """The scales of x for the spline. The first gives the value, and the interval spans them all.

    The probit is near straight in the root of n. Along another axis two knots show no bend, and
    it may be straight in the value, as for an effect, or in its log, as for a ratio.
    """
    if x.min() <= 0:
        return [np.positive]
    if axis == "n" or knots > 2:
        return [np.sqrt]
    return [np.sqrt, np.positive, np.log]


def _spline_weights(knots: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each knot's weight in a cubic spline at each point. Past the knots it goes straight on."""
    from scipy.interpolate import CubicSpline  # slow to load, and few studies need it

    spline = CubicSpline(knots, np.eye(len(knots)))
    inside = points.clip(knots[0], knots[-1])
    return spline(inside) + spline(inside, nu=1) * (points - inside)[:, None]


def _first_reaching(x: np.ndarray, values: np.ndarray, level: float) -> float:
    """Where the values first rise to the level. Infinite if that is outside x."""
    (reached,) = np.nonzero(values >= level)
    if not len(reached):
        return np.inf
    if reached[0] == 0:
        return -np.inf
    around = slice(reached[0] - 1, reached[0] + 1)
    return float(np.interp(level, values[around], x[around]))


def _between_settings(
    x: np.ndarray, gap: np.ndarray, error: np.ndarray, scale: np.ufunc
) -> np.ndarray:
    """A grid too coarse to draw a curve through tells only which settings the value is between."""
    upper = x[gap > _REACH * error].min(initial=np.inf)
    lower = x[(gap < -_REACH * error) & (x < upper)].max(initial=-np.inf)
    if upper == x[0] or lower == x[-1]:  # plainly outside the grid
        return np.full(3, -np.inf if upper == x[0] else np.inf)
    points = _points_between(x)
    line = np.interp(scale(points), scale(x), gap)
    return np.array([_first_reaching(points, line, 0), lower, upper])


def _points_between(x: np.ndarray) -> np.ndarray:
    return np.unique(np.linspace(x[:-1], x[1:], _STEPS))
