"""What every model shares: the estimator's contract, covariates, folds and validation."""

from ltrcsim.support.deferred import deferred

with deferred("scipy.stats"):
    import sklearn.base  # noqa: F401
