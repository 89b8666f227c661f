"""Steps that prepare a cohort for an estimator. Each is a function, and an entry of chain.STEPS."""

import ltrcsim.models.core  # noqa: F401  It must be the first to import scikit-learn.
