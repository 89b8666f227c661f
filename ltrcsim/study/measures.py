"""The performance measures of Morris, White and Crowther (2019), with their Monte Carlo errors."""

import numpy as np

from ltrcsim.support.student import multiplier

Measures = dict[str, tuple[float, float]]

SHARES = ("coverage", "bias_eliminated_coverage", "power")
MEASURES = (
    "bias",
    "empirical_se",
    "mse",
    "rmse",
    "model_se",
    "model_se_error",
    *SHARES,
    "precision_gain",
)
COUNTS = ("missing", "diverged", "missing_se")  # of trials that were left out


def has_interval(estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
    return np.isfinite(estimate) & np.isfinite(se) & (se >= 0)


def measures(
    estimate: np.ndarray,
    se: np.ndarray | None,
    truth: float | np.ndarray,
    level: float = 0.95,
    null_value: float = 0.0,
    df: float | np.ndarray = np.inf,
) -> Measures:
    """Each measure's value and error. Spread is that of the errors, as the truth may vary."""
    error, kept = estimate - truth, np.isfinite(estimate)
    found: Measures = {"missing": (int((~kept).sum()), np.nan)}
    with np.errstate(all="ignore"):
        if kept.sum() > 1:
            found |= _of_errors(error[kept])
        if se is not None and not np.isnan(se).all():
            whole = has_interval(estimate, se)
            if lacking := int((kept & ~whole).sum()):
                found["missing_se"] = lacking, np.nan
            if whole.sum() > 1:
                columns = error, se, estimate - null_value, multiplier(level, df) * se
                found |= _of_intervals(*(column[whole] for column in columns))
    return found


def trials_behind(measure: str, found: Measures, trials: int) -> int:
    needs_se = measure in ("model_se", "model_se_error", *SHARES)
    left_out = ("missing", "missing_se") if needs_se else ("missing",)
    return trials - sum(int(found[count][0]) for count in left_out if count in found)


def _of_errors(error: np.ndarray) -> Measures:
    m, s = len(error), error.std(ddof=1)
    mse, mse_error = np.mean(error**2), np.std(error**2, ddof=1) / np.sqrt(m)
    return {
        "bias": (error.mean(), s / np.sqrt(m)),
        "empirical_se": (s, s / np.sqrt(2 * (m - 1))),
        "mse": (mse, mse_error),
        "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse)) if mse else 0.0),
    }


def _of_intervals(
    error: np.ndarray, se: np.ndarray, from_null: np.ndarray, half_width: np.ndarray
) -> Measures:
    m, v = len(se), se**2
    model_se, relative_variance = np.sqrt(v.mean()), v.var(ddof=1) / (4 * m * v.mean() ** 2)
    ratio = model_se / error.std(ddof=1)
    shares = {
        "coverage": np.mean(np.abs(error) <= half_width),
        "bias_eliminated_coverage": np.mean(np.abs(error - error.mean()) <= half_width),
        "power": np.mean(np.abs(from_null) > half_width),
    }
    return {
        "model_se": (model_se, model_se * np.sqrt(relative_variance)),
        "model_se_error": (ratio - 1, ratio * np.sqrt(relative_variance + 1 / (2 * (m - 1)))),
        **{name: (p, np.sqrt(p * (1 - p) / m)) for name, p in shares.items()},
    }


def precision_gain(error: np.ndarray, reference: np.ndarray) -> Measures:
    """Over another method's errors in the same trials, on those in which both have one."""
    both = np.isfinite(error) & np.isfinite(reference)
    if both.sum() < 2:
        return {}
    with np.errstate(all="ignore"):
        (own, shared), (_, theirs) = np.cov(error[both], reference[both])
        unshared = np.maximum(1 - shared**2 / (own * theirs), 0)
        return {
            "precision_gain": (
                theirs / own - 1,
                2 * theirs / own * np.sqrt(unshared / (both.sum() - 1)),
            )
        }
