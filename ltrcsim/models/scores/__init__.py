"""The scores that take a fitted model: the log score, folds, and validation at a horizon."""

import ltrcsim.models.core  # noqa: F401  It must be the first to import scikit-learn.
