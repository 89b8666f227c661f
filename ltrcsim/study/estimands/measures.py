"""The performance measures of Morris, White and Crowther (2019), with their Monte Carlo errors."""

import numpy as np

Measures = dict[str, tuple[float, float]]

SHARES = ("coverage", "bias_eliminated_coverage", "power")
MEASURES = (
    "mean",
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
_WITHOUT_A_TRUTH = ("mean", "empirical_se", *COUNTS)


def has_interval(estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
    return np.isfinite(estimate) & np.isfinite(se) & (se >= 0)


def measures(
    estimate: np.ndarray,
    se: np.ndarray,
    interval: tuple[np.ndarray, np.ndarray],
    truth: float | np.ndarray,
    null_value: float = 0.0,
) -> Measures:
    """Each measure's value and error. Spread is that of the errors, as the truth may vary."""
    kept, has_truth = np.isfinite(estimate), not np.isnan(truth).all()
    error = estimate - (truth if has_truth else 0)
    found: Measures = {"missing": (int((~kept).sum()), np.nan)}
    with np.errstate(all="ignore"):
        if kept.sum() > 1:
            found |= {"mean": _of_errors(estimate[kept])["bias"]} | _of_errors(error[kept])
        if has_errors := not np.isnan(se).all():
            whole = has_interval(estimate, se)
        else:
            whole = kept & (interval[0] <= interval[1])
        if (has_errors or whole.any()) and (lacking := int((kept & ~whole).sum())):
            found["missing_se"] = lacking, np.nan
        if whole.sum() > 1:
            lower, upper = ((end - truth)[whole] for end in interval)
            found |= _of_standard_errors(error[whole], se[whole]) if has_errors else {}
            bias = error[whole].mean()
            found["coverage"] = _share((lower <= 0) & (upper >= 0))
            found["bias_eliminated_coverage"] = _share((lower <= bias) & (bias <= upper))
            found["power"] = _share(
                ((null_value < interval[0]) | (null_value > interval[1]))[whole]
            )
    return found if has_truth else {k: v for k, v in found.items() if k in _WITHOUT_A_TRUTH}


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


def _of_standard_errors(error: np.ndarray, se: np.ndarray) -> Measures:
    m, v = len(se), se**2
    model_se, relative_variance = np.sqrt(v.mean()), v.var(ddof=1) / (4 * m * v.mean() ** 2)
    ratio = model_se / error.std(ddof=1)
    return {
        "model_se": (model_se, model_se * np.sqrt(relative_variance)),
        "model_se_error": (ratio - 1, ratio * np.sqrt(relative_variance + 1 / (2 * (m - 1)))),
    }


def _share(holds: np.ndarray) -> tuple[float, float]:
    return holds.mean(), np.sqrt(holds.mean() * (1 - holds.mean()) / len(holds))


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
