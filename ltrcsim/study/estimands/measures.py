"""The performance measures of Morris, White and Crowther (2019), with their Monte Carlo errors.

Their errors for the measures of spread assume normal estimates, and are far too small where a few
estimates are wild. So where the tails are plainly heavy, ours come from the delta method.
"""

import numpy as np

from ltrcsim.support.student import multiplier

Measures = dict[str, tuple[float, float]]

SHARES = ("coverage", "bias_eliminated_coverage", "power")
MEASURES = (
    "mean",
    "bias",
    "relative_bias",
    "median_bias",
    "empirical_se",
    "mse",
    "rmse",
    "model_se",
    "model_se_error",
    *SHARES,
    "precision_gain",
)
COUNTS = ("missing", "diverged", "missing_se")  # of trials that were left out
NEAR_ZERO = 3  # a true value within this many of its errors of 0 has no relative bias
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
            found["median_bias"] = _median(error[kept])
            found |= _relative_bias(error[kept], np.broadcast_to(truth, error.shape)[kept])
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
    error_of_s = s / np.sqrt(2 * (m - 1))
    if _has_heavy_tails(error):
        error_of_s = s / 2 * _error_of_log_variance(_relative_squares(error))
    return {
        "bias": (error.mean(), s / np.sqrt(m)),
        "empirical_se": (s, error_of_s),
        "mse": (mse, mse_error),
        "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse)) if mse else 0.0),
    }


def _relative_bias(error: np.ndarray, truth: np.ndarray) -> Measures:
    """r = mean(error) / mean(truth). Its error is sd(error - r truth) / (√m |mean(truth)|).

    There is none if the truth is 0 or, where it varies by trial, cannot be told from 0.
    """
    root_m = np.sqrt(len(error))
    if not abs(truth.mean()) > NEAR_ZERO * truth.std(ddof=1) / root_m:
        return {}
    ratio = error.mean() / truth.mean()
    spread = np.std(error - ratio * truth, ddof=1)
    return {"relative_bias": (ratio, spread / (root_m * abs(truth.mean())))}


def _median(error: np.ndarray) -> tuple[float, float]:
    """With McKean and Schrader's (1984) error, from the median's distribution-free interval.

    The quantiles at 1/2 ± z / (2 √m) lie about z of the median's standard errors to each side.
    """
    reach = min(multiplier(0.95) / (2 * np.sqrt(len(error))), 0.5)
    low, median, high = np.quantile(error, [0.5 - reach, 0.5, 0.5 + reach])
    z = 2 * reach * np.sqrt(len(error))
    return median, (high - low) / (2 * z)


def with_error_of_truth(found: Measures, truth: float, truth_error: float) -> Measures:
    """The measures of bias, allowing for the Monte Carlo error of the true value itself."""
    widened = dict(found)
    for name in ("bias", "median_bias"):
        if name in found:
            value, error = found[name]
            widened[name] = value, np.hypot(error, truth_error)
    if "relative_bias" in found and abs(truth) <= NEAR_ZERO * truth_error:
        del widened["relative_bias"]
    elif "relative_bias" in found:
        value, error = found["relative_bias"]
        widened["relative_bias"] = value, np.hypot(error, (1 + value) * truth_error / truth)
    return widened


def _of_standard_errors(error: np.ndarray, se: np.ndarray) -> Measures:
    model_se = np.sqrt(np.mean(se**2))
    relative_variances = (se / model_se) ** 2
    ratio = model_se / error.std(ddof=1)
    of_model_se = relative_variances.std(ddof=1) / (2 * np.sqrt(len(se)))
    of_ratio = np.sqrt(of_model_se**2 + 1 / (2 * (len(se) - 1)))
    if _has_heavy_tails(error):
        # A wild estimate often has a wild standard error, and then moves their ratio less.
        of_ratio = _error_of_log_variance(_relative_squares(error) - relative_variances) / 2
    return {
        "model_se": (model_se, model_se * of_model_se),
        "model_se_error": (ratio - 1, ratio * of_ratio),
    }


def _has_heavy_tails(error: np.ndarray) -> bool:
    """Whether the kurtosis is over three of its standard errors above the normal's 3."""
    if not error.std():
        return False
    kurtosis = np.mean(_relative_squares(error) ** 2)
    return bool(kurtosis > 3 + 3 * np.sqrt(24 / len(error)))


def _relative_squares(error: np.ndarray) -> np.ndarray:
    """Squared deviations over their mean: each trial's influence on the log of the variance."""
    squares = (error - error.mean()) ** 2
    return squares / squares.mean()


def _error_of_log_variance(influence: np.ndarray) -> float:
    """var(log s^2) = (kurtosis - 1) / m + 2 / (m (m - 1)), and var(influence) = kurtosis - 1."""
    m = len(influence)
    return np.sqrt(influence.var() / m + 2 / (m * (m - 1)))


def _share(holds: np.ndarray) -> tuple[float, float]:
    return holds.mean(), np.sqrt(holds.mean() * (1 - holds.mean()) / len(holds))


def precision_gain(error: np.ndarray, reference: np.ndarray) -> Measures:
    """Over another method's errors in the same trials, on those in which both have one."""
    both = np.isfinite(error) & np.isfinite(reference)
    if both.sum() < 2:
        return {}
    error = error[both]
    reference = reference[both]
    with np.errstate(all="ignore"):
        (own, shared), (_, theirs) = np.cov(error, reference)
        unshared = np.maximum(1 - shared**2 / (own * theirs), 0)
        of_ratio = 2 * np.sqrt(unshared / (len(error) - 1))
        if _has_heavy_tails(error) or _has_heavy_tails(reference):
            influence = _relative_squares(reference) - _relative_squares(error)
            of_ratio = influence.std(ddof=1) / np.sqrt(len(error))
        return {"precision_gain": (theirs / own - 1, theirs / own * of_ratio)}
