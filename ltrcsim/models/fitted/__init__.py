"""The boundary around a model: fitting any method, and the one interface of what it returns."""

import ltrcsim.models.core  # noqa: F401  It must be the first to import scikit-learn.
