"""The performance measures of Morris, White and Crowther (2019), with their Monte Carlo errors."""

from statistics import NormalDist

import numpy as np

Measures = dict[str, tuple[float, float]]

SHARES = ("coverage", "bias_eliminated_coverage", "power")
MEASURES = ("bias", "empirical_se", "mse", "model_se", "model_se_error", *SHARES, "precision_gain")


def usable(estimate: np.ndarray, se: np.ndarray | None) -> np.ndarray:
    """A trial needs a finite estimate and, if the method gives any, a standard error."""
    if se is None or np.isnan(se).all():
        return np.isfinite(estimate)
    return np.isfinite(estimate) & np.isfinite(se) & (se >= 0)


def measures(
    estimate: np.ndarray, se: np.ndarray | None, truth: float | np.ndarray, confidence: float = 0.95
) -> Measures:
    """Each measure's value and error. `missing` counts the trials that are left out."""
    kept = usable(estimate, se)
    found: Measures = {}
    error, estimate, m = (estimate - truth)[kept], estimate[kept], int(kept.sum())
    if m > 1:
        with np.errstate(all="ignore"):
            s = estimate.std(ddof=1)
            found["bias"] = error.mean(), error.std(ddof=1) / np.sqrt(m)
            found["empirical_se"] = s, s / np.sqrt(2 * (m - 1))
            found["mse"] = np.mean(error**2), np.std(error**2, ddof=1) / np.sqrt(m)
            if se is not None and not np.isnan(se).all():
                found |= _of_standard_errors(estimate, se[kept], error, confidence)
    return found | {"missing": (len(kept) - m, np.nan)}


def _of_standard_errors(
    estimate: np.ndarray, se: np.ndarray, error: np.ndarray, confidence: float
) -> Measures:
    m, v, half_width = len(se), se**2, NormalDist().inv_cdf((1 + confidence) / 2) * se
    model_se, relative_variance = np.sqrt(v.mean()), v.var(ddof=1) / (4 * m * v.mean() ** 2)
    ratio = model_se / estimate.std(ddof=1)
    hits = (
        np.abs(error) <= half_width,
        np.abs(error - error.mean()) <= half_width,
        np.abs(estimate) > half_width,
    )
    shares = dict(zip(SHARES, np.mean(hits, axis=1), strict=True))
    return {
        "model_se": (model_se, model_se * np.sqrt(relative_variance)),
        "model_se_error": (ratio - 1, ratio * np.sqrt(relative_variance + 1 / (2 * (m - 1)))),
        **{name: (p, np.sqrt(p * (1 - p) / m)) for name, p in shares.items()},
    }


def precision_gain(estimate: np.ndarray, reference: np.ndarray) -> Measures:
    """Over another method's estimates from the same trials, on those in which both have one."""
    both = np.isfinite(estimate) & np.isfinite(reference)
    if both.sum() < 2:
        return {}
    with np.errstate(all="ignore"):
        (own, shared), (_, theirs) = np.cov(estimate[both], reference[both])
        unshared = np.maximum(1 - shared**2 / (own * theirs), 0)
        return {
            "precision_gain": (
                theirs / own - 1,
                2 * theirs / own * np.sqrt(unshared / (both.sum() - 1)),
            )
        }
