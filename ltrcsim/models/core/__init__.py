"""What every model shares: the estimator's contract, covariates, folds and validation."""

from ltrcsim.support.deferred import deferred

# That would be a third of a short command's time. Take `clone` from here, so that this comes first.
with deferred("scipy.stats"):
    from sklearn.base import clone as clone
