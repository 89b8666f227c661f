"""What every model shares: the estimator's contract, covariates, folds and validation."""
