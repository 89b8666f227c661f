"""Steps that prepare a cohort for an estimator. Each is a `Step`, listed in preparation.py."""

import ltrcsim.models.core  # noqa: F401  It must be the first to import scikit-learn.
